import inspect
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dplqr
from dplqr._windows import Windows
from dplqr.mechanisms.history import History
from dplqr.mechanisms.levels import best_levels, lloyd
from dplqr.mechanisms.symbol import response_measurement
from problems import brute_force, random_sources, sample, scalar_psi
from scenarios import offers, study_of, weekly_series

PSI = scalar_psi(4)
TRUTH, FORECASTS, PRIOR = sample(np.random.default_rng(0), size=1500)
OPENDP = pytest.mark.needs("opendp")


def code_at(epsilon, **options):
    return dplqr.SymbolCode.fit(PSI, TRUTH, FORECASTS[0], PRIOR, epsilon, **options)


def symbols(sources):
    return [replace(source, mechanism="symbol") for source in sources]


def two_directions(seed, n):
    """Two surprises of like cost, which all n sources know well. Two halves: to fit, to test."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(2, 3000, 2)) * [1, 0.9]
    return [(x, x + rng.normal(0, 0.1, (n, *x.shape)), 0 * x) for x in truth]


@OPENDP
@pytest.mark.parametrize("epsilon", [1e-6, 0.1, 1, 3.5, 8, 29, 40, 1e6])
def test_no_report_is_more_than_exp_epsilon_times_likelier(epsilon):
    law = code_at(epsilon).probabilities
    np.testing.assert_allclose(law.sum(axis=1), 1)
    loss = np.log(law.max(axis=0) / law.min(axis=0)).max()
    assert loss == pytest.approx(min(epsilon, 30))
    assert 0.99 * loss <= response_measurement(len(law), epsilon).map(1) <= epsilon


@OPENDP
def test_real_and_simulated_reports_follow_the_stated_law():
    code = code_at(3)
    row = code.probabilities[code.symbol(FORECASTS[0, 0], PRIOR[0])]
    same = np.tile(FORECASTS[0, 0], (4000, 1)), np.tile(PRIOR[0], (4000, 1))
    for reports in (code.release(*same), code.simulate(*same)):
        assert stats.chisquare(np.bincount(reports, minlength=len(row)), 4000 * row).pvalue > 1e-9
    assert not {"seed", "rng"} & set(inspect.signature(code.release).parameters)
    for wild in (1e308, -1e308, 0):
        report = code.release(np.full(4, wild), PRIOR[0])
        assert type(report) is int and report in range(len(row))


@pytest.mark.parametrize("epsilon", [0.3, 2, 6])
@pytest.mark.parametrize("directions", [1, 2])
def test_mean_and_variance_by_summing_over_all_reports(epsilon, directions):
    (truth, (forecasts,), prior), _ = two_directions(0, 1)
    code = dplqr.SymbolCode.fit(np.eye(2), truth, forecasts, prior, 5, directions=directions)
    code = replace(code, epsilon=epsilon)
    read = code.read(range(len(code.levels)))
    np.testing.assert_allclose(code.probabilities @ read, code.values, atol=1e-12)
    miss = read[None] - code.values[:, None]
    covariance = np.einsum("i,ij,ija,ijb->ab", code.frequencies, code.probabilities, miss, miss)
    (a, b), u = code.noise, 1 / np.expm1(epsilon)
    assert len(covariance) == directions
    assert np.linalg.eigvalsh(covariance)[-1] == pytest.approx(a * u + b * u**2)


@pytest.mark.parametrize("seed", range(5))
def test_lloyd_nears_the_best_of_all_cuts(seed):
    z, u = np.sort(np.random.default_rng(seed).normal(size=60)), 0.05
    law = (u + np.eye(3)) / (1 + 3 * u)

    def saved(cells):
        reports = law[cells]  # the chance of each report, for each point
        means = z @ reports / reports.sum(axis=0)
        return z.var() - np.mean(np.sum(reports * (z[:, None] - means) ** 2, axis=1))

    best = max(saved(np.searchsorted(c, range(60))) for c in itertools.combinations(range(59), 2))
    assert 0.95 * best <= lloyd(z[:, None], 3, u)[0] <= best + 1e-12


def test_more_privacy_means_fewer_levels():
    sizes = [len(code_at(epsilon, directions=1).levels) for epsilon in (0.5, 3, 8)]
    assert 2 == sizes[0] < sizes[1] < sizes[2]


@pytest.mark.parametrize("costs", [[100, 1], [1, 100], [0, 1]])
def test_the_direction_is_the_costly_one_in_any_units(costs):
    (truth, (forecasts,), prior), _ = two_directions(0, 1)
    code = dplqr.SymbolCode.fit(np.diag(costs), truth, forecasts, prior, 1)
    assert np.abs(code.lift[0]).argmax() == np.argmax(costs)
    units = np.array([1e4, 1e-3])
    other = dplqr.SymbolCode.fit(
        np.diag(costs / units**2), truth * units, forecasts * units, prior, 1
    )
    same = code.symbol(forecasts, prior) == other.symbol(forecasts * units, prior)
    assert same.all() or not same.any()


@pytest.mark.parametrize(
    ("n", "epsilon", "off"),
    [(1, 6, {"directions": 1}), (2, 3, {"directions": 1, "in_turn": False})],
)
def test_a_second_direction_is_used_when_it_pays(n, epsilon, off):
    (fit, test), sources = two_directions(1, n), symbols([dplqr.Source(2 * epsilon, 1, 0)] * n)
    ours, plain = (
        dplqr.backtest(
            dplqr.allocate(dplqr.fit_codes(np.eye(2), *fit, sources, 0, **options), sources, 0),
            np.eye(2),
            *test,
        ).regret.mean()
        for options in ({"directions": 3 // n}, off)
    )
    assert ours < 0.92 * plain


@pytest.mark.parametrize("seed", range(12))
def test_the_certificate_holds_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    sources, budget = symbols(random_sources(rng, 3, [0.2, 1, 30][seed % 3])), rng.uniform(0.2, 4)
    if seed % 2:
        sources[1] = dplqr.Source(40, 3, 1)
    fusion = dplqr.fit_codes(PSI, *sample(rng), sources, budget)
    plan, least = dplqr.allocate(fusion, sources, budget), brute_force(fusion, sources, budget)
    assert plan.gap <= 1e-6 and plan.expected_regret <= least * (1 + 1e-6)
    assert plan.lower_bound <= least and plan.incentives.sum() == pytest.approx(budget)
    assert plan.certificate.endswith("for these codebooks")


@pytest.mark.parametrize("budget", [0, 1, 4])
def test_a_mixed_plan_realises_what_it_expects_on_new_cases(budget):
    truth, forecasts, prior = sample(np.random.default_rng(1), size=16_000)
    sources = [*symbols([dplqr.Source(5, 3, 1), dplqr.Source(3, 2, 0.5)]), dplqr.Source(15, 2, 1)]
    fusion = dplqr.fit_codes(PSI, truth[:6000], forecasts[:, :6000], prior[:6000], sources, budget)
    plan = dplqr.allocate(fusion, sources, budget)
    realised = dplqr.backtest(plan, PSI, truth[6000:], forecasts[:, 6000:], prior[6000:]).regret
    assert realised.mean() == pytest.approx(plan.expected_regret, rel=0.06)


@pytest.mark.parametrize("kind", ["noise", "the prior", "a constant"])
def test_a_source_that_knows_nothing_promises_nothing(kind):
    rng = np.random.default_rng(0)
    forecasts = {"noise": rng.normal(size=PRIOR.shape), "the prior": PRIOR, "a constant": 0 * PRIOR}
    sources = symbols([dplqr.Source(8, 3, 1)])
    fusion = dplqr.fit_codes(PSI, TRUTH, forecasts[kind][None], PRIOR, sources, 2)
    free = dplqr.score(PSI, TRUTH, PRIOR).regret.mean()
    assert dplqr.allocate(fusion, sources, 2).expected_regret == pytest.approx(free, rel=0.01)


def test_a_study_falls_back_when_the_sender_goes_bad():
    series, rng = weekly_series(0, 4000), np.random.default_rng(0)

    def forecast(values, _, target):
        return np.where(target[:, None] < 2800, values[target], rng.normal(50, 5, (len(target), 2)))

    with pytest.warns(UserWarning, match="too well"):
        study = study_of(series, offers(series, 3, forecast))
    sources, late = symbols([dplqr.Source(12, 1, 0)]), slice(600, None)
    fixed, refitted = (study.trials([0], sources=sources, refit=x)[0].regret for x in (False, True))
    assert refitted[late].mean() < 1.1 * study.free["free"][late].mean() < 0.7 * fixed[late].mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: code_at(0), "epsilon must be greater than 0"),
        (lambda: code_at(np.nan), "epsilon must be finite"),
        (lambda: code_at(1).release([0, 0, np.nan, 0], PRIOR[0]), "forecast must be finite"),
        (lambda: code_at(1).release(np.zeros(3), PRIOR[0]), r"forecast has shape \(3,\)"),
        (lambda: code_at(1).read(2), "from 0 to 1, not 2"),
        (lambda: code_at(1).read(0.5), "from 0 to 1, not 0.5"),
        (lambda: dplqr.SymbolCode.fit(PSI, TRUTH, FORECASTS, PRIOR, 1), "forecasts has shape"),
        (lambda: dplqr.SymbolCode.fit(PSI, TRUTH[:3], TRUTH[:3], PRIOR[:3], 1), "at least 10"),
        (lambda: dplqr.Source(1, 1, 1, mechanism="symbols"), "mechanism must be one of"),
        (lambda: dplqr.Source(1, 1, 1, mechanism="symbol", per_person=2), "only to a source of"),
        (
            lambda: dplqr.allocate(
                dplqr.LinearFusion.fit(PSI, TRUTH, FORECASTS),
                symbols([dplqr.Source(1, 1, 1)] * 3),
                1,
            ),
            "fit it with fit_codes",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("epsilon", [0.5, 6])
def test_a_seed_gives_the_same_reports_whatever_signs_lapack_picks(epsilon, monkeypatch):
    truth, (forecasts,), prior = two_directions(0, 1)[0]
    svd = np.linalg.svd

    def reports(signs):
        def flipped(matrix, **options):
            result = svd(matrix, **options)
            return result._replace(U=result.U * signs, Vh=result.Vh * np.c_[signs])

        monkeypatch.setattr(np.linalg, "svd", flipped)
        code = dplqr.SymbolCode.fit(np.eye(2), truth, forecasts, prior, epsilon)
        return code.simulate(forecasts, prior, seed=0)

    usual = reports([1, 1])
    for signs in ([1, -1], [-1, 1], [-1, -1]):
        np.testing.assert_array_equal(reports(signs), usual)


@pytest.mark.parametrize("psi", [PSI, np.eye(4) - 1 / 4], ids=["LQR", "battery"])
def test_a_historys_directions_ignore_lapacks_signs_and_rounding(psi, monkeypatch):
    rng, eigh = np.random.default_rng(0), np.linalg.eigh

    def flipped(matrix):
        result = eigh(matrix * (1 + 1e-15 * rng.normal()))
        return result._replace(eigenvectors=result.eigenvectors * rng.choice([-1, 1], 4))

    def directions():
        windows = Windows(origins=np.arange(len(TRUTH)), surprises=TRUTH - PRIOR)
        return History(windows, psi, np.ones(1), 24).directions[:, :3]

    usual = directions()
    monkeypatch.setattr(np.linalg, "eigh", flipped)
    for _ in range(20):
        np.testing.assert_allclose(directions(), usual, atol=1e-7)


@pytest.mark.parametrize(("numbers", "epsilon"), [(1, 4.2), (2, 2), (2, 3)])
def test_rounding_does_not_choose_between_levels_and_their_mirror_image(numbers, epsilon):
    z, u = np.random.default_rng(2).standard_t(4, (400, numbers)), 1 / np.expm1(epsilon)
    usual, *others = (best_levels(z * (1 + k * 1e-14), u) for k in range(6))
    for levels in others:
        np.testing.assert_allclose(levels, usual, atol=1e-8)

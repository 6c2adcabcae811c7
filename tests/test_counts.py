import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dplqr
from dplqr.curves import Curves
from dplqr.fusion.moments import denoised, stacked
from dplqr.mechanisms import counts as module
from dplqr.mechanisms.counts import laid_out
from problems import brute_force, sample
from scenarios import counted_parts

OPENDP = pytest.mark.needs("opendp")
PARTS = counted_parts(0)
TOTAL = sum(PARTS)
SOURCES = [
    dplqr.Source(*curve, mechanism="counts") for curve in [(0.4, 3, 1), (0.3, 2, 0.5), (1, 4, 1.5)]
]


def counts_study(parts=PARTS, series=TOTAL, sources=SOURCES, **settings):
    system, vendors = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3), list(zip(sources, parts, strict=False))
    return dplqr.Study(series, system, vendors, **{"test": 0.3, "delay": 12} | settings)


@pytest.fixture(scope="module")
def study():
    return counts_study()


@OPENDP
@pytest.mark.parametrize(("epsilon", "per_person"), [(1, 1), (0.3, 1), (2, 5)])
def test_real_and_simulated_noise_are_discrete_laplace(epsilon, per_person):
    exact, law = np.full((3000, 4), 2), stats.dlaplace(epsilon / per_person)
    real = dplqr.release_counts(exact, epsilon, per_person)
    assert real.shape == exact.shape and real.dtype.kind == "i" and real.min() < 0
    for noisy in (real, dplqr.simulate_counts(exact, epsilon / per_person)):
        seen = np.bincount(np.clip(noisy - exact, -4, 4).astype(int).ravel() + 4)
        expected = np.diff([0, *law.cdf(range(-4, 4)), 1]) * exact.size
        assert stats.chisquare(seen, expected).pvalue > 1e-9
    source = dplqr.Source(2 * epsilon, 1, 0, mechanism="counts", per_person=per_person)
    assert source.variance(0) == pytest.approx(law.var())


@OPENDP
@pytest.mark.parametrize("seed", range(5))
def test_opendps_own_map_certifies_one_persons_events(seed, monkeypatch):
    rng, build, made = np.random.default_rng(seed), module.laplace_measurement, []
    epsilon, per_person = rng.lognormal(0, 3), int(rng.integers(1, 50))
    monkeypatch.setattr(
        module, "laplace_measurement", lambda *a, **k: made.append(build(*a, **k)) or made[0]
    )
    dplqr.release_counts([3, 0], epsilon, per_person)
    assert epsilon * (1 - 1e-12) <= made[0].map(per_person) <= epsilon
    assert not {"seed", "rng"} & set(inspect.signature(dplqr.release_counts).parameters)


@OPENDP
def test_counts_keep_their_labels_and_their_size():
    table = PARTS[0].head().astype(np.uint8)
    pd.testing.assert_frame_equal(dplqr.release_counts(table, 1e3), table.astype(np.int64))
    assert dplqr.release_counts(2**40, 1e3) == 2**40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1], 1), "counts must not be negative"),
        (([1, 2.5], 1), "counts must be whole numbers, but holds 2.5"),
        (([1, np.nan], 1), "counts must be finite"),
        (([1e30], 1), "counts must be at most"),
        (([1], 0), "epsilon must be greater than 0"),
        (([1], np.nan), "epsilon must be finite"),
        (([1], 1e-300), "too small"),
        (([1], 1, 0), "per_person must be at least 1"),
        (([1], 1, 1.5), "per_person must be a whole number"),
    ],
)
def test_bad_counts_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dplqr.release_counts(*arguments)


@pytest.mark.parametrize("seed", range(10))
def test_the_variance_is_convex_in_the_payment_and_its_slope_is_right(seed, study):
    rng = np.random.default_rng(seed)
    source = dplqr.Source(rng.lognormal(0, 2), *rng.uniform(0.5, 4, 2), mechanism="counts")
    curves = Curves([source], 1, study.fusion(budget=1).codes[:1])
    paid = np.linspace(0, 5, 400)[:, None]
    slopes = (curves.variances(paid - 1e-6) - curves.variances(paid + 1e-6)) / 2e-6
    np.testing.assert_allclose(curves.declines(paid), slopes, rtol=1e-2, atol=1e-20)
    assert (np.diff(curves.declines(paid)[:, 0]) <= 0).all()


def test_moments_from_noisy_releases_are_those_of_the_clean_ones():
    truth, forecasts, prior = sample(np.random.default_rng(0), size=40_000)
    variances = np.array([0.05, 0, 0.02])
    noisy = dplqr.simulate_releases(forecasts, variances)
    found = denoised(stacked(truth, noisy, prior), True, (), variances).covariance
    clean = dplqr.Moments.fit(truth, forecasts, prior, 0).covariance
    np.testing.assert_allclose(found, clean, atol=0.004)
    assert np.linalg.eigvalsh(found)[0] > -1e-12


def test_a_filter_scales_the_excess_by_the_root_of_how_much_busier_it_will_be():
    """A count of 16 is 6 over a quarter of 40, and the next step should be four times as busy."""
    code = module.CountFilter(np.array([0.25]), np.zeros(1), 1, 1, [[0.75]], None)
    recent = module.Recent(np.array([[16]]), np.array([[40]]), np.array([1]), np.array([[160]]))
    assert code.read(recent).item() == pytest.approx(0.75 * 2 * 6)


def test_the_weights_are_fitted_to_a_surprise_that_agrees_with_the_filter(study):
    history, calibration = study.samples.history, study.samples.calibration
    read = study.samples.counts.fitted(history.psi, study.sources, 2, study.seed)
    each = [x.numbers - x.numbers.mean(axis=0) for x in read.values()]
    total, surprise = sum(each), calibration.truth - calibration.prior
    face_value = read[0].code.face_value
    adjusted = surprise + total @ (face_value - np.linalg.lstsq(total, surprise)[0])

    k, d = face_value.shape
    cross = study.fusion("linear", 2).moments.covariance[d : 2 * d, 2 * d : 2 * d + k]
    np.testing.assert_allclose(cross, adjusted.T @ each[0] / (len(total) - 1), atol=1e-9)


def test_each_number_read_is_as_noisy_as_one_count(study):
    code, windows = study.fusion(budget=1).codes[0], study.samples.windows
    noise = np.random.default_rng(0).normal(size=(60, *windows.expected.shape))
    clean = code.read(laid_out(0 * noise[0], windows))
    read = np.vstack([code.read(laid_out(x, windows)) - clean for x in noise])
    np.testing.assert_allclose(np.cov(read.T), np.eye(read.shape[1]), atol=0.1)


@pytest.mark.parametrize("budget", [0.3, 1, 2, 6])
def test_the_certificate_holds_against_brute_force(study, budget):
    fusion = study.fusion(budget=budget)
    plan, least = dplqr.allocate(fusion, SOURCES, budget), brute_force(fusion, SOURCES, budget)
    assert plan.gap <= 1e-6 and plan.expected_regret <= least * (1 + 1e-6)
    assert plan.lower_bound <= least
    assert dplqr.allocate(fusion, SOURCES, budget, "acs").expected_regret >= plan.lower_bound


def test_counts_nearly_make_up_for_the_delay(study):
    report = study.run(6)
    rows = report.table()
    prompt = counts_study(delay=0).free["free"].mean()
    free, ours = rows.loc[["free", "plan"], "realised_regret"]
    assert free - ours > 0.75 * (free - prompt) > 0
    assert ours == pytest.approx(report.first.expected_regret, rel=0.25)
    assert "any one event" in str(report) and "ε per event" in str(report)


def test_a_buyer_of_counts_needs_no_sample():
    private = counts_study(sample="private", test=0.6)
    report = private.run(6)
    free, ours = report.table().loc[["free", "plan"], "realised_regret"]
    assert ours < 0.75 * free
    shares = [code.share for code in report.plan.codes]
    np.testing.assert_allclose(shares, np.outer([0.5, 0.3, 0.2], [1, 1]), atol=0.03)
    assert (report.accounts["per_forecast"] == report.accounts["per_release"]).all()


def test_no_forecast_uses_a_count_from_its_own_horizon(study):
    later = [part.copy() for part in PARTS]
    later[0].iloc[2000:] += 50
    one, other = (each.trials([2])[0].forecast for each in (study, counts_study(later)))
    assert study.samples.test.origins[(one != other).any(axis=1).argmax()] == 2001


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.slow
def test_a_saved_plan_forecasts_from_tables_as_the_test_would_have(zone, tmp_path):
    parts = [part.tz_localize(zone) for part in counted_parts(0, 3000)]
    total, sources = sum(parts), [replace(source, max_epsilon=5) for source in SOURCES]
    counts_study([part[:2400] for part in parts], total[:2400], sources).run(6).plan.save(
        tmp_path / "p"
    )
    plan, errors = dplqr.Plan.load(tmp_path / "p"), []
    for now in range(2420, 2990, 7):
        history, sent = total[: now - 12], [part[:now].iloc[::-1, ::-1] for part in parts]
        options = sent, [None, *sent[1:]], [None] * 3
        errors.append(
            [(plan.forecast(history, x) - total[now : now + 3]).to_numpy() for x in options]
        )
    everyone, some, nobody = np.square(errors).mean(axis=(0, 2, 3))
    assert everyone < some < 0.9 * nobody and everyone < 0.75 * nobody


def test_counts_that_cannot_be_used_are_refused(study):
    plan, history = study.run(1).plan, TOTAL[:-12]
    hours = PARTS[0].index
    for wrong, message in [
        (PARTS[0][:-1], "no counts for 2024-04-09 23:00:00.*Pass None"),
        (PARTS[0].iloc[:, :1], "has no series 'zone 1'"),
        (PARTS[0].tz_localize("UTC"), "time zone"),
        (PARTS[0].to_numpy(), "must be of type DataFrame"),
    ]:
        with pytest.raises(ValueError, match=message):
            plan.forecast(TOTAL, [wrong, *PARTS[1:]], hours[-1] + hours.freq)
    with pytest.raises(ValueError, match="use plan.forecast"):
        plan.combine([np.ones(6), None, None], history[-3:])
    for wrong, message in [
        (PARTS[0] - 100, "must not be negative"),
        (PARTS[0] / 2, "must be whole numbers"),
        (PARTS[0].shift(freq="30min"), "between two steps"),
        (PARTS[0][:1000], "give a step with no events a count of 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            counts_study([wrong])
    with pytest.raises(ValueError, match="need the linear rule"):
        study.run(1, rule="paper")


def test_a_lasting_jump_in_a_sources_share_costs_little():
    part = PARTS[0].copy()
    part.iloc[1750:] *= 3
    study = counts_study([part], sources=[replace(SOURCES[0], max_epsilon=5)])
    assert study.trials([2])[0].regret[250:].mean() < 1.1 * study.free["free"][250:].mean()

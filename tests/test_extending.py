"""A user's own curve, mechanism and forecaster, each used everywhere or refused."""

import math
from dataclasses import make_dataclass, replace
from itertools import product

import numpy as np
import pytest
from scipy.special import expit

import dplqr
from dplqr import Source
from dplqr.forecasting.windows import futures, pasts
from parties import SERIES, START, SYSTEM, buyer_of, informed, requests_of, vendor_of
from problems import RULES, brute_force, random_sources, sample, scalar_psi
from scenarios import offers

TRUTH, FORECASTS, PRIOR = sample(np.random.default_rng(0))
CURVES = [
    lambda x: 0.1 + math.sqrt(x),
    lambda x: 1e-3 + x**3,
    lambda x: 1 + 3 * math.floor(x / 0.7),
    lambda x: 3 * max(x - 1, 0),
    lambda x: 1 + 2 * x + math.sin(6 * x) / 3,
    lambda x: min(0.5 + 4 * x, 5),
]


class Root(Source):
    def epsilon(self, incentive):
        return 0.1 + math.sqrt(incentive)


class Uniform(dplqr.NoisyForecast):
    """It protects nothing, but its variance is known."""

    title = "Uniform noise"

    def variance(self, epsilon, sensitivity, entries):
        return 1 / (3 * epsilon**2)

    def perturb(self, values, epsilon, sensitivity, rng):
        return values + rng.uniform(-1, 1, values.shape) / epsilon


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(6))
def test_the_certificate_holds_for_any_rising_curve(seed, rule):
    rng = np.random.default_rng(seed)
    fusion, budget = rule.fit(scalar_psi(4), *sample(rng)[:2]), rng.uniform(1.5, 5)
    sources = [Source.from_curve(CURVES[k]) for k in (seed, rng.integers(6))]
    sources += [replace(*random_sources(rng, 1, 4), mechanism=("laplace", "gaussian")[seed % 2])]
    plan = dplqr.allocate(fusion, sources, budget)
    grid = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) * budget / 60
    best = fusion.solve(
        np.transpose([s.variance(x, 4) for s, x in zip(sources, grid.T, strict=True)])
    )
    assert plan.lower_bound <= best.regret.min() and plan.gap < 1e-3
    assert plan.expected_regret <= best.regret.min() * 1.0002
    assert "if no curve ever falls" in plan.certificate


@pytest.mark.parametrize("rule", RULES)
def test_a_function_with_jumps_gives_the_plan_of_its_price_list(rule):
    fusion = rule.fit(scalar_psi(4), TRUTH, FORECASTS)
    listed = [Source.from_prices({0: 1, 0.7: 4, 1.4: 7})] * 2 + [Source.from_curve(CURVES[0])]
    listed = [replace(s, scope="entry") for s in listed]
    ours = dplqr.allocate(
        fusion, [Source.from_curve(s.epsilon, scope="entry") for s in listed], 2.4
    )
    assert ours.expected_regret == pytest.approx(
        dplqr.allocate(fusion, listed, 2.4).expected_regret, 1e-3
    )
    assert ours.gap < 1e-3


@pytest.mark.parametrize("method", ["global", "acs", "uniform"])
def test_a_logistic_function_gives_the_logistic_plan(method):
    fusion, sources = (
        RULES[0].fit(scalar_psi(4), TRUTH, FORECASTS),
        random_sources(np.random.default_rng(1), 3),
    )
    copies = [Source.from_curve(s.epsilon, scope="entry") for s in sources]
    ours = dplqr.allocate(fusion, copies, 3, method)
    theirs = dplqr.allocate(fusion, sources, 3, method)
    assert ours.expected_regret == pytest.approx(theirs.expected_regret, 1e-4)
    assert ours.marginal_value == pytest.approx(theirs.marginal_value, 0.02)


def test_money_that_a_function_gives_nothing_for_is_not_paid(tmp_path):
    sources = [Source.from_curve(lambda x, at=at: 30.0 * (x >= at)) for at in (2, 100)]
    table = offers(informed(), 3, lambda values, issued, target: values[target])
    for kind in ("exact", "private"):
        study = dplqr.Study(SERIES, SYSTEM, [(x, table) for x in sources], test=0.1, sample=kind)
        (report := study.run(9, price=1e-4)).plan.save(tmp_path / "plan")
        assert dplqr.Plan.load(tmp_path / "plan").incentives.tolist() == [2, 0]
        assert report.verdict["cost"] == pytest.approx(2e-4)
    assert buyer_of(sources[0], budget=9).ask()[0].payment == 2


def test_the_best_budget_on_an_endless_curve():
    fusion, sources = (
        RULES[0].fit(scalar_psi(4), TRUTH, FORECASTS[:1]),
        [Source.from_curve(math.sqrt, scope="entry")],
    )
    totals = [brute_force(fusion, sources, x) + x for x in np.linspace(1, 9, 81)]
    plan = dplqr.best_budget(fusion, sources)
    assert plan.expected_regret + plan.budget == pytest.approx(min(totals), 1e-3)


@pytest.mark.parametrize("source", [Root(30, 2, 1), Source.from_curve(CURVES[0])])
@pytest.mark.parametrize("sample", ["exact", "private"])
def test_an_overridden_epsilon_is_used_everywhere(source, sample, tmp_path):
    table = offers(informed(), 3, lambda values, issued, target: values[target])
    report = dplqr.Study(SERIES, SYSTEM, [(source, table)], test=0.1, sample=sample).run(4)
    report.plan.save(tmp_path / "plan.json")
    for plan in (report.first, dplqr.Plan.load(tmp_path / "plan.json")):
        assert plan.epsilons == pytest.approx(2.1)
        assert plan.variances == pytest.approx(2 * (6 / 2.1) ** 2)
    assert report.buyer.ask()[0].epsilon == pytest.approx(2.1)
    with pytest.raises(ValueError, match="curve is a function cannot be saved"):
        report.buyer.save(tmp_path / "buyer")
    assert not (tmp_path / "buyer").exists()


#: A curve that overflows, and the same curve written so that it does not.
OVERFLOWS = [
    (math.exp, lambda x: math.exp(min(x, 50))),
    (np.exp, lambda x: math.exp(min(x, 50))),
    (lambda x: 10 ** int(x), lambda x: 10.0 ** int(min(x, 50))),
    (lambda x: 40 * math.exp(x) / (1 + math.exp(x)), lambda x: 40 * expit(x)),
    (lambda x: 40 / (1 + math.exp(800 - x)), lambda x: 40 * expit(x - 800)),
]


@pytest.mark.parametrize(("curve", "safe"), OVERFLOWS)
def test_an_overflow_buys_the_true_epsilon(curve, safe):
    subclass = type("Own", (Source,), {"epsilon": lambda self, x: curve(x)})
    for source, paid in product([Source.from_curve(curve), subclass(1, 1, 1)], [0, 3, 708, 2000]):
        wanted = min(safe(paid), 1e15)
        assert replace(source, scope="release").release_epsilon(paid, 4) == pytest.approx(wanted)


@pytest.mark.parametrize("sample", ["exact", "private"])
@pytest.mark.parametrize(("curve", "safe"), OVERFLOWS)
def test_a_study_of_a_curve_that_overflows(curve, safe, sample):
    table = offers(informed(), 3, lambda values, issued, target: values[target])
    ours, wanted = (
        dplqr.Study(SERIES, SYSTEM, [(source, table)], test=0.1, sample=sample).run(1000)
        for source in map(Source.from_curve, (curve, safe))
    )
    assert ours.first.epsilons == pytest.approx(wanted.first.epsilons)
    assert ours.verdict["gain"] == pytest.approx(wanted.verdict["gain"])


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("values", [[], [list], [lambda: np.ones(3)]])
def test_a_mechanism_that_is_a_dataclass(values, frozen):
    fields = [("setting", object)] * len(values)
    kind = make_dataclass("Own", fields, bases=(Uniform,), frozen=frozen)
    fusion = dplqr.IndependentFusion(np.eye(2), [np.eye(2)] * 2)
    sources = [Source(4, 1, 1, mechanism=kind(*(make() for make in values))) for _ in range(2)]
    plan = dplqr.allocate(fusion, sources, 2)
    assert plan.expected_regret == pytest.approx(brute_force(fusion, sources, 2), 1e-3)


@pytest.mark.parametrize("method", ["variance", "shares", "parts", "release_epsilon"])
def test_other_overrides_are_refused(method):
    with pytest.raises(ValueError, match=f"Mine overrides {method}"):
        type("Mine", (Source,), {method: lambda *_: 1})(30, 2, 1)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (3, "must be a function"),
        (lambda x: 1 / (1 + x), "must never fall"),
        (lambda x: 2 + math.sin(x), "must never fall"),
        (lambda x: x - 1, "at a payment of 0 must be at least 0"),
        (lambda x: math.log(x), "fails at a payment of 0"),
        (lambda x: 1.0 if x < 2 else math.nan, "must be finite"),
        (lambda x: None, "must be a number"),
    ],
)
def test_a_bad_curve_is_named(curve, message):
    fusion = RULES[0].fit(scalar_psi(4), TRUTH, FORECASTS)
    for search in (dplqr.allocate, dplqr.best_budget):
        with pytest.raises(ValueError, match=message):
            search(fusion, [Source.from_curve(curve)] * 3, 4)


def test_a_mechanism_of_ones_own(tmp_path):
    sources = [replace(s, mechanism=Uniform()) for s in random_sources(np.random.default_rng(0), 3)]
    fusion = dplqr.LinearFusion.fit(psi := scalar_psi(4), TRUTH, FORECASTS, PRIOR, 0)
    plan = dplqr.allocate(fusion, sources, 2)
    assert plan.lower_bound <= brute_force(fusion, sources, 2) >= plan.expected_regret / 1.0002
    found = [dplqr.backtest(plan, psi, TRUTH, FORECASTS, PRIOR, seed=k).regret for k in range(9)]
    assert np.mean(found) == pytest.approx(plan.expected_regret, 0.05)
    assert plan.promises[0].startswith("Uniform noise. ε =")
    with pytest.raises(ValueError, match="own mechanism, Uniform noise, cannot be saved"):
        plan.save(tmp_path / "plan.json")
    with pytest.raises(ValueError, match="only simulated; define protect"):
        seller = replace(sources[0], scope="release")
        vendor_of(seller).answer(*requests_of(seller, 1), informed())
    short = type("Short", (Uniform,), {"protect": lambda self, values, *_: values[:1]})()
    vendor = vendor_of(seller := replace(seller, mechanism=short))
    with pytest.raises(ValueError, match=r"protect gave the shape \(1,\)"):
        vendor.answer(*requests_of(seller, 1), informed())
    with pytest.raises(ValueError, match=r"write Uniform\(\)"):
        Source(1, 1, 1, mechanism=Uniform)
    negative = type("Negative", (Uniform,), {"variance": lambda *_: -1})()
    with pytest.raises(ValueError, match="gives the variance -1"):
        dplqr.allocate(fusion, [replace(s, mechanism=negative) for s in sources], 2)
    rising = type("Rising", (Uniform,), {"variance": lambda self, epsilon, *_: epsilon})()
    with pytest.raises(ValueError, match="never rises with ε"):
        dplqr.allocate(fusion, [replace(s, mechanism=rising) for s in sources], 2)


def test_a_forecaster_replays_as_its_own_table_does():
    series, model = SERIES[:900], dplqr.LinearForecaster(6)
    values, on = series.to_numpy(), np.arange(6, START - 2)
    rival = dplqr.LinearForecaster(6).fit(pasts(values, on, 6), futures(values, on, 3))
    table = offers(
        series, 3, lambda _, at, __: rival.predict(pasts(values, at[::3], 6)).reshape(-1, 2)
    )
    buyer = buyer_of(source := Source(200, 2, 1))
    ours, theirs = (dplqr.replay(buyer, [x], series, 3) for x in (model, table))
    np.testing.assert_allclose(ours.forecast, theirs.forecast, 1e-5)
    gapped = series.drop(series.index[700])
    assert dplqr.replay(buyer, [model], gapped, 3).accounts["releases"].item() == 98
    with pytest.raises(ValueError, match="has 0 windows to learn from"):
        dplqr.replay(buyer, [model], series[START:], 3)
    with pytest.raises(ValueError, match="forecaster uses one 6 times"):
        dplqr.replay(buyer_of(replace(source, scope="record")), [model], series, 3)

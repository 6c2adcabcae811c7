"""Price lists: the search against enumeration, and a list's way through plans and parties."""

import itertools
import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import dplqr
from dplqr import Source
from dplqr.cli import main
from dplqr.curves.kinds import NO_OFFER
from dplqr.fusion.moments import Moments
from dplqr.promises import amount
from dplqr.solvers import branch, knapsack
from dplqr.solvers.budgets import least_total
from parties import SERIES, START, buyer_of, counted, informed, turn, vendor_of
from problems import RULES, random_sources, sample, scalar_psi
from scenarios import SCENARIO, offers, write_scenario

QUOTE = {50: 1.0, 400: 4.0}
# The enumeration takes the variance 2 / ε², which is that of an ε for each entry.
by_entry = partial(Source.from_prices, scope="entry")


def lists(rng, n, tiers=3):
    """Whole prices, so that choices tie and budgets are met exactly."""
    return [
        dict(
            zip(rng.integers(1, 4, k).cumsum().tolist(), rng.uniform(1, 9, k).cumsum(), strict=True)
        )
        for k in rng.integers(1, tiers + 1, n)
    ]


def problem(seed, rule, n):
    rng = np.random.default_rng(seed)
    truth, forecasts, prior = sample(rng, n, 3)
    extra = [prior, 0.01] if rule is dplqr.LinearFusion else []
    return rng, rule.fit(scalar_psi(3), truth, forecasts, *extra)


def enumerated(fusion, quotes, budget, logistic=()):
    """The least regret over all choices, with up to two logistic sources on a grid of the rest."""
    rows = []
    for choice in itertools.product(*([(0, 1e-20), *quote.items()] for quote in quotes)):
        paid, epsilons = np.transpose(choice)
        if paid.sum() <= budget * (1 + 1e-12):
            left = max(budget - paid.sum(), 0)
            for x in np.linspace(0, left, 101) if len(logistic) == 2 else [left]:
                rest = [s.variance(y) for s, y in zip(logistic, [x, left - x], strict=False)]
                rows.append([*(2 / epsilons**2), *rest])
    return fusion.solve(np.array(rows)).regret.min()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(8))
def test_the_choice_is_the_best_of_all(seed, rule):
    rng, fusion = problem(seed, rule, 5)
    quotes, budgets = lists(rng, 5), [3, 5.5, 9, 14, 50]
    plans = dplqr.sweep(fusion, [*map(by_entry, quotes)], budgets)
    for plan, budget in zip(plans, budgets, strict=True):
        best = enumerated(fusion, quotes, budget)
        assert plan.expected_regret == pytest.approx(best, 1e-6) and plan.gap <= 1e-6
        assert plan.lower_bound <= best and plan.spent == plan.incentives.sum() <= budget
        assert all(x == 0 or x in quote for x, quote in zip(plan.incentives, quotes, strict=True))
        assert not plan.weights[plan.incentives == 0].any()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(6))
def test_beside_logistic_sources(seed, rule):
    rng, fusion = problem(seed, rule, 3 + (k := 1 + seed % 2))
    quotes, logistic = lists(rng, 3, 2), random_sources(rng, k)
    for budget in (0.5, 4, 7.5):
        plan = dplqr.allocate(fusion, [*map(by_entry, quotes), *logistic], budget)
        best = enumerated(fusion, quotes, budget, logistic)
        assert plan.lower_bound <= best and plan.gap <= 1e-6
        assert best * 0.999 <= plan.expected_regret <= best * (1 + 1e-6)
        assert plan.incentives.sum() == pytest.approx(budget)


@pytest.mark.parametrize("seed", range(6))
def test_budgets_that_round_badly_are_certified(seed):
    rng, fusion = problem(seed, dplqr.LinearFusion, 2)
    sources = [by_entry({0.5: 9, 1.5: 60}), *random_sources(rng, 1, 0.1)]
    plans = dplqr.sweep(fusion, sources, np.linspace(0, 4, 41), time_limit=20)
    assert max(plan.gap for plan in plans) <= 1e-6


@pytest.mark.parametrize("choices", [knapsack.MAX_CHOICES, 0])
def test_identical_vendors_with_and_without_the_knapsack(choices, monkeypatch):
    monkeypatch.setattr(knapsack, "MAX_CHOICES", choices)
    fusion, quote = dplqr.IndependentFusion(np.eye(2), [0.05 * np.eye(2)] * 5), {2: 2, 5: 4, 9: 9}
    for budget in range(2, 46, 3):
        plan = dplqr.allocate(fusion, [by_entry(quote)] * 5, budget)
        assert plan.expected_regret == pytest.approx(enumerated(fusion, [quote] * 5, budget))


def test_twenty_vendors_are_certified_and_no_change_of_two_tiers_helps():
    rng, fusion = problem(0, dplqr.LinearFusion, 20)
    tiers = [np.cumsum(rng.uniform([[20], [2]], [[100], [9]], (2, 5)), axis=1) for _ in range(20)]
    plan = dplqr.allocate(fusion, [by_entry(x.T) for x in tiers], 1000)
    rows = []
    for i, j in itertools.combinations(range(20), 2):
        for a, b in itertools.product(*([(0, 1e-20), *tiers[k].T] for k in (i, j))):
            if plan.spent - plan.incentives[[i, j]].sum() + a[0] + b[0] <= 1000:
                rows.append(row := plan.variances)
                row[[i, j]] = 2 / a[1] ** 2, 2 / b[1] ** 2
    assert plan.gap <= 1e-6 and fusion.solve(np.array(rows)).regret.min() >= plan.lower_bound


def alike(seed, rule, n, spread, rows=300):
    """Vendors whose errors have one law, and whose lists differ by the share ``spread``."""
    rng = np.random.default_rng(seed)
    truth, common, *own = np.cumsum(rng.normal(0, 0.1, (n + 2, rows, 3)), axis=2)
    forecasts = truth + (common + np.array(own)) / 2
    extra = [None, 0.01] if rule is dplqr.LinearFusion else []
    if not spread:
        forecasts = forecasts[[0] * n]
    tiers = np.cumsum(rng.uniform([1, 1], [3, 9], (3, 2)), axis=0)
    quotes = [dict(tiers * (1 + spread * rng.uniform(-1, 1, 2))) for _ in range(n)]
    return rule.fit(scalar_psi(3), truth, forecasts, *extra), quotes


def every_choice(fusion, quotes):
    """The payments and the regret of each choice of tiers."""
    choices = np.array([*itertools.product(*([(0, 1e-20), *x.items()] for x in quotes))])
    return choices[:, :, 0].sum(axis=1), fusion.solve(2 / choices[:, :, 1] ** 2).regret


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("units", [1, 1e4])
@pytest.mark.parametrize("seed", range(4))
def test_fitted_floors_give_a_minorant_that_touches(seed, units, rule):
    rng, scale = np.random.default_rng(seed), units ** np.array([-1.0, 0, 1])
    truth, forecasts, _ = sample(rng, 4, 3)
    psi = scalar_psi(3) / np.outer(scale, scale)
    fusion = rule.fit(psi, scale * truth, scale * forecasts, shrinkage=0)
    noise = np.where(rng.random((200, 4)) < 0.2, 1e100, rng.lognormal(-5, 4, (200, 4)))
    regrets = fusion.solve(noise).regret
    (shared, masses), floors = fusion.fitted_minorant(fusion.solve(noise[:20]), noise[:20])
    gains = np.sum(masses / (noise[:, None, :, None] + floors), axis=(2, 3))
    ratios = 1 / (shared + gains) / regrets[:, None]
    assert ratios.max() <= 1 + 1e-9 and ratios.diagonal() == pytest.approx(1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("spread", [0, 0.001, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_like_vendors_against_enumeration(seed, spread, rule):
    fusion, quotes = alike(seed, rule, 5, spread)
    sources, (paid, regrets) = [*map(by_entry, quotes)], every_choice(fusion, quotes)
    for plan in dplqr.sweep(fusion, sources, [4, 9, 15]):
        assert plan.lower_bound <= regrets[paid <= plan.budget].min() and plan.gap <= 1e-6
    for dollars, power, most in [(30, 1, None), (300, 1, None), (100, 0.4, None), (300, 0.7, 9)]:

        def cost(regret, dollars=dollars, power=power):
            return dollars * regret**power

        plan, total, bound = least_total(fusion, sources, cost, most, 1e-6)
        least = np.min((cost(regrets) + paid)[paid <= (most or np.inf)])
        assert total * (1 - 1e-6) <= bound <= least <= total * (1 + 1e-9)
        assert plan.budget == plan.spent
        assert plan.lower_bound <= regrets[paid <= plan.budget].min()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(4))
def test_the_least_total_of_mixed_sources_against_a_grid(seed, rule):
    rng, fusion = problem(seed, rule, 3)
    quote, (logistic,) = lists(rng, 1)[0], random_sources(rng, 1)
    sources = [by_entry(quote), logistic, Source.from_curve(lambda x: 4 * x**0.5, scope="entry")]
    paid = np.array([*itertools.product([0, *quote], *[np.linspace(0, 5, 26)] * 2)])
    noise = np.transpose([x.variance(y) for x, y in zip(sources, paid.T, strict=True)])
    most, paid = [2, 15][seed % 2], paid.sum(axis=1)
    least = np.min((20 * np.sqrt(fusion.solve(noise).regret) + paid)[paid <= most])
    plan, total, bound = least_total(fusion, sources, lambda x: 20 * np.sqrt(x), most, 1e-3)
    assert total * 0.999 <= bound <= least and plan.spent <= most * (1 + 1e-11)


def test_with_no_offers_nothing_is_paid():
    _, fusion = problem(0, dplqr.LinearFusion, 2)
    sources = [replace(by_entry(QUOTE), curve=NO_OFFER)] * 2
    for most in (None, 0, 5):
        plan, total, bound = least_total(fusion, sources, np.sqrt, most, 1e-6)
        assert plan.budget == 0 and total * (1 - 1e-6) <= bound <= total


@pytest.mark.parametrize("rule", RULES[1:])
def test_only_sources_that_the_covariance_cannot_tell_apart_are_interchangeable(rule):
    covariance = np.eye(6)
    covariance[2:, 2:] += 0.5
    covariance[4, 5] = covariance[5, 4] = 0.25
    fusion = rule(np.eye(1), Moments(np.zeros((6, 1)), covariance, 0.0, False))
    pairs = [x for x in itertools.combinations(range(4), 2) if fusion.interchangeable(*x)]
    assert pairs == [(0, 1), (2, 3)]


@pytest.mark.parametrize("spread", [0, 0.001])
def test_twenty_like_vendors_take_few_boxes(spread, monkeypatch):
    monkeypatch.setattr(branch, "MAX_OPEN_NUMBERS", 100_000)  # about 500 boxes; more would warn
    fusion, quotes = alike(0, dplqr.LinearFusion, 20, spread, rows=3000)
    sources = [*map(by_entry, quotes)]
    assert dplqr.allocate(fusion, sources, 30).gap <= 1e-6
    _, total, bound = least_total(fusion, sources, lambda x: 300 * x, None, 1e-6)
    assert bound >= total * (1 - 1e-6)


def test_rounding_does_not_put_a_price_out_of_reach():
    sources = [by_entry({price: 5}) for price in (0.1, 0.2)]
    assert dplqr.allocate(problem(0, RULES[0], 2)[1], sources, 0.3).incentives.tolist() == [
        0.1,
        0.2,
    ]


@pytest.mark.parametrize("rule", RULES)
def test_the_best_and_the_least_budget_are_sums_of_prices(rule):
    rng, fusion = problem(1, rule, 3)
    sources = [*map(by_entry, quotes := lists(rng, 3))]
    regrets = np.array([enumerated(fusion, quotes, budget) for budget in range(28)])
    best = dplqr.best_budget(fusion, sources, 0.02, 1e-6)
    assert best.budget == np.argmin(regrets + 0.02 * np.arange(28))
    wanted = regrets[7] * 1.0001
    assert dplqr.least_budget(fusion, sources, wanted).budget == np.argmax(regrets <= wanted)


def test_other_methods_and_a_budget_that_buys_nothing():
    sources = [Source.from_prices(QUOTE), Source.from_prices({300: 9})]
    fusion, linear = (problem(0, rule, 2)[1] for rule in RULES[::2])
    even = dplqr.allocate(fusion, sources, 500, "uniform")
    assert even.incentives.tolist() == [50, 0] and even.mean_weights.tolist() == [1, 0]
    with pytest.raises(ValueError, match="cannot move between the tiers"):
        dplqr.allocate(fusion, sources, 500, "acs")
    with pytest.raises(ValueError, match="a budget of 49 buys no release"):
        dplqr.allocate(fusion, sources, 49)
    assert dplqr.allocate(linear, sources, 49).spent == 0


@pytest.mark.needs("opendp")
@pytest.mark.parametrize("mechanism", ["laplace", "gaussian", "symbol"])
def test_an_unpaid_source_sends_nothing_also_after_saving(mechanism, tmp_path):
    truth, forecasts, prior = sample(np.random.default_rng(0), 2, 3, 4000)
    quotes = {1: 2, 3: 40}, {10: 50}
    sources = [Source.from_prices(quote, mechanism=mechanism) for quote in quotes]
    fusion = dplqr.fit_codes(psi := scalar_psi(3), truth, forecasts, prior, sources, 4)
    dplqr.allocate(fusion, sources, 4).save(tmp_path / "plan.json")
    plan = dplqr.Plan.load(tmp_path / "plan.json")
    assert plan.sources == tuple(sources) and plan.tiers == {"source 1": 2, "source 2": 0}
    releases = [plan.release(i, forecasts[i, 0], prior[0]) for i in range(2)]
    assert releases[1] is None and "sends nothing" in plan.promises[1] and plan.spent == 3
    assert np.isfinite(replace(plan, model=None).combine(releases, prior[0])).all()
    found = dplqr.backtest(plan, psi, truth, forecasts, prior).regret.mean()
    assert found == pytest.approx(plan.expected_regret, 0.1)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({}, "at least one ε"),
        ({5: 0}, "at least one ε"),
        ([50, 1], "pairs of a payment"),
        ([[50, 1], [3]], "pairs of a payment"),
        ("50", "pairs of a payment"),
        ({-1: 1}, "a payment in prices must be at least 0"),
        ({1: np.nan}, "an ε in prices must be finite"),
        ([[1, "2"]], "must be a number"),
        ({1: 3, 2: 1}, "no less ε for more money"),
        ([[1, 1], [1, 2]], "each payment once"),
        ({k: k for k in range(1, 102)}, "the limit is 100"),
    ],
)
def test_a_bad_list_is_named(prices, message):
    with pytest.raises(ValueError, match=message):
        Source.from_prices(prices)


def test_a_payment_buys_the_dearest_tier_that_it_covers():
    source = Source.from_prices([(400, 4), (50, 1)])
    assert source == Source.from_prices(QUOTE) == replace(source)
    assert source.epsilon([0, 49.99, 50, 399, 400, 1e9]).tolist() == [0, 0, 1, 1, 4, 4]
    assert Source.from_prices({0: 0.5, 9: 2}).epsilon(0) == 0.5
    with pytest.raises(ValueError, match="has none of max_epsilon"):
        replace(source, max_epsilon=8)


@pytest.mark.needs("opendp")
def test_the_two_parties_trade_at_list_prices(tmp_path):
    north = Source.from_prices(QUOTE, mechanism="symbol", name="north")
    south = Source.from_prices({900: 9}, name="south")
    buyer_of(north, south, budget=500).save(tmp_path / "buyer")
    buyer, vendor = dplqr.Buyer.load(tmp_path / "buyer"), vendor_of(north)
    (request,) = buyer.ask()
    assert (request.source, request.payment, request.epsilon) == ("north", 400, 4)
    for paid, bought in [(399, 1), (49, 0)]:
        with pytest.raises(ValueError, match=f"a payment of {paid} buys {bought}$"):
            vendor.answer(request, informed(), paid)
    turn(buyer, {"north": vendor}, {"north": informed()}, SERIES[START : START + 3])
    assert vendor.spent == 4 and not buyer_of(north, budget=49).ask()


@pytest.mark.parametrize("good", [0, 1])
def test_a_buyer_that_can_afford_one_vendor_finds_the_good_one(good):
    sources = [Source.from_prices({3: 6}, mechanism="symbol", name=name) for name in "ab"]
    tables = [informed(error=0.5 if i == good else 30) for i in range(2)]
    run = dplqr.replay(buyer_of(*sources, budget=5), tables, SERIES, 3)
    assert set(run.payments.sum(axis=1)) == {3} and np.mean(run.payments[:, good] > 0) > 0.7
    assert run.regret.mean() < 0.8 * run.free.mean()


@pytest.mark.parametrize("sample", ["exact", "private"])
@pytest.mark.parametrize("mechanism", ["laplace", "symbol", "counts"])
def test_a_study_charges_what_is_spent(mechanism, sample):
    source = Source.from_prices({3: 30, 20: 60}, mechanism=mechanism)
    table = offers(informed(), 3, lambda values, issued, target: values[target])
    vendors = [(source, counted() if mechanism == "counts" else table)]
    vendors += [(Source.from_prices({50: 9}, window=6), "linear")]
    system = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
    study = dplqr.Study(SERIES, system, vendors, test=0.2, sample=sample, delay=6)
    report = study.run(5, price=1e-4)
    assert report.verdict["cost"] == pytest.approx(3e-4) and report.spent == 3
    assert "tier 1 (3 for ε = 30) from source 1; nothing from source 2." in " ".join(
        str(report).split()
    )
    assert "No price within the budget" in str(study.run(2))


@pytest.mark.parametrize("rule", ["linear", "paper"])
def test_a_scenario_with_prices(rule, tmp_path, capsys):
    path, curve = write_scenario(tmp_path), "max_epsilon = 60\nsteepness = 4\nmidpoint = 1"
    text = SCENARIO.replace(curve, "prices = [[0.5, 9], [1.5, 60.0]]")
    text = text.replace("[plan]", f"[plan]\nrule = {rule!r}")
    alone = text.replace("max_epsilon = 8\nsteepness = 2\nmidpoint = 0.5", "prices = [[1, 2]]")
    for content, tiers in [(text, [2, None]), (alone, [2, 0])]:
        path.write_text(content)
        assert main(["run", str(path), "--json", "--out", str(tmp_path / "out")]) == 0
        assert [x["tier"] for x in json.loads(capsys.readouterr().out)["sources"]] == tiers
    assert main(["run", str(path)]) == 0
    assert "Buy tier 2 (1.5 for ε = 60) from" in capsys.readouterr().out
    path.write_text(text.replace("prices =", "midpoint = 1\nprices ="))
    assert main(["run", str(path)]) == 1 and "remove midpoint" in capsys.readouterr().err


def test_the_jsons_spent_is_what_the_verdict_counts(tmp_path, capsys):
    curves = r"max_epsilon = .*\nsteepness = .*\nmidpoint = .*"
    text = SCENARIO
    for price in (1.5, 1.2):  # it can afford one source at a time, and tries both
        text = re.sub(curves, f"prices = [[{price}, 60.0]]", text, count=1)
    text = text.replace('"exact"', '"private"').replace("budget = 2", "budget = 2\nprice = 0.001")
    (path := write_scenario(tmp_path)).write_text(text)
    assert main(["run", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    paid, windows = (sum(row[key] for row in found["accounts"]) for key in ("payments", "releases"))
    assert found["spent"] == pytest.approx(paid / windows)
    assert found["spent"] != pytest.approx(sum(row["payment"] for row in found["sources"]))
    assert found["verdict"]["cost"] == pytest.approx(0.001 * found["spent"])


@pytest.mark.parametrize("text", ["0", "0.333333", "1.5", "8,000", "12,345.67", "1,200,000"])
def test_an_amount_prints_as_it_is_written(text):
    assert amount(float(text.replace(",", ""))) == text


@pytest.mark.parametrize("text", ["8,000", "1,200,000", "25,000,000,000,000"])
def test_no_payment_or_budget_has_an_exponent(text):
    price = float(text.replace(",", ""))
    source = Source.from_prices({price: 30})
    table = offers(informed(), 3, lambda values, issued, target: values[target])
    system = dplqr.LQR(np.eye(2), 1, -1, 1, 1, 3)
    report = dplqr.Study(SERIES, system, [(source, table)], test=0.1, sample="exact").run(price)
    assert f"budget {text}," in repr(report.plan) and f"{text}.00" in report.plan._repr_html_()
    assert f"budget of {text} " in str(report) and "e+" not in str(report)
    assert f"payment {text}," in repr(report.buyer.ask()[0])
    for mistake in ({-price: 1}, {price: 2, 2 * price: 1}):
        with pytest.raises(ValueError, match=text):
            Source.from_prices(mistake)

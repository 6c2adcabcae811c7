"""The auction against enumeration: its choice, its payments, and what a lie can gain."""

import itertools
from functools import cache

import numpy as np
import pytest

import dplqr
from dplqr import Source
from dplqr.experiments import grids
from problems import RULES, sample, scalar_psi

ENTRIES, DOLLARS = 3, 300
KINDS = ["plain", "free tiers", "copies", "useless", "customers"]
each_rule = pytest.mark.parametrize("rule", RULES)


class Market:
    """Vendors with true costs, given as {ε: dollars}, and every choice tried in turn."""

    def __init__(self, fusion, costs, terms=None, dollars=DOLLARS):
        self.fusion, self.costs, self.dollars = fusion, costs, dollars
        self.terms = terms or [{"scope": "entry"}] * len(costs)
        self.regret = cache(self._regret)

    def sources(self, lists):
        return [
            Source.from_prices([(price, x) for x, price in stated.items()], **terms)
            for stated, terms in zip(lists, self.terms, strict=True)
        ]

    def sale(self, tolerance=1e-6, liar=None, lie=None):
        lists = [lie if i == liar else true for i, true in enumerate(self.costs)]
        return dplqr.auction(self.fusion, self.sources(lists), self.dollars, tolerance)

    def variance(self, i, epsilon):
        if not epsilon:
            return 1e40
        if self.terms[i].get("mechanism") == "symbol":
            a, b = self.fusion.codes[i].noise
            return a / np.expm1(epsilon) + b / np.expm1(epsilon) ** 2
        if self.terms[i] == {"scope": "entry"}:
            return 2 / epsilon**2
        return Source.from_prices({0: epsilon}, **self.terms[i]).variance(0, ENTRIES)

    def _regret(self, *epsilons):
        variances = [self.variance(i, x) for i, x in enumerate(epsilons)]
        return self.dollars * self.fusion.evaluate(variances).regret

    def cost(self, i, epsilon):
        """An ε between two tiers costs its vendor as much as the higher one."""
        return min(price for x, price in [(0, 0), *self.costs[i].items()] if x >= epsilon)

    def total(self, epsilons):
        return self.regret(*epsilons) + sum(self.cost(i, x) for i, x in enumerate(epsilons))

    def least(self, absent=None):
        options = [[0] if i == absent else [0, *own] for i, own in enumerate(self.costs)]
        return min(map(self.total, itertools.product(*options)))

    def gains(self, tolerance, pay):
        """The honest sale, and what each lie adds to the liar's true profit."""
        honest, gains = self.sale(tolerance), []
        for i, true in enumerate(self.costs):
            profit = pay(honest)[i] - self.cost(i, honest.epsilons[i])
            for lie in lies(true):
                sale = self.sale(tolerance, i, lie)
                assert (sale.payments >= sale.costs).all()
                gains.append(pay(sale)[i] - self.cost(i, sale.epsilons[i]) - profit)
        return honest, np.array(gains)


def lies(true):
    """Prices scaled and shifted, tiers dropped, one given away, and one added."""
    least, most = min(true), max(true)
    yield from ({x: factor * price for x, price in true.items()} for factor in (0.5, 1.3, 4))
    yield {x: price + 0.25 for x, price in true.items()}
    yield {least: true[least]}
    yield {most: 0}
    yield {least / 2: 0} | {x: price + 1 for x, price in true.items()}


def market(rule, kind, seed, n=4):
    rng = np.random.default_rng(seed)
    truth, forecasts, prior = sample(rng, n, ENTRIES)
    # Whole prices, so that different choices cost the same.
    costs = [
        dict(zip(rng.uniform(2, 9, k).cumsum(), rng.integers(1, 3, k).cumsum(), strict=True))
        for k in rng.integers(2, 4, n)
    ]
    terms = None
    if kind == "free tiers":
        costs[0], costs[1] = {1.0: 0} | costs[0], {1e-9: 0}
    if kind == "copies":
        forecasts[1], costs[1] = forecasts[0], costs[0]
    if kind == "useless":
        forecasts[0], costs[1] = rng.normal(0, 100, truth.shape), {5.0: 1e9}
    if kind == "customers":
        noises = itertools.cycle([("gaussian", 0.01), ("laplace", 0.0005)])
        terms = [{"mechanism": x, "customer": size} for x, size in itertools.islice(noises, n)]
    extra = [prior, 0.01] if rule is dplqr.LinearFusion else []
    return Market(rule.fit(scalar_psi(ENTRIES), truth, forecasts, *extra), costs, terms)


def check_against_enumeration(found, tolerance=1e-6):
    sale, least = found.sale(tolerance), found.least()
    total = found.total(sale.epsilons)
    assert total - least <= sale.slack + 1e-9 * least
    assert 0 <= sale.slack <= 3 * tolerance * total
    assert found.dollars * sale.plan.expected_regret + sale.costs.sum() == pytest.approx(total)
    assert sale.plan.epsilons.tolist() == sale.epsilons.tolist()
    for i, epsilon in enumerate(sale.epsilons):
        assert sale.payments[i] >= sale.costs[i] == found.cost(i, epsilon)
        without = found.least(i)
        owed = sale.costs[i] + without - total if epsilon else 0
        assert abs(sale.payments[i] - owed) <= (2 * tolerance * without if epsilon else 0)
    return sale


def test_two_vendors_by_pencil():
    """The regrets are 60 and 30 for the first vendor's tiers, and 15 for the second's one."""
    fusion = dplqr.IndependentFusion([[0.5]], [[[0.01]], [[0.0025]]])
    sources = [Source.from_prices({4: 10, 10: 20}), Source.from_prices({8: 20})]
    sale = dplqr.auction(fusion, sources, dollars=4000)
    assert sale.epsilons.tolist() == [0, 20] and sale.costs.tolist() == [0, 8]
    assert sale.payments == pytest.approx([0, 8 + (30 + 10) - (15 + 8)])
    assert "payments" in repr(sale) and len(repr(sale)) < 200


@each_rule
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_the_choice_is_best_and_each_is_paid_what_it_adds(rule, kind, seed):
    assert check_against_enumeration(market(rule, kind, seed)).payments.any()


@each_rule
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tolerance", [0.02, 0.3])
def test_a_loose_search_still_covers_each_cost(rule, kind, tolerance):
    check_against_enumeration(market(rule, kind, 2), tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "kind"), list(zip(itertools.cycle(RULES), KINDS, strict=False)))
def test_no_lie_pays(rule, kind):
    honest, gains = market(rule, kind, 3, n=3).gains(1e-6, lambda sale: sale.payments)
    assert gains.max() <= honest.slack + 1e-9 < 1e-3
    assert gains.min() < -0.01


@each_rule
@pytest.mark.parametrize("seed", range(2))
def test_the_slack_bounds_what_a_lie_gains_from_a_loose_search(rule, seed):
    honest, gains = market(rule, "plain", seed, n=3).gains(0.4, lambda sale: sale.payments)
    assert gains.max() <= honest.slack + 1e-9


def test_a_search_with_no_certificate_promises_nothing():
    """Exact copies with next to no noise leave the bound to rounding."""
    truth, forecasts, prior = sample(np.random.default_rng(0), 3, ENTRIES)
    forecasts[1] = forecasts[0]
    fusion = dplqr.LinearFusion.fit(scalar_psi(ENTRIES), truth, forecasts, prior, 0)
    found = Market(fusion, [{5: 1, 1e9: 2}] * 3)
    sale = found.sale()
    assert sale.plan.gap is None and sale.slack >= found.least() * (1 - 1e-6)


@pytest.mark.slow
def test_the_same_lies_pay_if_each_is_paid_what_it_asks():
    honest, gains = market(RULES[2], "plain", 3, n=3).gains(1e-6, lambda sale: sale.costs)
    assert gains.max() > 0.2 > 1000 * honest.slack


@pytest.mark.slow
def test_symbols_are_bought_truthfully_once_their_codes_are_fixed():
    truth, forecasts, prior = sample(np.random.default_rng(0), 3, ENTRIES)
    terms = [{"mechanism": "symbol"}, {"mechanism": "symbol"}, {"scope": "entry"}]
    nominal = [Source.from_prices({1: 3}, **each) for each in terms]
    fusion = dplqr.fit_codes(scalar_psi(ENTRIES), truth, forecasts, prior, nominal, 3)
    found = Market(fusion, [{2: 1, 4: 2}, {3: 1, 5: 3}, {4: 1, 9: 2}], terms)
    assert check_against_enumeration(found).payments[:2].any()
    honest, gains = found.gains(1e-6, lambda sale: sale.payments)
    assert gains.max() <= honest.slack + 1e-9


def test_of_two_equal_vendors_one_is_bought_and_earns_nothing():
    fusion = dplqr.IndependentFusion([[1]], [[[1]], [[1]]])
    sale = check_against_enumeration(Market(fusion, [{1: 5}] * 2, dollars=1))
    assert sorted(sale.payments) == pytest.approx([0, 5])


def test_a_lone_vendor_is_paid_all_that_it_saves():
    alone = market(dplqr.LinearFusion, "plain", 0, n=1)
    sale = check_against_enumeration(alone)
    assert sale.payments[0] == pytest.approx(alone.regret(0) - alone.regret(*sale.epsilons))
    assert sale.payments[0] > sale.costs[0] > 0


def test_nothing_is_bought_if_all_ask_too_much():
    dear = market(dplqr.LinearFusion, "plain", 0)
    sale = check_against_enumeration(Market(dear.fusion, dear.costs, dollars=0.01))
    assert not sale.epsilons.any() and not sale.payments.any()


def test_vendors_whose_errors_cancel_are_paid_more_than_they_save():
    rng = np.random.default_rng(0)
    truth, error = rng.normal(size=(2, 500, 1))
    forecasts = [truth + 3 * error, truth - 3 * error]
    pair = Market(dplqr.LinearFusion.fit([[1]], truth, forecasts, shrinkage=0), [{20: 1}] * 2)
    sale = check_against_enumeration(pair)
    assert sale.payments.sum() > 1.5 * (pair.regret(0, 0) - pair.regret(20, 20))


@each_rule
@pytest.mark.parametrize("tolerance", [1e-6, 0.3])
@pytest.mark.parametrize("seed", [12, 16])
def test_the_plan_can_be_stored_and_asks_for_just_what_was_bought(rule, tolerance, seed, tmp_path):
    """A loose search may do best without a vendor, which must then not send its free tier."""
    sale = market(rule, "free tiers", seed).sale(tolerance)
    sale.plan.save(tmp_path / "plan.json")
    plan = dplqr.Plan.load(tmp_path / "plan.json")
    assert plan.epsilons.tolist() == sale.epsilons.tolist() and repr(plan)
    for i, epsilon in enumerate(sale.epsilons):
        assert (plan.release(i, np.zeros(ENTRIES)) is None) == (epsilon == 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dollars": 0}, "dollars must be"),
        ({"dollars": np.nan}, "dollars must be"),
        ({"dollars": "20"}, "dollars must be"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"tolerance": 2}, "tolerance must be"),
        ({"fusion": None}, "fusion must be a fusion rule"),
        ({"sources": [{1: 2}] * 2}, "sequence of Source"),
        ({"sources": [Source.from_prices({1: 2})]}, "sources has 1 items but fusion has 2"),
        ({"sources": [Source(4, 1, 1, name="north")] * 2}, "'north' has no price list"),
        ({"sources": [Source.from_curve(np.sqrt)] * 2}, "'source 1' has no price list"),
    ],
)
def test_bad_input_is_named(change, message):
    found = market(RULES[0], "plain", 0, n=2)
    given = {"fusion": found.fusion, "sources": found.sources(found.costs), "dollars": 1}
    with pytest.raises(ValueError, match=message):
        dplqr.auction(**given | change)


@pytest.mark.parametrize("rule", RULES[:2])
def test_a_vendor_that_the_rule_cannot_do_without_is_refused(rule):
    with pytest.raises(ValueError, match="add a vendor, or use the linear rule"):
        market(rule, "plain", 0, n=1).sale()


@pytest.mark.needs("florida")
def test_a_utilitys_forecast_of_the_total_adds_its_news_to_the_buyers_free_forecast():
    load, said = (x[: grids.HISTORY + 24 * 20] for x in grids.load("FPC", "TEC"))
    said.iloc[-24:, 1] = np.nan
    truth, forecasts, free = grids.totals(load, said)
    unanswered = dplqr.replay(grids.first_buyer(load, 1), [None, None], load, every=24)
    prior = unanswered.prior.reshape(20, 24, 2)
    np.testing.assert_allclose(truth.ravel(), load[grids.HISTORY :].sum(axis=1))
    np.testing.assert_allclose(free, prior.sum(axis=2))
    np.testing.assert_allclose(forecasts[0, -1], said["FPC"][-24:] + prior[-1, :, 1])
    np.testing.assert_allclose(forecasts[1, -1], free[-1])

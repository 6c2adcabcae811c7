"""The study that the book and ``dplqr run`` both call."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import by_name, in_order
from .._progress import task
from ..buyer.buyer import Buyer
from ..buyer.costs import regret_of
from ..buyer.fitted import Frozen, plan_of, readers_of
from ..buyer.free_forecast import Rounds
from ..buyer.learner import Learner
from ..controllers.base import LoadController
from ..curves import Logistic
from ..fusion.base import Fusion
from ..fusion.linear import LinearFusion
from ..fusion.rules import RULES, fit_rule
from ..paper.lqr import LQR
from ..plan import Plan
from ..solvers.allocation import MAX_BUDGET, allocate, listed_sources, sweep
from ..solvers.budgets import best_budget, entry_price
from ..solvers.codes import fit_codes
from ..source import Source, names_of
from ..tables.clock import Clock
from ..tables.frames import regular
from ..vendor.correction import WINDOWS, corrects
from .evaluation import mean_interval, within
from .play import CountSeller, Seller, accounts, play
from .replay import outcomes_of, seller_of
from .report import Report
from .samples import Samples, prepare
from .trial import RECORD, Refits, Trial, corrected
from .vendors import with_reach
from .verdict import verdict
from .worth import Worth

SAMPLES = ("exact", "private")
#: The gap that a study asks for, unless it is told another.
GAP = 1e-3


class _Run(NamedTuple):
    """A trial, the vendors' accounts at its end, and the rule that learnt in it, if one did."""

    trial: Trial
    accounts: list[dict[str, float]]
    learner: Learner | None


class Study:
    """Is buying forecasts worth it? A test of plans on the last part of a series.

    The series is scaled to [0, 1], and all regrets refer to that scale, except that a battery and
    a purchase work in real units. No forecast, weight or prediction depends on a step that the
    controller would not have seen by then.

    Args:
        series: a column for each series, on time stamps with a regular step. NaN is a gap.
            If the stamps have a time zone, the vendors' must too. The study's own stamps are then
            in UTC, except that whole days keep their local dates.
        system: an :class:`LQR` with an input for each column, a :class:`Battery` or a
            :class:`Purchase`.
        vendors: pairs of a :class:`Source` and its forecasts. These are a DataFrame of past
            forecasts, with ``issued`` and ``target`` times and the series' columns; or a
            :class:`Forecaster`; or ``"linear"`` or a network's name, to look ``window`` steps back.
            A source of counts gives a DataFrame of its exact counts, laid out like the series.
        test: the time at which the test starts, in the series' zone, or its share of the series.
        calibration: the time from which the sources' errors are measured, or that part's share of
            the steps before the test. Forecasters learn on the steps before it.
        delay: the controller sees its own series this many steps late. Sources see it at once.
        season: steps in a season. By default a week for daily and finer data, else a year, or
            less if three do not fit before the test.
        bounds: ``[lower, upper]``, or a pair for each series. By default, the training range.
        seed: for simulated noise and for training.
        every: the steps from one decision to the next. One falls at the start of the test. By
            default it is 1 for an LQR, and else the horizon, which is then also the least.
        sample: ``"exact"`` fits the plan on the calibration part's forecasts, without noise, as the
            paper assumes; no ε covers those. ``"private"`` starts a :class:`Buyer` when the test
            starts, which learns from releases alone, and has no calibration part.
        correct: with a private sample, whether the vendors correct their bias from outcomes.

    Attributes:
        series: on a regular grid.
        sources: with each ``window`` raised to its forecaster's, or if it was stated, to the number
            of test windows that use one row of its table.
        stamps: the first stamp of each of the N test windows.
        free: the (N,) realised regrets of each forecast that uses no release, by name.
        samples: the windows, the forecasts and the free forecaster.
        refits: how often the weights are renewed, and how late an outcome is known.
    """

    @task()
    def __init__(
        self,
        series: pd.DataFrame,
        system: LQR | LoadController,
        vendors: Sequence[tuple[Source, Any]],
        *,
        test: Any,
        calibration: Any = 0.4,
        delay: int = 0,
        season: int | None = None,
        bounds: ArrayLike | None = None,
        seed: int = 0,
        every: int | None = None,
        sample: str = "exact",
        correct: bool = True,
    ) -> None:
        self.series, self.system = regular("series", series), system
        if not isinstance(system, LQR | LoadController):
            raise ValueError(
                f"system must be an LQR, a Battery or a Purchase, not a {type(system).__name__}"
            )
        least = 1 if isinstance(system, LQR) else system.horizon  # real plans cannot overlap
        self._every = check.count("every", least if every is None else every, least)
        if isinstance(system, LQR) and system.p != (p := self.series.shape[1]):
            raise ValueError(
                f"system has {system.p} inputs but there are {p} series; they must match"
            )
        if not (isinstance(vendors, Sequence) and vendors and all(map(_is_vendor, vendors))):
            raise ValueError("vendors must be a list of pairs, each of a Source and its forecasts")
        delay, self.seed = check.count("delay", delay, least=0), check.seed(seed)
        check.choice("sample", sample, SAMPLES)
        check.instance("correct", correct, bool)
        self.sample, self._correct = sample, correct and sample == "private"
        self._sources = _usable([source for source, _ in vendors], len(vendors), sample)
        self._vendors, self._clock = vendors, Clock.of(self.series, series)
        self._settings = test, calibration, delay, season, bounds, self.seed, self._every
        self._fitted: dict[Any, Fusion] = {}
        try:
            self._fits("linear")
        except ValueError as error:  # The work waits until a rule is named that can use it.
            warnings.warn(str(error), stacklevel=3)
        else:
            self.free  # noqa: B018

    @cached_property
    def samples(self) -> Samples:
        exact = self.sample == "exact"
        samples = prepare(self.series, self.system, self._vendors, *self._settings, exact)
        self._vendors = []  # their tables can be large
        return samples

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        return self._reaching(self._sources)

    @cached_property
    def stamps(self) -> pd.Index:
        return self.series.index[self.samples.test.origins]

    @cached_property
    def free(self) -> dict[str, Array]:
        return {name: self._regret(x) for name, x in self.samples.free.items()}

    @cached_property
    def refits(self) -> Refits:
        period = self._rounds.period
        return Refits(RECORD * period, period, self.samples.own.timing.lag)

    @cached_property
    def _rounds(self) -> Rounds:
        first = int(self.samples.test.origins[0])
        return Rounds.starting(self.series.index, self.samples.own.timing, first)

    def _fits(self, rule: str) -> None:
        """Refuse more sources than the rule can model, before any work is done."""
        check.choice("rule", rule, RULES)
        if rule != "paper" and self.sample == "exact":
            check.jointly(len(self._sources), self.system.horizon * self.series.shape[1])

    def fusion(self, rule: str = "linear", budget: float | None = None) -> Fusion:
        """The ``"linear"``, ``"correlated"`` or ``"paper"`` rule, from the calibration part.

        Symbols and counts need the linear rule, and the ``budget`` that their codes are for.
        """
        self._fits(rule)
        return self._fusion(rule, self.sources, budget)

    @task()
    def trials(
        self,
        budgets: ArrayLike,
        rule: str = "linear",
        *,
        refit: bool = True,
        clip: tuple[float, float] | None = None,
        sources: Sequence[Source] | None = None,
        seed: int | None = None,
    ) -> list[Trial]:
        """Test a rule's best plan at each budget. All meet the same noise draws.

        Args:
            budgets: the totals to pay.
            rule: as for :meth:`fusion`.
            refit: whether the weights follow the test. Only the linear rule's do.
            clip: bounds on the combined forecast, for weights that stay fixed.
            sources: other privacy curves, or symbols in place of Laplace noise, for the same data.
            seed: for other noise draws in the test than the study's.
        """
        self._fits(rule)
        sources = self.sources if sources is None else self._checked(sources)
        budgets = check.nonnegative("budgets", budgets, ("count",))
        seed = self.seed if seed is None else check.seed(seed)
        refit = check.truth("refit", refit)
        if clip is not None and refit and rule == "linear":
            raise ValueError("clip needs weights that stay fixed; turn the refits off")
        if self.sample == "private" and refit and rule == "linear":
            return [self._private(sources, float(x), seed).trial for x in budgets]
        if all(source.channel.entrywise for source in sources):
            fusion = self._fusion(rule, sources)
            pairs = [(fusion, plan) for plan in sweep(fusion, sources, budgets)]
        else:
            fitted = [(self._fusion(rule, sources, budget), budget) for budget in budgets]
            pairs = [(fusion, allocate(fusion, sources, budget)) for fusion, budget in fitted]
        return [self._exact(*pair, seed, refit, clip).trial for pair in pairs]

    def interval(self, values: ArrayLike) -> tuple[float, float, float]:
        """The mean of one value per test window, and the ends of its 95% interval.

        A block is a season or four times the horizon and the delay, whichever is longer. It is
        changed if need be, so that there are from 4 to 20 blocks.
        """
        origins, timing = self.samples.test.origins, self.samples.forecaster.timing
        values = check.array("values", in_order("values", values), origins.shape)
        block = max(timing.season, 4 * timing.lag) / np.median(np.diff(origins))
        block = np.clip(np.ceil(block), len(values) // 20, len(values) // 4)
        return float(values.mean()), *mean_interval(values, int(block))

    @task()
    def run(
        self,
        budget: float,
        *,
        price: float | None = None,
        rule: str = "linear",
        gap: float = GAP,
        time_limit: float | None = 60,
    ) -> Report:
        """Plan for a budget, test the plan beside its rivals, and judge it.

        Args:
            budget: the total to pay.
            price: the regret that one unit of payment is worth. With it, the verdict counts the
                cost, and the report has the best budget. A battery and a purchase have their own
                prices, and their budget is in dollars for each decision.
            rule: as for :meth:`fusion`.
            gap: as for :func:`allocate`. The default is far finer than estimated moments are.
            time_limit: seconds for each search.
        """
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        price = None if price is None else check.number("price", price, above=0)
        self._fits(rule)
        if price and self.samples.costs:
            raise ValueError("price is for an LQR; a battery has a slope, a purchase its own price")
        sources, seed, search = self.sources, self.seed, (gap, time_limit)
        problem: tuple[Fusion, list[Source]]
        if self.sample == "private" and rule == "linear":
            ours, others = self._private(sources, budget, seed, *search), {}
            unpaid: Trial | None = self._private(sources, 0.0, seed).trial
            assert ours.learner is not None
            problem = ours.learner.problem(renew=False)
            # A correction carries each forecast, and so each record, into further releases.
            # The window's type says whether it was stated.
            reached = [1 + WINDOWS * (self._correct and corrects(source)) for source in sources]
            pairs = zip(ours.trial.latest.sources, reached, strict=True)
            shown = (replace(s, window=type(s.window)(s.window * k)) for s, k in pairs)
            first = replace(ours.trial.latest, sources=tuple(shown))
        else:
            fusion, nothing = (self._fusion(rule, sources, x, time_limit) for x in (budget, 0.0))
            first, problem = (
                allocate(fusion, sources, budget, "global", *search),
                (fusion, [*sources]),
            )
            ours, others = self._exact(fusion, first, seed), self._papers(budget, time_limit)
            unpaid = None
            if not entry_price(nothing, sources):
                unpaid = self._exact(nothing, allocate(nothing, sources, 0), seed).trial
        best = best_budget(*problem, price, time_limit=time_limit) if price else None
        if best and ours.learner and self.sample == "private":
            best = _planned(copy.deepcopy(ours.learner), best)
        trials = {"plan": ours.trial, **others} | ({"paying nothing": unpaid} if unpaid else {})
        spent = budget
        if not _logistic(sources):  # other curves may leave some of it
            paid = sum(account["payments"] for account in ours.accounts)
            spent = float(f"{paid / len(self.stamps):.12g}")
        regrets = {name: trial.regret for name, trial in trials.items()} | self.free
        expected = {name: trial.predicted.mean() for name, trial in trials.items()}
        expected["free"], worth = self._expected_of_free(), None
        if costs := self.samples.costs:
            made = {name: trial.forecast for name, trial in trials.items()} | self.samples.free
            real, truth = costs.controller, costs.real(self.samples.test.truth)
            regrets = {name: real.loss(costs.real(x), truth) for name, x in made.items()}
            value = None if (values := real.value(truth)) is None else float(values.mean())
            worth = Worth(real.unit, real.dollars, real.hours * self._every, value)
            expected, price = {}, real.dollars and 1 / real.dollars
        rows = [
            {
                "method": name,
                "budget": trials[name].plan.budget if name in trials else 0.0,
                "expected_regret": float(expected[name]) if name in expected else None,
                "realised_regret": mean,
                "low": max(low, 0.0),
                "high": high,
            }
            for name, (mean, low, high) in zip(
                regrets, map(self.interval, regrets.values()), strict=True
            )
        ]
        forecaster, parts = self.samples.forecaster, (self._clock, self.samples.own)
        return Report(
            plan=replace(
                trials["plan"].latest,
                bounds=np.tile(forecaster.scaling.bounds.T, self.system.horizon),
                columns=forecaster.columns,
                forecaster=forecaster,
            ),
            first=first,
            rule=rule,
            stamps=self.stamps,
            rows=rows,
            verdict=verdict(regrets, self.interval, spent, price, self.samples.doubts),
            best=best,
            sample=self.sample,
            exposed=len(self.samples.calibration.origins)
            * any(not s.channel.counted for s in sources),
            accounts=pd.DataFrame(ours.accounts, pd.Index(names_of(sources), name="source")),
            buyer=Buyer.of(*copy.deepcopy(parts), ours.learner) if ours.learner else None,
            problem=problem,
            worth=worth,
            spent=spent,
            trained=any(model for model, _ in self.samples.reach),
        )

    def _checked(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        sources = _usable(sources, len(self.sources), self.sample)
        if all(names := [source.name or "" for source in self.sources]):
            sources = tuple(by_name("sources", sources, names))
        for new, old in zip(sources, self.sources, strict=True):
            if new.channel.counted != old.channel.counted:
                raise ValueError("sources must send counts where the study's do, and nowhere else")
            if new.covers != old.covers:
                raise ValueError("sources must cover the same series as the study's")
        return self._reaching(sources)

    def _reaching(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        pairs = zip(sources, self.samples.reach, strict=True)
        return tuple(with_reach(source, *reach) for source, reach in pairs)

    def _fusion(
        self,
        rule: str,
        sources: Sequence[Source],
        budget: float | None = None,
        time_limit: float | None = None,
    ) -> Fusion:
        if self.sample == "private":
            raise ValueError('a rule is fitted on forecasts without noise; set sample = "exact"')
        psi, (_, truth, forecasts, prior) = self.samples.past.psi, self.samples.calibration
        if all(source.channel.entrywise for source in sources):
            if rule not in self._fitted:
                self._fitted[rule] = fit_rule(rule, psi, truth, forecasts, prior, keep_prior=True)
            return self._fitted[rule]
        if rule != "linear":
            raise ValueError(f"symbols and counts need the linear rule, not {rule!r}")
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        if (key := (*sources, budget)) not in self._fitted:
            counts = self.samples.counts
            self._fitted[key] = fit_codes(
                *(psi, truth, forecasts, np.asarray(prior), sources, budget),
                keep_prior=True,
                time_limit=time_limit,
                counted=counts.fitted(psi, sources, budget, self.seed) if counts else None,
            )
        return self._fitted[key]

    def _papers(self, budget: float, time_limit: float | None) -> dict[str, Trial]:
        """The paper's two methods with Laplace noise. They take no counts, and only its curves."""
        if self.samples.events or not _logistic(self.sources):
            return {}
        sources = [replace(source, mechanism="laplace", delta=None) for source in self.sources]
        fusion = self._fusion("paper", sources)
        plans = (
            allocate(fusion, sources, budget, x, time_limit=time_limit) for x in ("acs", "uniform")
        )
        return {plan.method: self._exact(fusion, plan, self.seed).trial for plan in plans}

    def _exact(
        self,
        fusion: Fusion,
        plan: Plan,
        seed: int,
        refit: bool = True,
        clip: tuple[float, float] | None = None,
    ) -> _Run:
        if not (refit and isinstance(fusion, LinearFusion)):
            return self._played(Frozen(plan), plan, seed, clip)
        fitted = plan.incentives, readers_of(fusion, plan, fusion.moments.mean[2:])
        past, costs = self.samples.past, self.samples.costs
        learner = Learner(past, self._rounds, plan.sources, plan.budget, fitted, costs=costs)
        run = self._played(learner, plan, seed)
        return run._replace(trial=replace(run.trial, latest=plan_of(learner, plan)))

    def _private(
        self,
        sources: Sequence[Source],
        budget: float,
        seed: int,
        gap: float = GAP,
        time_limit: float | None = None,
    ) -> _Run:
        known = [*self.series.columns], self.samples.costs
        learner = Learner(self.samples.past, self._rounds, sources, budget, None, *known)
        start = allocate(*learner.problem(), budget, gap=GAP)
        run = self._played(learner, plan_of(learner, start), seed)
        learner.pay(learner.payments)  # the last plan is for the season that now begins
        end = allocate(*learner.problem(), budget, "global", gap, time_limit)
        return run._replace(trial=replace(run.trial, latest=_planned(learner, end)))

    def _played(
        self, rule: Learner | Frozen, plan: Plan, seed: int, clip: tuple[float, float] | None = None
    ) -> _Run:
        own, (origins, truth, forecasts, _) = self.samples.own, self.samples.test
        outcomes = outcomes_of(truth, self.stamps, own.timing.lag) if self._correct else None
        T = own.timing.horizon
        sellers: list[Seller] = [
            CountSeller(self.samples.events[i].counts, origins, own.back)
            if source.channel.counted
            else seller_of(source, cover, forecasts[i][:, cover.entries], origins, T, outcomes)
            for i, (source, cover) in enumerate(zip(rule.sources, self.samples.covers, strict=True))
        ]
        played = play(rule, sellers, self.samples.windows, seed, own.outcomes)
        rule.learn(own.origin, own.outcomes)
        regret = self._regret(forecast := within(clip, played.forecast))
        learner, modelled = (
            rule if isinstance(rule, Learner) else None,
            np.full(len(truth), plan.expected_regret),
        )
        predicted = corrected(modelled, regret, origins, self.refits) if learner else modelled
        trial = Trial(plan, plan, forecast, regret, modelled, predicted)
        return _Run(trial, accounts(played, sellers, rule.sources), learner)

    def _regret(self, forecast: Array) -> Array:
        return regret_of(
            self.samples.past.psi, self.samples.costs, forecast, self.samples.test.truth
        )

    def _expected_of_free(self) -> float:
        modelled = np.full(len(self.stamps), self.samples.past.regret)
        return corrected(modelled, self.free["free"], self.samples.test.origins, self.refits).mean()


def _planned(learner: Learner, payments: Plan) -> Plan:
    """Give a learner the payments of a plan for its own problem, and make a whole plan of it."""
    learner.pay(payments.incentives)
    return plan_of(learner, payments)


def _usable(sources: Sequence[Source], count: int, sample: str) -> tuple[Source, ...]:
    listed = listed_sources(sources, count, "the study", parts=sample == "private")
    if any(source.covers and source.channel.entrywise for source in listed):
        raise ValueError(
            'in a study, a source with covers needs mechanism = "symbol"; replay takes any'
        )
    return listed


def _logistic(sources: Sequence[Source]) -> bool:
    return all(isinstance(source.terms, Logistic) for source in sources)


def _is_vendor(pair: Any) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Source)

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
from ..buyer.costs import LoadCosts
from ..buyer.cover import in_units
from ..buyer.journal import Journal
from ..buyer.orders import GAP
from ..buyer.payments import plan_within
from ..buyer.state import State
from ..controllers.base import Controller, LoadController
from ..controllers.lqr import LQR
from ..curves import Logistic
from ..fusion.base import Fusion
from ..fusion.rules import RULES, fit_rule
from ..plan import Plan
from ..solvers.allocation import MAX_BUDGET, allocate, listed_sources, sweep
from ..solvers.budgets import best_budget, entry_price
from ..solvers.codes import fit_codes
from ..source import Source, refuse_repeated_names
from ..tables.clock import Clock
from ..tables.frames import regular
from ..tables.local import by_local_days, instants, plain
from ..tables.totals import refuse_totals
from .evaluation import seasonal_interval
from .ranking import Ranking, ending
from .report import Report
from .runs import Run, exact_run, planned, private_run
from .samples import Samples, Settings, prepare
from .trial import Refits, Trial, corrected
from .vendors import with_reach
from .verdict import verdict
from .worth import Worth

SAMPLES = ("exact", "private")


class Contest(NamedTuple):
    """Our run, the plan to show for it, the problem that this solves, and the rivals by name."""

    ours: Run
    first: Plan
    problem: tuple[Fusion, list[Source]]
    rivals: dict[str, Trial]


class Study:
    """Is buying forecasts worth it? A test of plans on the last part of a series.

    The series is scaled to [0, 1], and all regrets refer to that scale, except that any controller
    but an :class:`LQR` works in real units. No forecast, weight or prediction depends on a step
    that the controller would not have seen by then.

    Args:
        series: a column for each series, on time stamps with a regular step. NaN is a gap.
            If the stamps have a time zone, the vendors' must too. The study's own stamps are then
            in UTC, except that whole days keep their local dates. Windows that last whole days,
            or are whole days apart, keep to the local clock as a :class:`Buyer`'s do.
        system: an :class:`LQR` with an input for each column, a :class:`Battery`, a
            :class:`Purchase`, or any other controller that a :class:`Buyer` takes.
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
        bounds: ``[lower, upper]``, or a pair for each series. By default, the training range,
            which widens as a :class:`Buyer`'s does if the sample is private.
        seed: for simulated noise and for training.
        every: the steps from one decision to the next. One falls at the start of the test. By
            default it is 1, or for a battery or a purchase the horizon, which is then the least.
        sample: ``"exact"`` fits the plan on the calibration part's forecasts, without noise, as the
            paper assumes; no ε covers those. ``"private"`` starts a :class:`Buyer` when the test
            starts, which learns from releases alone, and has no calibration part.

    Attributes:
        series: on a regular grid.
        sources: with each ``window`` raised to its forecaster's, or if it was stated, to the number
            of test windows that use one row of its table; and with the ``span`` of the scaling.
        stamps: the first stamp of each of the N test windows.
        free: the (N,) realised regrets of each forecast that uses no release, by name.
        samples: the windows, the forecasts and the free forecaster.
        refits: how often the weights are renewed, and how late an outcome is known.
    """

    @task()
    def __init__(
        self,
        series: pd.DataFrame,
        system: Controller,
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
    ) -> None:
        self.series, self.system = regular("series", series), system
        if bounds is None:
            refuse_totals("series", self.series)
        if not (hasattr(system, "horizon") and hasattr(system, "regret_matrix")):
            raise ValueError(
                "system must be an LQR, a Battery or a Purchase, or have a horizon and a "
                f"regret_matrix, not a {type(system).__name__}"
            )
        horizon = check.count("horizon", system.horizon)
        least = horizon if isinstance(system, LoadController) else 1  # real plans cannot overlap
        every = check.count("every", least if every is None else every, least)
        p = self.series.shape[1]
        if isinstance(system, LQR) and system.p != p:
            raise ValueError(
                f"system has {system.p} inputs but there are {p} series; they must match"
            )
        if not (isinstance(vendors, Sequence) and vendors and all(map(_is_vendor, vendors))):
            raise ValueError("vendors must be a list of pairs, each of a Source and its forecasts")
        delay, self.seed = check.count("delay", delay, least=0), check.seed(seed)
        check.choice("sample", sample, SAMPLES)
        self.sample, exact = sample, sample == "exact"
        self._sources = _usable([source for source, _ in vendors], len(vendors), sample)
        self._frame = by_local_days(self.series, horizon, every)
        self._vendors, self._clock = vendors, Clock.of(self._frame, series)
        self._settings = Settings(test, calibration, delay, season, bounds, self.seed, every, exact)
        self._fitted: dict[Any, Fusion] = {}
        try:
            self._fits("linear")
        except ValueError as error:  # The work waits until a rule is named that can use it.
            warnings.warn(str(error), stacklevel=3)
        else:
            self.free  # noqa: B018

    @cached_property
    def samples(self) -> Samples:
        samples = prepare(self._frame, self.system, self._vendors, self._settings)
        self._vendors = []  # their tables can be large
        return samples

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        return self._reaching(self._sources)

    @cached_property
    def stamps(self) -> pd.Index:
        grid = self.samples.stamps[self.samples.test.origins]
        return plain(instants(grid, self._clock.zone), self.series.attrs["zone"])

    @cached_property
    def free(self) -> dict[str, Array]:
        return {name: self.samples.regret(x) for name, x in self.samples.free.items()}

    @property
    def refits(self) -> Refits:
        return self.samples.refits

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
            budgets: each as for :meth:`run`.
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
            return [private_run(self.samples, sources, float(x), seed).trial for x in budgets]
        dollars = self.samples.dollars
        if all(source.channel.entrywise for source in sources) and not dollars:
            fusion = self._fusion(rule, sources)
            fusions, plans = [fusion] * len(budgets), sweep(fusion, sources, budgets)
        else:
            fusions = [self._fusion(rule, sources, budget) for budget in budgets]
            pairs = zip(fusions, budgets, strict=True)
            plans = [plan_within(x, sources, budget, dollars, 1e-6) for x, budget in pairs]
        cases = zip(fusions, plans, budgets.tolist(), strict=True)
        return [exact_run(self.samples, *case, seed, refit, clip).trial for case in cases]

    def interval(self, values: ArrayLike) -> tuple[float, float, float]:
        """The mean of one value per test window, and the ends of its 95% interval.

        A block is a season or four times the horizon and the delay, whichever is longer. It is
        changed if need be, so that there are from 4 to 20 blocks.
        """
        origins, timing = self.samples.test.origins, self.samples.forecaster.timing
        values = check.array("values", in_order("values", values), origins.shape)
        return seasonal_interval(origins, timing, values)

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
            budget: the most to pay for a decision. If the controller's costs are in dollars, it is
                spent only where it is expected to save more. But a rule without a prior must
                buy from someone.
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
        if price and isinstance(self.system, LoadController):
            raise ValueError("price is for an LQR; a battery has a slope, a purchase its own price")
        private = self.sample == "private" and rule == "linear"
        if private:
            ours, first, problem, rivals = self._private_contest(budget, gap, time_limit)
        else:
            ours, first, problem, rivals = self._exact_contest(rule, budget, gap, time_limit)
        best = None
        if price and not self.samples.costs:  # the search knows only the regret that Ψ gives
            best = best_budget(*problem, price, time_limit=time_limit)
        if best and private:
            assert ours.learner
            best = planned(copy.deepcopy(ours.learner), best)
        spent = budget
        if self.samples.dollars or not _logistic(self.sources):  # some of it may be left
            spent = float(f"{ours.accounts['payments'].sum() / len(self.stamps):.12g}")

        trials, worth = {"plan": ours.trial} | rivals, self._worth()
        vendors = self._vendors_table(ours, rivals, 1.0 if self.samples.dollars else price)
        if worth:
            price = None if worth.price is None else 1 / worth.price
        losses = self._losses(trials)
        advice = {x: list(vendors.index[vendors["verdict"] == x]) for x in ("buy", "drop")}
        sends_forecasts = any(not source.channel.counted for source in self.sources)
        return Report(
            plan=self._in_real_units(ours.trial.latest),
            first=first,
            rule=rule,
            stamps=self.stamps,
            rows=[self._row(name, values, trials.get(name)) for name, values in losses.items()],
            verdict=verdict(losses, self.interval, spent, price, self.samples.doubts) | advice,
            budget=budget,
            vendors=vendors,
            best=best,
            sample=self.sample,
            exposed=len(self.samples.calibration.origins) if sends_forecasts else 0,
            accounts=ours.accounts,
            buyer=self._buyer(ours),
            problem=problem,
            worth=worth,
            spent=spent,
            trained=any(by_forecaster for _, by_forecaster in self.samples.reach),
        )

    def _private_contest(self, budget: float, gap: float, time_limit: float | None) -> Contest:
        ours = private_run(self.samples, self.sources, budget, self.seed, gap, time_limit)
        unpaid = private_run(self.samples, self.sources, 0.0, self.seed)
        assert ours.learner
        problem = ours.learner.orders.problem(ours.learner.gains)
        return Contest(ours, ours.trial.latest, problem, {"paying nothing": unpaid.trial})

    def _exact_contest(
        self, rule: str, budget: float, gap: float, time_limit: float | None
    ) -> Contest:
        sources = self.sources
        fusion = self._fusion(rule, sources, budget, time_limit)
        first = plan_within(fusion, sources, budget, self.samples.dollars, gap, time_limit)
        ours = exact_run(self.samples, fusion, first, budget, self.seed)
        rivals = self._papers(budget, time_limit)
        unpaid = self._fusion(rule, sources, 0.0, time_limit)
        if entry_price(unpaid, sources) == 0:
            plan = allocate(unpaid, sources, 0)
            rivals["paying nothing"] = exact_run(self.samples, unpaid, plan, 0, self.seed).trial
        return Contest(ours, first, (fusion, list(sources)), rivals)

    def _papers(self, budget: float, time_limit: float | None) -> dict[str, Trial]:
        """The paper's two methods with Laplace noise. They take no counts, and only its curves."""
        if self.samples.count_tables or not _logistic(self.sources):
            return {}
        sources = [replace(source, mechanism="laplace", delta=None) for source in self.sources]
        fusion, trials = self._fusion("paper", sources), {}
        for method in ("acs", "uniform"):
            plan = allocate(fusion, sources, budget, method, time_limit=time_limit)
            trials[method] = exact_run(self.samples, fusion, plan, budget, self.seed).trial
        return trials

    def _losses(self, trials: dict[str, Trial]) -> dict[str, Array]:
        """What each trial and each free forecast loses in each window, in a verdict's units."""
        costs = self.samples.costs
        if costs is None:
            return {name: trial.regret for name, trial in trials.items()} | self.free
        forecasts = {name: trial.forecast for name, trial in trials.items()} | self.samples.free
        return {name: costs.loss(x, self.samples.test.truth) for name, x in forecasts.items()}

    def _vendors_table(
        self, ours: Run, rivals: dict[str, Trial], price: float | None
    ) -> pd.DataFrame:
        samples, accounts = self.samples, ours.accounts
        ranking = Ranking(
            forecasts=ours.forecasts,
            bids=samples.bids,
            loss=samples.loss,
            played=ours.trial.forecast,
            free=samples.free["free"],
            paid=accounts["payments"].to_numpy() / len(self.stamps),
            bought=accounts["releases"].to_numpy() / len(self.stamps),
            price=price,
            **ending(ours.learner, len(accounts)),
        )
        others = samples.free | {name: trial.forecast for name, trial in rivals.items()}
        losses = {name: samples.loss(forecast) for name, forecast in others.items()}
        return ranking.table(list(accounts.index), self.interval, losses)

    def _worth(self) -> Worth | None:
        costs = self.samples.costs
        if not isinstance(costs, LoadCosts):
            return None
        controller = costs.controller
        values = controller.value(costs.real(self.samples.test.truth))
        value = None if values is None else float(values.mean())
        hours = controller.hours * self._settings.every
        return Worth(controller.unit, controller.dollars, hours, value)

    def _row(self, name: str, losses: Array, trial: Trial | None) -> dict[str, Any]:
        """A row of the report. True costs have no model, and so no expected regret."""
        samples, predicted = self.samples, None
        if trial and not samples.costs:
            predicted = trial.predicted
        elif name == "free" and not samples.costs:
            modelled = np.full(len(losses), samples.history.regret)
            predicted = corrected(modelled, losses, samples.test.origins, samples.refits)
        mean, low, high = self.interval(losses)
        return {
            "method": name,
            "budget": trial.plan.budget if trial else 0.0,
            "expected_regret": None if predicted is None else float(predicted.mean()),
            "realised_regret": mean,
            "low": max(low, 0.0),
            "high": high,
        }

    def _in_real_units(self, plan: Plan) -> Plan:
        forecaster = self.samples.forecaster
        bounds = np.tile(forecaster.scaling.bounds.T, self.system.horizon)
        return replace(plan, bounds=bounds, columns=forecaster.columns, forecaster=forecaster)

    def _buyer(self, run: Run) -> Buyer | None:
        if run.learner is None:
            return None
        clock, free = copy.deepcopy((self._clock, self.samples.free_forecast))
        if self._settings.bounds is None:
            free.follow_range()
        journal, stated_season = Journal.empty(len(run.learner.psi)), bool(self._settings.season)
        state = State(clock, free, run.learner, journal, stated_season)
        state.catch_up()
        return Buyer.of(state)

    def _checked(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        sources = _usable(sources, len(self.sources), self.sample)
        names = [source.name or "" for source in self.sources]
        if all(names):
            sources = tuple(by_name("sources", sources, names))
        for new, old in zip(sources, self.sources, strict=True):
            if new.channel.counted != old.channel.counted:
                raise ValueError("sources must send counts where the study's do, and nowhere else")
            if new.covers != old.covers:
                raise ValueError("sources must cover the same series as the study's")
        return self._reaching(sources)

    def _reaching(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        forecaster = self.samples.forecaster
        sources = in_units(sources, forecaster.scaling, forecaster.columns)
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
        psi, (_, truth, forecasts, prior) = self.samples.history.psi, self.samples.calibration
        if all(source.channel.entrywise for source in sources):
            if rule not in self._fitted:
                self._fitted[rule] = fit_rule(rule, psi, truth, forecasts, prior, keep_prior=True)
            return self._fitted[rule]
        if rule != "linear":
            raise ValueError(f"symbols and counts need the linear rule, not {rule!r}")
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        key, counts = (*sources, budget), self.samples.counts
        if key not in self._fitted:
            self._fitted[key] = fit_codes(
                psi,
                truth,
                forecasts,
                np.asarray(prior),
                sources,
                budget,
                keep_prior=True,
                time_limit=time_limit,
                counted=counts.fitted(psi, sources, budget, self.seed) if counts else None,
            )
        return self._fitted[key]


def _usable(sources: Sequence[Source], count: int, sample: str) -> tuple[Source, ...]:
    listed = listed_sources(sources, count, "the study", parts=sample == "private")
    refuse_repeated_names(listed)
    if any(source.covers and source.channel.entrywise for source in listed):
        raise ValueError(
            'in a study, a source with covers needs mechanism = "symbol"; replay takes any'
        )
    return listed


def _logistic(sources: Sequence[Source]) -> bool:
    return all(isinstance(source.terms, Logistic) for source in sources)


def _is_vendor(pair: Any) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Source)

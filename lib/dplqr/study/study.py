"""The study that the book and ``dplqr run`` both call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import by_name, in_order
from .._progress import task
from ..forecasting.frames import regular
from ..fusion.base import Fusion
from ..fusion.rules import RULES, fit_rule
from ..lqr import LQR
from ..plan import Plan
from ..solvers.allocation import MAX_BUDGET, allocate, listed_sources, sweep
from ..solvers.budgets import best_budget
from ..solvers.codes import fit_codes
from ..source import Source
from .evaluation import mean_interval, score, unit_noise
from .report import MARGIN, Report
from .samples import prepare
from .trial import Refits, Trial, corrected, try_plan

#: The gap that a study asks for, unless it is told another.
GAP = 1e-3


class Study:
    """Is buying forecasts worth it? A test of plans on the last part of a series.

    The series is scaled to [0, 1], and all regrets refer to that scale. No forecast, weight or
    prediction depends on a step that the controller would not have seen by then.

    Args:
        series: a column for each series, on time stamps with a regular step. NaN is a gap.
            If the stamps have a time zone, the vendors' must too. The study's own stamps are then
            in UTC, except that whole days keep their local dates.
        system: the controller, with an input for each column.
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

    Attributes:
        series: on a regular grid.
        stamps: the first stamp of each of the N test windows.
        free: the (N,) realised regrets of each forecast that uses no release, by name.
        samples: the windows, the forecasts and the free forecaster.
        refits: how often the weights are refitted, and on how much.
    """

    @task()
    def __init__(
        self,
        series: pd.DataFrame,
        system: LQR,
        vendors: Sequence[tuple[Source, Any]],
        *,
        test: Any,
        calibration: Any = 0.4,
        delay: int = 0,
        season: int | None = None,
        bounds: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self.series, self.system = regular("series", series), system
        check.instance("system", system, LQR)
        if system.p != (p := self.series.shape[1]):
            raise ValueError(
                f"system has {system.p} inputs but there are {p} series; they must match"
            )
        if not (isinstance(vendors, Sequence) and vendors and all(map(_is_vendor, vendors))):
            raise ValueError("vendors must be a list of pairs, each of a Source and its forecasts")
        self.sources = tuple(source for source, _ in vendors)
        delay, self.seed = check.count("delay", delay, least=0), check.seed(seed)
        self.samples = prepare(
            self.series, system, vendors, test, calibration, delay, season, bounds, self.seed
        )
        fit, later, psi = self.samples.calibration, self.samples.test, system.regret_matrix
        self.stamps = self.series.index[later.origins]
        self.free = {k: score(psi, later.truth, x).regret for k, x in self.samples.free.items()}
        # A refit waits for as many new steps as it has weights for each entry. A large one costs
        # much and changes little, so it waits longer, up to a whole window.
        window = max(int(fit.origins[-1] - fit.origins[0]) // 3, 2)
        size = len(vendors) * len(psi)
        every = max(window // min(1 + 100_000 // size**2, 14), size)
        self.refits = Refits(window, every, system.horizon + delay)
        self._fitted: dict[Any, Fusion] = {}

    def fusion(self, rule: str = "linear", budget: float | None = None) -> Fusion:
        """The ``"linear"``, ``"correlated"`` or ``"paper"`` rule, from the calibration part.

        Symbols and counts need the linear rule, and the ``budget`` that their codes are for.
        """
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
            refit: whether the weights follow the test. The paper's rule never does.
            clip: bounds on the combined forecast, for weights that stay fixed.
            sources: other privacy curves, or symbols in place of Laplace noise, for the same data.
            seed: for other noise draws in the test than the study's.
        """
        sources = self.sources if sources is None else self._checked(sources)
        if all(source.mechanism == "laplace" for source in sources):
            fusion = self._fusion(rule, sources)
            pairs = [(fusion, plan) for plan in sweep(fusion, sources, budgets)]
        else:
            budgets = check.nonnegative("budgets", budgets, ("count",))
            fitted = [(self._fusion(rule, sources, budget), budget) for budget in budgets]
            pairs = [(fusion, allocate(fusion, sources, budget)) for fusion, budget in fitted]
        return [self._tried(*pair, refit, clip, seed) for pair in pairs]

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
                cost, and the report has the best budget.
            rule: as for :meth:`fusion`.
            gap: as for :func:`allocate`. The default is far finer than estimated moments are.
            time_limit: seconds for each search.
        """
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        price = None if price is None else check.number("price", price, above=0)
        sources = self.sources
        fusion, unpaid = (self._fusion(rule, sources, x, time_limit) for x in (budget, 0.0))
        plans = {
            "plan": (fusion, allocate(fusion, sources, budget, gap=gap, time_limit=time_limit))
        }
        if self.samples.counts is None:  # the paper's method, keeping the same promises
            plain = [replace(source, mechanism="laplace") for source in sources]
            papers = self._fusion("paper", plain)
            plans["acs"] = papers, allocate(papers, plain, budget, "acs", time_limit=time_limit)
            plans["uniform"] = papers, allocate(papers, plain, budget, "uniform")
        plans["paying nothing"] = unpaid, allocate(unpaid, sources, 0)
        noise = unit_noise(self.samples.test.forecasts.shape, self.seed)
        trials = {k: self._tried(*x, final=k == "plan", noise=noise) for k, x in plans.items()}
        regrets = {name: trial.regret for name, trial in trials.items()} | self.free
        expected = {name: trial.predicted.mean() for name, trial in trials.items()}
        expected["free"] = self._expected_of_free()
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
        forecaster = self.samples.forecaster
        return Report(
            plan=replace(
                trials["plan"].latest,
                bounds=np.tile(forecaster.scaling.bounds.T, self.system.horizon),
                columns=forecaster.columns,
                forecaster=forecaster,
            ),
            first=trials["plan"].plan,
            rule=rule,
            stamps=self.stamps,
            rows=rows,
            verdict=self._verdict(regrets, budget, price),
            best=best_budget(fusion, sources, price, time_limit=time_limit) if price else None,
        )

    def _checked(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        sources = listed_sources(sources, len(self.sources), "the study")
        if all(names := [source.name or "" for source in self.sources]):
            sources = tuple(by_name("sources", sources, names))
        for new, old in zip(sources, self.sources, strict=True):
            if (new.mechanism == "counts") != (old.mechanism == "counts"):
                raise ValueError("sources must send counts where the study's do, and nowhere else")
        return sources

    def _fusion(
        self,
        rule: str,
        sources: Sequence[Source],
        budget: float | None = None,
        time_limit: float | None = None,
    ) -> Fusion:
        check.choice("rule", rule, RULES)
        psi, (_, truth, forecasts, prior) = self.system.regret_matrix, self.samples.calibration
        if all(source.mechanism == "laplace" for source in sources):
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

    def _tried(
        self,
        fusion: Fusion,
        plan: Plan,
        refit: bool = True,
        clip: tuple[float, float] | None = None,
        seed: int | None = None,
        final: bool = True,
        noise: Array | None = None,
    ) -> Trial:
        test, counts = self.samples.test, self.samples.counts
        seed = self.seed if seed is None else check.seed(seed)
        sent = counts.sent(plan, test.origins, self.seed, seed) if counts else None
        return try_plan(
            fusion, plan, test, self.refits if refit else None, seed, clip, sent, final, noise
        )

    def _expected_of_free(self) -> float:
        fit, regret = self.samples.calibration, self.free["free"]
        assert fit.prior is not None
        modelled = score(self.system.regret_matrix, fit.truth, fit.prior).regret.mean()
        origins = self.samples.test.origins
        return corrected(np.full(len(regret), modelled), regret, origins, self.refits).mean()

    def _verdict(
        self, regrets: dict[str, Array], budget: float, price: float | None
    ) -> dict[str, Any]:
        """The plan must beat the free forecast, and also any free row that did better than it."""
        rival = min([*self.free, "paying nothing"], key=lambda name: regrets[name].mean())
        if regrets[rival].mean() >= 0.999 * regrets["free"].mean():  # a tie
            rival = "free"
        gain, low, high = self.interval(regrets[rival] - regrets["plan"])
        # A few large gains widen an interval. Capping them can only lower the mean that it bounds.
        saved = regrets["free"] - regrets["plan"]
        capped = np.minimum(saved, regrets["free"].mean())
        sure = min(low, max(self.interval(saved)[1], self.interval(capped)[1]))
        cost = (price or 0) * budget
        return {
            "worthwhile": budget > 0 and bool(sure > max(cost, MARGIN * regrets[rival].mean())),
            "best_free": rival,
            "gain": gain,
            "low": low,
            "high": high,
            "sure_gain": max(sure, 0.0),
            "cost": None if price is None else cost,
        }


def _is_vendor(pair: Any) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Source)

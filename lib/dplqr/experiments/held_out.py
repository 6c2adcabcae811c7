"""The held-out study on the Uber data."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..forecasting.regression import LinearForecaster
from ..forecasting.windows import Origins, futures, rolling_seasonal_mean, seasonal_mean
from ..fusion.rules import fit_rule
from ..plan import Plan
from ..solvers.allocation import sweep
from ..source import Source
from ..study import study
from ..study.evaluation import score
from ..study.trial import Part, Refits, try_plan
from ..study.vendors import fitted
from . import uber
from .base import BUDGETS
from .pickups import hourly_counts
from .uber import DAY, SOURCES, SYSTEM, WEEK

FREE = ("training mean", "hour-of-week mean", "rolling hour-of-week mean", "own last hours")
#: A window is seen a day after its last hour has ended.
DELAY = SYSTEM.horizon + DAY


def uber_study(delay: int = 0, networks: uber.Networks | None = None) -> study.Study:
    """August and September, for a dispatcher who sees demand ``delay`` hours late.

    The sources are the three networks, by default the stored ones. Their forecasts are clipped to
    the range of April to July, as a release must be.
    """
    counts = hourly_counts()
    scaling = uber.training_scaling(counts)
    origins, T = np.arange(uber.FIT_END, uber.TEST[-1] + 1), SYSTEM.horizon
    times = pd.MultiIndex.from_arrays(
        [counts.index[origins.repeat(T)], counts.index[np.add.outer(origins, range(T)).ravel()]],
        names=["issued", "target"],
    )
    tables = [
        pd.DataFrame(scaling.undo(forecasts.reshape(-1, SYSTEM.p)), times, counts.columns)
        for forecasts in (networks or uber.Networks.load()).at(origins)
    ]
    with warnings.catch_warnings():
        # The networks stray outside the range now and then; their units are right.
        warnings.filterwarnings("ignore", ".* outside the bounds")
        return study.Study(
            counts,
            SYSTEM,
            list(zip(SOURCES, tables, strict=True)),
            test=counts.index[uber.TRAIN_END],
            calibration=counts.index[uber.FIT_END],
            delay=delay,
            bounds=scaling.bounds,
        )


class Refit(NamedTuple):
    """Daily refits on the last ``days``, which make up the share ``rate`` of the moments."""

    days: int = 14
    rate: float = 0.5


class Outcome(NamedTuple):
    """A plan, its (N,) realised regrets, and the mean regret that was modelled and predicted."""

    plan: Plan
    regret: Array
    modelled: float
    predicted: float


@dataclass(frozen=True, eq=False)
class Study:
    """The same trials from arrays, with one of the simple ``FREE`` forecasts as the prior.

    It holds a scaled series, the sources' forecasts at any origins, and where to fit and to test.
    To judge whether buying pays, use :func:`uber_study`, whose free forecast is far stronger.
    """

    series: Array
    forecasts: Callable[[Origins], Array]
    calibration: Origins
    test: Origins

    @classmethod
    def test_months(cls, networks: uber.Networks | None = None) -> Self:
        """August and September, with the stored networks unless others are given."""
        forecasts = (networks or uber.Networks.load()).at
        return cls(uber.scaled_series()[0], forecasts, uber.CALIBRATION, uber.TEST)

    @classmethod
    def rehearsal(cls) -> Self:
        """The same in April to July alone, for choosing settings. Regressions play the networks."""
        series = uber.scaled_series()[0][: uber.TRAIN_END]
        ends = [(10, 21 * DAY), (21 * DAY, 51 * DAY), (51 * DAY, len(series))]
        fit, calibration, test = (np.arange(a, b - SYSTEM.horizon + 1) for a, b in ends)

        def forecasts(origins: Origins) -> Array:
            return np.array([_regression(series, s.window, fit, origins) for s in SOURCES])

        return cls(series, forecasts, calibration, test)

    def truth(self, origins: Origins) -> Array:
        """The (N, d) futures at the origins."""
        return futures(self.series, origins, SYSTEM.horizon)

    def free(self, name: str, origins: Origins) -> Array:
        """One of the ``FREE`` forecasts. None is fitted on the hours that it forecasts."""
        check.choice("name", name, FREE)
        if name == "own last hours":
            earlier = np.arange(10, origins[0] - SYSTEM.horizon + 1)
            return _regression(self.series, 10, earlier, origins)
        if name == "rolling hour-of-week mean":
            means = rolling_seasonal_mean(self.series, WEEK)
        else:
            period = 1 if name == "training mean" else WEEK
            means = seasonal_mean(self.series[: origins[0]], period, len(self.series))
        return futures(means, origins, SYSTEM.horizon)

    def baseline(self, name: str) -> Array:
        """The (N,) realised regrets of a free forecast on the test origins."""
        return score(SYSTEM.regret_matrix, self.truth(self.test), self.free(name, self.test)).regret

    def run(
        self,
        rule: str,
        budgets: Sequence[float] = BUDGETS,
        *,
        prior: str | None = None,
        refit: Refit | None = None,
        clip: tuple[float, float] | None = None,
        sources: Sequence[Source] = SOURCES,
        seed: int = 0,
    ) -> list[Outcome]:
        """Fit "paper", "correlated" or "linear" on the calibration origins, and test it.

        Every rule gets its own globally optimal payments.
        """
        if (prior and rule != "linear") or (refit and (clip or rule == "paper")):
            raise ValueError(
                "prior needs the linear rule; refit excludes clip and the paper's rule"
            )
        calibration, test = (
            Part(x, self.truth(x), self.forecasts(x), self.free(prior, x) if prior else None)
            for x in (self.calibration, self.test)
        )
        fusion = fit_rule(rule, SYSTEM.regret_matrix, *calibration[1:])
        refits = Refits(refit.days * DAY, DAY, DELAY, refit.rate) if refit else None
        plans = sweep(fusion, sources, budgets)
        trials = (try_plan(fusion, plan, test, refits, seed, clip) for plan in plans)
        return [Outcome(t.plan, t.regret, t.modelled.mean(), t.predicted.mean()) for t in trials]


def _regression(series: Array, window: int, fit: Origins, origins: Origins) -> Array:
    return fitted(LinearForecaster(window), series, fit, SYSTEM.horizon)(origins)

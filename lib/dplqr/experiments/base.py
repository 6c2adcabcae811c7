"""An experiment of the paper's kind, and its results over the budgets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._checks import Array
from ..controllers.lqr import LQR
from ..fusion.independent import IndependentFusion
from ..plan import Plan
from ..solvers.allocation import sweep
from ..source import Source
from ..study.evaluation import Backtest, backtest

#: The paper's budgets: 0, 0.5, ..., 5.
BUDGETS = tuple(k / 2 for k in range(11))


@dataclass(frozen=True, eq=False)
class Sample:
    """Test windows.

    Attributes:
        truth: (N, d).
        forecasts: (n, N, d), without noise.
        excerpt: turns an (N, d) array into the stretch that figures show, in real units.
        axes: the labels for that stretch's time and values.
    """

    truth: Array
    forecasts: Array
    excerpt: Callable[[Array], Array]
    axes: tuple[str, str]


@dataclass(frozen=True, eq=False)
class Experiment:
    """A system, its sources, their (n, d, d) error covariances and, if at hand, test windows."""

    system: LQR
    sources: tuple[Source, ...]
    covariances: Array
    sample: Sample | None = None

    def fusion(self) -> IndependentFusion:
        """The paper's rule for this experiment."""
        return IndependentFusion(self.system.regret_matrix, self.covariances)

    def run(
        self, methods: Sequence[str] = ("uniform", "acs", "global"), seed: int = 0
    ) -> "Results":
        """Allocate at every budget by every method, and backtest all on the same noise draws."""
        fusion, sample = self.fusion(), self.sample
        plans = {method: sweep(fusion, self.sources, BUDGETS, method) for method in methods}
        tests = {
            method: [
                backtest(p, fusion.psi, sample.truth, sample.forecasts, seed=seed) for p in row
            ]
            for method, row in plans.items()
            if sample is not None
        }
        return Results(plans, tests, sample)


@dataclass(frozen=True, eq=False)
class Results:
    """For each method, a plan per budget and, if there are test windows, a backtest."""

    plans: dict[str, list[Plan]]
    tests: dict[str, list[Backtest]]
    sample: Sample | None

    def rows(self) -> list[dict[str, Any]]:
        """One record per budget and method."""
        return [
            {
                "budget": budget,
                "method": method,
                "expected_regret": plans[b].expected_regret,
                "realised_regret": float(self.tests[method][b].regret.mean())
                if self.tests
                else None,
                "incentives": plans[b].incentives.tolist(),
                "gap": plans[b].gap,
            }
            for b, budget in enumerate(BUDGETS)
            for method, plans in self.plans.items()
        ]

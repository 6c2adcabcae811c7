"""Divide a budget among the sources and choose their weights."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from math import isnan

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._exchange import codes_for
from .._progress import step, task
from ..curves import Curves
from ..curves.kinds import MAX_BUDGET
from ..errors import SolverError
from ..fusion.base import Fusion
from ..fusion.rules import describe
from ..mechanisms import mechanism_of
from ..mechanisms.base import SILENT
from ..paper.acs import Trace, alternate
from ..plan import Plan
from ..promises import amount
from ..source import Source
from . import acs
from .branch import Incumbents, branch_and_bound
from .shared import shares_bounds

METHODS = ("global", "acs", "acs-cvxpy", "uniform")


def allocate(
    fusion: Fusion,
    sources: Sequence[Source],
    budget: float,
    method: str = "global",
    gap: float = 1e-6,
    time_limit: float | None = None,
    *,
    eta: float = 1e-4,
    memory: int = 1,
    progress: bool = True,
) -> Plan:
    """Choose the payments and weights that minimise the expected regret.

    Args:
        fusion: the rule that combines the releases.
        sources: one per source of the fusion rule, in the same order.
        budget: the total to pay. Price lists and functions may leave some of it unspent.
        method: ``"global"`` certifies its plan with a lower bound, unless rounding would decide
            that bound. It starts from ACS's plan, so it is never worse; but for a linear rule with
            over 200 sources times entries it skips ACS, and can be worse by up to the gap.
            ``"acs"`` is the paper's local search with closed-form steps, and ``"acs-cvxpy"`` the
            same with CVXPY, for the paper's rule and the correlated one. ACS takes no price lists.
            ``"uniform"`` pays and weighs all alike.
        gap: the relative gap at which ``"global"`` stops. Rounding keeps it above about 1e-10, and
            higher if the covariances are nearly singular and the noise is tiny. For moments that
            were estimated from data, 1e-3 is plenty, and much quicker. With a curve that is a
            function, or noise other than the paper's, it is at least 1e-4, and the search stops
            after 2,000 boxes with the gap that it has proved.
        time_limit: seconds after which the best plan so far is returned, with its true gap. The
            clock is read between rounds, and the first round always runs.
        eta: ACS stops when the regret falls by less than this share of itself in a round.
        memory: the number of rounds over which that fall is averaged.
        progress: whether a solve that lasts several seconds shows a progress line.

    Raises:
        SolverError: if a step fails.
    """
    budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
    search = partial(sweep, eta=eta, memory=memory, progress=progress)
    return search(fusion, sources, [budget], method, gap, time_limit)[0]


def sweep(
    fusion: Fusion,
    sources: Sequence[Source],
    budgets: ArrayLike,
    method: str = "global",
    gap: float = 1e-6,
    time_limit: float | None = None,
    *,
    eta: float = 1e-4,
    memory: int = 1,
    progress: bool = True,
) -> list[Plan]:
    """One plan per budget, as :func:`allocate` gives, with one time limit for them all.

    The budgets share the fusion rule's factorisations and are solved side by side.
    """
    started = time.monotonic()
    sources = checked_sources(fusion, sources)
    budgets = check.nonnegative("budgets", budgets, ("count",))
    check.number("budgets", budgets.max(), most=MAX_BUDGET)
    check.choice("method", method, METHODS)
    if method == "uniform" and fusion.codes:
        raise ValueError("method 'uniform' averages forecasts, which symbols and counts are not")
    gap = check.number("gap", gap, least=0, most=1)
    eta, memory = check.number("eta", eta, above=0), check.count("memory", memory)
    allowed = np.inf if time_limit is None else check.number("time_limit", time_limit, least=0)
    curves = Curves(sources, len(fusion.psi), fusion.codes)
    if curves.lists and method.startswith("acs"):
        raise ValueError(
            f"method {method!r} cannot move between the tiers of a price list; use 'global'"
        )

    def run_acs(budgets: Array, deadline: float) -> list[Trace]:
        if method == "acs-cvxpy":
            from .acs_cvxpy import cvxpy_steps

            pay, weigh = cvxpy_steps(fusion, curves)
        else:
            pay, weigh = acs.closed_form_steps(fusion, curves)
        payments, start = acs.uniform(fusion, curves, budgets)
        return alternate(budgets, payments, start, pay, weigh, eta, memory, deadline)

    def solve(budgets: Array, deadline: float) -> list[Plan]:
        traces, bounds = None, np.full(len(budgets), np.nan)
        if method == "uniform":
            incentives, (weights, _, _) = acs.uniform(fusion, curves, budgets)
        elif method == "global":
            # Start from ACS, unless it cannot run or would take more solves than the whole search.
            if curves.lists or shares_bounds(fusion):
                best = Incumbents.none_yet(fusion, budgets)
            else:
                best = Incumbents.of(run_acs(budgets, (time.monotonic() + deadline) / 2))
            bounds = branch_and_bound(fusion, curves, budgets, best, gap, deadline)
            incentives, weights = best.incentives, best.weights
        else:
            traces = run_acs(budgets, deadline)
            incentives, weights, *_ = Incumbents.of(traces)
        return as_plans(fusion, sources, method, budgets, incentives, weights, bounds, traces)

    # Large problems are taken a few budgets at a time, to bound the memory.
    effort = 25 * fusion.count * fusion.psi.size if shares_bounds(fusion) else fusion.effort
    size = int(np.clip(1e8 / effort, 1, 64))
    plans: list[Plan] = []
    with task(check.truth("progress", progress)), solver_errors():
        for first in range(0, len(budgets), size):
            now = time.monotonic()
            share = min(size / (len(budgets) - first), 1)  # of the time that is left
            step(f"planning for a budget of {amount(budgets[first])}")
            deadline = now + share * (started + allowed - now)
            plans += solve(budgets[first : first + size], deadline)
    return plans


@contextmanager
def solver_errors() -> Iterator[None]:
    """Report a failed factorisation as a SolverError. NumPy's error would pass for bad input."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the weights could not be computed: {error}") from error


def as_plans(
    fusion: Fusion,
    sources: tuple[Source, ...],
    method: str,
    budgets: Array,
    incentives: Array,
    weights: Array,
    bounds: Array,
    traces: list[Trace] | None = None,
) -> list[Plan]:
    """A plan for each row of payments and weights. A bound of NaN stands for none."""
    curves = Curves(sources, len(fusion.psi), fusion.codes)
    incentives = curves.trimmed(incentives)
    variances = curves.variances(incentives)
    silent = variances == SILENT
    buy_nothing = budgets[silent.all(axis=1)]
    if buy_nothing.size and not acs.has_prior(fusion):
        raise ValueError(
            f"with the method {method!r}, a budget of {amount(buy_nothing[0])} buys no "
            "release; raise it, or use the linear rule, which falls back on its prior"
        )
    weights[silent] = 0
    _, regrets, gradient = fusion.assess(weights, variances)
    if not np.isfinite(regrets).all():
        raise SolverError("the expected regret overflows; rescale the costs or the series")
    slopes = gradient * curves.declines(incentives)
    values = _marginal_values(slopes, np.where(curves.listed, 0, incentives), method)
    return [
        Plan(
            method,
            float(budget),
            sources,
            incentives[b],
            weights[b],
            *fusion.completion(weights[b]),
            expected_regret=float(regrets[b]),
            marginal_value=float(values[b]),
            lower_bound=None if isnan(bounds[b]) else float(min(bounds[b], regrets[b])),
            history=None if traces is None else np.array(traces[b].history),
            path=None if traces is None else np.array(traces[b].path),
            codes=codes_for(fusion.codes, sources, incentives[b]),
            model=describe(fusion),
        )
        for b, budget in enumerate(budgets)
    ]


def checked_sources(fusion: Fusion, sources: Sequence[Source]) -> tuple[Source, ...]:
    """The sources, checked against the fusion rule."""
    if not isinstance(fusion, Fusion):
        raise ValueError(f"fusion must be a fusion rule, not a {type(fusion).__name__}")
    listed = listed_sources(sources, fusion.count, "fusion")
    for i, (source, code) in enumerate(zip(listed, fusion.codes or repeat(None), strict=False), 1):
        if not isinstance(code, source.channel.code):
            raise ValueError(
                f"source {i} has the mechanism {str(source.mechanism)!r}, but fusion was fitted "
                f"for {mechanism_of(code)!r}; fit it with fit_codes for symbols, or use a Study"
            )
    return listed


def listed_sources(
    sources: Sequence[Source], count: int, other: str, parts: bool = False
) -> tuple[Source, ...]:
    """As many sources as the ``other`` argument has. They forecast all series, unless ``parts``."""
    listed = tuple(sources) if isinstance(sources, Iterable) else (None,)
    if not all(isinstance(source, Source) for source in listed):
        raise ValueError("sources must be a sequence of Source objects")
    if not parts and any(source and source.covers for source in listed):
        raise ValueError('a source with covers needs a Buyer, or a study with sample = "private"')
    if len(listed) != count:
        raise ValueError(
            f"sources has {len(listed)} items but {other} has {count}; they must match"
        )
    return listed


def _marginal_values(values: Array, incentives: Array, method: str) -> Array:
    """Paid sources agree at an optimum, so average them; the first unit goes to the best one."""
    if method == "uniform":
        return values.mean(axis=1)
    totals = incentives.sum(axis=1)
    return np.divide(np.vecdot(values, incentives), totals, values.max(axis=1), where=totals > 0)

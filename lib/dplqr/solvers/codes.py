"""Codebooks that suit the payments, and the linear rule for sources that use them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._exchange import padded
from .._labels import aligned
from .._progress import step, task
from ..fusion.base import checked_psi
from ..fusion.linear import LinearFusion
from ..fusion.moments import Moments, checked_cases
from ..fusion.ridges import validated
from ..mechanisms.base import FAINT
from ..mechanisms.codebook import SymbolCode
from ..mechanisms.filters import CountFilter
from ..plan import Plan
from ..source import Source
from .allocation import MAX_BUDGET, allocate, listed_sources

#: Codebooks that are fitted in turn have more ways to fit chance, so they must win by this factor.
MARGIN = 0.97


class Counted(NamedTuple):
    """A source of counts: its filter, the (N, k) numbers read by it, and their noise variance."""

    code: CountFilter
    numbers: Array
    variance: float


@task()
def fit_codes(
    psi: ArrayLike,
    truth: ArrayLike,
    forecasts: ArrayLike,
    prior: ArrayLike,
    sources: Sequence[Source],
    budget: float,
    *,
    directions: int = 3,
    in_turn: bool = True,
    keep_prior: bool = False,
    time_limit: float | None = None,
    counted: Mapping[int, Counted] | None = None,
) -> LinearFusion:
    """The linear rule for sources of which some send symbols. Pass it to :func:`allocate`.

    The best codebook depends on the payment, and the payment on the codebook. So codebooks are
    fitted for an equal split of the budget, and for each source having all of it. Each set is
    fitted again for the payments that it leads to, and the better is kept. That search
    is not certified. The payments for the codebooks that it finds are.

    Args:
        psi: (d, d) the regret matrix.
        truth: (N, d), in order of time.
        forecasts: (n, N, d) noise-free.
        prior: (N, d) a forecast that the sources know too.
        sources: each with its ``mechanism``.
        budget: the total that the codebooks are for.
        directions: as for :meth:`SymbolCode.fit`.
        in_turn: whether a source may describe what those with a larger ε leave unknown.
        keep_prior: as for :meth:`LinearFusion.fit`.
        time_limit: seconds for the searches for payments, together.
        counted: what a :class:`Study` has read from each source of counts, by position.
    """
    psi, counted = checked_psi(psi), counted or {}
    truth, forecasts, prior = aligned(True, truth=truth, forecasts=forecasts, prior=prior)
    truth, forecasts, _ = checked_cases(
        check.array("truth", truth, ("N", len(psi))), forecasts, None
    )
    known = check.sample("prior", prior, truth.shape)
    sources = listed_sources(sources, len(forecasts), "forecasts")
    budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
    limit = None if time_limit is None else check.number("time_limit", time_limit, least=0) / 5
    plain = np.array([source.channel.entrywise for source in sources])
    counting = np.array([source.channel.counted for source in sources])
    worded = ~plain & ~counting
    if set(np.flatnonzero(counting)) != set(counted):
        raise ValueError("a source of counts needs its time stamps; give it to a Study")
    n, d = len(sources), len(psi)
    coded = tuple(np.flatnonzero(~plain).tolist())
    codes: list[SymbolCode | CountFilter | None] = [None] * n
    numbers, variances = forecasts.copy(), np.zeros(n)
    for i, each in counted.items():
        codes[i], numbers[i], variances[i] = each.code, padded(each.numbers, d), each.variance
    if counted:
        # The filter has learnt from a longer past than this sample. So the sample is made to agree
        # with it on what the counts' sum says, and is left to tell how the sources differ.
        total = np.sum([each.numbers - each.numbers.mean(axis=0) for each in counted.values()], 0)
        truth = truth + total @ (each.code.face_value - np.linalg.lstsq(total, truth - known)[0])

    def fitted(payments: Array, left: Array, in_turn: bool) -> LinearFusion:
        """``left`` is the truth, less what the sources without symbols add to the prior."""
        senders = np.flatnonzero(worded)
        # A source that is not bought gets the code for its cheapest tier, in case it should be.
        paid = {i: max(payments[i], sources[i].terms.cheapest) for i in senders}
        epsilons = {i: sources[i].epsilon(paid[i]) / sources[i].shares() or FAINT for i in senders}
        for i in sorted(senders, key=lambda i: -epsilons[i]):
            step(f"fitting the codebook of source {i + 1}")
            code, true = SymbolCode.tried(psi, left, forecasts[i], known, epsilons[i], directions)
            codes[i], numbers[i] = code, padded(code.values[true], d)
            if in_turn:
                left = left - (code.probabilities @ code.estimate(range(len(code.levels))))[true]

        def build(moments: Moments) -> LinearFusion:
            moments = replace(moments, pooled=tuple(counted))
            return LinearFusion(psi, moments, tuple(codes) if coded else None)

        return build(validated(build, psi, truth, numbers, known, keep_prior, coded, variances))

    if not worded.any():
        return fitted(np.zeros(n), truth, False)

    def planned(*settings: Any) -> tuple[Plan, LinearFusion, Array]:
        fusion = fitted(*settings)
        plan = allocate(fusion, sources, budget, "global", 1e-3, limit)
        news = numbers - plain[:, None, None] * known
        return plan, fusion, np.sum((news @ plan.weights.mT)[~worded], axis=0)

    starts = {budget / n, budget}
    guesses = [planned(np.full(n, x), truth, False)[0].incentives for x in sorted(starts)]
    tried = [planned(payments, truth, False) for payments in np.unique(guesses, axis=0)]
    plan, fusion, others = min(tried, key=lambda each: each[0].expected_regret)
    if in_turn and n > 1:
        turned, rival, _ = planned(plan.incentives, truth - others, True)
        if turned.expected_regret < MARGIN * plan.expected_regret:
            return rival
    return fusion

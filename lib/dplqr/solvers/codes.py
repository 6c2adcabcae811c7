"""Codebooks that suit the payments, and the linear rule for sources that use them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._exchange import Code, padded
from .._labels import aligned
from .._progress import step, task
from ..fusion.base import checked_psi
from ..fusion.linear import LinearFusion
from ..fusion.moments import Moments, checked_cases
from ..fusion.ridges import validated
from ..mechanisms.base import FAINT
from ..mechanisms.counts import CountFilter
from ..mechanisms.symbol import fit_code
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
    truth = check.array("truth", truth, ("N", len(psi)))
    truth, forecasts, _ = checked_cases(truth, forecasts, None)
    prior = check.sample("prior", prior, truth.shape)
    sources = listed_sources(sources, len(forecasts), "forecasts")
    budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
    if time_limit is not None:  # there are at most five searches
        time_limit = check.number("time_limit", time_limit, least=0) / 5
    if {i for i, source in enumerate(sources) if source.channel.counted} != set(counted):
        raise ValueError("a source of counts needs its time stamps; give it to a Study")

    n, d = len(sources), len(psi)
    coded = tuple(i for i, source in enumerate(sources) if not source.channel.entrywise)
    senders = [i for i in coded if i not in counted]
    codes: list[Code | None] = [None] * n
    numbers, variances = forecasts.copy(), np.zeros(n)
    for i, each in counted.items():
        codes[i], numbers[i], variances[i] = each.code, padded(each.numbers, d), each.variance
    if counted:
        # The filter has learnt from a longer past than this sample. So the sample is made to agree
        # with it on what the counts' sum says, and is left to tell how the sources differ.
        total = np.sum([each.numbers - each.numbers.mean(axis=0) for each in counted.values()], 0)
        truth = truth + total @ (each.code.face_value - np.linalg.lstsq(total, truth - prior)[0])

    def build(moments: Moments) -> LinearFusion:
        moments = replace(moments, pooled=tuple(counted))
        return LinearFusion(psi, moments, tuple(codes) if coded else None)

    def fitted(payments: Array, surprises: Array, in_turn: bool = False) -> LinearFusion:
        """The rule whose codebooks describe these surprises, at the ε that the payments buy."""
        epsilons = {i: _epsilon(sources[i], payments[i]) for i in senders}
        for i in sorted(senders, key=lambda i: -epsilons[i]):
            step(f"fitting the codebook of source {i + 1}")
            code, true = fit_code(psi, forecasts[i] - prior, surprises, epsilons[i], directions)
            codes[i], numbers[i] = code, padded(code.values[true], d)
            if in_turn:
                told = code.probabilities @ code.estimate(range(len(code.levels)))
                surprises = surprises - told[true]
        return build(validated(build, psi, truth, numbers, prior, keep_prior, coded, variances))

    def planned(fusion: LinearFusion) -> Plan:
        return allocate(fusion, sources, budget, "global", 1e-3, time_limit)

    surprises = truth - prior
    if not senders:
        return fitted(np.zeros(n), surprises)
    starts = sorted({budget / n, budget})
    guesses = [planned(fitted(np.full(n, paid), surprises)).incentives for paid in starts]
    rules = [fitted(payments, surprises) for payments in np.unique(guesses, axis=0)]
    options = [(rule, planned(rule)) for rule in rules]
    rule, plan = min(options, key=lambda option: option[1].expected_regret)
    if not in_turn or n == 1:
        return rule

    # The symbols now describe only what the other sources leave unknown.
    for i in sorted(set(range(n)) - set(senders)):
        news = numbers[i] if i in counted else numbers[i] - prior
        surprises = surprises - news @ plan.weights[i].T
    rival = fitted(plan.incentives, surprises, in_turn=True)
    return rival if planned(rival).expected_regret < MARGIN * plan.expected_regret else rule


def _epsilon(source: Source, payment: float) -> float:
    """The ε to design for: at least that of the cheapest tier, in case the source is bought."""
    paid = max(payment, source.terms.cheapest)
    return float(source.terms(paid) / source.shares()) or FAINT

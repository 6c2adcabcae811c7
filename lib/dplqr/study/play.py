"""The one loop that scores a buyer or a plan: learn, ask, answer and predict, with seeded noise.

:func:`replay`, :class:`Study` and :func:`backtest` differ only in the rule and the sellers that
they give it.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._checks import Array
from .._progress import step
from .._windows import Windows
from ..buyer.rule import NOTHING, Rule, WithOutcomes
from .sellers import Seller


def play(
    rule: Rule,
    sellers: Sequence[Seller],
    windows: Windows,
    seed: int,
    outcomes: WithOutcomes = lambda windows: windows,
) -> Array:
    """The (N, d) scaled forecasts that the rule makes. Each seller keeps account of its sales.

    Windows between two lessons of the rule are taken together. Each source has its own stream of
    noise, so rules that share a seed meet like draws.
    """
    streams = np.random.default_rng(seed).spawn(len(sellers))
    can_answer = np.transpose([seller.can_answer for seller in sellers])
    forecasts = np.empty(windows.priors.shape)
    for first, end in pairwise([0, *rule.blocks(windows.origins), len(windows)]):
        step(f"replaying window {first + 1:,} of {len(windows):,}")
        rule.learn(windows.origins[first], outcomes)
        block, answered = windows[first:end], can_answer[first:end] & rule.asked
        sent = [NOTHING] * len(sellers)
        for i, seller in enumerate(sellers):
            (rows,) = answered[:, i].nonzero()
            if len(rows):
                order = rule.order(i, block[answered[:, i]])
                sent[i] = seller.sell(first + rows, order, streams[i])
        forecasts[first:end] = rule.forecast(block, answered, sent)
    return forecasts

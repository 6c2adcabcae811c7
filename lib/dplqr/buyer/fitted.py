"""From a fitted plan to a rule that goes on learning, and from a learnt rule back to a plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._exchange import padded
from ..fusion.base import Fusion
from ..mechanisms.base import Reader
from ..mechanisms.symbol import SymbolCode
from ..plan import Plan
from .learner import Learner
from .rule import level_of


def readers_of(fusion: Fusion, plan: Plan, biases: Array) -> list[Reader]:
    """A plan of the linear rule that keeps its prior, as one move for each source."""
    readers, (n, d) = [], biases.shape
    for i, weights in enumerate(plan.weights):
        alone = plan.weights * (np.arange(n) == i)[:, None, None]
        offset, on_prior = fusion.completion(alone)
        assert on_prior is not None
        code = plan.codes[i] if plan.codes else None
        if code:
            weights = weights[:, : len(code.face_value)]
            readers.append(Reader(code, _single(weights), level_of(code), offset=offset))
        else:  # a reader takes the prior and the bias off a release before it weighs it
            offset = offset + weights @ biases[i]
            on_prior = _single(on_prior - np.eye(d) + weights)
            readers.append(Reader(None, _single(weights), biases[i].copy(), 1.0, offset, on_prior))
    return readers


def plan_of(learner: Learner, plan: Plan) -> Plan:
    """The learner's weights as they stand, with the payments and the certificate of ``plan``."""
    d, orders = len(learner.psi), learner.orders
    codes, all_weights, offset, on_prior = [], [], learner.margin(learner.played), np.eye(d)
    for i, gain in enumerate(learner.played):
        source, reader = orders.sources[i], orders.readers[i]
        code = reader.code
        if isinstance(code, SymbolCode) and reader.level.size:  # a plan has no centre to move
            code = replace(code, levels=code.levels + reader.level @ code.encoder)
        if source.covers:  # a codebook for all the series, which takes no notice of the others
            own = np.eye(d)[orders.covers[i].entries]
            code = replace(code, encoder=own.T @ code.encoder, lift=code.lift @ own)
        if source.channel.counted:
            code = replace(code, share=np.nan_to_num(reader.level))
            gain = gain if np.isfinite(reader.level).all() else 0.0
        matrix = reader.weights if reader.weights.ndim == 2 else np.diag(reader.weights)
        weights = gain * padded(matrix, d).astype(float)
        offset += gain * reader.offset
        if reader.on_prior is not None:
            on_prior += gain * reader.on_prior.astype(float)
        if source.channel.entrywise:  # a plan weighs the release itself
            offset -= weights @ reader.level
            on_prior -= weights
        codes.append(code)
        all_weights.append(weights)
    return replace(
        plan,
        sources=tuple(replace(source, covers=None) for source in orders.sources),
        weights=np.array(all_weights),
        offset=offset,
        prior_weights=on_prior,
        codes=tuple(codes) if any(code is not None for code in codes) else None,
        model=None if learner.archive else plan.model,
    )


def _single(matrix: Array) -> Any:
    return matrix.astype(np.float32)

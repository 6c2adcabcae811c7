"""Between plans and the loop: a plan as a rule that plays, and a learnt rule as a plan."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._exchange import padded
from .._windows import Windows
from ..fusion.base import Fusion
from ..mechanisms.base import Question, Reader
from ..plan import Plan

if TYPE_CHECKING:
    from .learner import Learner, Sent


class Frozen:
    """A plan that never learns. As in the paper, Laplace noise is added without clipping."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.sources, self.payments = plan, plan.sources, plan.incentives
        self.sizes = [len(plan.offset)] * len(plan.sources)
        self.shares = plan.epsilons / [source.shares(len(plan.offset)) for source in plan.sources]
        codes = plan.codes or [None] * len(plan.sources)
        self.readers = [Reader(code, plan.offset, _level(code)) for code in codes]

    def blocks(self, origins: np.ndarray) -> np.ndarray:
        return origins[:0]

    def question(self, i: int, windows: Windows) -> Question:
        source = self.sources[i]
        asked = source.channel.question(self.readers[i], windows, source.sensitivity)
        return asked | {"clip": False}

    def forecast(self, windows: Windows, got: np.ndarray, sent: "Sent") -> Array:
        numbers: Any = []
        for source, reader, x in zip(self.sources, self.readers, sent, strict=True):
            if not len(x):  # it is not bought
                x = np.zeros(windows.priors.shape)
            elif not source.channel.entrywise:
                x = padded(source.channel.numbers(reader, x, windows), len(reader.weights))
            numbers.append(x)
        return self.plan.weigh(numbers, windows.priors)

    def learn(self, origin: int, outcomes: Any) -> None:
        pass


def readers_of(fusion: Fusion, plan: Plan, biases: Array) -> list[Reader]:
    """A plan of the linear rule that keeps its prior, as one move for each source."""
    readers, (n, d) = [], biases.shape
    for i, (source, code) in enumerate(zip(plan.sources, plan.codes or [None] * n, strict=True)):
        offset, matrix = fusion.completion(plan.weights * (np.arange(n) == i)[:, None, None])
        assert matrix is not None
        weights = plan.weights[i]
        if source.channel.entrywise:
            rest = offset + weights @ biases[i], _single(matrix - np.eye(d) + weights)
            readers.append(Reader(None, _single(weights), biases[i].copy(), 1.0, *rest))
        else:
            weights = weights[:, : len(code.face_value)]  # type: ignore[union-attr]
            readers.append(Reader(code, _single(weights), _level(code), 1.0, offset))
    return readers


def plan_of(learner: "Learner", plan: Plan) -> Plan:
    """The learner's weights as they stand, with the payments and the certificate of ``plan``."""
    d, codes, parts = len(learner.psi), [], []
    each = zip(learner.sources, learner.covers, learner.readers, learner.played, strict=True)
    for source, cover, reader, gain in each:
        weights = padded(reader.weights if reader.weights.ndim == 2 else np.diag(reader.weights), d)
        offset, code = np.zeros(d) + reader.offset, reader.code
        on_prior = np.zeros((d, d)) + (0 if reader.on_prior is None else reader.on_prior)
        if source.covers:  # a codebook for all the series, which takes no notice of the others
            own = np.eye(d)[cover.entries]
            code = replace(code, encoder=own.T @ code.encoder, lift=code.lift @ own)
        if source.channel.entrywise:
            offset, on_prior = offset - weights @ reader.level, on_prior - weights
        if source.channel.counted:
            known = np.isfinite(reader.level)
            code, gain = replace(code, share=np.nan_to_num(reader.level)), gain * known.all()
        codes.append(code)
        parts.append([gain * x.astype(float) for x in (weights, offset, on_prior)])
    weights, offsets, matrices = map(np.array, zip(*parts, strict=True))
    return replace(
        plan,
        sources=tuple(replace(source, covers=None) for source in learner.sources),
        weights=weights,
        offset=offsets.sum(axis=0),
        prior_weights=np.eye(d) + matrices.sum(axis=0),
        codes=tuple(codes) if any(codes) else None,
        model=plan.model if learner.past is None else None,
    )


def _level(code: Any) -> Array:
    return getattr(code, "share", np.zeros(0))


def _single(matrix: Array) -> Any:
    return matrix.astype(np.float32)

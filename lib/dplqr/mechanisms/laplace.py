"""The paper's mechanism: the whole forecast, with Laplace noise on each entry."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._cases import Cases
from .._checks import Array
from ..privacy.laplace import release
from .base import SCOPES, Question, Reader
from .past import Past


class Laplace:
    """The buyer shrinks the noisy news towards zero, and takes off the source's bias."""

    title, codes = "Laplace noise", ""
    entrywise, counted = True, False
    scopes: tuple[str, ...] = SCOPES
    code: type = type(None)

    def variance(self, epsilon: Any, sensitivity: float) -> Any:
        return 2 * (sensitivity / epsilon) ** 2

    def design(self, past: Past, epsilon: float, sensitivity: float, level: Any) -> Reader:
        weights = past.estimator(self.variance(epsilon, sensitivity))
        bias = np.zeros(len(weights)) if level is None else level
        return Reader(None, weights, bias, past.share(weights @ past.covariance))

    def question(self, reader: Reader, windows: Cases, sensitivity: float) -> Question:
        return {"sensitivity": sensitivity, "clip": True}

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        # The noise follows from the range that is clipped to, so no range weakens the promise.
        top = check.number("sensitivity", question.get("sensitivity"), least=1e-15, most=1e15)
        return release(values, epsilon * len(values), (0, top))

    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        top = question["sensitivity"]
        values = np.clip(values, 0, top) if question["clip"] else values
        # These are the draws of rng.laplace, which takes its logarithms slowly, one at a time.
        signs = rng.random(values.shape) * 2 - (1 - 2.0**-53)
        noise = np.abs(signs)
        np.log(np.subtract(1, noise, out=noise), out=noise)
        return np.copysign(noise, signs, out=noise) * (top / epsilon) + values

    def size(self, reader: Reader) -> int:
        return reader.weights.shape[-1]

    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        return -50 * sensitivity / epsilon, sensitivity * (1 + 50 / epsilon)

    def numbers(self, reader: Reader, sent: Array, windows: Cases) -> Array:
        return sent - windows.priors - reader.level

    def level(self, sent: Array, cases: Cases) -> Array:
        return np.mean(sent - cases.priors - cases.surprises, axis=0)

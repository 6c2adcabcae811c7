"""One word of a codebook, sent by randomised response."""

from functools import lru_cache
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._windows import Windows
from .base import SCOPES, Mechanism, Question, Reader, odds
from .codebook import SymbolCode, response_measurement, simulate_responses
from .history import History
from .levels import SIZES, lloyd, nearest

#: The most numbers that a word stands for.
NUMBERS = 6
#: A source foresees only a part of each surprise, so its news is stretched to fill the book.
STRETCH = 1.2


class Symbol(Mechanism):
    """The words are the typical errors of the free forecast, found by k-means."""

    title, codes = "One symbol", "codebooks"
    scopes = SCOPES[1:]
    code = SymbolCode

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        raise ValueError("a symbol's variance depends on its code; see plan.variances")

    def design(self, past: History, epsilon: float, sensitivity: float, level: Any) -> Reader:
        # Rounding to m words loses about 1 / m, and false reports about m exp(-ε).
        most = min(SIZES[-1], len(past.windows))
        m, u = max(round(np.exp(min(epsilon / 2, np.log(most)))), 2), odds(max(epsilon, 1e-6))
        directions = past.directions[:, : min(NUMBERS, m - 1)]
        z = past.surprises @ directions
        saved, levels = lloyd(both := np.vstack([z, -z]), m, u)
        estimator = past.estimator()
        stretch = STRETCH / max(past.share(estimator @ past.covariance), 1e-3)
        lift = np.linalg.lstsq(z, past.surprises)[0].astype(float)
        frequencies = np.bincount(nearest(both, levels), minlength=m) / len(both)
        code = SymbolCode(stretch * estimator.T @ directions, levels, lift, frequencies, epsilon)
        weights = code.face_value.T / (1 + m * odds(epsilon))
        return Reader(code, weights, reach=saved / past.regret, offset=levels.mean(axis=0) @ lift)

    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        encoder, levels = reader.code.encoder, reader.code.levels
        return {"encoder": encoder, "levels": levels, "centre": windows.priors @ encoder}

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        k = check.array("encoder", question.get("encoder", ()), (len(values), "k")).shape[1]
        m = len(check.array("levels", question.get("levels", ()), ("m", k)))
        check.array("centre", question.get("centre", ()), (1, k))
        check.count("the number of levels", m, 2, SIZES[-1])
        respond = response_measurement(m, epsilon)
        return np.array([respond(int(_true(question, values[None])[0]))])

    def simulate(
        self, question: Question, values: Array, epsilon: float, rng: np.random.Generator
    ) -> Array:
        m = len(question["levels"])
        return simulate_responses(_true(question, values), m, epsilon, rng)[:, None]

    def size(self, reader: Reader) -> int:
        return 1

    def limits(self, reader: Reader, epsilon: float, sensitivity: float) -> tuple[float, float]:
        return 0, len(reader.code.levels) - 1

    def numbers(self, reader: Reader, sent: Array, windows: Windows) -> Array:
        return _readings(reader.code)[reader.code.checked(sent[:, 0])]

    def level(self, sent: Array, cases: Windows) -> Array:
        return np.zeros(0)


def _true(question: Question, values: Array) -> np.ndarray:
    encoder, levels, centre = (np.asarray(question[x]) for x in ("encoder", "levels", "centre"))
    with np.errstate(all="ignore"):  # even a forecast that overflows gets some symbol
        return nearest(values @ encoder - centre, levels)


@lru_cache(maxsize=256)
def _readings(code: SymbolCode) -> Array:
    return code.read(range(len(code.levels)))

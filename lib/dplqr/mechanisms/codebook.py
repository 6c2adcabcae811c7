"""One randomised symbol in place of a forecast."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import aligned
from ..fusion.base import checked_psi
from ..fusion.folds import FOLDS
from .base import odds, opendp
from .levels import best_levels, nearest
from .summary import Summary, roots

# Past this ε, the chance of a false report would round to nothing. So no more is spent.
_CERTAIN = 30.0


@dataclass(frozen=True, eq=False)
class SymbolCode:
    """A public codebook with which a source reports its forecast as one of m symbols.

    The report is ε-private for any two forecasts, with no bounds. The sample that the code was
    fitted on is not protected.

    Attributes:
        encoder: (d, k) turns ``forecast - prior`` into k numbers.
        levels: (m, k). The true symbol is that of the level nearest to those numbers.
        lift: (k, d) the direction in which each number moves the forecast.
        frequencies: (m,) how often each symbol was the true one in the sample.
        epsilon: the ε of one release.
    """

    encoder: Array
    levels: Array
    lift: Array
    frequencies: Array
    epsilon: float

    @classmethod
    def fit(
        cls,
        psi: ArrayLike,
        truth: ArrayLike,
        forecasts: ArrayLike,
        prior: ArrayLike,
        epsilon: float,
        *,
        directions: int = 3,
    ) -> Self:
        """Choose the directions and the levels that save the controller most at this ε.

        Args:
            psi: (d, d) the regret matrix.
            truth: (N, d), in order of time.
            forecasts: (N, d) one source's noise-free forecasts.
            prior: (N, d) a forecast that is public, such as the free one.
            epsilon: for each release.
            directions: the most numbers, k, that a symbol may stand for.
        """
        return cls.tried(psi, truth, forecasts, prior, epsilon, directions)[0]

    @classmethod
    def tried(
        cls, psi: Any, truth: Any, forecasts: Any, prior: Any, epsilon: float, directions: int
    ) -> tuple[Self, np.ndarray]:
        """The code, and the sample's (N,) true symbols as if each case had not been learnt from."""
        psi, epsilon = checked_psi(psi), check.number("epsilon", epsilon, above=0)
        truth, forecasts, prior = aligned(truth=truth, forecasts=forecasts, prior=prior)
        truth = check.array("truth", truth, ("N", len(psi)))
        check.count("the number of rows of truth", len(truth), least=2 * FOLDS)
        prior = check.array("prior", prior, truth.shape)
        news = check.array("forecasts", forecasts, truth.shape) - prior
        summary = Summary.fit(psi, news, truth - prior, check.count("directions", directions), 0.2)
        slopes = np.maximum(summary.slopes, 0)
        encoder = summary.encoder * slopes
        z = summary.left_out(news) * slopes + news.mean(axis=0) @ encoder
        levels = best_levels(z, odds(max(epsilon, 1e-6)))
        m, k = levels.shape
        symbols = nearest(z[:, :k], levels)
        frequencies = np.bincount(symbols, minlength=m) / len(z)
        return cls(encoder[:, :k], levels, summary.lift[:k], frequencies, epsilon), symbols

    @property
    def probabilities(self) -> Array:
        """(m, m): row i is the law of the report when the true symbol is i."""
        other = math.exp(-min(self.epsilon, _CERTAIN))
        weights = other + (1 - other) * np.eye(len(self.levels))
        return weights / weights.sum(axis=1, keepdims=True)

    def symbol(self, forecast: ArrayLike, prior: ArrayLike) -> Any:
        """The true symbol of a (d,) forecast, or of each row of (N, d). It is not private."""
        forecast, prior = aligned(forecast=forecast, prior=prior)
        forecast, d = check.array("forecast", forecast), len(self.encoder)
        forecast = check.array("forecast", forecast, (d,) if forecast.ndim < 2 else ("N", d))
        news = forecast - check.array("prior", prior, forecast.shape)
        with np.errstate(all="ignore"):  # even a forecast that overflows gets some symbol
            return nearest(news @ self.encoder, self.levels)

    def release(self, forecast: ArrayLike, prior: ArrayLike) -> Any:
        """The reported symbol, an int in ``range(m)``; for (N, d) rows, an array of N releases.

        The randomness comes from OpenDP, whose own map confirms the ε. It takes no seed.
        """
        true = self.symbol(forecast, prior)
        respond = response_measurement(len(self.levels), self.epsilon)
        return np.array([respond(x) for x in true.tolist()]) if true.ndim else respond(int(true))

    def simulate(self, forecasts: ArrayLike, prior: ArrayLike, seed: Any = 0) -> np.ndarray:
        """Seeded reports of (N, d) forecasts, for experiments. They protect nothing."""
        true = self.symbol(forecasts, prior)
        return simulate_responses(true, len(self.levels), self.epsilon, seed)

    def estimate(self, symbols: ArrayLike) -> Array:
        """What to add to the prior on each report, if this is the only source: (..., d)."""
        return (self.levels[self.checked(symbols)] - self.frequencies @ self.levels) @ self.lift

    @property
    def noise(self) -> tuple[float, float]:
        """(a, b) in the variance ``a u + b u²`` of :meth:`read`, where u is 1 / (exp(ε) - 1).

        With several numbers, b is that of the noisiest direction.
        """
        values = self.values
        return 1.0, float(len(values) * np.linalg.eigvalsh(values.T @ values)[-1])

    @property
    def values(self) -> Array:
        """(m, k) the levels about their plain mean, in units that make a equal to one."""
        return (self.levels - self.levels.mean(axis=0)) @ self._units()[1]

    @property
    def face_value(self) -> Array:
        """(k, d) what those values say of the forecast."""
        return self._units()[0] @ self.lift

    def read(self, symbols: ArrayLike) -> Array:
        """(..., k) from each report, an unbiased estimate of the true symbol's :attr:`values`."""
        return (1 + len(self.levels) * odds(self.epsilon)) * self.values[self.checked(symbols)]

    def _units(self) -> tuple[Array, Array]:
        centred = self.levels - self.levels.mean(axis=0)
        return roots(centred.T * (1 + len(centred) * self.frequencies) @ centred)

    def checked(self, symbols: ArrayLike) -> np.ndarray:
        """The symbols as whole numbers, if the book has them."""
        symbols, m = check.array("a symbol", symbols), len(self.levels)
        if (wrong := (symbols % 1 != 0) | (symbols < 0) | (symbols >= m)).any():
            raise ValueError(
                f"a symbol must be a whole number from 0 to {m - 1}, not {symbols[wrong][0]:g}"
            )
        return symbols.astype(int)


def simulate_responses(true: np.ndarray, m: int, epsilon: float, seed: Any) -> np.ndarray:
    """Seeded randomised response: the true symbols, with some replaced by any of the m."""
    other = m * math.exp(-min(epsilon, _CERTAIN))
    chance, choice = np.random.default_rng(seed).random((*true.shape, 2)).T
    return np.where(chance < other / (1 + other - other / m), (m * choice).astype(int), true)


def response_measurement(m: int, epsilon: float) -> Any:
    """OpenDP's randomised response on m symbols, with a chance that its own map certifies at ε."""
    dp, least = opendp(), math.nextafter(1 / m, 1)
    chance = max(1 / (1 + (m - 1) * math.exp(-min(epsilon, _CERTAIN))), least)
    while (measurement := dp.m.make_randomized_response([*range(m)], chance)).map(1) > epsilon:
        if (chance := math.nextafter(chance, 0)) < least:
            raise ValueError(f"epsilon {epsilon:g} is too small for OpenDP to confirm")
    return measurement

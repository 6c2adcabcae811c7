"""Laplace noise, which makes a forecast ε-private in the sense of equation 1.

Let Δ, the sensitivity, be the most that the private data can move the forecast. Then::

    (2, 9)  release = forecast + Laplace(0, Δ / ε), anew for each entry

The draws here are seeded, and so only for simulation. Real releases come from ``dplqr.release``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import aligned


def variance(epsilon: Any, sensitivity: Any) -> Any:
    """The variance of the noise on each entry, ``2 (Δ / ε)²``, for numbers or arrays."""
    return 2 * (sensitivity / epsilon) ** 2


def perturb(values: Array, epsilon: float, sensitivity: float, rng: np.random.Generator) -> Array:
    """The values, each with its own draw of Laplace noise of the scale ``Δ / ε``."""
    # These are the draws of rng.laplace, which is slower: it takes its logarithms one at a time.
    # The offset keeps the uniform numbers strictly between -1 and 1.
    uniform = 2 * rng.random(values.shape) - (1 - 2.0**-53)
    exponential = -np.log(1 - np.abs(uniform))
    return values + np.copysign(exponential, uniform) * (sensitivity / epsilon)


def simulate_releases(forecasts: ArrayLike, variances: ArrayLike, seed: int = 0) -> Array:
    """Add seeded Laplace noise to forecasts, without clipping, as the paper does.

    Each source has its own stream, and each release its own stretch of that stream. One seed
    gives the same draws at any variances, so that plans can be compared on equal terms. Whoever
    knows the seed can remove the noise: this protects nothing.

    Args:
        forecasts: (n, ...) with one leading row per source.
        variances: (n,) noise variances, such as ``plan.variances``.
        seed: selects the draws.
    """
    forecasts = np.atleast_1d(check.array("forecasts", aligned(forecasts=forecasts)[0]))
    variances = check.nonnegative("variances", variances, (len(forecasts),))
    streams = np.random.default_rng(check.seed(seed)).spawn(len(forecasts))
    return np.array(
        [
            forecast + np.sqrt(noise / 2) * stream.laplace(size=forecast.shape)
            for forecast, noise, stream in zip(forecasts, variances, streams, strict=True)
        ]
    )

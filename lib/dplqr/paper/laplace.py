"""Seeded Laplace noise. It is for simulation only: real releases go through ``dplqr.release``."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import aligned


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
            forecast + np.sqrt(variance / 2) * stream.laplace(size=forecast.shape)
            for forecast, variance, stream in zip(forecasts, variances, streams, strict=True)
        ]
    )

"""The ε that a payment ρ buys from a source, and the noise that is then left.

With z = exp(-β (ρ - γ)), the odds of the logistic curve, and the sensitivity Δ::

    (10)    ε(ρ) = α / (1 + z)
    (12)    σ²(ρ) = 2 (Δ / ε)² = a (1 + z)²,  where a = 2 (Δ / α)²

The slope of σ² is -2 a β z (1 + z). It flattens as ρ grows, so σ² is convex.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from . import laplace

#: A curve never falls below ``α / (1 + exp(MAX_EXPONENT))``, so variances stay finite.
MAX_EXPONENT = 100.0


def odds_against(
    steepness: Array | float, midpoint: Array | float, payments: Array | float
) -> Array:
    """z, the ε that is withheld over the ε that is sold."""
    return np.exp(np.minimum(steepness * (midpoint - payments), MAX_EXPONENT))


@dataclass(frozen=True)
class Logistic:
    """One source's α, β and γ. Calling it gives the ε of equation 10 for each payment."""

    max_epsilon: float
    steepness: float
    midpoint: float

    #: The least payment for which the source sends anything.
    cheapest = 0.0

    def __call__(self, payments: Array | float) -> Any:
        return self.max_epsilon / (1 + odds_against(self.steepness, self.midpoint, payments))

    @property
    def enough(self) -> float:
        """A payment that buys the greatest ε, to rounding."""
        return max(self.midpoint, 0) + 40 / self.steepness


class NoiseCurves:
    """The noise of n sources, for payments of the shape (..., n). Each attribute is (n,)."""

    def __init__(self, curves: Sequence[Logistic], sensitivities: Array | float = 1.0) -> None:
        self.max_epsilon = np.array([curve.max_epsilon for curve in curves], float)
        self.steepness = np.array([curve.steepness for curve in curves], float)
        self.midpoint = np.array([curve.midpoint for curve in curves], float)
        self.least = laplace.variance(self.max_epsilon, sensitivities)  # a

    def variances(self, payments: Array) -> Array:
        """σ², by equation 12."""
        z = odds_against(self.steepness, self.midpoint, payments)
        return self.least * (1 + z) ** 2

    def declines(self, payments: Array) -> Array:
        """-dσ²/dρ, the variance that a further unit of payment removes."""
        z = odds_against(self.steepness, self.midpoint, payments)
        return 2 * self.least * self.steepness * z * (1 + z)

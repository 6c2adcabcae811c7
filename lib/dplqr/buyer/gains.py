"""What each source is worth, from nothing but its moves and the outcomes.

A release is read as a *move* away from the free forecast, and its *gain* is the weight on that
move. A move of reach r is modelled as r times the source's news, plus noise with the regret
``r (1 - r) scale``. So the moments of the news can be estimated from moves at one ε, and used at
another.
"""

import numpy as np

from .._checks import Array
from .._factors import TINY

#: The rounds over which old evidence fades.
MEMORY = 64
#: The prior moments count as this many rounds of evidence.
PRIOR_ROUNDS = 4.0
#: The least eigenvalue of the moves' correlations, so that near copies get no huge gains.
FLOOR = 0.005


class GainEstimator:
    """Faded sums of the products, in Ψ, of the surprise and the n sources' moves.

    Args:
        prior: (n + 1, n + 1) the moments of the surprise and the news that are assumed for want of
            evidence, as shares of ``scale``.
        scale: the free forecast's mean regret.
    """

    def __init__(self, prior: Array, scale: float) -> None:
        self.prior, self.scale = prior, scale
        self.sums, self.counts = np.zeros((2, *prior.shape))

    @property
    def moments(self) -> Array:
        """The (n + 1, n + 1) moments of the surprise and the news.

        Each rests on its own rounds, so together they may give some mixture a negative variance,
        and that mixture a boundless gain. The nearest matrix that is semidefinite does not.
        """
        means = (self.sums + PRIOR_ROUNDS * self.scale * self.prior) / (self.counts + PRIOR_ROUNDS)
        values, axes = np.linalg.eigh(means)
        return means if values[0] >= 0 else axes * np.maximum(values, 0) @ axes.T

    def rescale(self, scale: float) -> None:
        """Carry the evidence over to a season in which the free regret has another size."""
        self.sums = self.sums / self.scale * scale
        self.scale = scale

    def forget(self, sources: np.ndarray) -> None:
        """Go back to the prior for these of the (n,) sources."""
        kept = np.append(True, ~sources)
        self.sums, self.counts = (x * np.outer(kept, kept) for x in (self.sums, self.counts))

    def best(self, reach: Array) -> Array:
        """The (n,) gains of least regret. A missing move has a reach of 0."""
        return best_gains(self.moments, self.scale, reach)

    def learn(self, products: Array, reach: Array) -> None:
        """Take in one round: its windows' (N, n + 1, n + 1) products and (N, n) reaches."""
        N, kept = len(reach), 1 - 1 / MEMORY
        reach = np.concatenate([np.ones((N, 1)), reach], axis=1)  # the surprise is seen whole
        noiseless = products.sum(axis=0) - np.diag(_noise(self.scale, reach).sum(axis=0))
        self.sums = kept * self.sums + noiseless / N
        self.counts = kept * self.counts + reach.T @ reach / N


def best_gains(moments: Array, scale: float, reach: Array) -> Array:
    """The surprise's regression on moves of (..., n) reach, from (..., n + 1, n + 1) moments."""
    products = moments[..., 1:, 1:] * reach[..., None, :] * reach[..., None]
    products += np.eye(reach.shape[-1]) * _noise(scale, reach)[..., None]
    sizes = np.sqrt(products.diagonal(axis1=-2, axis2=-1)) + TINY
    values, axes = np.linalg.eigh(products / sizes[..., None, :] / sizes[..., None])
    along = np.vecdot(axes.mT, (moments[..., 0, 1:] * reach / sizes)[..., None, :])
    return np.vecdot(axes, (along / np.maximum(values, FLOOR))[..., None, :]) / sizes * (reach > 0)


def _noise(scale: float, reach: Array) -> Array:
    return scale * reach * (1 - reach)


def prior_moments(n: int, fitted: bool) -> Array:
    """Each source is taken to foresee the surprise, or if it was fitted, to deserve a gain of 1."""
    moments = np.ones((n + 1, n + 1))
    if fitted:
        moments[1:, 1:] = np.eye(n)
        moments /= 2 * n
        moments[0, 0] = 1
    return moments

"""The ε of many releases together, which is less than their sum if a small δ is allowed."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check

#: The privacy loss is held on this many points, within this many of its greatest deviations.
POINTS, REACH = 2**16, 11
#: The least δ that the transforms' rounding leaves room for.
LEAST_DELTA = 1e-10


def compose(epsilons: ArrayLike, delta: float, times: ArrayLike = 1, mu: float = 0.0) -> float:
    """The least ε at which all these releases together are (ε, δ)-private, rounded upwards.

    No smaller ε holds for all mechanisms with these figures. The figures, and the number of
    releases, must not have been chosen in the light of earlier releases.

    Args:
        epsilons: the ε of each release that has no δ, or of each entry with its own noise.
        delta: for all together, from 1e-10 to 1.
        times: how many releases or entries have each of those ε.
        mu: for Gaussian releases, the root of the sum of (sensitivity / standard deviation)².
    """
    from scipy import optimize, special

    delta = check.number("delta", delta, least=LEAST_DELTA, most=1)
    mu = check.number("mu", mu, least=0)
    each = check.nonnegative("epsilons", epsilons).ravel()
    times = check.nonnegative("times", times).ravel()
    if times.size not in (1, each.size):
        raise ValueError(f"times has {times.size} items but epsilons has {each.size}")
    check.number("an ε, or mu,", max(each.max(), mu), most=1e100)
    check.number("the sum of times", times.sum(), most=1e10)
    if (times % 1).any():
        raise ValueError("times must be whole numbers")
    each, places = np.unique(each, return_inverse=True)
    times = np.bincount(places, np.broadcast_to(times, places.shape))
    width = np.sqrt(mu**2 + times @ each**2)
    if width == 0:
        return 0.0

    # The losses of independent releases add, so their laws are convolved, each about its mean.
    grid, step = np.linspace(-REACH * width, REACH * width, POINTS, endpoint=False, retstep=True)
    means = times * each * np.tanh(each / 2)
    cumulative = special.ndtr(grid / mu) if mu else np.arange(POINTS) >= POINTS // 2
    normal = np.diff(cumulative, prepend=0)  # each loss is rounded up to a point
    spectrum = np.fft.rfft(np.fft.ifftshift(normal))
    for epsilon, n, mean in zip(each, times, means, strict=True):
        spectrum *= np.fft.rfft(_loss_law(epsilon, n, mean, step))
    losses = mu**2 / 2 + means.sum() + grid
    chances = np.fft.fftshift(np.fft.irfft(spectrum))

    def excess(epsilon: float) -> float:
        return float(chances @ -np.expm1(np.minimum(epsilon - losses, 0))) - 0.9999 * delta

    found = optimize.brentq(excess, 0, losses[-1]) if excess(0) > 0 else 0.0
    return float(found if mu else min(found, times @ each))


def _loss_law(epsilon: float, n: float, mean: float, step: float) -> np.ndarray:
    """The chance that n releases lose each number of steps more than their mean, modulo POINTS."""
    from scipy import special, stats

    # At worst each release loses ε or gains it, as a randomised yes or no does.
    chance, far = special.expit(epsilon), 5 * np.sqrt(n)
    losing = np.arange(max(np.ceil(n * chance - far), 0), min(n * chance + far, n) // 1 + 1)
    mass = stats.binom.pmf(losing, n, chance)
    point, rest = np.divmod((2 * losing - n) * epsilon - mean, step)
    # Sharing a loss between its two neighbours so as to keep E[exp(-loss)] can only raise δ.
    upper = mass * (np.expm1(-rest) / np.expm1(-step))
    points = np.append(point, point + 1).astype(int) % POINTS
    return np.bincount(points, np.append(mass - upper, upper), POINTS)

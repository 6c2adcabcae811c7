"""How far the linear rule may trust its sample: chosen by the regret on later cases."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._checks import Array
from .base import Fusion
from .moments import Moments, denoised

#: The ridge that leaves the prior as it is, with no offset either, until a refit finds a drift.
AS_IT_IS = 1e9
#: Ridges on the prior's matrix.
ON_PRIOR = (AS_IT_IS, 1e3, 10, 1, 0.1, 1e-2, 1e-4)
#: Pairs of a shrinkage and a ridge on the releases, from all but ignoring them to full trust.
ON_RELEASES = ((0, 1e6), (0, 30), (0, 3), (1, 0), (0, 0.3), (0.1, 0), (0, 0.03), (1e-5, 0))
#: A sample with fewer cases is too small to split. It gets a shrinkage of 1.
MIN_CASES = 15


def validated(
    build: Callable[[Moments], Fusion],
    truth: Array,
    forecasts: Array,
    prior: Array | None,
    keep_prior: bool,
    coded: tuple[int, ...] = (),
    variances: Array | None = None,
) -> Moments:
    """The sample's moments, with the ridges under which its past best foretold its future.

    A rule is built on the first two, three and four fifths, and scored on the next fifth. The
    prior's ridge is chosen with no releases, and then the releases' with no noise, since that is
    when the weights are boldest. Forecasts that already carry noise of the given ``variances``
    are weighed for that noise.
    """
    noise = np.zeros(len(forecasts)) if variances is None else variances

    def fit(end: int) -> Moments:
        known = None if prior is None else prior[:end]
        return denoised(truth[:end], forecasts[:, :end], known, coded, noise)

    on_prior = 0 if prior is None else np.inf if keep_prior else AS_IT_IS
    if len(truth) < MIN_CASES:
        return _held(fit(len(truth)), on_prior, 1, 0)
    cuts = [k * len(truth) // 5 for k in range(2, 6)]
    folds = [(fit(first), slice(first, end)) for first, end in pairwise(cuts)]

    def later_regrets(*settings: float, bought: bool) -> list[float]:
        regrets = []
        for moments, later in folds:
            rule = build(_held(moments, *settings))
            weights = rule.solve(noise[None]).weights[0] if bought else 0 * rule.equal_weights()
            offset, matrix = rule.completion(weights)
            miss = np.sum(forecasts[:, later] @ weights.mT, axis=0) + offset - truth[later]
            if prior is not None and matrix is not None:
                miss += prior[later] @ matrix.T
            regrets.append(np.sum(miss @ rule.psi * miss))
        return regrets

    if on_prior == AS_IT_IS:
        regrets = np.array([later_regrets(ridge, 0, 0, bought=False) for ridge in ON_PRIOR])
        # A slow series fits by accident for long stretches, so a correction must win on each.
        steady = (regrets < 0.95 * regrets[0]).all(axis=1, keepdims=True)
        on_prior = ON_PRIOR[_chosen(np.where(steady, regrets, regrets[0]))]
    # Shrinkage draws a release towards the truth, which suits only a forecast.
    options = [pair for pair in ON_RELEASES if not (coded and pair[0])]
    regrets = np.array([later_regrets(on_prior, *pair, bought=True) for pair in options])
    # It also inflates the expected regret, so a shrinkage of 1 must win by 2%.
    regrets *= 1 + 0.02 * np.array(options)[:, :1]
    return _held(fit(len(truth)), on_prior, *options[_chosen(regrets)])


def _held(moments: Moments, on_prior: float, shrinkage: float, on_releases: float) -> Moments:
    chance = moments.mean[1] if on_prior == AS_IT_IS else 0.0
    return replace(moments, shrinkage=shrinkage, ridges=(on_prior, on_releases), chance=chance)


def _chosen(regrets: Array) -> int:
    """The first row, unless another gains half a percent on it; then the last of those that tie.

    A needless ridge would hardly change the weights, but it would raise the expected regret.
    """
    totals = np.maximum(regrets.sum(axis=1), 0)
    if totals.min() >= 0.995 * totals[0]:
        return 0
    return int(np.flatnonzero(totals <= 1.001 * totals.min())[-1])

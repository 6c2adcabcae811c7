"""How far the linear rule may trust its sample: chosen by the regret on later cases."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from .._checks import Array
from .._progress import step
from .base import Fusion
from .folds import folds
from .moments import Moments, correction, denoised, stacked

#: The ridge that leaves the prior as it is, with no offset either, until a refit finds a drift.
AS_IT_IS = 1e9
#: Ridges on the prior's matrix.
ON_PRIOR = (AS_IT_IS, 1e3, 10, 1, 0.1, 1e-2, 1e-4)
#: Pairs of a shrinkage and a ridge on the releases, from all but ignoring them to full trust.
ON_RELEASES = ((0, 1e6), (0, 30), (0, 3), (1, 0), (0, 0.3), (0.1, 0), (0, 0.03), (1e-5, 0))
#: A sample with fewer cases is too small to split. It gets a shrinkage of 1.
MIN_CASES = 15
#: With more sources times entries than this, a solve is costly.
MANY_ENTRIES = 300


def validated(
    build: Callable[[Moments], Fusion],
    psi: Array,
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

    Where solves are costly, the releases' options are tried until two in a row lose on the last
    fifth. That fifth decides alone if the releases halve its regret.
    """
    noise = np.zeros(len(forecasts)) if variances is None else variances
    sample = stacked(truth, forecasts, prior, coded)

    @cache
    def fit(end: int) -> Moments:
        step(f"fitting, moments of {end:,} rows")
        return denoised(sample[:end], prior is not None, coded, noise)

    on_prior = np.inf if keep_prior else AS_IT_IS
    if prior is None:
        on_prior = 0
    if len(truth) < MIN_CASES:
        return _ridged(fit(len(truth)), on_prior, 1, 0)
    parts = folds(len(truth))[2:]
    if on_prior == AS_IT_IS:
        on_prior = _on_prior(psi, sample[:, :2], parts)

    def regret(option: tuple[float, float], later: slice) -> float:
        moments = _ridged(fit(later.start), on_prior, *option)
        step(f"fitting, ridge {ON_RELEASES.index(option) + 1} of {len(ON_RELEASES)}")
        rule = build(moments)
        weights = rule.solve(noise[None]).weights[0]
        offset, matrix = rule.completion(weights)
        miss = np.sum(forecasts[:, later] @ weights.mT, axis=0) + offset - truth[later]
        if prior is not None and matrix is not None:
            miss += prior[later] @ matrix.T
        # Shrinkage inflates the expected regret, so a shrinkage of 1 must win by 2%.
        return float(np.vdot(miss @ psi, miss)) * (1 + 0.02 * option[0])

    *earlier, last = parts
    # Shrinkage draws a release towards the truth, which suits only a forecast.
    options = [(shrinkage, ridge) for shrinkage, ridge in ON_RELEASES if not (coded and shrinkage)]
    latest = []  # each option's regret on the last fifth
    costly = len(forecasts) * len(psi) > MANY_ENTRIES
    for option in options:
        latest.append(regret(option, last))
        if costly and min(latest[-2:]) > 1.01 * min(latest):
            del latest[-2:]
            break
    if len(latest) == 1 or (costly and min(latest) < latest[0] / 2):
        earlier = []
    rest = [[regret(option, later) for option in options[: len(latest)]] for later in earlier]
    option = options[_chosen(np.transpose([*rest, latest]))]
    fit.cache_clear()
    return _ridged(fit(len(truth)), on_prior, *option)


def _on_prior(psi: Array, sample: Array, parts: list[slice]) -> float:
    """The ridge under which the prior alone, as corrected, has the least regret on later rows."""
    regrets = np.full((len(ON_PRIOR), len(parts)), np.inf)
    steady = np.ones(len(ON_PRIOR), bool)
    for fold, later in enumerate(parts):
        moments = denoised(sample[: later.start], True, (), np.zeros(0))
        priors, surprises = (sample[later] - moments.mean).swapaxes(0, 1)
        for k in np.flatnonzero(steady):
            matrix, ignored = correction(_ridged(moments, ON_PRIOR[k], 0, 0))
            miss = priors @ matrix.T - ignored - surprises
            regrets[k, fold] = np.vdot(miss @ psi, miss)
        # A slow series fits by accident for long stretches, so a correction must win on each.
        steady[1:] = regrets[1:, fold] < 0.95 * regrets[0, fold]
        if not steady[1:].any():
            return AS_IT_IS
    return ON_PRIOR[_chosen(np.where(steady[:, None], regrets, regrets[0]))]


def _ridged(moments: Moments, on_prior: float, shrinkage: float, on_releases: float) -> Moments:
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

"""The best linear estimate of the series from all the releases and a free prior forecast."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .base import Fused, Fusion, Minorant, checked_psi, private_floors
from .moments import Moments, checked_cases, regress
from .ridges import validated


class LinearFusion(Fusion):
    """Matrix weights, (n, d, d), which lean on the prior when the releases are noisy.

    Without a prior forecast, the mean of the fitting sample takes its place.

    Args:
        psi: (d, d) the regret matrix.
        moments: the joint moments; :meth:`fit` estimates them.
        codes: for sources of symbols or counts, as :func:`fit_codes` makes them.

    Attributes:
        spread: (d, d). What the prior leaves unknown of the truth is ``spread @ z``, for a
            vector z with unit covariance.
        response: (n d, d) how the noise-free forecasts move with z.
        own: (n d, n d) the covariance of the rest of the forecasts.
    """

    def __init__(
        self, psi: ArrayLike, moments: Moments, codes: tuple[Any, ...] | None = None
    ) -> None:
        check.instance("moments", moments, Moments, "; fit estimates them from data")
        n, d = len(moments.mean) - 2, moments.mean.shape[1]
        self.psi = check.array("psi", checked_psi(psi), (d, d))
        self.count, self.moments, self.effort = n, moments, (n * d) ** 3
        # A forecast is the truth plus an error. What is read from symbols or counts is not.
        self.codes, self._forecasts = codes, ~np.isin(range(n), moments.coded)
        joint, (on_prior, on_releases) = moments.shrunk(), moments.ridges
        variances = joint.diagonal()

        # The surprise, truth - prior, is regressed on the prior.
        matrix, ignored = np.zeros((d, d)), moments.mean[1]
        if np.isfinite(on_prior):
            ridge = np.diag(on_prior * variances[:d])
            matrix = regress(joint[:d, :d] + ridge, joint[d : 2 * d, :d])
            ignored = np.zeros(d) + moments.chance
        unknown = joint[d : 2 * d, d : 2 * d] - matrix @ joint[:d, d : 2 * d]
        self.spread = square_root((unknown + unknown.T) / 2 + np.outer(ignored, ignored))

        # The sources' errors are regressed on the prior and the surprise together.
        ridge = np.diag(on_releases * variances[: 2 * d] * np.repeat([1, 0], d))
        both = regress(joint[: 2 * d, : 2 * d] + ridge, joint[2 * d :, : 2 * d])
        own = joint[2 * d :, 2 * d :] - both @ joint[: 2 * d, 2 * d :]
        if (coded := np.repeat(~self._forecasts, d)).any():
            # These numbers are few, and already news. They get no ridge and no term in the prior.
            first, both[coded] = both.copy(), 0
            both[coded, d:] = regress(joint[d : 2 * d, d : 2 * d], joint[2 * d :, d : 2 * d][coded])
            own += (both - first) @ joint[: 2 * d, : 2 * d] @ (both - first).T
        self.own = (own + own.T) / 2 + np.diag(on_releases * ~coded * variances[2 * d :])
        on_truth = both[:, d:]
        self.response = (np.kron(self._forecasts[:, None], np.eye(d)) + on_truth) @ self.spread
        self._on_prior = np.vstack([matrix, both[:, :d] + on_truth @ matrix])
        self._mean = moments.mean - np.vstack(
            [0 * ignored, ignored, *(on_truth @ ignored).reshape(n, d)]
        )

    @cached_property
    def _private(self) -> tuple[Array, Array]:
        """The floors and their directions, which are costly and which only a search needs."""
        return private_floors(self.own, self.count)

    @cached_property
    def floors(self) -> Array:  # type: ignore[override]
        return self._private[0]

    @classmethod
    def fit(
        cls,
        psi: ArrayLike,
        truth: ArrayLike,
        forecasts: ArrayLike,
        prior: ArrayLike | None = None,
        shrinkage: float | None = None,
        *,
        keep_prior: bool = False,
    ) -> Self:
        """Fit on (N, d) truth, (n, N, d) noise-free forecasts and an optional (N, d) prior.

        Give the rows in order of time. Unless ``shrinkage`` is given, the weights are held back
        by as much as gives the least regret on later rows when fitted on earlier ones. Releases
        that do not help there are ignored, and the rule falls back on the prior.

        With ``keep_prior`` the prior is never corrected, which suits one that is refitted itself.
        """
        psi = checked_psi(psi)
        truth, forecasts, prior = checked_cases(truth, forecasts, prior)
        if shrinkage is None:
            return cls(psi, validated(partial(cls, psi), truth, forecasts, prior, keep_prior))
        moments = Moments.fit(truth, forecasts, prior, shrinkage)
        kept = keep_prior and prior is not None
        return cls(psi, replace(moments, ridges=(np.inf, 0)) if kept else moments)

    def solve(self, variances: Array) -> Fused:
        # The information form stays accurate when the errors are tiny beside the series.
        d = len(self.psi)
        noise = np.maximum(np.repeat(variances, d, axis=1), 1e-24 * np.sum(self.spread**2))
        evidence = regress(self.own + noise[:, :, None] * np.eye(len(self.own)), self.response.T)
        wide = self.spread @ np.linalg.solve(np.eye(d) + evidence @ self.response, evidence)
        return self.assess(wide.reshape(-1, d, self.count, d).swapaxes(1, 2), variances)

    def assess(self, weights: Array, variances: Array) -> Fused:
        wide = weights.swapaxes(1, 2).reshape(len(weights), len(self.psi), -1)
        miss = wide @ self.response - self.spread
        noiseless = np.sum(self.psi * (miss @ miss.mT + wide @ self.own @ wide.mT), axis=(1, 2))
        gradient = np.maximum(np.sum(self.psi @ weights * weights, axis=(2, 3)), 0)
        return Fused(weights, np.maximum(noiseless, 0) + np.vecdot(gradient, variances), gradient)

    def minorant(self, fused: Fused, variances: Array) -> Minorant:
        turned = fused.weights @ self._private[1]
        loads = np.maximum(np.sum(self.psi @ turned * turned, axis=2), 0)
        return self._minorant(loads, fused.regret, fused.regret, variances)

    def equal_weights(self) -> Array:
        return self._forecasts[:, None, None] * np.eye(len(self.psi)) / self.count

    def completion(self, weights: Array) -> tuple[Array, Array | None]:
        d, mean = len(self.psi), self._mean
        on_prior = self._on_prior.reshape(-1, d, d)
        unbought = np.eye(d) - weights[self._forecasts].sum(axis=0)
        matrix = unbought @ (np.eye(d) + on_prior[0]) - np.sum(weights @ on_prior[1:], axis=0)
        bias = np.einsum("iab,ib->a", weights, mean[2:])
        offset = unbought @ (mean[0] + mean[1]) - bias - matrix @ mean[0]
        return offset, matrix if self.moments.has_prior else None


def square_root(covariance: Array) -> Array:
    """A matrix F with ``F @ F.T == covariance``, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))

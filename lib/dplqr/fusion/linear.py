"""The best linear estimate of the series from all the releases and a free prior forecast."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import (
    TINY,
    cholesky,
    divide,
    orthonormal,
    regress,
    rounding_error,
    square_root,
    unit_diagonal,
)
from .._progress import step, task
from .base import Fused, Fusion, Minorant, checked_psi
from .floors import FittedFloors, Floors, private_floors
from .moments import Moments, checked_cases, correction
from .ridges import validated


class LinearFusion(Fusion):
    """Matrix weights, (n, d, d), which lean on the free forecast, ``prior``, if noise is large.

    Without a free forecast, the mean of the fitting sample takes its place.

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
        self.count, self.moments, self.codes = n, moments, codes
        self.effort = (n * d) ** 3
        # A forecast is the truth plus an error. What is read from symbols or counts is not.
        self._is_forecast = ~np.isin(range(n), moments.coded)
        joint = moments.shrunk()

        # The surprise, truth - prior, is regressed on the prior.
        matrix, ignored = correction(moments)
        unknown = joint[d : 2 * d, d : 2 * d] - matrix @ joint[:d, d : 2 * d]
        self.spread = square_root((unknown + unknown.T) / 2 + np.outer(ignored, ignored))

        slopes, self.own, self._sizes = self._regress_errors(joint)
        on_prior, on_truth = slopes[:, :d], slopes[:, d:]
        self.response = np.kron(self._is_forecast[:, None], self.spread) + on_truth @ self.spread
        self._signal_variances = np.vecdot(self.response, self.response)
        self._on_prior = np.vstack([matrix, on_prior + on_truth @ matrix])
        ignored_means = np.concatenate([np.zeros(d), ignored, on_truth @ ignored])
        self._mean = moments.mean - ignored_means.reshape(n + 2, d)

    def _regress_errors(self, joint: Array) -> tuple[Array, Array, Array]:
        """Regress the sources' errors on the prior and the surprise together.

        It gives the slopes, the residuals' covariance, and the sizes that its rounding goes by.
        """
        n, d, ridge = self.count, len(self.psi), self.moments.ridges[1]
        inputs, cross = joint[: 2 * d, : 2 * d], joint[2 * d :, : 2 * d]
        input_variances, error_variances = np.split(joint.diagonal(), [2 * d])
        prior_ridge = np.append(ridge * input_variances[:d], np.zeros(d))
        factor, jitter = cholesky(inputs, input_variances, rounding_error(len(joint)), prior_ridge)
        explained = divide(factor, cross.T)
        slopes = divide(factor, explained, transposed=True).T
        residual = explained.T @ explained
        np.subtract(joint[2 * d :, 2 * d :], residual, out=residual)
        coded = np.repeat(~self._is_forecast, d)
        if coded.any():
            # These numbers are few, and already news. They get no ridge and no term in the prior.
            best_slopes = slopes.copy()
            slopes[coded, :d] = 0
            slopes[coded, d:] = regress(inputs[d:, d:], cross[coded, d:])
            extra = (slopes - best_slopes) @ inputs @ (slopes - best_slopes).T
            residual += (extra + extra.T) / 2
        ridges = np.where(coded, 0, ridge)
        residual[np.diag_indices(n * d)] += ridges * error_variances
        # The residual is a difference, so its rounding is in proportion to both terms.
        subtracted = jitter / rounding_error(n * d) * (slopes**2 @ input_variances)
        return slopes, residual, (1 + ridges) * error_variances + subtracted

    @cached_property
    def _own_errors(self) -> Floors:
        """The floors and their directions, which are costly and which only a search needs."""
        step("preparing the search")
        return private_floors(self.own, self.count, self._sizes)

    @cached_property
    def floors(self) -> Array:  # type: ignore[override]
        return self._own_errors.values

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
        check.array("psi", psi, (truth.shape[1],) * 2)
        if shrinkage is None:
            with task():
                moments = validated(partial(cls, psi), psi, truth, forecasts, prior, keep_prior)
            return cls(psi, moments)
        moments = Moments.fit(truth, forecasts, prior, shrinkage)
        if not shrinkage and len(truth) <= 2 * len(psi) + 1:
            seen = unit_diagonal(moments.covariance[: 2 * len(psi), : 2 * len(psi)])[1]
            if np.linalg.matrix_rank(seen, hermitian=True) >= len(truth) - 1:
                raise ValueError(
                    f"with shrinkage=0, {len(truth)} rows are too few: they can be fitted exactly, "
                    "so no source would seem to err; give more rows, or leave shrinkage out"
                )
        if keep_prior and prior is not None:
            moments = replace(moments, ridges=(np.inf, 0))
        return cls(psi, moments)

    def solve(self, variances: Array) -> Fused:
        # Least squares on whitened releases stays accurate, however tiny their errors are.
        n, d = self.count, len(self.psi)
        weights, regrets = np.empty((len(variances), n, d, d)), np.empty(len(variances))
        ridge, noises = rounding_error(n * d), np.repeat(variances, d, axis=1)
        for k, noise in enumerate(noises + ridge**2 * self._signal_variances):
            factor, _ = cholesky(self.own, self._sizes, ridge, noise)
            q = orthonormal(np.vstack([divide(factor, self.response), np.eye(d)]))
            error_root = self.spread @ q[-d:]  # the square root of the estimate's error covariance
            wide = divide(factor, (error_root @ q[:-d].T).T, transposed=True).T
            weights[k] = wide.reshape(d, n, d).swapaxes(0, 1)
            regrets[k] = np.vdot(self.psi @ error_root, error_root)
        return Fused(weights, np.maximum(regrets, 0), self._gradient(weights))

    def assess(self, weights: Array, variances: Array) -> Fused:
        wide = weights.swapaxes(1, 2).reshape(len(weights), len(self.psi), -1)
        miss = wide @ self.response - self.spread
        noiseless = np.sum(self.psi * (miss @ miss.mT + wide @ self.own @ wide.mT), axis=(1, 2))
        gradient = self._gradient(weights)
        return Fused(weights, np.maximum(noiseless, 0) + np.vecdot(gradient, variances), gradient)

    def _gradient(self, weights: Array) -> Array:
        return np.maximum(np.einsum("kiab,kiab->ki", self.psi @ weights, weights), 0)

    def minorant(self, fused: Fused, variances: Array) -> Minorant:
        loads = np.sum(self.loads(fused.weights) ** 2, axis=3)
        return self._minorant(loads, fused.regret, fused.regret, variances)

    def fitted_minorant(self, fused: Fused, variances: Array) -> tuple[Minorant, Array]:
        minorant = self.minorant(fused, variances)
        return self._fitted_floors.refit(minorant, self.loads(fused.weights), variances)

    @cached_property
    def _fitted_floors(self) -> FittedFloors:
        return FittedFloors(self.own, self._sizes, self._own_errors)

    def interchangeable(self, i: int, j: int) -> bool:
        return self.moments.interchangeable(i, j)

    def loads(self, weights: Array) -> Array:
        """The weights along the directions of the floors (rows) and of Ψ's root (columns)."""
        return self._own_errors.bases.mT @ weights.mT @ self._root

    @cached_property
    def _root(self) -> Array:
        return square_root(self.psi)

    @cached_property
    def _least_cost(self) -> float:
        """Ψ's least eigenvalue on a unit diagonal, among the entries that cost anything."""
        unit = unit_diagonal(self.psi)[1] + np.diag(self.psi.diagonal() == 0)
        return max(np.linalg.eigvalsh(unit)[0], TINY)

    def rounding_share(self, least: Array, regrets: Array) -> Array:
        n, d = self.floors.shape
        _, bases, errors = self._own_errors
        signals = (self._signal_variances.reshape(n, 1, d) @ bases**2)[:, 0]
        of_response = rounding_error(n * d) * np.sqrt(self._relative_error(signals, least))
        # Ψ is rounded too. That counts if it is nearly singular, and its free directions vary most.
        gross = self.psi.diagonal() @ np.vecdot(self.spread, self.spread)
        magnified = np.minimum(gross / np.maximum(regrets, TINY), 1 / self._least_cost)
        return self._relative_error(errors, least) + of_response + rounding_error(d) * magnified

    def equal_weights(self) -> Array:
        return self._is_forecast[:, None, None] * np.eye(len(self.psi)) / self.count

    def completion(self, weights: Array) -> tuple[Array, Array | None]:
        d, mean = len(self.psi), self._mean
        on_prior = self._on_prior.reshape(-1, d, d)
        unbought = np.eye(d) - weights[self._is_forecast].sum(axis=0)
        matrix = unbought @ (np.eye(d) + on_prior[0]) - np.sum(weights @ on_prior[1:], axis=0)
        bias = np.einsum("iab,ib->a", weights, mean[2:])
        offset = unbought @ (mean[0] + mean[1]) - bias - matrix @ mean[0]
        return offset, matrix if self.moments.has_prior else None

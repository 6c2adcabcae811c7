"""The free forecast's past errors, which tell a buyer what there is to ask about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from .._factors import TINY, regress, square_root
from .._windows import Windows
from .summary import oriented

#: A well-informed source is taken to err by this share of the free forecast's mean variance,
#: at every step alike, and to keep this share of its error from one step to the next.
ERROR, LASTING = 0.1, 0.95


@dataclass(frozen=True, eq=False)
class History:
    """Past windows with their surprises, the regret matrix, and the series' (p,) real ranges.

    For want of evidence, a surprise is taken to keep the share ``lasting`` from step to step.
    ``widths`` says how many times wider than those ranges the bounds now are.
    """

    windows: Windows
    psi: Array
    span: Array
    day: int
    lasting: float = 0.0
    widths: Array | float = 1.0

    @cached_property
    def surprises(self) -> Array:
        """(N, d) the truth less the free forecast."""
        return self.windows.surprises.astype(float)

    @cached_property
    def covariance(self) -> Array:
        """(d, d) of the surprise. With few windows it leans towards what ``lasting`` implies."""
        N, d = self.surprises.shape
        products = self.surprises.T @ self.surprises
        variances = products.diagonal()
        assumed = np.sqrt(np.outer(variances, variances)) * self._correlation(self.lasting)
        return (products + assumed * d / N) / (N + d)

    @cached_property
    def regret(self) -> float:
        """The free forecast's mean regret."""
        return max(float(np.vecdot(self.surprises @ self.psi, self.surprises).mean()), TINY)

    @cached_property
    def directions(self) -> Array:
        """(d, d) from a surprise to numbers whose squares add up to its regret, largest first."""
        root = square_root(self.psi)
        axes = np.linalg.eigh(root.T @ self.covariance @ root).eigenvectors[:, ::-1]
        return oriented(root @ axes)

    def estimator(self, noise: Array | float = 0.0) -> Array:
        """(d, d) the best linear estimate of the surprise, from a well-informed source's news."""
        variances = self.covariance.diagonal().reshape(-1, len(self.span)).mean(axis=0)
        error = self._correlation(LASTING) * np.resize(ERROR * variances, len(self.psi))
        return regress(self.covariance + error, self.covariance, noise)

    def share(self, explained: Array) -> float:
        """The part of the free regret that a (d, d) part of the covariance stands for."""
        whole = float(np.vdot(self.psi, self.covariance))
        return float(np.vdot(self.psi, explained)) / max(whole, TINY)

    def _correlation(self, lasting: float) -> Array:
        """(d, d) for independent series, each of which keeps this share from step to step."""
        steps = np.arange(len(self.psi) // len(self.span))
        in_time = lasting ** abs(steps - steps[:, None])
        return np.kron(in_time, np.eye(len(self.span))).astype(float)

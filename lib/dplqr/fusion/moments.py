"""The joint mean and covariance behind the fitted rules: estimated, and shrunk."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import regress
from .._labels import aligned
from .._progress import step, task
from .folds import folds


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and covariance of ``(prior, truth - prior, error_1, ..., error_n)``.

    Each of the n + 2 blocks has d entries. Without a prior the first block is zero.

    Attributes:
        mean: (n + 2, d).
        covariance: ((n + 2) d, (n + 2) d), before shrinkage.
        shrinkage: the share by which every variance is raised.
        has_prior: whether a prior forecast was given.
        ridges: two further shares, for the linear rule alone. The first holds back its correction
            of the prior, and infinity forbids any. The second holds back the releases' weights.
        chance: (d,) the part of the mean of ``truth - prior`` that the linear rule puts down to
            chance, and does not correct. A later drift is still corrected.
        coded: the positions of the sources that send symbols or counts. Their block is not an
            error, but the few numbers read from what they send, followed by zeros.
        pooled: those of them that send counts. Only the sum of their numbers is taken to bear on
            the series, and not how it is divided among them.
    """

    mean: Array
    covariance: Array
    shrinkage: float
    has_prior: bool
    ridges: tuple[float, float] = (0.0, 0.0)
    chance: Array | float = 0.0
    coded: tuple[int, ...] = ()
    pooled: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        shrinkage = check.number("shrinkage", self.shrinkage, least=0, most=1e100)
        mean = check.array("mean", self.mean, ("n + 2", "d"))
        covariance = check.array("covariance", self.covariance, (mean.size, mean.size))
        vars(self).update(shrinkage=shrinkage, mean=mean, covariance=covariance)  # it is frozen

    @classmethod
    def fit(
        cls,
        truth: ArrayLike,
        forecasts: ArrayLike,
        prior: ArrayLike | None = None,
        shrinkage: float | None = None,
    ) -> Self:
        """Estimate from (N, d) truth, (n, N, d) noise-free forecasts and an (N, d) prior.

        Unless it is given, the shrinkage is the one that gives consecutive fifths of this sample
        the highest Gaussian likelihood when each is left out in turn. That suits the
        correlated rule. For the linear rule, use :meth:`LinearFusion.fit`.
        """
        sample = stacked(truth, forecasts, prior)
        flat = sample.reshape(len(sample), -1)
        if shrinkage is None:
            with task():
                shrinkage = _cross_validated(flat)
        return cls(sample.mean(axis=0), np.cov(flat.T), shrinkage, prior is not None)

    def shrunk(self) -> Array:
        """The covariance with its variances raised, which acts as a ridge on every weight."""
        joint = np.array(self.covariance, float)
        joint[np.diag_indices_from(joint)] *= 1 + self.shrinkage
        if len(self.pooled) > 1:
            d = self.mean.shape[1]
            parts = np.repeat(np.isin(np.arange(len(self.mean)) - 2, self.pooled), d)
            total = np.tile(np.eye(d), len(self.pooled)) @ joint[parts]  # the sum's covariances
            own = total[:, parts].reshape(d, -1, d).sum(axis=1)
            cross = regress(own, total[:, parts].T) @ total[:, ~parts]
            joint[np.ix_(parts, ~parts)], joint[np.ix_(~parts, parts)] = cross, cross.T
        return joint

    def interchangeable(self, i: int, j: int) -> bool:
        """Whether two sources send forecasts, and swapping them leaves the covariance as it is."""
        rows = np.arange(self.mean.size).reshape(self.mean.shape)
        rows[[2 + i, 2 + j]] = rows[[2 + j, 2 + i]]
        swapped = self.covariance[np.ix_(rows[2 + i], rows.ravel())]
        same = np.array_equal(swapped, self.covariance[rows[2 + j]])
        return same and i not in self.coded and j not in self.coded


def correction(moments: Moments) -> tuple[Array, Array]:
    """The surprise's (d, d) regression on the prior, and the part of its mean that is ignored."""
    d, ridge = moments.mean.shape[1], moments.ridges[0]
    if np.isinf(ridge):
        return np.zeros((d, d)), moments.mean[1]
    priors = moments.covariance[:d, :d]
    priors = priors + ((1 + moments.shrinkage) * (1 + ridge) - 1) * np.diag(priors.diagonal())
    return regress(priors, moments.covariance[d : 2 * d, :d]), np.zeros(d) + moments.chance


def checked_sample(
    truth: ArrayLike, forecasts: ArrayLike, entries: int | str = "d", name: str = "forecasts"
) -> tuple[Array, Array]:
    """(N, d) truth and (n, N, d) forecasts, checked."""
    truth, forecasts = aligned(**{"truth": truth, name: forecasts})
    truth = check.sample("truth", truth, ("N", entries))
    if len(truth) < 2:
        raise ValueError("truth has 1 row; estimating a covariance needs at least 2")
    return truth, check.sample(name, forecasts, ("n", *truth.shape))


def checked_cases(
    truth: ArrayLike, forecasts: ArrayLike, prior: ArrayLike | None, name: str = "forecasts"
) -> tuple[Array, Array, Array | None]:
    """The same with an optional prior, and small enough for the sources to be modelled jointly."""
    shape = check.shape_of(forecasts)
    if len(shape) == 3:
        check.jointly(shape[0], shape[2])
    truth, forecasts, prior = aligned(True, **{"truth": truth, name: forecasts, "prior": prior})
    truth, forecasts = checked_sample(truth, forecasts, name=name)
    return truth, forecasts, None if prior is None else check.sample("prior", prior, truth.shape)


def stacked(
    truth: ArrayLike,
    forecasts: ArrayLike,
    prior: ArrayLike | None,
    coded: tuple[int, ...] = (),
    name: str = "forecasts",
) -> Array:
    """The (N, n + 2, d) sample whose moments are taken."""
    truth, forecasts, prior = checked_cases(truth, forecasts, prior, name)
    prior = np.zeros_like(truth) if prior is None else prior
    sample = np.stack([prior, truth, *forecasts], axis=1)
    sample[:, 1] -= prior
    for i in range(len(forecasts)):
        if i not in coded:
            sample[:, 2 + i] -= truth
    return sample


def denoised(sample: Array, has_prior: bool, coded: tuple[int, ...], variances: Array) -> Moments:
    """The noise-free moments of a stacked sample that carries noise of known (n,) variances.

    That noise adds to the diagonal of the covariance, so it is taken off again. Where chance made
    the sample vary less than the noise should, only what is there can be taken off.
    """
    covariance, d = np.cov(sample.reshape(len(sample), -1).T), sample.shape[2]
    noise = np.repeat([0, 0, *variances], d)
    noisy = (noise > 0) & (covariance.diagonal() > 0)
    if noisy.any():
        both, cross = np.ix_(noisy, noisy), covariance[np.ix_(noisy, ~noisy)]
        residual = covariance[both] - regress(covariance[np.ix_(~noisy, ~noisy)], cross) @ cross.T
        scale = np.sqrt(np.outer(noise[noisy], noise[noisy]))
        values, vectors = np.linalg.eigh(residual / scale)
        covariance[both] -= scale * ((vectors * np.clip(values, 0, 1)) @ vectors.T)
    return Moments(sample.mean(axis=0), covariance, 0.0, has_prior, coded=coded)


def _cross_validated(sample: Array) -> float:
    spread = sample.std(axis=0)
    varies = spread > 1e-12 * np.abs(sample).max(axis=0)
    if len(sample) < 3 or not varies.any():
        return 1.0
    sample = sample[:, varies] / spread[varies]
    candidates = np.logspace(-6, 1, 29)
    loss = np.zeros_like(candidates)
    for k, rows in enumerate(folds(len(sample)), 1):
        step(f"fitting, shrinkage on part {k} of 5")
        rest = np.delete(sample, rows, axis=0)
        values, squares = _along_axes(rest - rest.mean(axis=0), sample[rows] - rest.mean(axis=0))
        shrunk = np.maximum(values, 0) + candidates[:, None]
        loss += ((rows.stop - rows.start) * np.log(shrunk) + squares / shrunk).sum(axis=1)
    return float(candidates[loss.argmin()])


def _along_axes(fitting: Array, left_out: Array) -> tuple[Array, Array]:
    """Along the principal axes of centred rows: their variance, and other rows' sum of squares."""
    rows, size = fitting.shape
    if rows >= size:
        values, axes = np.linalg.eigh(fitting.T @ fitting)
        return values / (rows - 1), np.sum((left_out @ axes) ** 2, axis=0)
    # The rows' own products are the smaller matrix. Along all further axes nothing varies.
    values, vectors = np.linalg.eigh(fitting @ fitting.T)
    varies = values > 1e-10 * size * rows
    squares = np.sum((left_out @ fitting.T @ vectors[:, varies]) ** 2, axis=0) / values[varies]
    flat = size - len(squares)
    rest = np.full(flat, max(np.sum(left_out**2) - squares.sum(), 0) / flat)
    return np.append(values[varies] / (rows - 1), np.zeros(flat)), np.append(squares, rest)

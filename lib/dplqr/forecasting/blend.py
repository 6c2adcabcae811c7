"""Learning the free forecast as the series unfolds: ridge regressions, blended by their record."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import nnls

from .._checks import Array, Origins
from .._progress import step
from .knowledge import LEVEL, SIMPLE, Knowledge, Timing, even_stride
from .normal_equations import REGRESSIONS, NormalEquations

#: A refit comes when the series has grown by this share.
GROWTH = 0.04
#: What a refit keeps of the cases that the regressions learn from, and of the candidates' record.
KEEP_CASES, KEEP_RECORD = 0.98, 0.95
#: A first forecast after more steps than this is far off.
LONG_WAIT = 8_000
#: The candidates are the simple forecasts, and each regression at each ridge.
CANDIDATES = len(SIMPLE) + sum(len(regression.ridges) for regression in REGRESSIONS)


@dataclass(frozen=True, eq=False)
class Blend:
    """(p, 5) shares of the simple forecasts, and (p, F, T) weights for each regression."""

    shares: Array
    weights: list[Array]

    def forecast(self, knowledge: Knowledge, origins: Origins) -> Array:
        """The (N, d) forecasts at the origins."""
        pieces = []
        for rows in _batches(origins, knowledge):
            simple, inputs = knowledge.at(rows)
            total = np.einsum("pk,kpnt->pnt", self.shares, simple)
            total += sum(x @ w for x, w in zip(inputs, self.weights, strict=True))
            pieces.append(np.clip(total, *_limits(simple)).transpose(1, 2, 0))
        return np.concatenate(pieces).reshape(len(origins), -1)


class Follower:
    """Lives through a scaled series, and forecasts each origin from what was seen by then.

    Each series takes the mixture of the candidates that has had the least regret on cases that they
    had not learnt from. The latest weights have seen some steps of the next windows, which would
    flatter them, so the record is that of the weights from one refit earlier.

    No forecast is wanted before the origin ``first``. If that is far off, the way there is taken in
    even strides, each of which counts as the refits that it stands for.

    Attributes:
        costs: (p, T, T) the regret matrix of each series alone.
        wait: ``first`` if it is far off, and else 0.
        series: (L, p) the steps from ``start`` on. Earlier ones live on in ``calendars``.
        now: the origin of the last refit.
        earlier: the sums of the refit before that. All weights follow from these and the series.
        record: (p, candidates, candidates) faded products, in regret, of the candidates' errors.
    """

    def __init__(self, series: Array, psi: Array, timing: Timing, first: int) -> None:
        T, p = timing.horizon, series.shape[1]
        self.costs = np.einsum("apbp->pab", psi.reshape(T, p, T, p)).copy()
        self.costs[~self.costs.any(axis=(1, 2))] = np.eye(T)  # a series that costs nothing
        self.timing = timing
        self.wait = int(first) if first > LONG_WAIT else 0
        self.series, self.start = series, 0
        self.calendars = np.zeros((2 * timing.season + 1, 2, p))
        self.now = 0
        self.earlier = NormalEquations.empty(timing, p)
        self.record = np.zeros((p, CANDIDATES, CANDIDATES))

    @property
    def seen(self) -> int:
        """The number of steps so far."""
        return self.start + len(self.series)

    @cached_property
    def latest(self) -> NormalEquations:
        """The sums of the last refit. A stored follower lacks them, so they are added up again."""
        if self.now == 0:
            return self.earlier
        return self._extended(self.earlier, self.knowledge(), self.now)

    @cached_property
    def blend(self) -> Blend:
        """The mixture with the best record, of the latest weights."""
        mixtures = np.array([_least_mixture(products) for products in self.record])
        shares, first = mixtures[:, : len(SIMPLE)], len(SIMPLE)
        weights = []
        for regression, solutions in zip(REGRESSIONS, self.latest.weights, strict=True):
            mixture = mixtures[:, first : first + len(solutions)]
            shares[:, regression.base] += mixture.sum(axis=1)
            weights.append(np.einsum("pk,kpft->pft", mixture, solutions))
            first += len(solutions)
        return Blend(shares, weights)

    def knowledge(self, beyond: int = 0) -> Knowledge:
        """What is known of the series, to the end of the next window or ``beyond`` its own."""
        blank = np.full((max(beyond, self.timing.lag), self.series.shape[1]), np.nan)
        return Knowledge(np.vstack([self.series, blank]), self.timing, self.calendars, self.start)

    @property
    def due(self) -> int:
        """The origin of the next refit."""
        return self.now + max(self.timing.lag, 8, int(GROWTH * max(self.now, self.wait)))

    def forecast(self, origins: Origins) -> Array:
        """The (N, d) forecasts at sorted origins, none of which is before an earlier call's."""
        knowledge, forecasts = self.knowledge(), []
        while len(origins):
            early, origins = np.split(origins, [origins.searchsorted(self.due)])
            if len(early):
                forecasts.append(self.blend.forecast(knowledge, early - self.start))
            if len(origins):
                step(f"learning the free forecast, step {self.now:,} of {origins[-1]:,}")
                self.refit(knowledge, self.due)
        return np.concatenate(forecasts)

    def with_series(self, series: Array) -> Self:
        """A follower at the same refit, for which these are the steps from ``start`` on."""
        follower = copy.copy(self)
        follower.series = series
        for cached in ("latest", "blend"):
            vars(follower).pop(cached, None)
        return follower

    def refit(self, knowledge: Knowledge, now: int) -> None:
        """Learn from the cases that are known by the origin ``now``, and renew the blend."""
        # Errors made before the calendar was filled say little of later ones.
        keep = KEEP_RECORD if now > 1.5 * self.timing.reach else 0.5
        self.record = self.record * keep ** self._pace(self.now)
        newest = self._extended(self.latest, knowledge, now, scored=True)
        self.earlier, self.latest, self.now = self.latest, newest, now
        vars(self).pop("blend", None)

    def forget(self, before: int) -> None:
        """Let go of the steps before this one, except those that a refit still needs."""
        spare = min(before, self.earlier.learnt - self.timing.reach) - self.start
        if spare > 0:
            self.calendars = self.knowledge().summary(spare)
            self.series = self.series[spare:].copy()
            self.start += spare

    def _pace(self, last: int) -> float:
        """How many refits the one after the origin ``last`` stands for."""
        return self.wait / max(last, self.wait / 20) if last < self.wait else 1

    def _extended(
        self, sums: NormalEquations, knowledge: Knowledge, now: int, scored: bool = False
    ) -> NormalEquations:
        """The sums, faded, with the cases known by ``now``. These may enter the record too."""
        timing, end = self.timing, now - self.timing.lag + 1
        # A long series has cases to spare, the more so if a long horizon makes them overlap.
        overlap = min(timing.horizon, 5) if self.wait else 1
        stride = even_stride(max(1 + now // 20_000, overlap), timing.season)
        grams = [sums.keep * gram for gram in sums.grams]
        crosses = [sums.keep * cross for cross in sums.crosses]
        for rows in _batches(np.arange(sums.learnt, end, stride) - self.start, knowledge):
            truth = knowledge.ahead(knowledge.series, rows)
            whole = np.isfinite(truth).all(axis=(0, 2))
            if not whole.any():
                continue
            rows, truth = rows[whole], truth[:, whole]
            simple, inputs = knowledge.at(rows)
            if scored:
                self._score(simple, inputs, truth)
            for k, (base, _) in enumerate(REGRESSIONS):
                # A regression on the calendar waits until there is one.
                ready = (rows + self.start >= timing.reach) | (base == LEVEL)
                x, y = inputs[k][:, ready], (truth - simple[base])[:, ready]
                grams[k] += x.mT @ x
                crosses[k] += x.mT @ y
        keep = KEEP_CASES ** self._pace(sums.now)
        return NormalEquations(now, max(sums.learnt, end), keep, grams, crosses)

    def _score(self, simple: Array, inputs: list[Array], truth: Array) -> None:
        """Add the candidates' errors on these cases to the record."""
        forecasts, limits = [simple], _limits(simple)
        for (base, _), x, weights in zip(REGRESSIONS, inputs, self.earlier.weights, strict=True):
            forecasts.append(np.clip(simple[base] + x @ weights, *limits))
        errors = np.concatenate(forecasts) - truth
        for series, (common, axes, excess) in enumerate(self._spectra):
            own = errors[:, series].reshape(CANDIDATES, -1)
            along = (own.reshape(-1, len(axes)) @ axes).reshape(CANDIDATES, -1)
            weighed = along * np.tile(excess, truth.shape[1])
            self.record[series] += common * (own @ own.T) + weighed @ along.T

    @cached_property
    def _spectra(self) -> list[tuple[float, Array, Array]]:
        """Each series' costs as ``common * I + axes @ diag(excess) @ axes.T``.

        The eigenvalues of a purchase are all alike, and so are all but one of a battery's. With
        their axes left out, scoring a case takes a time in proportion to T, and not to T².
        """
        spectra = []
        for values, vectors in zip(*np.linalg.eigh(self.costs), strict=True):
            common = values[len(values) // 2]
            other = abs(values - common) > 1e-12 * common
            spectra.append((common, vectors[:, other], values[other] - common))
        return spectra


def _least_mixture(products: Array) -> Array:
    """The shares w, nonnegative and of sum one, that minimise ``w' products w``."""
    sizes = np.sqrt(np.maximum(products.diagonal(), 0))
    if sizes.min() <= 1e-12 * sizes.max():
        best = sizes == sizes.min()
        return best / best.sum()
    # The ridge spreads the weight over candidates that the record cannot tell apart.
    root = np.linalg.cholesky(products / np.outer(sizes, sizes) + 0.01 * np.eye(len(sizes)))
    shares = nnls(root.T, np.linalg.solve(root, sizes.min() / sizes), maxiter=1000)[0] / sizes
    return shares / shares.sum()


def _limits(simple: Array) -> tuple[Array, Array]:
    """[0, 1] and the simple forecasts, and a quarter more: a jump cannot send a regression wild."""
    low = simple.min(axis=(0, 3), initial=0)[..., None]
    high = simple.max(axis=(0, 3), initial=1)[..., None]
    return low - (high - low) / 4, high + (high - low) / 4


def _batches(origins: Origins, knowledge: Knowledge) -> list[Origins]:
    """Pieces that are small enough to bound the memory."""
    numbers = knowledge.series.shape[1] * (200 + 30 * knowledge.timing.horizon)
    size = max(4_000_000 // numbers, 1)
    return [origins[first : first + size] for first in range(0, len(origins), size)]

"""Learning the free forecast as the series unfolds: ridge regressions, blended by their record."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Origins
from .._factors import solve_each
from .._progress import step
from .knowledge import LEVEL, SIMPLE, USUAL, Knowledge, Timing, even_stride

#: For each regression, the simple forecast that it corrects, and its ridges in units of one case.
REGRESSIONS: list[tuple[int, list[float]]] = [
    (USUAL, [3, 30, 300, 3000]),
    (LEVEL, [0.01, 1, 30, 1000]),
    (LEVEL, [0.3]),
]
#: A refit comes when the series has grown by this share.
GROWTH = 0.04
#: What a refit keeps of the cases that the regressions learn from, and of the candidates' record.
KEEP_CASES, KEEP_RECORD = 0.98, 0.95
#: A first forecast after more steps than this is far off.
LONG_WAIT = 8_000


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

    The candidates are the simple forecasts, and each regression at each ridge. Each series takes
    the mixture of them that has had the least regret on cases that they had not learnt from.

    No forecast is wanted before the origin ``first``. If that is far off, the way there is taken in
    even strides, each of which counts as the refits that it stands for.

    Attributes:
        series: (L, p) the steps from ``start`` on. Earlier ones live on in ``calendars``.
        now: the origin of the last refit.
        learnt: the first origin that has not been learnt from.
    """

    def __init__(self, series: Array, psi: Array, timing: Timing, first: int) -> None:
        T, p = timing.horizon, series.shape[1]
        costs = np.einsum("apbp->pab", psi.reshape(T, p, T, p))
        self.costs = costs + np.eye(T) * ~costs.any(axis=(1, 2), keepdims=True)
        self.timing, self.wait = timing, int(first) if first > LONG_WAIT else 0
        self.series, self.start, self.calendars = series, 0, np.zeros((2 * timing.season + 1, 2, p))
        self.now, self.learnt = 0, timing.delay + 1
        self._begin()
        candidates = len(SIMPLE) + sum(len(ridges) for _, ridges in REGRESSIONS)
        self.record = np.zeros((p, candidates, candidates))
        self.blend = _blend(self.record, self._regressions)
        self._undone = self._sums()

    @property
    def seen(self) -> int:
        """The number of steps so far."""
        return self.start + len(self.series)

    def knowledge(self, beyond: int = 0) -> Knowledge:
        """What is known of the series, to the end of the next window or ``beyond`` its own."""
        blank = np.full((max(beyond, self.timing.lag), self.series.shape[1]), np.nan)
        return Knowledge(np.vstack([self.series, blank]), self.timing, self.calendars, self.start)

    def forecast(self, origins: Origins) -> Array:
        """The (N, d) forecasts at sorted origins, none of which is before an earlier call's."""
        knowledge, forecasts = self.knowledge(), []
        while len(origins):
            due = self.now + max(self.timing.lag, 8, int(GROWTH * max(self.now, self.wait)))
            early, origins = np.split(origins, [origins.searchsorted(due)])
            if len(early):
                forecasts.append(self.blend.forecast(knowledge, early - self.start))
            if len(origins):
                step(f"learning the free forecast, step {self.now:,} of {origins[-1]:,}")
                self.refit(knowledge, due)
        return np.concatenate(forecasts)

    def refit(self, knowledge: Knowledge, now: int) -> None:
        """Learn from the cases that are known by the origin ``now``, and renew the blend."""
        timing, wait, self._undone = self.timing, self.wait, self._sums()
        pace = wait / max(self.now, wait / 20) if self.now < wait else 1
        # A long series has cases to spare, the more so if a long horizon makes them overlap.
        overlap = min(timing.horizon, 5) if wait else 1
        stride = even_stride(max(1 + now // 20_000, overlap), timing.season)
        cases = np.arange(self.learnt, now - timing.lag + 1, stride)
        self.now, self.learnt = now, max(self.learnt, now - timing.lag + 1)
        # Errors made before the calendar was filled say little of later ones.
        self.record = self.record * (KEEP_RECORD if now > 1.5 * timing.reach else 0.5) ** pace
        for rows in _batches(cases - self.start, knowledge):
            truth = knowledge.ahead(knowledge.series, rows)
            if (whole := np.isfinite(truth).all(axis=(0, 2))).any():
                self._learn(knowledge, rows[whole], truth[:, whole])
        for each in self._regressions:
            each.refit(KEEP_CASES**pace)
        self.blend = _blend(self.record, self._regressions)

    def forget(self, before: int) -> None:
        """Let go of the steps before this one, except those that a refit still needs."""
        if (spare := min(before, self._undone[1] - self.timing.reach) - self.start) > 0:
            self.calendars = self.knowledge().summary(spare)
            self.series, self.start = self.series[spare:].copy(), self.start + spare

    def __deepcopy__(self, memo: dict[int, Any]) -> "Follower":
        twin = object.__new__(Follower)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """The weights are far larger than the sums, so they are worked out again when needed."""
        return {key: x for key, x in vars(self).items() if key not in ("_regressions", "blend")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin()
        self.now, self.learnt, sums = self._undone
        for each, (gram, cross, keep) in zip(self._regressions, sums, strict=True):
            rows, columns = np.triu_indices(each.gram.shape[1])
            each.gram[:, rows, columns] = each.gram[:, columns, rows] = gram
            each.cross[:] = cross
            each.refit(keep)
        if state["now"]:
            self.refit(self.knowledge(), state["now"])
        self.record = state["record"]
        self.blend = _blend(self.record, self._regressions)

    def _begin(self) -> None:
        blank = np.zeros((self.timing.horizon, self.series.shape[1]))
        simple, inputs = Knowledge(blank, self.timing).at(np.array([0]))
        self._regressions = [
            _Regression(base, ridges, x.shape, simple[0].shape)
            for (base, ridges), x in zip(REGRESSIONS, inputs, strict=True)
        ]

    def _sums(self) -> tuple[int, int, list[Any]]:
        return self.now, self.learnt, [each.sums for each in self._regressions]

    def _learn(self, knowledge: Knowledge, rows: Origins, truth: Array) -> None:
        simple, inputs = knowledge.at(rows)
        tried, limits = [simple], _limits(simple)
        for each, x in zip(self._regressions, inputs, strict=True):
            tried.append(np.clip(simple[each.base] + x @ each.older, *limits))
            # A regression on the calendar waits until there is one.
            ready = (rows + self.start >= self.timing.reach) | (each.base == LEVEL)
            each.add(x[:, ready], (truth - simple[each.base])[:, ready])
        errors = (np.concatenate(tried) - truth).swapaxes(0, 1)
        weighed = (errors @ self.costs[:, None]).reshape(*self.record.shape[:2], -1)
        self.record += weighed @ errors.reshape(weighed.shape).mT


class _Regression:
    """Running least squares from (1 or p, N, F) inputs to (p, N, T) targets, at several ridges.

    The newest weights have seen some steps of the next windows, which would flatter them. So the
    record is that of the ``older`` weights.
    """

    def __init__(
        self, base: int, ridges: list[float], inputs: tuple[int, ...], targets: tuple[int, ...]
    ) -> None:
        self.base, self.ridges = base, np.array(ridges)
        self.gram = np.zeros((inputs[0], inputs[2], inputs[2]))
        self.cross = np.zeros((targets[0], inputs[2], targets[2]))
        self.older = self.newest = np.zeros((len(ridges), *self.cross.shape))
        self._keep(1.0)

    def add(self, inputs: Array, targets: Array) -> None:
        self.gram += inputs.mT @ inputs
        self.cross += inputs.mT @ targets

    def refit(self, keep: float) -> None:
        # Inputs get a mean square of one, unless they are mere rounding. The first is a constant.
        squares = self.gram.diagonal(axis1=1, axis2=2)[:, :, None]
        scale = 1 / np.sqrt(squares / np.maximum(squares[:, :1], 1e-100) + 1e-14)
        grams = scale * self.gram * scale.mT
        # Series that share their inputs are solved together.
        (p, F, T), shared = self.cross.shape, len(self.cross) // len(grams)
        crosses = (
            (scale * self.cross).reshape(-1, shared, F, T).swapaxes(1, 2).reshape(-1, F, shared * T)
        )
        solved = np.array([solve_each(grams + ridge * np.eye(F), crosses) for ridge in self.ridges])
        solved = solved.reshape(-1, F, shared, T).swapaxes(1, 2).reshape(-1, p, F, T)
        self.older, self.newest = self.newest, scale * solved
        self._keep(keep)

    def _keep(self, keep: float) -> None:
        """Fade the sums, and note in ``sums`` what the newest weights came from."""
        rows, columns = np.triu_indices(self.gram.shape[1])
        self.sums = self.gram[:, rows, columns], self.cross.copy(), keep
        self.gram *= keep
        self.cross *= keep


def _blend(record: Array, regressions: list[_Regression]) -> Blend:
    mixtures = np.array([_least_mixture(products) for products in record])
    shares, *rest = np.split(
        mixtures, np.cumsum([len(SIMPLE), *(len(each.ridges) for each in regressions[:-1])]), axis=1
    )
    for each, mixture in zip(regressions, rest, strict=True):
        shares[:, each.base] += mixture.sum(axis=1)
    weights = [
        np.einsum("pk,kpft->pft", mixture, each.newest)
        for each, mixture in zip(regressions, rest, strict=True)
    ]
    return Blend(shares, weights)


def _least_mixture(products: Array) -> Array:
    """The shares w, nonnegative and of sum one, that minimise ``w' products w``."""
    from scipy.optimize import nnls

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
    size = max(4_000_000 // (knowledge.series.shape[1] * (200 + 30 * knowledge.timing.horizon)), 1)
    return [origins[first : first + size] for first in range(0, len(origins), size)]

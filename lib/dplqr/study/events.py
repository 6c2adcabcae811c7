"""Sources of counts in a study: their events, the noise on them, and the filter that reads them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from ..forecasting.frames import on_clock
from ..forecasting.free import FreeForecaster
from ..forecasting.knowledge import Timing
from ..forecasting.windows import Origins, futures
from ..plan import Plan
from ..privacy.counts import checked_counts, simulate_counts
from ..privacy.filters import CountFilter, Recent
from ..privacy.summary import Summary, roots
from ..solvers.codes import Counted
from ..source import Source

#: The most numbers that are read from one source's counts, for each series.
NUMBERS = 2
#: A filter's ``quiet``, as a share of the series' range.
QUIET = 0.03


class Events:
    """One source's exact counts at the steps of the series, with NaN for gaps."""

    def __init__(self, table: Any, frame: pd.DataFrame, timing: Timing) -> None:
        name = getattr(table, "attrs", {}).get("file", "its table of counts")
        self.counts = on_clock(name, table, frame).to_numpy()
        checked_counts(f"the counts in {name}", np.nan_to_num(self.counts))
        self.window = max(timing.delay, timing.horizon)
        self._entries, self._stamps = timing.horizon * frame.shape[1], frame.index

    def whole(self, origins: Origins) -> np.ndarray:
        """Whether the window before each origin has no gap."""
        gaps = np.concatenate([[0], np.isnan(self.counts).any(axis=1).cumsum()])
        return (origins >= self.window) & (
            gaps[origins] == gaps[np.maximum(origins - self.window, 0)]
        )

    def __call__(self, origins: Origins) -> Array:
        """In place of forecasts: (N, d) zeros, or NaN where counts are lacking."""
        return np.outer(np.where(self.whole(origins), 0, np.nan), np.ones(self._entries))

    def diagnosis(self, origins: Origins) -> str:
        """Why windows lack counts."""
        return (
            f"it has counts for {np.isfinite(self.counts).all(axis=1).sum():,} of the "
            f"{len(self.counts):,} steps from {self._stamps[0]} to {self._stamps[-1]}, and a "
            f"window needs the {self.window} before it; give a step with no events a count of 0 "
            '(in a scenario, set missing = "zero")'
        )


class Counts:
    """All the sources of counts. The controller sees each count once, and with noise.

    Before the test it pays all sources alike, and fits on the noisy counts that this buys.

    Args:
        events: by the source's position.
        frame: the series.
        forecaster: for the timing and the scaling.
        priors: (L - T + 1, d) the scaled free forecast at every origin.
        calibration: the origins at which the fusion rule is fitted.
        split: the step at which the test starts.
    """

    def __init__(
        self,
        events: dict[int, Events],
        frame: pd.DataFrame,
        forecaster: FreeForecaster,
        priors: Array,
        calibration: Origins,
        split: int,
    ) -> None:
        timing, scaling, series = forecaster.timing, forecaster.scaling, frame.to_numpy()
        self._events, self._calibration, self._split = events, calibration, split
        self._totals = series[calibration - 1].sum(axis=0)
        window, p = next(iter(events.values())).window, frame.shape[1]
        unfitted = np.zeros((0, 0))
        self._filter = CountFilter(
            np.ones(p), QUIET * scaling.span, window, timing.day, unfitted, unfitted
        )
        steps = scaling.undo(priors.reshape(len(priors), -1, p))
        self._expected, self._ahead = steps[:, 0].copy(), steps.mean(axis=1)
        # The filter also learns from earlier windows, once the free forecast has found its feet.
        earlier = np.arange(2 * timing.reach, calibration[0])[-2 * len(calibration) :]
        origins = np.concatenate([earlier, calibration])
        surprise = futures(scaling.apply(series), origins, timing.horizon) - priors[origins]
        whole = [np.isfinite(surprise).all(axis=1), *(x.whole(origins) for x in events.values())]
        self._origins, self._surprise = (x[np.all(whole, axis=0)] for x in (origins, surprise))

    def fitted(
        self, psi: Array, sources: Sequence[Source], budget: float, seed: int
    ) -> dict[int, Counted]:
        """One filter for the sum of all the counts, and what it reads from each source's part."""
        paid, N, p = budget / len(sources), len(self._calibration), len(self._totals)
        filters, parts = {}, {}
        for i in self._events:
            counts = self._noisy(i, sources[i], paid, seed)
            own = counts[self._calibration - 1].sum(axis=0)
            share = np.divide(own, self._totals, np.zeros(p), where=self._totals != 0)
            filters[i] = replace(self._filter, share=share)
            parts[i] = filters[i].inputs(recent := self._recent(counts, self._origins))
        total = np.sum([*parts.values()], axis=0)
        summary = Summary.fit(psi, total, self._surprise, NUMBERS * p, 0.003)
        root, inverse = roots(summary.encoder.T @ self._filter.covariance(recent) @ summary.encoder)
        encoder = summary.encoder @ inverse
        return {
            i: Counted(
                replace(filters[i], encoder=encoder, face_value=root @ summary.lift),
                summary.left_out(part)[-N:] @ inverse + part.mean(axis=0) @ encoder,
                sources[i].variance(paid),
            )
            for i, part in parts.items()
        }

    def sent(self, plan: Plan, origins: Origins, before: int, seed: int) -> dict[int, Recent]:
        """The noisy counts in the test, after those that the seed ``before`` gave for the fit."""
        result, equal = {}, plan.budget / len(plan.sources)
        for i in self._events:
            counts = self._noisy(i, plan.sources[i], plan.incentives[i], seed)
            counts[: self._split] = self._noisy(i, plan.sources[i], equal, before)[: self._split]
            result[i] = self._recent(counts, origins)
        return result

    def _recent(self, counts: Array, origins: Origins) -> Recent:
        return Recent(counts, self._expected, origins, self._ahead[origins])

    def _noisy(self, i: int, source: Source, paid: float, seed: int) -> Array:
        exact = np.nan_to_num(self._events[i].counts[: len(self._expected)])
        return simulate_counts(exact, source.epsilon(paid) / source.per_person, [seed, i])

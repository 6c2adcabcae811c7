"""Sources of counts in a study: their events, the noise on them, and the filter that reads them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from .._windows import Windows
from ..buyer.free_forecast import FreeForecast
from ..forecasting.knowledge import Timing
from ..forecasting.windows import pasts
from ..mechanisms.counts import checked_counts, laid_out, simulate_counts
from ..mechanisms.filters import QUIET, CountFilter
from ..mechanisms.summary import Summary, roots
from ..solvers.codes import Counted
from ..source import Source
from ..tables.frames import on_clock
from .split import gapless

#: The most numbers that are read from one source's counts, for each series.
NUMBERS = 2


class Events:
    """One source's exact counts at the steps of the series, with NaN for gaps."""

    def __init__(self, table: Any, frame: pd.DataFrame, timing: Timing) -> None:
        name = getattr(table, "attrs", {}).get("file", "its table of counts")
        self.counts = on_clock(name, table, frame).to_numpy()
        checked_counts(f"the counts in {name}", np.nan_to_num(self.counts))
        self.window = max(timing.delay, timing.horizon)
        self._stamps = frame.index

    def whole(self, origins: Origins) -> np.ndarray:
        """Whether the window before each origin has no gap."""
        starts = np.maximum(origins - self.window, 0)
        return (origins >= self.window) & gapless(np.isnan(self.counts), starts, origins)

    def diagnosis(self, origins: Origins) -> str:
        """Why windows lack counts."""
        return (
            f"it has counts for {np.isfinite(self.counts).all(axis=1).sum():,} of the "
            f"{len(self.counts):,} steps from {self._stamps[0]} to {self._stamps[-1]}, and a "
            f"window needs the {self.window} before it; give a step with no events a count of 0 "
            '(in a scenario, set missing = "zero")'
        )


class CountSample:
    """All the sources of counts, for a study that fits its plan before the test.

    Until then the controller pays all sources alike, or a list's lowest price if that is more, and
    fits on the noisy counts that this buys.

    Args:
        events: by the source's position.
        cases: windows before the test, with their outcomes. The last are the calibration part's.
        calibration: how many those are.
        own: for the timing and the scaling.
    """

    def __init__(
        self, events: dict[int, Events], cases: Windows, calibration: int, own: FreeForecast
    ) -> None:
        whole = [np.isfinite(cases.surprises).all(axis=1)]
        whole += [source.whole(cases.origins) for source in events.values()]
        self._events, self._cases, self._count = events, cases[np.all(whole, axis=0)], calibration
        self._totals = np.nansum(cases.before[-calibration:, -1], axis=0)
        quiet, unfitted = QUIET * own.scaling.span, np.zeros((0, 0))
        self._filter = CountFilter(
            np.ones(len(quiet)), quiet, own.back, own.timing.day, unfitted, unfitted
        )

    def fitted(
        self, psi: Array, sources: Sequence[Source], budget: float, seed: int
    ) -> dict[int, Counted]:
        """One filter for the sum of all the counts, and what it reads from each source's part."""
        N, p = self._count, len(self._totals)
        paid = {i: max(budget / len(sources), sources[i].terms.cheapest) for i in self._events}
        filters, parts = {}, {}
        for i in self._events:
            epsilon = sources[i].epsilon(paid[i]) / sources[i].per_person
            noisy = simulate_counts(np.nan_to_num(self._events[i].counts), epsilon, [seed, i])
            counts = pasts(noisy, self._cases.origins, self._filter.window)
            own = counts[-N:, -1].sum(axis=0)
            share = np.divide(own, self._totals, np.zeros(p), where=self._totals != 0)
            filters[i] = replace(self._filter, share=share)
            parts[i] = filters[i].inputs(recent := laid_out(counts, self._cases))
        total = np.sum([*parts.values()], axis=0)
        summary = Summary.fit(psi, total, self._cases.surprises, NUMBERS * p, 0.003)
        root, inverse = roots(summary.encoder.T @ self._filter.covariance(recent) @ summary.encoder)
        encoder = summary.encoder @ inverse
        return {
            i: Counted(
                replace(filters[i], encoder=encoder, face_value=root @ summary.lift),
                summary.left_out(part)[-N:] @ inverse + part.mean(axis=0) @ encoder,
                sources[i].variance(paid[i]),
            )
            for i, part in parts.items()
        }

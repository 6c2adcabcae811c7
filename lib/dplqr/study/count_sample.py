"""The filter that reads the sources of counts, for a study that fits its plan before the test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._checks import Array
from .._windows import Windows
from ..buyer.free_forecast import FreeForecast
from ..forecasting.windows import pasts
from ..mechanisms.counts import QUIET, CountFilter, laid_out, simulate_counts
from ..mechanisms.summary import Summary, roots
from ..solvers.codes import Counted
from ..source import Source
from .vendors import CountTable

#: The most numbers that are read from one source's counts, for each series.
NUMBERS = 2


class CountSample:
    """All the sources of counts, in the windows before the test.

    Until the test the controller pays all sources alike, or a list's lowest price if that is more,
    and fits on the noisy counts that this buys.

    Args:
        tables: by the source's position.
        windows: with their outcomes. The last are the calibration part's.
        calibration: how many those are.
        free: for the timing and the scaling.
    """

    def __init__(
        self, tables: dict[int, CountTable], windows: Windows, calibration: int, free: FreeForecast
    ) -> None:
        whole = np.isfinite(windows.surprises).all(axis=1)
        for table in tables.values():
            whole &= table.covers(windows.origins)
        self._tables, self._windows, self._calibration = tables, windows[whole], calibration
        self._totals = np.nansum(windows.before[-calibration:, -1], axis=0)
        quiet, unfitted = QUIET * free.scaling.span, np.zeros((0, 0))
        self._filter = CountFilter(
            np.ones(len(quiet)), quiet, free.back, free.timing.day, unfitted, unfitted
        )

    def fitted(
        self, psi: Array, sources: Sequence[Source], budget: float, seed: int
    ) -> dict[int, Counted]:
        """One filter for the sum of all the counts, and what it reads from each source's part."""
        N, p = self._calibration, len(self._totals)
        filters, inputs, variances = {}, {}, {}
        for i, table in self._tables.items():
            payment = max(budget / len(sources), sources[i].terms.cheapest)
            epsilon = sources[i].terms(payment) / sources[i].per_person
            noisy = simulate_counts(np.nan_to_num(table.counts), epsilon, [seed, i])
            counts = pasts(noisy, self._windows.origins, self._filter.window)
            own_total = counts[-N:, -1].sum(axis=0)
            share = np.divide(own_total, self._totals, np.zeros(p), where=self._totals != 0)
            recent = laid_out(counts, self._windows)
            filters[i] = replace(self._filter, share=share)
            inputs[i], variances[i] = filters[i].inputs(recent), sources[i].variance(payment)
        total = np.sum([*inputs.values()], axis=0)
        summary = Summary.fit(psi, total, self._windows.surprises, NUMBERS * p, 0.003)
        # Each number is scaled to be as noisy as one count.
        root, inverse = roots(summary.encoder.T @ self._filter.covariance(recent) @ summary.encoder)
        encoder = summary.encoder @ inverse
        return {
            i: Counted(
                replace(filters[i], encoder=encoder, face_value=root @ summary.lift),
                summary.left_out(inputs[i])[-N:] @ inverse + inputs[i].mean(axis=0) @ encoder,
                variances[i],
            )
            for i in self._tables
        }

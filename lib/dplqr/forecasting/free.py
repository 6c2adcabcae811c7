"""The forecast that costs nothing: the calendar together with the controller's own values."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .blend import Blend, Follower
from .knowledge import Knowledge, Timing
from .windows import Scaling

if TYPE_CHECKING:
    import pandas as pd

    from ..tables.clock import Clock


@dataclass(frozen=True, eq=False)
class FreeForecaster:
    """The free forecast as a :class:`Study` left it. A plan carries one.

    Attributes:
        columns: the names of the p series.
        step: the time between stamps, as pandas writes it.
        utc: whether the stamps are in UTC. If not, they are local and have no zone. The
            oldest plans do not say, and then a history with a zone is read in UTC.
        zone: the time zone of its days, if they are on a local clock; else None.
        timing: the ``horizon`` and ``delay``, and the steps in a ``season`` and a ``day``.
        scaling: from real units to those of the weights.
        blend: the weights.
        calendars: sums and counts of the series before ``since``.
        since: the first stamp that the calendars lack.
        first: the position of that stamp in the series.
    """

    columns: tuple[str, ...]
    step: str
    utc: bool | None
    zone: str | None
    timing: Timing
    scaling: Scaling
    blend: Blend
    calendars: Array
    since: str
    first: int

    def predict(self, history: "pd.DataFrame", start: Any = None) -> "pd.DataFrame":
        """The free forecast of the next T steps, in real units.

        Args:
            history: the series so far, with time stamps. The last ``timing.reach`` steps are
                enough: eight days, for a day's horizon on hourly data. Any others that are newer
                than the study's bring the calendars up to date. It must have a time zone if the
                study's series had one, and the result is in that zone.
            start: the first stamp to forecast. By default, ``delay + 1`` steps after the history
                ends. Rows that would not be seen by then are ignored.
        """
        return self.follow_up(history, start, 0)[0]

    def follow_up(
        self, history: "pd.DataFrame", start: Any, back: int
    ) -> tuple["pd.DataFrame", int]:
        """The same after ``back`` earlier steps, each as it was forecast at its own start.

        The number that comes with it is the position of ``start`` in the study's series.
        """
        import pandas as pd  # not at the top, as a plan is also used without tables

        from ..tables.clock import stamped
        from ..tables.local import instants, plain

        timing, rows = self.timing, stamped("history", history)
        clock = self._clock(history, rows)
        last = clock.read("history", rows.index[-1])
        if start is None:
            start = last + (timing.delay + 1) * clock.step
        else:
            start = clock.time("start", start)
        least = timing.reach if self.first else timing.delay + 1  # a short series has no more
        earliest = clock.stamps(least, 1)[0]
        if start < earliest:
            raise ValueError(
                f"a forecast from {start} would be hindsight, as the plan has learnt from later "
                f"data; give a history or a start that leads to {earliest} or after"
            )
        origin = clock.position("the window", start)
        seen = clock.align("history", rows, clock.stamps(0, origin + 1))
        seen = seen.iloc[: origin - timing.delay]
        self._check_latest(seen.iloc[max(origin - timing.reach - back, 0) :])
        forecast = self._forecast(seen.to_numpy(), origin, back)
        grid = clock.stamps(origin - back, len(forecast))
        times = instants(grid, clock.zone)
        if clock.changes:  # A plan weighs T steps, however long the local day is.
            first = times[back] - back * clock.step
            times = pd.date_range(first, periods=len(grid), freq=clock.step)
            forecast = forecast[grid.get_indexer(plain(times, clock.zone), "nearest")]
        return pd.DataFrame(forecast, clock.shown_as(times), clock.labels), self.first + origin

    def _clock(self, history: "pd.DataFrame", rows: "pd.DataFrame") -> "Clock":
        """The study's clock at ``since``, showing results with the history's labels and zone."""
        import pandas as pd

        from ..tables.clock import Clock, grid_zone
        from ..tables.columns import spellings
        from ..tables.steps import parse_step

        zone = grid_zone(pd.DatetimeIndex(rows.index))
        if self.utc or (self.utc is None and zone):
            zone = "UTC"
        elif zone == "UTC":  # A plan that is not in UTC takes a zone only on whole days.
            zone = None
        labels = dict(zip(rows.columns, pd.DataFrame(history).columns, strict=True))
        names = spellings("history", list(labels), self.columns)
        return Clock(
            columns=list(self.columns),
            labels=[labels[name] for name in names],
            step=parse_step(self.step),
            zone=self.zone or zone,
            shown=pd.DatetimeIndex(history.index).tz,
            next=pd.Timestamp(self.since),
        )

    def _check_latest(self, rows: "pd.DataFrame") -> None:
        """Refuse or warn of faults in the rows that a forecast looks at."""
        blank, span = rows.isna(), f"from {rows.index[0]} to {rows.index[-1]}"
        if blank.all(axis=None):
            raise ValueError(f"history has no value {span}")
        if blank.any(axis=None):
            warnings.warn(
                f"history has gaps in {blank.any(axis=1).sum():,} of the {len(rows):,} steps "
                f"{span}; the calendar stands in for them",
                stacklevel=3,
            )
        self.scaling.doubt("history", rows.to_numpy())

    def _forecast(self, seen: Array, origin: int, back: int) -> Array:
        """(back + T, p): the first step of each earlier window, and the whole of the last one."""
        p = len(self.columns)
        unseen = np.full((self.timing.lag, p), np.nan)
        series = np.vstack([self.scaling.apply(seen), unseen])
        knowledge = Knowledge(series, self.timing, self.calendars, self.first)
        origins = np.maximum(np.arange(origin - back, origin + 1), 0)
        windows = self.blend.forecast(knowledge, origins)
        return self.scaling.undo(np.vstack([windows[:-1, :p], windows[-1].reshape(-1, p)]))


def frozen(
    follower: Follower, frame: "pd.DataFrame", scaling: Scaling, zone: Any
) -> tuple[FreeForecaster, Array]:
    """Stop a follower that has forecast the first window after the whole series in ``frame``.

    ``zone`` is that of the frame's local days, or None.

    Returns:
        The forecaster, after one last refit; and its (L, p) scaled outlook for a season and a
        horizon past the end. That is the forecast as far as it reaches, and the calendar of recent
        seasons from there.
    """
    timing, length = follower.timing, len(frame)
    knowledge = follower.knowledge(timing.back(timing.season) + timing.horizon)
    if follower.now < length + timing.delay:
        follower.refit(knowledge, length + timing.delay)
    first = max(length - timing.reach, 0)
    forecaster = FreeForecaster(
        columns=tuple(frame.columns),
        step=frame.index.freqstr,  # type: ignore[attr-defined]
        utc=frame.attrs["utc"],
        zone=zone and str(zone),
        timing=timing,
        scaling=scaling,
        blend=follower.blend,
        calendars=knowledge.summary(first),
        since=str(frame.index[first]),
        first=first,
    )
    outlook = np.nan_to_num(knowledge.recent[length:])
    for ahead in [*range(0, timing.delay, timing.horizon), timing.delay]:
        window = forecaster.blend.forecast(knowledge, np.array([length + ahead]))
        outlook[ahead : ahead + timing.horizon] = window.reshape(timing.horizon, -1)
    return forecaster, outlook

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


@dataclass(frozen=True, eq=False)
class FreeForecaster:
    """The free forecast as a :class:`Study` left it. A plan carries one.

    Attributes:
        columns: the names of the p series.
        step: the time between stamps, as pandas writes it.
        utc: whether the stamps are in UTC. If not, they are local and have no zone.
        timing: the ``horizon`` and ``delay``, and the steps in a ``season`` and a ``day``.
        scaling: from real units to those of the weights.
        blend: the weights.
        calendars: sums and counts of the series before ``since``.
        since: the first stamp that the calendars lack.
        first: the position of that stamp in the series.
    """

    columns: tuple[str, ...]
    step: str
    utc: bool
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
        import pandas as pd

        from ..tables.frames import chosen, moment, plain, stamped
        from ..tables.steps import parse_step

        given, history = history, stamped("history", history)
        timing, step, index = self.timing, parse_step(self.step), pd.DatetimeIndex(history.index)
        history = chosen("history", history, self.columns)
        zone = "UTC" if self.utc else index.tz
        whole_days = (index == index.normalize()).all()
        if (index.tz is None) == self.utc and (self.utc or not whole_days):
            raise ValueError(
                "only one of history and the plan's series has a time zone; add or remove the "
                "history's with tz_localize"
            )
        history = history.set_axis(plain(index, zone))
        if start is None:
            start = history.index[-1] + (timing.delay + 1) * step
        else:
            start = moment("start", start)
            if start.tz is not None and index.tz is None:
                raise ValueError("start has a time zone and history has none")
            start = plain(start if start.tz else start.tz_localize(index.tz), zone)
        stamps = pd.date_range(self.since, start, freq=step)
        least = timing.reach if self.first else timing.delay + 1  # a short series has no more
        if (origin := len(stamps) - 1) < least:
            earliest = pd.date_range(self.since, periods=least + 1, freq=step)[-1]
            raise ValueError(
                f"a forecast from {start} would be hindsight, as the plan has learnt from later "
                f"data; give a history or a start that leads to {earliest} or after"
            )
        inside = history.index[(history.index >= stamps[0]) & (history.index < start)]
        if stamps[-1] != start or not inside.isin(stamps).all():
            raise ValueError(
                f"history and start must keep the plan's clock: steps of {self.step} from "
                f"{self.since}"
            )
        seen = history.reindex(stamps[: origin - timing.delay])
        blank = seen.iloc[max(origin - timing.reach - back, 0) :].isna()
        if blank.all(axis=None):
            raise ValueError(f"history has no value from {blank.index[0]} to {blank.index[-1]}")
        if blank.any(axis=None):
            warnings.warn(
                f"history has gaps in {blank.any(axis=1).sum():,} of the {len(blank):,} steps from "
                f"{blank.index[0]} to {blank.index[-1]}; the calendar stands in for them",
                stacklevel=2,
            )
        self.scaling.doubt("history", seen.loc[blank.index].to_numpy())
        series = _extended(self.scaling.apply(seen.to_numpy()), timing.lag)
        knowledge = Knowledge(series, timing, self.calendars, self.first)
        rows = self.blend.forecast(knowledge, np.maximum(np.arange(origin - back, origin + 1), 0))
        p = len(self.columns)
        forecast = np.vstack([rows[:-1, :p], rows[-1].reshape(-1, p)])
        first = pd.date_range(end=start, periods=back + 1, freq=step)[0]
        ahead = pd.date_range(first, periods=len(forecast), freq=step, name="time")
        if shown := getattr(given.index, "tz", None):
            ahead = ahead.tz_localize(zone).tz_convert(shown)
        labels = {key(str(x)): x for key in (str.casefold, str) for x in pd.DataFrame(given)}
        names = [labels.get(x, labels[x.casefold()]) for x in self.columns]
        table = pd.DataFrame(self.scaling.undo(forecast), ahead, names)
        return table, self.first + origin


def frozen(
    follower: Follower, frame: "pd.DataFrame", scaling: Scaling
) -> tuple[FreeForecaster, Array]:
    """Stop a follower that has forecast the first window after the whole series in ``frame``.

    Returns:
        The forecaster, after one last refit; and its (L, p) scaled outlook for a season and a
        horizon past the end. That is the forecast as far as it reaches, and the calendar of recent
        seasons from there.
    """
    timing = follower.timing
    knowledge = follower.knowledge(timing.back(timing.season) + timing.horizon)
    if follower.now < (end := len(frame) + timing.delay):
        follower.refit(knowledge, end)
    blend = follower.blend
    first = max(len(frame) - timing.reach, 0)
    forecaster = FreeForecaster(
        tuple(frame.columns),
        frame.index.freqstr,  # type: ignore[attr-defined]
        frame.attrs["utc"],
        timing,
        scaling,
        blend,
        knowledge.summary(first),
        str(frame.index[first]),
        first,
    )
    outlook = np.nan_to_num(knowledge.recent[len(frame) :])
    for origin in [*range(0, timing.delay, timing.horizon), timing.delay]:
        window = blend.forecast(knowledge, np.array([len(frame) + origin]))
        outlook[origin : origin + timing.horizon] = window.reshape(timing.horizon, -1)
    return forecaster, outlook


def _extended(series: Array, steps: int) -> Array:
    return np.pad(series, ((0, steps), (0, 0)), constant_values=np.nan)

"""One clock lines up all tables.

A series lives on a *grid*: evenly spaced stamps with no zone, as a clock in UTC or a local one
reads them. The stamps of every other table come onto that grid through a :class:`Clock`, and
results go back through it. The readers give stamps with no zone, and set ``attrs["utc"]`` if they
are in UTC. ``attrs["timezone"]`` is then the user's own zone, if that is known.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import Array
from .columns import as_frame, chosen, numbers
from .local import HOUR, instants, on_grid, plain
from .steps import DAY

#: A grid may have this many steps for each row that is given. More suggest a mistyped date.
STEPS_PER_ROW = 20


@dataclass
class Clock:
    """Turns stamps into positions on a series' grid, and back.

    Attributes:
        columns: the names of the series, as text.
        labels: the same as the user gave them, for the results.
        step: the step of the grid.
        zone: the time zone in which the grid is regular, or None.
        shown: the time zone of the user's own stamps, or None.
        next: the stamp at position 0. For a buyer, it is the first that has not been seen.
    """

    columns: list[str]
    labels: list[int | str]
    step: Any
    zone: tzinfo | str | None
    shown: tzinfo | str | None
    next: pd.Timestamp

    @classmethod
    def at(cls, frame: pd.DataFrame) -> Self:
        """The clock at the first row of a table that :func:`regular` made, or that has a zone."""
        index = pd.DatetimeIndex(frame.index)
        zone = "UTC" if index.tz else frame.attrs.get("zone")
        shown = index.tz or frame.attrs.get("given")
        columns = [str(column) for column in frame.columns]
        return cls(columns, list(columns), index.freq, zone, shown, plain(index[0], zone))

    @classmethod
    def of(cls, frame: pd.DataFrame, given: pd.DataFrame | pd.Series) -> Self:
        """The clock after a history, which :func:`regular` has made from the ``given`` table."""
        clock = cls.at(frame)
        labels = pd.DataFrame(given).columns.tolist()
        return replace(
            clock,
            labels=[label if type(label) is int else str(label) for label in labels],
            shown=pd.DatetimeIndex(given.index).tz,
            next=frame.index[-1] + clock.step,
        )

    @property
    def changes(self) -> bool:
        """Whether the grid has hours that a local clock skips or repeats."""
        return self.zone not in (None, "UTC") and self.next + self.step - self.next < DAY

    def read(self, name: str, stamps: Any) -> Any:
        """What this clock reads at a stamp, or at each of an index. Both have a zone or neither."""
        if (stamps.tz is None) != (self.zone is None):
            raise ValueError(
                f"only one of {name} and the series gives UTC offsets or a time zone; give the "
                "other one too, with tz_localize. In a scenario, set timezone for that file, or "
                "set utc = true at the top if it is in UTC"
            )
        return plain(stamps, self.zone)

    def time(self, name: str, value: Any) -> pd.Timestamp:
        """What it reads at a time that the user names. One with no zone is in the user's own."""
        time = moment(name, value)
        if time.tz is None and self.zone:
            time = named_time(time, self.shown, self.zone if self.changes else None)
        read = self.read(name, time)
        if self.changes and instants(pd.DatetimeIndex([read - HOUR]), self.zone)[0] == time:
            return read - HOUR  # The hour that the clocks skip comes first, and starts then too.
        return read

    def position(self, name: str, time: pd.Timestamp) -> int:
        """The steps from the next stamp to a later stamp of the grid."""
        grid = pd.date_range(self.next, time, freq=self.step)
        _refuse_strays(name, pd.DatetimeIndex([time]), grid)
        return len(grid) - 1

    def stamps(self, first: int, count: int) -> pd.DatetimeIndex:
        """Stamps of the grid, from the position ``first`` on, which may be negative."""
        return pd.date_range(self.next + first * self.step, periods=count, freq=self.step)

    def real(self, grid: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The real steps in a stretch of the grid, with their zone if the series has one."""
        times = instants(grid, self.zone)
        if not (self.changes and len(grid)):
            return times
        around = pd.date_range(times[0] - HOUR, times[-1] + HOUR, freq=self.step)
        return around[plain(around, self.zone).isin(grid)]

    def shown_as(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Real times in the form of the user's own stamps."""
        return (times.tz_convert(self.shown) if self.zone else times).rename("time")

    def shown_table(self, values: Array, grid: pd.DatetimeIndex) -> pd.DataFrame:
        """The (L, p) values of a stretch of the grid, with a row for each of its real steps."""
        times = self.real(grid)
        rows = grid.get_indexer(plain(times, self.zone))
        return pd.DataFrame(values[rows], self.shown_as(times), self.labels)

    def align(
        self, name: str, rows: pd.DataFrame, grid: pd.DatetimeIndex, advice: str = ""
    ) -> pd.DataFrame:
        """The series' columns of :func:`stamped` rows, on a part of the grid. NaN fills gaps."""
        rows = self._on_grid(name, rows, advice)
        return within(name, rows, grid).reindex(grid)

    def table(self, name: str, rows: pd.DataFrame | pd.Series) -> pd.DataFrame:
        """The series' columns of more of the user's own rows, at the times that the clock reads."""
        rows = stamped(name, rows)
        if self.zone and self.shown is None and pd.DatetimeIndex(rows.index).tz is None:
            rows = rows.tz_localize("UTC")  # the form in which results are shown
        return self._on_grid(name, rows)

    def following(self, name: str, table: pd.DataFrame, seen: int) -> pd.DataFrame:
        """The rows of a :meth:`table` from the next stamp on, with NaN for steps that it lacks."""
        rows = table.loc[self.next :]
        if rows.empty:
            return rows
        first, last = rows.index[0], rows.index[-1]
        most = seen + STEPS_PER_ROW * len(rows)
        if last > self.next.as_unit("us") + most * self.step:  # Nanoseconds end in 2262.
            raise ValueError(
                f"{name} ends at {last}, but the buyer's next step is {self.next}; that "
                "gap is longer than all it has seen, so check the dates, or start a new buyer"
            )
        grid = pd.date_range(self.next, last, freq=self.step)
        _refuse_strays(name, rows.index, grid)
        if first != self.next:
            note = f"{name} has nothing from {self.next} until {first}; those steps are a gap"
            warnings.warn(note, stacklevel=4)
        return rows.reindex(grid)

    def _on_grid(self, name: str, rows: pd.DataFrame, advice: str = "") -> pd.DataFrame:
        self.read(name, rows.index[:0])
        return on_grid(chosen(name, rows, self.columns, advice), self.zone)


def within(name: str, rows: pd.DataFrame, grid: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows that fall in a stretch of a grid. None may lie between its steps."""
    rows = rows.loc[grid[0] : grid[-1]]
    _refuse_strays(name, rows.index, grid)
    return rows


def named_time(time: pd.Timestamp, given: Any, days: Any) -> pd.Timestamp:
    """A time for a series whose stamps are ``given`` in a zone or else in UTC.

    If its windows are whole days in the zone ``days``, a date or a midnight is one in that zone.
    """
    if time.tz:
        return time
    zone = days if days and time == time.normalize() else given
    return instants(pd.DatetimeIndex([time]), zone or "UTC")[0]


def grid_zone(stamps: pd.DatetimeIndex) -> tzinfo | str | None:
    """The zone in which a series is regular: its own for whole days, and otherwise UTC."""
    if stamps.tz is None or (stamps == stamps.normalize()).all():
        return stamps.tz
    return "UTC"


def microseconds(stamps: Any) -> np.ndarray:
    """Each stamp as a count from 1970, in UTC if it has a zone. A ledger keeps times so."""
    return plain(stamps, "UTC").as_unit("us").asi8


def moment(name: str, value: Any) -> pd.Timestamp:
    """One checked time. A number is refused, though pandas would count it from 1970."""
    if isinstance(value, str | date | np.datetime64):
        with suppress(ValueError, OverflowError):
            time = pd.Timestamp(value)
            if pd.notna(time):
                return time
    raise ValueError(f"{name} must be a time such as '2024-08-01 06:00', not {value!r:.60}")


def zoned(name: str, stamps: Any, utc: bool = False) -> pd.DatetimeIndex:
    """Checked stamps. ``utc`` says that those with no zone are in UTC."""
    if not pd.api.types.is_datetime64_any_dtype(stamps) or stamps.isna().any():
        raise ValueError(f"{name} must be time stamps, with none missing; see pandas.to_datetime")
    index = pd.DatetimeIndex(stamps)
    return index.tz_localize("UTC") if utc and index.tz is None else index


def stamped(name: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A user's table as numbers on sorted, distinct stamps."""
    table = as_frame(name, table)
    if table.empty:
        raise ValueError(f"{name} is empty")
    index = zoned(f"the index of {name}", table.index, table.attrs.get("utc", False))
    if index.has_duplicates:
        raise ValueError(f"{name} has two rows for {index[index.duplicated()][0]}")
    return numbers(name, table).set_axis(index).sort_index()


def _refuse_strays(name: str, times: pd.Index, grid: pd.DatetimeIndex) -> None:
    strays = times[~times.isin(grid)]
    if len(strays):
        raise ValueError(
            f"{name} has the stamp {strays[0]}, between two steps of the series; the step before "
            f"it is {grid[grid < strays[0]][-1]}"
        )

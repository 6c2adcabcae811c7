"""Between a buyer's tables and its arrays: the columns, the step and the time zone."""

import warnings
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Self

import pandas as pd

from .frames import chosen, plain, stamped
from .steps import parse_step


@dataclass
class Clock:
    """Where a buyer stands in time.

    Attributes:
        columns: the names of the series, as text.
        labels: the same as the user gave them, for the results.
        step: the step of the grid.
        zone: the time zone in which the grid is regular, or None.
        shown: the time zone of the user's own stamps, or None.
        next: the first stamp that has not been seen, as the grid's clock reads it.
    """

    columns: list[str]
    labels: list[int | str]
    step: Any
    zone: tzinfo | str | None
    shown: tzinfo | str | None
    next: pd.Timestamp

    @classmethod
    def of(cls, frame: pd.DataFrame, given: pd.DataFrame | pd.Series) -> Self:
        """The clock after a history, which :func:`regular` has made from the ``given`` table."""
        step: Any = pd.DatetimeIndex(frame.index).freq
        labels = pd.DataFrame(given).columns.tolist()
        return cls(
            columns=list(frame.columns),
            labels=[label if type(label) is int else str(label) for label in labels],
            step=step,
            zone=frame.attrs["zone"],
            shown=pd.DatetimeIndex(given.index).tz,
            next=frame.index[-1] + step,
        )

    def stamps(self, first: int, count: int) -> pd.DatetimeIndex:
        """Stamps of the grid, from ``first`` steps after the next one, which may be negative."""
        return pd.date_range(self.next + first * self.step, periods=count, freq=self.step)

    def written(self, stamps: pd.DatetimeIndex) -> list[str]:
        """Stamps of the grid as text, with their offsets if the series has a zone."""
        return [stamp.isoformat() for stamp in stamps.tz_localize(self.zone)]

    def shown_as(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Stamps of the grid in the form of the user's own."""
        zoned = stamps.tz_localize(self.zone).tz_convert(self.shown) if self.shown else stamps
        return zoned.rename("time")

    def table(self, name: str, rows: pd.DataFrame | pd.Series) -> pd.DataFrame:
        """The series' columns of a table, on the grid's clock."""
        rows = stamped(name, rows)
        index = pd.DatetimeIndex(rows.index)
        if (self.zone is None) if index.tz else (self.shown is not None):
            raise ValueError(f"only one of {name} and the buyer's history has a time zone")
        return chosen(name, rows, self.columns).set_axis(plain(index, self.zone))

    def following(self, name: str, rows: pd.DataFrame | pd.Series, seen: int) -> pd.DataFrame:
        """New rows on the grid from the next stamp on, with NaN for steps that they leave out."""
        rows = self.table(name, rows)
        if (first := rows.index[0]) < self.next:
            raise ValueError(
                f"{name} starts at {first}, which the buyer has seen; give rows from {self.next} on"
            )
        if rows.index[-1] > self.next + (seen + 20 * len(rows)) * self.step:
            raise ValueError(
                f"{name} ends at {rows.index[-1]}, but the buyer's next step is {self.next}; that "
                "gap is longer than all it has seen, so check the dates, or start a new buyer"
            )
        grid = pd.date_range(self.next, rows.index[-1], freq=self.step)
        if len(stray := rows.index[~rows.index.isin(grid)]):
            raise ValueError(f"{name} has the stamp {stray[0]}, between two steps of the series")
        if first != self.next:
            note = f"{name} has nothing from {self.next} until {first}; those steps are a gap"
            warnings.warn(note, stacklevel=3)
        rows = rows.reindex(grid)
        rows.attrs = {"zone": self.zone}
        return rows

    def __getstate__(self) -> dict[str, Any]:
        zone, shown = (x and str(x) for x in (self.zone, self.shown))
        state = vars(self) | {"zone": zone, "shown": shown}
        state |= {"step": self.step.freqstr, "next": self.next.isoformat()}
        object.__new__(Clock).__setstate__(state)  # refuse what could not be read again
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, step=parse_step(state["step"]), next=pd.Timestamp(state["next"]))
        for zone in (self.zone, self.shown):
            try:
                pd.Timestamp(0, tz=zone)
            except (KeyError, ValueError):
                raise ValueError(f"the time zone {zone} has no name such as 'Asia/Tokyo'") from None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Clock":
        twin = object.__new__(Clock)
        vars(twin).update(vars(self))
        return twin

"""Decide which columns hold the stamps."""

import re

import numpy as np
import pandas as pd

from ..tables.names import FORECAST, mentions, words
from ..tables.steps import DAY
from . import vocabulary as names
from .clocks import is_clock
from .dates import is_date, spell_number
from .joined import FILE
from .messages import SeriesError, listing, no_effect, note
from .numbers import is_number, share
from .settings import Settings, as_list, resolve
from .stamps import Group
from .vocabulary import is_called

_HOUR_NUMBER = re.compile(r"(h|hour)? ?\d{1,4}([.,]00?|\.(15|30|45)| ?[-–] ?\d\d?)?", re.I)


def series_time(cells: pd.DataFrame, settings: Settings) -> Group:
    """Return the columns that together give each row's stamp."""
    if settings.time:
        group = resolve(settings.time, cells.columns, "time")
        dates = [name for name in group if share(cells[name], is_date) >= 0.5]
        return dates + [name for name in group if name not in dates]
    found = _likeliest(cells, time_groups(cells))
    if not found:
        raise SeriesError(f"none of {listing(cells)} holds dates; add them, or set time")

    def rank(group: Group) -> tuple[int, ...]:
        date = group[0]
        hints = "target" in words(date), mentions(date, names.UTC), mentions(date, names.TIME)
        return len(cells.drop_duplicates(group)), *hints, -len(group)

    date, *rest = max(found, key=rank) if len(found) > 1 else found[0]
    if rest and len(cells) > 2 and cells[date].is_unique and not is_called(date, names.YEAR):
        rest = [name for name in rest if cells[name].nunique() == 1]  # A "peak hour" is data.
    return [date, *rest]


def forecast_times(cells: pd.DataFrame, settings: Settings) -> list[Group]:
    """Return the issue columns, unless `lead` stands in for them, and the target columns.

    Two times may also be an interval's ends or two clocks, so only a header or a setting makes
    one of them the issue time.
    """
    issued = resolve(settings.issued, cells.columns, "issued")
    issued += resolve(settings.cutoff, cells.columns, "cutoff")
    target = resolve(settings.target, cells.columns, "target")
    if settings.lead and target:
        return [target]
    wanted = 1 if issued or target or settings.lead else 2
    found = time_groups(cells.drop(columns=issued + target), wanted)
    issues = [issued] if issued else [group for group in found if _role(group[0]) == "issued"]
    if settings.lead:
        if issues:
            raise no_effect("lead", f"{issues[0][0]!r} gives the issue time")
        target = series_time(cells, settings)
        others = [group[0] for group in found if group[0] not in target]
        if others:
            note(f"the targets are {listing(target)}, not {listing(others)}; see target")
        return [target]

    targets = [target] if target else _likeliest(cells, [x for x in found if x not in issues])
    headed = [group for group in targets if _role(group[0]) == "target"]
    targets = headed or targets
    if headed and not issues:
        issues = [x for x in found if x not in targets and mentions(x[0], FORECAST)]
    if len(issues) == 1 and len(targets) == 1:
        return [issues[0], targets[0]]
    advice = "set issued and target"
    if not issues:
        advice += (
            "; or if there is no issue time, as with an interval's ends or two clocks, set lead to "
            "how long before its target each value was known, as in lead = '1D'"
        )
    times = [name for group in (issued, *found, target) for name in group]
    shown = listing(times if len(times) > 1 else cells)
    raise SeriesError(f"cannot tell the issue time and the target time among {shown}; {advice}")


def time_groups(cells: pd.DataFrame, wanted: int = 1) -> list[Group]:
    """Each date in a table, with its time of day. Numbers count if too few dates are written."""
    columns = [name for name in cells.columns if name != FILE]

    def called(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in columns if is_called(name, pattern)][:1]

    groups = [[name] for name in columns if share(cells[name], is_date) >= 0.5]
    year, month, day = called(names.YEAR), called(names.MONTH), called(names.DAY)
    if not groups and year and month and day:
        groups = [year + month + day]
    elif not groups and year and (month or called(names.WEEK_OR_QUARTER)):
        return [year + (month or called(names.WEEK_OR_QUARTER))]
    elif len(groups) < wanted:
        headed = [x for x in columns if mentions(x, names.TIME, names.ISSUED, names.TARGET)]
        numeric = [x for x in sorted(headed, key=len) if share(cells[x], spell_number) >= 0.9]
        starts = [_serials(cells[x]) for x in numeric if not mentions(x, names.END, names.ISSUED)]
        ends = [x for x in numeric if mentions(x, names.END)]
        ends = [x for x in ends if any(_keeps_pace(cells[x], start) for start in starts)]
        groups = (groups + [[x] for x in numeric if [x] not in groups and x not in ends])[:wanted]

    def doubts(clock: str) -> tuple[bool, ...]:
        period, end = mentions(clock, names.PERIOD), mentions(clock, names.SECONDARY_TIME)
        return not is_called(clock, names.HOUR), share(cells[clock], is_number) >= 0.5, period, end

    # A time of day joins the date that has its role, or else the nearest on its left.
    bare = [group for group in groups if not has_clock(cells[group[0]])]
    clocks = [x for x in columns if bare and [x] not in groups and _holds_clock(cells[x])]
    for clock in sorted(clocks, key=doubts):
        same_role = [x for x in groups if _role(clock) and _role(x[0]) == _role(clock)]
        on_the_left = [x for x in groups if columns.index(x[0]) < columns.index(clock)]
        group = (same_role or on_the_left[-1:] or groups)[0]
        if group in bare:
            bare.remove(group)
            group.append(clock)
            if len(groups) == 1 and share(cells[clock], is_number) >= 0.5:
                group += called(names.MINUTE)
    return groups


def without_serials(
    cells: pd.DataFrame, stamps: pd.DatetimeIndex, settings: Settings
) -> pd.DataFrame:
    """Drop numbers that only give the stamps again, or the other ends of their intervals."""
    named = as_list(settings.columns) + as_list(settings.value) + as_list(settings.key)
    wanted = [words(name) for name in named]
    headed = [x for x in cells.columns if mentions(x, names.TIME, names.START, names.END)]
    times = [x for x in headed if words(x) not in wanted and _keeps_pace(cells[x], stamps)]
    if times:
        note(f"dropped {listing(times)} as times; columns or value can choose them")
    return cells.drop(columns=times)


def _serials(cells: pd.Series) -> pd.DatetimeIndex:
    """The first cells as Excel serials or Unix times, with NaT for any that is neither."""
    spelled = [spell_number(cell) or ("", "") for cell in cells.head(200)]
    texts = [text.removesuffix("Z") if kind else "NaT" for text, kind in spelled]
    return pd.DatetimeIndex(np.array(texts, "datetime64[us]"))


def _keeps_pace(cells: pd.Series, stamps: pd.DatetimeIndex) -> bool:
    """Whether numbers are times at one distance from the stamps, as nearly as months allow."""
    times = _serials(cells)
    gaps = (times - stamps[: len(times)]).dropna()
    mostly_times = len(gaps) > len(times) / 2
    return mostly_times and abs(gaps[0]) <= 366 * DAY and gaps.max() - gaps.min() <= 3 * DAY


def has_clock(cells: pd.Series) -> bool:
    """Whether a date column has times of day other than midnight."""
    for cell in cells.head(500).unique():
        if not is_date(cell) and (spelled := spell_number(cell)):
            cell = spelled[0]
        time = re.search(r"(\d\d?:[\d:]+)( ?[ap]m)?", cell, re.I)
        if time and not re.fullmatch(r"[0:]+|12[0:]+ ?am", time[0], re.I):
            return True
    return False


def _likeliest(cells: pd.DataFrame, found: list[Group]) -> list[Group]:
    """Narrow down the times that the values may be for. Copies of one column count once."""
    found = [x for x in found if not mentions(x[0], names.RECORDED)] or found
    if len(found) < 2:
        return found
    sizes = {x[0]: len(cells.drop_duplicates(x)) for x in found}
    found = [x for x in found if 2 * sizes[x[0]] > max(sizes.values())]  # not a day by its hours
    found = [x for x in found if not mentions(x[0], names.SECONDARY_TIME)] or found
    return found[:1] + [x for x in found if not cells[x[0]].equals(cells[found[0][0]])]


def _role(name: str) -> str | None:
    if mentions(name, names.TARGET) and not mentions(name, names.CUTOFF):
        return "target"
    return "issued" if mentions(name, names.ISSUED) else None


def _holds_clock(cells: pd.Series) -> bool:
    if is_called(cells.name, names.HOUR) and not is_called(cells.name, names.LEAD):
        return share(cells, lambda cell: _HOUR_NUMBER.fullmatch(cell) or is_clock(cell)) >= 0.9
    return share(cells, is_clock) >= 0.5 and not is_called(cells.name, names.LEAD)

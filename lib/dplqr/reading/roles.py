"""Decide which columns hold the stamps."""

import re
from collections.abc import Callable
from dataclasses import replace
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from ..tables.names import FORECAST, words
from ..tables.steps import DAY
from . import vocabulary as names
from .clocks import is_clock, offset_of
from .dates import is_date, spell_number
from .joined import FILE
from .messages import SeriesError, first, listing, no_effect
from .numbers import is_blank, is_number
from .settings import Settings, as_list, resolve
from .stamps import Group, parse_stamps


def share(cells: pd.Series, test: Callable[[str], object]) -> float:
    """Estimate the share of a column's non-blank cells that pass a test; NaN if it has none."""
    sample = [cell for cell in cells.iloc[:: len(cells) // 200 | 1] if not is_blank(cell)]
    sample = sample or [cell for cell in cells.unique() if not is_blank(cell)][:200]
    return sum(bool(test(cell)) for cell in sample) / len(sample) if sample else float("nan")


def series_time(cells: pd.DataFrame, settings: Settings) -> list[str]:
    """Return the columns that together give each row's stamp."""
    if settings.time is not None:
        group = resolve(settings.time, cells.columns, "time")
        dates = [name for name in group if share(cells[name], is_date) >= 0.5]
        return dates + [name for name in group if name not in dates]
    dated = [name for name in cells.columns if name != FILE and share(cells[name], is_date) >= 0.5]
    dated = [x for x in dated if _named(names.TIME, x) or share(cells[x], is_number) < 0.5] or dated
    if not dated:
        year, month, day = (_exactly(cells, part) for part in (names.YEAR, names.MONTH, names.DAY))
        if year and month:
            return year + month + day + (_clock_columns(cells, year + month + day) if day else [])
        if year and (parts := [name for name in cells.columns if _divides_year(cells[name])]):
            return year + parts[:1]
        dated = [name for name in cells.columns if _numeric_time(cells[name], names.TIME)]
        dated = sorted(dated, key=lambda name: len(words(name).split()))[:1]
    if not dated:
        raise SeriesError(f"none of {listing(cells.columns)} holds dates; add them, or set time")

    def rank(name: str) -> tuple[int, ...]:
        hints = "target" in words(name), "utc" in words(name), _named(names.TIME, name)
        return not _named(names.SECONDARY_TIME, name), cells[name].nunique(), *hints

    date = max(dated, key=rank) if len(dated) > 1 else dated[0]
    if has_clock(cells[date]):
        return [date]
    if clock := _clock_columns(cells, [date, *dated]):
        return [date, *clock]
    finer = [x for x in dated if has_clock(cells[x]) and rank(x)[1] > rank(date)[1]]
    return [max((x for x in finer if not _named(names.RECORDED, x)), key=rank, default=date)]


def forecast_times(cells: pd.DataFrame, settings: Settings, notes: list[str]) -> list[Group]:
    """Return the issue columns, unless `lead` stands in for them, and the target columns."""
    issued = resolve(settings.issued, cells.columns, "issued")
    issued += resolve(settings.cutoff, cells.columns, "cutoff")
    target = resolve(settings.target, cells.columns, "target")
    free = [name for name in cells.columns if name not in [*issued, *target, FILE]]
    dated = [name for name in free if share(cells[name], is_date) >= 0.5]
    if len(dated) + bool(issued) + bool(target) < 2:
        kinds = names.TIME, names.ISSUED, names.TARGET
        dated = [name for name in free if name in dated or _numeric_time(cells[name], *kinds)]
    named = [name for name in dated if _role(name) == "issued"]
    if settings.lead:
        if named and len(dated) > 1 and not target:
            raise no_effect("lead", f"{listing(named[:1])} gives the issue time")
        if named and not target:
            raise SeriesError(f"{listing(named)} is a time of issue; add a column of targets")
        target = target or series_time(cells, settings)
        if not settings.target and (others := [x for x in dated if x not in target]):
            notes.append(f"the targets are {listing(target)}, not {listing(others)}; see target")
        return [target]
    groups = {name: [name] for name in dated}
    for at, clock in enumerate(cells.columns):  # Hours join a date of their role, or on their left.
        if clock in free and clock not in dated and _holds_clock(cells[clock]):
            owners = [x for x in dated if _role(clock) and _role(x) == _role(clock)]
            for owner in [*owners, *(x for x in cells.columns[:at][::-1] if x in dated)][:1]:
                if len(groups[owner]) == 1 and not has_clock(cells[owner]):
                    groups[owner].append(clock)
    return _pair(cells, [*groups.values()], issued, target, settings)


def _pair(
    cells: pd.DataFrame, found: list[Group], issued: Group, target: Group, settings: Settings
) -> list[Group]:
    """Take from the times that were found the roles that no setting gives, or ask for them."""
    named = [x for x in found if _role(x[0]) == "issued"]
    targets = [target] if target else [x for x in found if x not in named] or found
    issues = [issued] if issued else [x for x in named if x not in targets or len(found) == 1]
    issues = issues or [x for x in found if any(_issues(cells, x, y, settings) for y in targets)]
    targets = [x for x in targets if x not in issues]
    sizes = {x[0]: len(cells.drop_duplicates(x)) for x in targets if targets[1:]}
    for likelier in (
        lambda x: not _named(names.RECORDED, x),
        lambda x: 2 * sizes[x] > max(sizes.values()),
        lambda x: _role(x) == "target",
        lambda x: not _named(names.SECONDARY_TIME, x),
    ):
        targets = [x for x in targets if targets[1:] and likelier(x[0])] or targets
    if len(issues) == 1 == len({tuple(cells[x[0]]) for x in targets}):
        return [issues[0], targets[0]]
    times = [*filter(None, [issued, *found, target])]
    pair = [x if x[1:] else x[0] for x in (issues[:1] + targets if issues else times)]
    shown = listing([name for x in times for name in x] if times[1:] else cells.columns)
    raise SeriesError(
        f"cannot tell the issue time and the target time among {shown}; set "
        "issued and target"
        + (f", as in issued = {pair[0]!r} and target = {pair[1]!r}" if pair[1:] else "")
        + "; or if there is no issue time, as with an interval's ends or two clocks, set lead to "
        "how long before its target each value was known, as in lead = '1D'" * (not issues)
    )


def _issues(cells: pd.DataFrame, one: Group, two: Group, settings: Settings) -> bool:
    """Whether there is evidence that forecasts for the times `two` were issued at the times `one`.

    An interval's ends and two clocks are no evidence, nor is a day beside its own hours.
    """
    pairs = cells[[*dict.fromkeys(one + two)]].drop_duplicates()
    several = pairs.duplicated(one, keep=False).mean() > 0.5
    ends = _named(names.SECONDARY_TIME, two[0]) and "target" not in words(two[0])
    neutral = not (_role(one[0]) or _named(names.START, one[0]) or ends)
    named = neutral and (_role(two[0]) == "target" or settings.target)
    foretells = neutral and _named(FORECAST, one[0])
    if one == two or not (several or named or foretells):
        return False
    stamps = parse_stamps(pairs, [one, two], [], replace(settings, hour_ending=False), [])
    early, late = (x.utc for x in stamps)
    ahead = (late - early).min() >= DAY
    if (named and foretells) or (ahead and (named or foretells)):
        return True
    own_day = early.is_normalized and not ahead and not late.has_duplicates
    return bool(several and (early <= late).all() and not own_day)


def zone_column(cells: pd.DataFrame, settings: Settings) -> list[str]:
    """Find the column that gives each row's zone, by its header or by a pair like EDT and EST."""
    for name in cells.columns.difference(as_list(settings.key), sort=False):
        headed = names.TIME_ZONE.fullmatch(words(name))
        if headed or cells[name].iloc[0].lower() in names.ZONES:
            zones = cells[name].unique()
            paired = len(zones) == 2 and zones[0][:1] == zones[1][:1]
            known = ~np.isnan([offset_of(x) for x in zones])
            if (headed or paired) and known.all():
                return [name]
            if headed and len(zones) == 1 and zones[0] in available_timezones():
                return [name]
            if headed and (known.any() or paired) and not settings.timezone:
                odd = cells[name][cells[name] == zones[known.argmin()]]
                raise SeriesError(f"{first(odd)} is no known zone; correct it, or set timezone")
    return []


def _divides_year(cells: pd.Series) -> bool:
    """Whether a column holds the weeks, months or quarters that go with a column of years."""
    named = _named(names.WEEK, str(cells.name)) or _named(names.QUARTER, str(cells.name))
    pattern = re.compile(r"(q[1-4]|[wm]\d\d?)" + r"|\d\d?(\.0)?" * named, re.I)
    return share(cells, pattern.fullmatch) >= 0.9


def _role(name: str) -> str | None:
    if _named(names.TARGET, name) and not _named(names.CUTOFF, name):
        return "target"
    return "issued" if _named(names.ISSUED, name) else None


def _clock_columns(cells: pd.DataFrame, taken: list[str]) -> list[str]:
    """Find the time of day that goes with a date, and its minutes if they stand apart."""
    found = [name for name in cells.columns if name not in taken and _holds_clock(cells[name])]
    if found and not cells.duplicated(taken).any():
        # With one row a day, a column such as "peak hour" is data.
        found = [name for name in found if cells[name].nunique() == 1 or len(cells) < 3]
    if not found:
        return []
    numeric = {name: share(cells[name], is_number) >= 0.5 for name in found}

    def rank(name: str) -> tuple[bool, ...]:
        unnamed, period = not names.HOUR.fullmatch(words(name)), _named(names.PERIOD, name)
        return unnamed, numeric[name], period, _named(names.SECONDARY_TIME, name)

    clock = min(found, key=rank)
    parts = [x for x in found if _named(names.PERIOD, x) and 1 < cells[x].nunique() <= 12]
    finer = _exactly(cells, names.MINUTE) or [name for name in parts if name != clock][:1]
    return [clock, *finer] if numeric[clock] else [clock]


def _holds_clock(cells: pd.Series) -> bool:
    if names.LEAD.fullmatch(words(str(cells.name))):
        return False
    if names.HOUR.fullmatch(words(str(cells.name))):
        pattern = re.compile(r"(?i)(h|hour)? ?\d{1,4}([.,]00?|\.(15|30|45)| ?[-–] ?\d\d?)?")
        return share(cells, lambda cell: pattern.fullmatch(cell) or is_clock(cell)) >= 0.9
    return share(cells, is_clock) >= 0.5


def has_clock(cells: pd.Series) -> bool:
    """Whether a date column has times of day other than midnight."""

    def timed(cell: str) -> bool:
        if not is_date(cell) and (number := spell_number(cell)):
            cell = number[0]
        time = re.search(r"(\d\d?:[\d:]+)( ?[ap]m)?", cell, re.I)
        return bool(time and not re.fullmatch(r"(?i)[0:]+|12[0:]+ ?am", time[0]))

    return any(map(timed, cells.head(500).unique()))


def _numeric_time(cells: pd.Series, *patterns: re.Pattern[str]) -> bool:
    named = any(_named(pattern, str(cells.name)) for pattern in patterns)
    return named and share(cells, spell_number) >= 0.9


def _named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(words(name)))


def _exactly(cells: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in cells.columns if pattern.fullmatch(words(name))][:1]

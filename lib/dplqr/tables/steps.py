"""The step between a series' stamps, and the seasons that it suggests."""

import re

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .. import _checks as check

DAY = pd.Timedelta(days=1)
_MONTHS = {"M": 1, "Q": 3, "Y": 12}
#: Units that some versions of pandas take and others refuse, in a spelling that all take.
_UNITS = {"t": "min", "l": "ms", "u": "us", "n": "ns", "d": "D", "w": "W"}
_CALENDAR_LENGTH = re.compile(r"(\d*) ?(?:([MQY])[SE]|(?i:(month|quarter|year)s?))")
#: In seconds, the steps that jittering stamps may stand for: from a second to a day.
_ROUND_STEPS = np.append(
    np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]), 3600 * np.array([1, 2, 3, 6, 12, 24])
)


def duration(text: str) -> pd.Timedelta | pd.DateOffset:
    """A length of time such as ``"h"``, ``"60T"`` or ``"1MS"``, read alike on every pandas."""
    if match := _CALENDAR_LENGTH.fullmatch(text.strip()):
        count, code, word = match.groups()
        return pd.DateOffset(months=int(count or 1) * _MONTHS[code or word[0].upper()])
    if re.search(r"(?<![A-Za-z])M\b", re.sub("^P.*T.*", "", text)):
        raise ValueError("M may be a minute or a month")
    if not text.startswith("P"):  # as in ISO 8601
        text = re.sub(r"^\s*(?=[a-z])", "1", text.lower())
        text = re.sub(r"[a-z]+", lambda unit: _UNITS.get(unit[0], unit[0]), text)
    return pd.Timedelta(text)


def length(text: str) -> pd.Timedelta:
    """The same as a fixed length, with months as long as they were from the start of 2000."""
    start = pd.Timestamp("2000-01-01")
    return start + duration(text) - start


def months_of(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Each stamp's month, counted from January 1970."""
    return stamps.to_numpy().astype("datetime64[M]").astype("int64")


def same_periods(times: pd.DatetimeIndex, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Label months, quarters or years as the series does, if none has two of the times."""
    distinct = times.unique()
    if len(stamps) < 2 or np.diff(stamps).min() < 26 * DAY or len(distinct) < 2:
        return times
    months = months_of(stamps)
    stride = max(months[1] - months[0], 1)
    if (np.diff(months) != stride).any() or np.diff(np.sort(months_of(distinct))).min() < stride:
        return times
    labels_the_end = stamps[0].day > 25
    first_month = months[0] - stride + 1 if labels_the_end else months[0]
    steps = (months_of(times) - first_month) // stride
    inside = steps.clip(0, len(stamps) - 1)
    return stamps[inside].where(inside == steps, times)


def spacing(
    stamps: pd.DatetimeIndex, step: str | None, notes: list[str]
) -> tuple[np.ndarray, int, pd.offsets.BaseOffset]:
    """Count the stamps in months, business days or microseconds: (ticks, step, frequency)."""
    values = stamps.as_unit("us").to_numpy()
    ticks = values.astype("int64")
    stated = duration(step) if step else None
    if isinstance(stated, pd.DateOffset):
        stride = stated.kwds["months"]
        return months_of(stamps), stride, pd.offsets.MonthBegin(stride)
    usual = length(step) if step else pd.Timedelta(commonest(np.diff(ticks)), "us")
    one_time_of_day = (stamps - stamps.normalize()).nunique() == 1
    if not step and one_time_of_day:
        monthly = _month(stamps) if usual >= 28 * DAY else None
        if monthly:
            months = months_of(stamps)
            stride = commonest(np.diff(months))
            return months, stride, monthly * stride
        days = values.astype("datetime64[D]")
        weekend_days = (days[-1] - days[0]).astype(int) - np.busday_count(days[0], days[-1])
        if usual == DAY and weekend_days and np.is_busday(days).all():
            if weekend_days == 2:
                notes.append(
                    "read as business days, as the one weekend is absent; if not, set step"
                )
            return np.busday_count(days[0], days), 1, pd.offsets.BDay()
    stride = usual // pd.Timedelta(1, "us")
    if usual % (7 * DAY) == pd.Timedelta(0):
        return ticks, stride, pd.offsets.Week(usual.days // 7, weekday=stamps[0].weekday())
    if usual % DAY == pd.Timedelta(0):
        return ticks, stride, pd.offsets.Day(usual.days)
    return ticks, stride, to_offset(usual)


def _month(stamps: pd.DatetimeIndex) -> pd.offsets.BaseOffset | None:
    """The monthly rule that every stamp follows, if there is one."""
    for rule in map(to_offset, ["MS", "ME", "BMS", "BME"]):
        if all(map(rule.is_on_offset, stamps)):
            return rule
    return pd.DateOffset(months=1) if stamps.day.nunique() == 1 and stamps[0].day <= 28 else None


def own_step(stamps: pd.DatetimeIndex, series: np.ndarray | None = None) -> pd.Timedelta:
    """The usual gap within each series, or the round step nearest to it if the stamps jitter."""
    series = np.zeros(len(stamps)) if series is None else series
    ticks = stamps.as_unit("us").to_numpy().astype("int64")
    order = np.lexsort([ticks, series])
    gaps = np.diff(ticks[order]) / 1e6
    gaps = gaps[(gaps > 0) & (np.diff(series[order]) == 0)]
    if not len(gaps):
        return DAY
    usual = np.median(gaps)
    jitters = np.mean(gaps == usual) < 0.5
    if jitters and 1 < usual < 1.5 * _ROUND_STEPS[-1]:
        usual = _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()]
    return pd.Timedelta(seconds=usual).as_unit("us")


def commonest(numbers: np.ndarray) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def parse_step(text: str) -> pd.offsets.BaseOffset:
    """The step that pandas writes as this text."""
    if months := re.fullmatch(r"<(?:(\d+) \* )?DateOffsets?: months=(\d+)>", text):
        return pd.DateOffset(months=int(months[1] or 1) * int(months[2]))
    try:
        step = to_offset(text)
        if not step.rule_code.startswith(("C", "cbh")):  # their holidays are not in the text
            return step
    except ValueError:
        pass
    raise ValueError(
        f"the step {text!r} cannot be carried on past the study; use combine with a prior, or "
        "study the series on a plain step such as 'D' or 'B'"
    )


def seasons(index: pd.DatetimeIndex, training: int, season: int | None) -> tuple[int, int]:
    """The steps in a season, and in a day if that divides it, or else the season again.

    Unless it is given, the season is the longest natural one that fits thrice in ``training``.
    """
    mean_step = (index[training - 1] - index[0]) / max(training - 1, 1)
    per_day = DAY / mean_step
    if season is None:
        natural = [7 * per_day, per_day] if per_day > 0.5 else [365.25 * per_day]
        fitting = [steps for steps in natural if 1 <= steps <= training / 3]
        season = round(fitting[0]) if fitting else 1
    check.within("season", check.count("season", season), training)
    day = round(per_day)
    if day > 1 and season % day == 0:
        return season, day
    return season, season

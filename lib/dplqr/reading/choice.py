"""Tell a file's forecasts from the actuals, intervals and quantiles that stand beside them."""

import re

import pandas as pd

from ..forecasting.names import ACTUAL, FORECAST, subject, words
from .joined import plain, rows_where
from .messages import SeriesError, listing, quote
from .numbers import is_number, label
from .roles import share
from .settings import Settings, as_list
from .vocabulary import LEAD, QUANTILE

_BAND = re.compile(r"(.*?) ?\b(?:ci )?(?:lower|upper|lo|hi|low|high|std|sd)(?: bound)?(?: ?\d+)*")
_LEVEL = re.compile(
    r"(.*?)[-_ ]*(?:(?<![a-z])(?:q|p|quantile|percentile)[-_ ]?(\d*\.?\d+)"
    r"|(0\.\d+)|(\d*\.?\d+) ?%)",
    re.I,
)


def forecast_columns(
    cells: pd.DataFrame, times: list[str], cutoff: bool, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Drop what is not a point forecast, unless a setting names it."""
    asked = {words(name) for name in as_list(settings.columns) + as_list(settings.value)}
    fixed = asked | {words(name) for name in as_list(settings.key) + times}
    for name in (x for x in cells.columns if words(x) not in fixed):
        if QUANTILE.fullmatch(words(name)):
            cells = _median_rows(cells, name, notes)
        elif LEAD.fullmatch(words(name)) and not settings.lead and cells.shape[1] > len(times) + 1:
            notes.append(f"dropped {quote(name)}, as the two stamps give the lead time")
            cells = cells.drop(columns=name)
    if asked & set(map(words, cells.columns)):
        return cells
    free = [
        x for x in cells.columns if words(x) not in fixed and share(cells[x], is_number) >= 0.25
    ]
    spread = _spread(free)
    actuals = _actuals([name for name in free if name not in spread], cutoff)
    for names, kind in (spread, "the forecast's spread"), (actuals, "actuals"):
        if names:
            notes.append(f"dropped {listing(names)} as {kind}; columns or value can choose them")
    return cells.drop(columns=spread + actuals)


def _median_rows(cells: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    levels = list(cells[name].unique())
    if len(levels) > 101:
        return cells
    values = [plain(re.sub(r"(?i)^(q|p|quantile)[-_ ]?|%", "", level)) for level in levels]
    medians = [x for x, value in zip(levels, values, strict=True) if value in (0.5, 50, "median")]
    if found := medians or (levels if len(levels) == 1 else []):
        notes.append(
            f"kept the rows where {quote(name)} is {label(found[0])}; where can choose others"
        )
        return rows_where(cells, name, label(found[0]))
    raise SeriesError(
        f"{quote(name)} has no median; set where to one of its levels, as in "
        f"{{{quote(name)} = {quote(label(levels[len(levels) // 2]))}}}"
    )


def _spread(names: list[str]) -> list[str]:
    """The ends of intervals, and the quantiles other than a median that is needed."""
    centres = {*map(words, names), *(subject(x) for x in names if FORECAST.search(words(x)))}
    centres |= {""} if "mean" in centres else set()
    bands = {x: m[1] for x in names if (m := _BAND.fullmatch(words(x))) and m[1] in centres}
    stems = list(bands.values())
    spread = [x for x, stem in bands.items() if stems.count(stem) > 1]
    spread += [
        x for x in names for y in names if words(y) in stems and words(x) == f"{words(y)} median"
    ]
    levels = {x: m for x in names if (m := _LEVEL.fullmatch(x))}
    for stem in {m[1] for m in levels.values()}:
        group = {x: m[2] or m[3] or m[4] for x, m in levels.items() if m[1] == stem}
        others = [x for x, level in group.items() if not re.fullmatch(r"0?\.50*|50(\.0*)?", level)]
        total = sum(float(level) for level in group.values())  # quantiles lie evenly about a median
        even = any(abs(total / len(group) - half) < 0.001 for half in (0.5, 50))
        if even and len(others) > 1 and (len(others) < len(group) or words(stem) in centres):
            spread += others
    return sorted(spread, key=names.index)


def _actuals(names: list[str], cutoff: bool) -> list[str]:
    """Columns with a forecast of the same subject beside them. A backtest calls its actuals y."""
    actual = [x for x in names if (x == "y" and cutoff) or ACTUAL.search(words(x))]
    others = {subject(x) for x in names if x not in actual}
    foretold = {subject(x) for x in names if FORECAST.search(words(x))}
    return [
        x
        for x in names
        if (subject(x) in foretold and not FORECAST.search(words(x)))
        or (x in actual and others and (subject(x) in {*others, "", "y"} or len(others) == 1))
    ]

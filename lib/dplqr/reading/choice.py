"""Tell a file's forecasts from the actuals, intervals and quantiles that stand beside them."""

import re

import pandas as pd

from ..forecasting.names import ACTUAL, FORECAST, subject, words
from .joined import rows_where
from .messages import SeriesError, listing, quote
from .numbers import is_number, label
from .roles import share
from .settings import Settings, as_list
from .vocabulary import LEAD, QUANTILE

_BAND = re.compile(r"(.*?) ?\b(?:lower|upper|lo|hi|low|high|std|sd)(?: bound| ci)?(?: ?\d+)*")
_LEVEL = re.compile(
    r"(.*?)[-_ ]*(?:(?<![a-z])(?:q|p|quantile|percentile)[-_ ]?([\d.]+)|(0\.\d+)|([\d.]+) ?%)", re.I
)


def forecast_columns(
    cells: pd.DataFrame, times: list[str], cutoff: bool, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Drop what is not a point forecast, unless a setting names it."""
    named = as_list(settings.columns) + as_list(settings.key) + as_list(settings.value)
    asked = [words(name) for name in named + times]
    for name in cells.columns:
        if QUANTILE.fullmatch(words(name)) and words(name) not in map(words, as_list(settings.key)):
            cells = _median_rows(cells, name, notes)

    def drop(names: list[str], reason: str) -> pd.DataFrame:
        if names := [name for name in names if words(name) not in asked]:
            notes.append(f"dropped {listing(names)} as {reason}")
        return cells.drop(columns=names)

    cells = drop([x for x in cells.columns if LEAD.fullmatch(words(x))], "the lead time")
    if settings.value is None:
        for find, reason in (_spread, "spread"), (lambda x: _actuals(x, cutoff), "actuals"):
            numeric = [x for x in cells if x not in times and share(cells[x], is_number) >= 0.25]
            cells = drop(find(numeric), f"{reason} beside the forecast; columns can choose another")
    return cells


def _median_rows(cells: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    levels = list(cells[name].unique())
    if len(levels) > 101:
        return cells
    median = re.compile(r"[a-z_ ]*(0?[.,]50*|50([.,]0*)? ?%?)|median", re.I)
    if found := [x for x in levels if len(levels) == 1 or median.fullmatch(label(x))]:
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
    centres = {words(name) for name in names} | {
        subject(x) for x in names if FORECAST.search(words(x))
    }
    spread = [x for x in names if (m := _BAND.fullmatch(words(x))) and m[1] in centres]
    levels = {x: m for x in names if (m := _LEVEL.fullmatch(x))}
    for stem in {m[1] for m in levels.values()}:
        group = {x: m[2] or m[3] or m[4] for x, m in levels.items() if m[1] == stem}
        others = [x for x, level in group.items() if not re.fullmatch(r"0?\.50*|50(\.0*)?", level)]
        if len(others) > 1 and (len(others) < len(group) or words(stem) in centres):
            spread += others
    return sorted(spread, key=names.index)


def _actuals(names: list[str], cutoff: bool) -> list[str]:
    """Columns about the same thing as another that is more plainly a forecast."""

    def rank(name: str) -> int:
        actual = ACTUAL.search(words(name)) or (name == "y" and cutoff)
        return 2 if FORECAST.search(words(name)) else 0 if actual else 1

    def about(name: str) -> str:
        return "" if name == "y" and cutoff else subject(name)

    ranks, topics = {x: rank(x) for x in names}, {x: about(x) for x in names}
    return [
        x
        for x in names
        if any(
            ranks[y] > ranks[x]
            and (topics[x] == topics[y] or (not ranks[x] and "" in (topics[x], topics[y])))
            for y in names
        )
    ]

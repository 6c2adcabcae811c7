"""Tell a file's forecasts from the actuals, intervals and quantiles that stand beside them."""

import re

import pandas as pd

from ..tables.names import ACTUAL, FORECAST, subject, words
from .joined import rows_where
from .messages import listing, quote
from .numbers import is_number, label
from .roles import share
from .settings import Settings, as_list
from .vocabulary import LEAD, QUANTILE

_HALF, _SPELT = r"0?[.,]50*", r"(q|p|quantile)[-_ ]?(50|0?[.,]50*)|50(\.0*)? ?%|median"
_BAND = re.compile(r"(.*?) ?\b(?:ci )?(?:lower|upper|lo|hi|low|high|std|sd)(?: bound)?(?: ?\d+)*")
_LEVEL = re.compile(
    r"(.*?)[-_ ]*(?:(?<![a-z])(?:q|p|quantile|percentile)[-_ ]?(\d*\.?\d+)"
    r"|(0\.\d+)|(\d*\.?\d+) ?%)",
    re.I,
)


def median_rows(
    cells: pd.DataFrame, times: list[str], settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Keep the median, if a header, another column or the cell itself says that it is one."""
    few = [x for x in _free(cells, times, settings) if cells[x].head(1000).nunique() <= 200]
    marked = cells[few].isin(["quantile", "Quantile"]).any(axis=None)
    for name in few:
        levels, headed = [*map(label, cells[name].unique())], QUANTILE.fullmatch(words(name))
        forms = {_HALF: headed or marked, _SPELT: headed or settings.key, r"50(\.0*)?": headed}
        found = [x for y in forms if forms[y] for x in levels if re.fullmatch(y, x, re.I)]
        for level in (found or levels * bool(headed and len(levels) == 1))[:1]:
            kept = rows_where(cells, name, level)
            if headed or 2 * len(kept.drop_duplicates(times)) > len(cells.drop_duplicates(times)):
                notes.append(f"kept the rows where {quote(name)} is {level}; where chooses others")
                return kept
    return cells


def forecast_columns(
    cells: pd.DataFrame, cutoff: bool, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """Drop what is not a point forecast, unless a setting names the columns."""
    if len(_free(cells, [], settings)) < cells.shape[1]:
        return cells
    free = [x for x in cells.columns if share(cells[x], is_number) >= 0.25]
    leads = [x for x in free if LEAD.fullmatch(words(x)) and free[1:] and not settings.lead]
    spread = _spread(free)
    others = _others([name for name in free if name not in leads + spread], cutoff)
    for names, kind in (leads, "leads"), (spread, "the spread"), (others, "actuals or the like"):
        if names:
            notes.append(f"dropped {listing(names)} as {kind}; columns or value can choose them")
    return cells.drop(columns=leads + spread + others)


def _free(cells: pd.DataFrame, times: list[str], settings: Settings) -> list[str]:
    """The columns that no setting has given a role."""
    taken = times + as_list(settings.key) + as_list(settings.columns) + as_list(settings.value)
    return [x for x in cells.columns if words(x) not in map(words, taken)]


def _spread(names: list[str]) -> list[str]:
    """The ends of intervals, and the quantiles other than a median that is needed."""
    centres = {*map(words, names), *(subject(x) for x in names if FORECAST.search(words(x)))}
    centres |= {""} if "mean" in centres else set()
    bands = {x: m[1] for x in names if (m := _BAND.fullmatch(words(x))) and m[1] in centres}
    stems = list(bands.values())
    medians = {f"{words(x)} median" for x in names if words(x) in stems}
    spread = [x for x in names if stems.count(bands.get(x)) > 1 or words(x) in medians]
    levels = {x: m for x in names if (m := _LEVEL.fullmatch(x))}
    for stem in {m[1] for m in levels.values()}:
        group = {x: m[2] or m[3] or m[4] for x, m in levels.items() if m[1] == stem}
        others = [x for x, level in group.items() if not re.fullmatch(r"0?\.50*|50(\.0*)?", level)]
        total = sum(float(level) for level in group.values())  # quantiles lie evenly about a median
        even = any(abs(total / len(group) - half) < 0.001 for half in (0.5, 50))
        if even and len(others) > 1 and (len(others) < len(group) or subject(stem) in centres):
            spread += others
    return spread


def _others(names: list[str], cutoff: bool) -> list[str]:
    """Actuals, and whatever stands beside a named forecast of its subject, or of no subject."""
    named = [x for x in names if FORECAST.search(words(x))]
    foretold = [{*subject(x).split()} - {"y"} for x in named if subject(x) or not _LEVEL.match(x)]
    actual = [x for x in names if (x == "y" and cutoff) or ACTUAL.search(words(x))]
    rest = {subject(x) for x in names if x not in actual}
    return [
        x
        for x in names
        if (x not in named and any(y <= {*words(x).split()} for y in foretold))
        or (x in actual and rest and (subject(x) in {*rest, "", "y"} or len(rest) == 1))
    ]

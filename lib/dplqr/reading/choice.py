"""Tell a file's forecasts from the actuals, intervals and quantiles that stand beside them."""

import re

import pandas as pd

from ..tables.names import ACTUAL, FORECAST, mentions, subject, words
from .messages import listing, note
from .numbers import is_number, share
from .settings import Settings, as_list
from .vocabulary import LEAD, is_called

#: The words of ``yhat_lower`` or ``ETS-hi-90``, with the forecast's own name as the group.
_BAND = re.compile(r"(.*?) ?\b(?:ci )?(?:lower|upper|lo|hi|low|high|std|sd)(?: bound)?(?: ?\d+)*")
#: Words that mark an end of an interval whatever the forecast is called.
_BOUND = re.compile(r"\b(lower|upper) (\w+ )?(bound|limit|ci)\b")
#: ``load_p90``, ``0.9`` or ``90%``, with the forecast's own name and the level as groups.
_LEVEL = re.compile(
    r"(.*?)[-_ ]*(?:(?<![a-z])(?:q|p|quantile|percentile)[-_ ]?(\d*\.?\d+)"
    r"|(0\.\d+)|(\d*\.?\d+) ?%)",
    re.I,
)


def forecast_columns(cells: pd.DataFrame, cutoff: bool, settings: Settings) -> pd.DataFrame:
    """Drop what is not a point forecast, unless a setting names the columns."""
    wanted = [words(name) for name in as_list(settings.columns)]
    if settings.value or any(words(name) in wanted for name in cells.columns):
        return cells
    names = [name for name in cells.columns if share(cells[name], is_number) >= 0.25]
    if len(names) < 2:
        return cells
    leads = [name for name in names if is_called(name, LEAD) and not settings.lead]
    levels = [name for name in names if words(name) in ("quantile", "percentile")]
    spread = levels + _bands(names) + _outer_quantiles(names)
    others = _others([name for name in names if name not in leads + spread], cutoff)
    for dropped, kind in (leads, "leads"), (spread, "the spread"), (others, "actuals or the like"):
        if dropped:
            note(f"dropped {listing(dropped)} as {kind}; columns or value can choose them")
    return cells.drop(columns=leads + spread + others)


def _bands(names: list[str]) -> list[str]:
    """The ends of intervals around a forecast, and a median that only repeats it."""
    centres = _centres(names)
    repeats = {f"{words(name)} median" for name in names}
    medians = [name for name in names if words(name) in repeats]
    bands = {name: _BAND.fullmatch(words(name)) for name in names}
    if sum(mentions(name, FORECAST) for name in names) == 1:  # A bare "lower" can only be its.
        centres.add("")
    ends = [x for x, band in bands.items() if mentions(x, _BOUND) or (band and band[1] in centres)]
    return ends + medians if 1 < len(ends) < len(names) else []


def _outer_quantiles(names: list[str]) -> list[str]:
    """The quantiles that lie evenly about a median or a forecast, as p1, p2 and p3 do not."""
    matches = [match for match in map(_LEVEL.fullmatch, names) if match]
    dropped = []
    for stem in dict.fromkeys(match[1] for match in matches):
        levels = {m[0]: float(m[2] or m[3] or m[4]) for m in matches if m[1] == stem}
        outer = [name for name, level in levels.items() if level not in (0.5, 50)]
        even = round(sum(levels.values()) / len(levels), 3) in (0.5, 50)
        if even and (len(outer) < len(levels) or subject(stem) in _centres(names)):
            dropped += outer
    return dropped


def _centres(names: list[str]) -> set[str]:
    """The words by which an interval or a quantile may refer to one of these columns."""
    centres = {words(name) for name in names}
    centres |= {subject(name) for name in names if mentions(name, FORECAST)}
    return centres | {""} if "mean" in centres else centres


def _others(names: list[str], cutoff: bool) -> list[str]:
    """Actuals, and whatever stands beside a named forecast of its subject, or of no subject."""
    forecasts = [
        name for name in names if mentions(name, FORECAST) and words(name) not in ("p50", "q50")
    ]
    foretold = [set(subject(name).split()) - {"y"} for name in forecasts]
    actuals = [name for name in names if mentions(name, ACTUAL) or (cutoff and name == "y")]
    subjects = {subject(name) for name in names if name not in actuals}
    dropped = []
    for name in names:
        own_words = set(words(name).split())
        beside_forecast = name not in forecasts and any(x <= own_words for x in foretold)
        is_foretold = len(subjects) == 1 or (subjects and subject(name) in {*subjects, "", "y"})
        if beside_forecast or (name in actuals and is_foretold):
            dropped.append(name)
    return dropped

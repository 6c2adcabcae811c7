"""The names that a series may have, their words, and whether they mean forecasts or actuals."""

import re
import unicodedata

# These match the result of `words`.
FORECAST = re.compile(
    r"\b((point )?forecast(s|ed)?|fcst|fc|pred(icted|ictions?)?|prognos[ea]|prognoza|day ahead"
    r"|previ(sione?|sao|st[ao])|pronostico|vorhersage|voorspelling|median"
    r"|[pq] ?(50|0 5))\b|((?<=\by)|\b)hat\d*\b"
)
ACTUAL = re.compile(r"\b(actuals?|observed|obs|measured|reali[sz]ed|truth|true|outturn|ist)\b")

#: Characters that command a terminal, break a line or turn the direction of the text.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def check_names(table: str, names: list[str]) -> None:
    """Refuse names that could be mixed up, or that could not be shown or written."""
    seen: dict[str, str] = {}
    for name in names:
        if _CONTROL.search(name):
            raise ValueError(f"the column {name!r} of {table} has a control character; rename it")
        twin = seen.get(name.casefold())
        if twin == name:
            raise ValueError(f"{table} has two columns {name!r}")
        if twin is not None:
            raise ValueError(
                f"{table} has the columns {twin!r} and {name!r}, which differ only in letter "
                "case; rename one"
            )
        seen[name.casefold()] = name
    if "time" in names and "time of the step" in names:
        raise ValueError(
            f"{table} has the columns 'time' and 'time of the step', but a bid needs one of "
            "those headers for its stamps; rename one"
        )


def words(name: str) -> str:
    """Reduce ``Année_issueTime`` to ``annee issue time``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.lower()))


def subject(name: str) -> str:
    """Reduce both ``Load forecast`` and ``actual_load`` to ``load``."""
    return " ".join(ACTUAL.sub("", FORECAST.sub("", words(name))).split())


def mentions(name: object, *patterns: re.Pattern[str]) -> bool:
    """Whether any of the patterns occurs among the words of a name."""
    return any(pattern.search(words(str(name))) for pattern in patterns)

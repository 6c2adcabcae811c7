"""What a column's name says: its words, and whether it holds forecasts or actuals."""

import re
import unicodedata

# These match the result of `words`.
FORECAST = re.compile(
    r"\b((point )?forecast(s|ed)?|fcst|fc|pred(icted|ictions?)?|prognos[ea]|prognoza|day ahead"
    r"|previ(sione?|sao|st[ao])|pronostico|vorhersage|voorspelling|median"
    r"|[pq] ?(50|0 5))\b|((?<=\by)|\b)hat\d*\b"
)
ACTUAL = re.compile(r"\b(actuals?|observed|obs|measured|reali[sz]ed|truth|true|outturn|ist)\b")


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

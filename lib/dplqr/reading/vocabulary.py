"""Words that files use for months, time zones, columns, units and missing values."""

import re

from ..tables.names import words


def is_called(name: object, pattern: re.Pattern[str]) -> bool:
    """Whether the pattern matches all the words of a name."""
    return bool(pattern.fullmatch(words(str(name))))


_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}

#: Hours ahead of UTC.
ZONES = (
    {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
    | {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
    | {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
)

#: Cells that mean "no value", in any letter case.
BLANK = (
    r"n\.?[/ ]?[ae]\.?|<na>|nan|null|nil|none|missing|empty|no ?data|not available|[-–—?.]{1,3}"
    r"|#(?:n/a|nv|div/0!|value!|ref!|num!|null!|name\?)"
)

# The patterns below are for `mentions` and `is_called`, except UNIT.
YEAR = re.compile(r"year|yr|yyyy|jahr|annee|ano|anno|jaar")
MONTH = re.compile(r"month|mo|mon|mm|monat|mois|mes|mese|maand")
DAY = re.compile(r"day|dy|dd|tag|jour|dia|giorno|dag")
MINUTE = re.compile(r"minute|minuto|min|mi|mn")
HOUR = re.compile(
    r"(\w+ )?(hour|hr|he|hh|time|stunde|uhrzeit|zeit|heure|hora|ora|uur|period[eo]?|interval)"
    r"( (end|ending|beginning|start|starting|of day|utc|gmt|local|[a-z]{1,2}[sde]t))*( \d+)*"
)
HOUR_ENDING = re.compile(
    r"\b(he|(hour|hr|interval|period) ?end(ing|ed)?|time ending|end of (hour|interval))\b"
)
WEEK = re.compile(r"\b((iso|epi|year)?week|wk|^kw$|(kalender)?woche|semaine|semana|yyyyww)\b")
QUARTER = re.compile(r"\b((year)?quarter|qtr|quartal|trimestre|yyyyq)\b")
WEEK_OR_QUARTER = re.compile(rf"({WEEK.pattern}|{QUARTER.pattern})( no| nr| number)?")
UTC = re.compile(r"\b(utc|gmt)\b(?! \d)")
TIME_ZONE = re.compile(r"time ?zone( name)?|tz|zeitzone|((utc|gmt|tz|time ?zone) )offset")
PERIOD = re.compile(r"\b(period[eo]?|interval)\b")
TIME = re.compile(
    r"\b(date|time(?! zone)|datetime|timestamp|stamp|ts|ds|dt|t|epoch|unix|utc|period|when"
    rf"|datum|zeit|zeitstempel|fecha|yyyymm\w*|{YEAR.pattern}|month|monat|day|tag)\b"
    rf"|{WEEK.pattern}|{QUARTER.pattern}"
)
RECORDED = re.compile(r"\b(updated?|modified|created|publish\w*|issued?)\b")
START = re.compile(r"\b(start|starting|begin|beginning|beginn|from|von|debut|inicio|desde)\b")
END = re.compile(r"\b(end|ending|ende|to|until|bis|fin|final|hasta)\b")
SECONDARY_TIME = re.compile(f"{END.pattern}|{RECORDED.pattern}")
CUTOFF = re.compile(r"\b(cut ?off|train\w* end|last (seen|observ\w*|obs|known|train\w*))\b")
ISSUED = re.compile(
    r"\b(issu\w*|origin|run|init|initiali\w*|creat\w*|publi\w*|made|as ?of|vintage|ref"
    r"|reference(?! period)|analysis (time|date)|date (d )?emission"
    rf"|generated|released?|base|erstell\w*)\b|{CUTOFF.pattern}"
)
TARGET = re.compile(r"\b(target\w*|valid\w*|deliver\w*|for|ds|liefer\w*)\b")
LEAD = re.compile(r"(forecast )?(lead|leadtime|horizon|steps?)( (time|h|hours?|days?|ahead))*")
KEY = re.compile(
    r"\b(id|key|code|series|name|variable|region|zone|area|site|station|sensor|meter|node"
    r"|store|item|location|source)\b"
)
IDENTIFIER = re.compile(
    r"(\w+ )*(id|code|serial|mpan|mprn|nmi|ean|pdl|prm|cups|\w*nummer|zahlpunkt)"
    rf"|({KEY.pattern}|account|customer|contract|device|serial|zahler|compteur)( (number|no|nr))?"
)
LABEL = re.compile(r"\b(id|run|revision|version|member|scenario|sample|ensemble|draw)\b")
TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|gesamt|average|avg|mean|mittelwert"
    r"|min|max|minimum|maximum|count)( \w+){0,2}"
)

UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[kmg]?(w|wh|va|var|v)|kg|m3|m³|°.|%|[$€£]|eur|usd|gbp|\S+/\S+|-", re.I
)

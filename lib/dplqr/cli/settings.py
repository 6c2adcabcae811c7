"""Reading and checking a scenario file, before any data is touched."""

import codecs
import difflib
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import _checks as check
from ..fusion.rules import RULES
from ..reading import read_forecasts, read_series
from ..solvers.allocation import MAX_BUDGET
from ..source import LOGISTIC, PresumedScope, Source
from ..study.split import boundary
from ..study.study import GAP, SAMPLES
from ..study.vendors import FORECASTERS

#: The largest scenario file, in bytes.
MAX_BYTES = 10_000_000
#: The most sources in a scenario.
MAX_SOURCES = 200


def options_of(reader: Callable[..., Any]) -> list[str]:
    """The names of a reader's settings."""
    return list(inspect.signature(reader).parameters)[1:]


_OWN = [*LOGISTIC, "prices", "name", "scope", "window", "mechanism", "delta", "per_person"]
_OWN += ["covers", "dataset"]
#: The tables that can name the controller, and the keys that each requires.
CONTROLLERS = {
    "system": ["horizon"],
    "battery": ["horizon", "power", "energy", "slope"],
    "purchase": ["horizon"],
}
Keys = dict[str, list[str]]
#: The keys of each table.
KEYS = {
    "": ["budget", "price", "seed", "utc", "series", *CONTROLLERS, "split", "plan", "sources"],
    "[series]": ["file", "bounds", "season", "delay", *options_of(read_series)],
    "[system]": ["horizon", *"ABCQR"],
    "[battery]": ["horizon", "power", "energy", "slope", "efficiency", "start", "parts"],
    "[purchase]": ["horizon", "price", "parts"],
    "[split]": ["test", "calibration", "every"],
    "[plan]": ["rule", "sample", "correct", "gap", "time_limit"],
    "[[sources]]": [
        *[*_OWN, "forecaster", "file", "counts"],
        *dict.fromkeys(options_of(read_forecasts) + options_of(read_series)),
    ],
}


@dataclass(frozen=True)
class Vendor:
    """A source, with a built-in forecaster, or a file of forecasts or counts and how to read it."""

    source: Source
    forecaster: str | None
    file: Path | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Scenario:
    """A checked scenario. The page "The scenario file" describes every key."""

    budget: float
    price: float | None
    seed: int
    utc: bool
    file: Path
    options: dict[str, Any]
    bounds: Any
    season: int | None
    delay: int
    system: dict[str, Any]
    test: float | pd.Timestamp
    calibration: float | pd.Timestamp
    rule: str
    gap: float
    time_limit: float
    vendors: tuple[Vendor, ...]
    every: int = 1
    sample: str = "private"
    correct: bool = True
    controller: str = "system"


def load_scenario(path: Path, budget: float | None = None, live: bool = False) -> Scenario:
    """Read a scenario. A ``budget`` replaces the file's own. A ``live`` one needs no test data."""
    with check.located(path):
        return checked_scenario(parse(path), path, budget, live)


def checked_scenario(
    content: dict[str, Any], path: Path, budget: float | None = None, live: bool = False
) -> Scenario:
    """Check the content of a scenario whose paths are relative to ``path``."""
    content = {"split": {"test": 1}} | content if live else content
    top = checked_table("", content, ["series", "split", "sources"])
    if len(named := [name for name in CONTROLLERS if name in top]) != 1:
        found = " and ".join(map(repr, named)) + " are given" if named else "'system' is missing"
        raise ValueError(f"{found}; give one of [system], [battery] and [purchase]")
    kind, real = named[0], named[0] != "system"
    if real and "price" in top:
        own = "slope in [battery]" if kind == "battery" else "price in [purchase]"
        raise ValueError(f"the price at the top is for [system] alone; set {own}")
    series = checked_table("[series]", top["series"], ["file"])
    system = checked_table(f"[{kind}]", top[kind], CONTROLLERS[kind])
    split = checked_table("[split]", top["split"], [] if live else ["test"])
    plan = checked_table("[plan]", top.get("plan", {}), [])
    horizon = check.count("horizon", system["horizon"])
    check.choice("rule", rule := plan.get("rule", "linear"), RULES)
    sample = plan.get("sample", "private" if rule == "linear" else "exact")
    check.choice("sample", sample, SAMPLES)
    if sample == "private" and rule != "linear":
        raise ValueError(
            f'the {rule} rule is fitted on forecasts without noise; set sample = "exact"'
        )
    if budget is None and (budget := top.get("budget")) is None:
        raise ValueError("budget is missing; put it before the first table, or pass --budget")
    return Scenario(
        budget=check.number("budget", budget, least=0, most=MAX_BUDGET),
        price=check.number("price", top["price"], above=0) if "price" in top else None,
        seed=check.seed(top.get("seed", 0)),
        utc=flag("utc", top.get("utc", False)),
        file=beside(path, series.pop("file")),
        bounds=series.pop("bounds", None),
        season=check.count("season", series.pop("season")) if "season" in series else None,
        delay=check.count("delay", series.pop("delay", 0), least=0),
        options={"missing": "keep"} | series,
        system=system if real else {"A": 1, "B": 1, "C": -1, "Q": 1, "R": 1} | system,
        test=boundary("test", split.get("test", 1)),
        calibration=boundary("calibration", split.get("calibration", 0.4)),
        rule=rule,
        gap=check.number("gap", plan.get("gap", GAP), least=0, most=1),
        time_limit=check.number("time_limit", plan.get("time_limit", 60), above=0),
        vendors=_vendors(path, top["sources"], live),
        every=check.count("every", split.get("every", horizon if real else 1)),
        sample=sample,
        correct=flag("correct", plan.get("correct", True)),
        controller=kind,
    )


def flag(name: str, value: Any) -> bool:
    """A setting that is true or false."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return value


def parse(path: Path) -> dict[str, Any]:
    """The content of a TOML file."""
    try:
        check.within("its size in bytes", path.stat().st_size, MAX_BYTES)
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from error
    except UnicodeError as error:
        raise ValueError("is not UTF-8 text; save it as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"is not valid TOML: {error}") from error


def checked_table(
    name: str, table: Any, required: Collection[str], known: Keys = KEYS
) -> dict[str, Any]:
    """A copy of a table that has all the required keys, and none that is not known."""
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table of keys, not {table!r}")
    for key in table:
        if key not in known[name]:
            advice = _advice(name, key, known)
            raise ValueError(f"unknown key {key!r}{name and ' in ' + name}; {advice}")
    for key in required:
        if key not in table:
            raise ValueError(f"{key!r} is missing{name and ' from ' + name}")
    return dict(table)


def _advice(name: str, key: str, tables: Keys) -> str:
    if key == "sensitivity":
        return "an entry's range is set by bounds in [series]"
    if homes := [home or "the top of the file" for home, keys in tables.items() if key in keys]:
        return f"it belongs in {' or '.join(homes)}"
    known = {option.lower(): option for option in tables[name]}
    paper = {"alpha": "max_epsilon", "beta": "steepness", "gamma": "midpoint", "t": "horizon"}
    known |= {word: option for word, option in paper.items() if option in tables[name]}
    if close := difflib.get_close_matches(key.lower(), known, 1, 0.5):
        return f"did you mean {known[close[0]]!r}?"
    return f"the keys are {', '.join(tables[name])}"


def beside(scenario: Path, file: Any) -> Path:
    """A path as a file of settings means it."""
    if not isinstance(file, str):
        raise ValueError(f"file must be a path in quotes, not {file!r}")
    return scenario.parent / os.path.expanduser(file)


def _vendors(path: Path, tables: Any, live: bool) -> tuple[Vendor, ...]:
    if not isinstance(tables, list) or not tables:
        raise ValueError("each source needs a table of its own, headed [[sources]]")
    check.within("the number of sources", len(tables), MAX_SOURCES)
    vendors: list[Vendor] = []
    for number, table in enumerate(tables, 1):
        with check.located(f"source {number}"):
            vendor = vendor_of(
                path, checked_table("[[sources]]", table, []), f"source {number}", live
            )
            if not (name := vendor.source.name) or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
                raise ValueError(f"name {name!r} is empty or has control characters")
            if any(name == other.source.name for other in vendors):
                raise ValueError(f"the name {name!r} is already taken")
            vendors.append(vendor)
    return tuple(vendors)


def vendor_of(path: Path, table: dict[str, Any], name: str, live: bool) -> Vendor:
    """A source's table, checked. A ``live`` buyer has no file of its forecasts."""
    if "prices" in table and (both := [key for key in LOGISTIC if key in table]):
        raise ValueError(f"prices takes the place of the curve; remove {', '.join(both)}")
    if "prices" not in table and (lacking := [key for key in LOGISTIC if key not in table]):
        raise ValueError(f"{lacking[0]!r} is missing from [[sources]]; give the curve, or prices")
    kinds = [key for key in ("forecaster", "file", "counts") if key in table]
    if live and not kinds:
        kinds = ["counts" if table.get("mechanism") == "counts" else "file"]
        table = {kinds[0]: ""} | table
    if len(kinds) != 1:
        raise ValueError("give either forecaster or file or counts, and only one of them")
    kind, value = kinds[0], table.pop(kinds[0])
    if kind == "counts":
        table = {"mechanism": "counts"} | table
    if (kind == "counts") != (table.get("mechanism") == "counts"):
        raise ValueError('counts = "FILE" and mechanism = "counts" go only with each other')
    if kind == "forecaster" and "window" not in table and not live:
        raise ValueError("'window' is missing from [[sources]]")
    own: dict[str, Any] = {"name": name} | {key: table.pop(key) for key in _OWN if key in table}
    source = Source.from_prices(**own) if "prices" in own else Source(**own)
    if isinstance(source.scope, PresumedScope):
        source = replace(source, scope="release")
    if own.get("scope", source.scope) != source.scope:
        raise ValueError(f"the scope of this mechanism is {source.scope!r}; remove scope")
    readers: dict[str, Any] = {"file": read_forecasts, "counts": read_series}
    if stray := [
        key for key in table if kind not in readers or key not in options_of(readers[kind])
    ]:
        wanted = "a file" if stray[0] in options_of(read_forecasts) else "counts"
        instead = "; use issued and target, or target and lead" * (
            (kind, stray[0]) == ("file", "time")
        )
        raise ValueError(f"{stray[0]!r} applies only to a source with {wanted}{instead}")
    if kind != "forecaster":
        return Vendor(source, None, beside(path, value), table)
    check.choice("forecaster", value, FORECASTERS)
    return Vendor(source, value, None, table)

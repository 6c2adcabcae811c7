"""The scenario file, declared. The page "The scenario file" describes every key."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from .. import _checks as check
from ..curves.kinds import MAX_BUDGET
from ..formats import migrations
from ..fusion.rules import RULES
from ..reading import read_series
from ..study.split import boundary
from ..study.study import GAP, SAMPLES
from .source_table import SourceTable
from .toml_files import TomlTable, checked_table, read_toml, settings_of, with_sections

#: The most sources in a scenario.
MAX_SOURCES = 200

Steps = Annotated[int, Field(ge=1, le=check.MAX_COUNT)]


class SeriesTable(TomlTable):
    """The buyer's own series."""

    heading = "[series]"
    passes_on = settings_of(read_series)

    file: Path
    bounds: Any = None
    season: Steps | None = None
    delay: int = Field(default=0, ge=0, le=check.MAX_COUNT)


class SystemTable(TomlTable):
    """The paper's controller."""

    heading = "[system]"
    passes_on = ["A", "B", "C", "Q", "R"]

    horizon: Steps


class BatteryTable(TomlTable):
    """A battery whose charging is planned."""

    heading = "[battery]"
    passes_on = ["efficiency", "start", "parts"]

    horizon: Steps
    power: float
    energy: float
    slope: float


class PurchaseTable(TomlTable):
    """Energy that is bought in advance."""

    heading = "[purchase]"
    passes_on = ["price", "short", "long", "parts"]

    horizon: Steps


class SplitTable(TomlTable):
    """Where the test and the calibration start, and how often a decision is made."""

    heading = "[split]"

    test: Any
    calibration: Any = 0.4
    every: Steps | None = None

    @model_validator(mode="after")
    def _check_boundaries(self) -> Self:
        boundary("test", self.test)
        boundary("calibration", self.calibration)
        return self


class PlanTable(TomlTable):
    """How the payments and the weights are found."""

    heading = "[plan]"

    rule: str = "linear"
    sample: str = Field(default_factory=lambda x: "private" if x["rule"] == "linear" else "exact")
    gap: float = Field(default=GAP, ge=0, le=1)
    time_limit: float = Field(default=60.0, gt=0)

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        check.choice("rule", self.rule, RULES)
        check.choice("sample", self.sample, SAMPLES)
        if self.sample == "private" and self.rule != "linear":
            raise ValueError(
                f'the {self.rule} rule is fitted on forecasts without noise; set sample = "exact"'
            )
        return self


class Scenario(TomlTable):
    """A whole scenario."""

    budget: float = Field(ge=0, le=MAX_BUDGET)
    regret_per_payment: float | None = Field(default=None, gt=0)
    seed: int = Field(default=0, ge=0)
    utc: bool = False
    series: SeriesTable
    system: SystemTable | None = None
    battery: BatteryTable | None = None
    purchase: PurchaseTable | None = None
    split: SplitTable
    plan: PlanTable = Field(default_factory=PlanTable)
    sources: list[SourceTable]

    @property
    def controller(self) -> SystemTable | BatteryTable | PurchaseTable:
        """The table that describes the controller."""
        given = [table for table in (self.system, self.battery, self.purchase) if table]
        if len(given) != 1:
            raise ValueError("give one of [system], [battery] and [purchase], and only one")
        return given[0]

    @property
    def paths(self) -> list[Path]:
        """The files that it names."""
        return [self.series.file, *(source.path for source in self.sources if source.path)]

    @property
    def every(self) -> int:
        """The steps between decisions. The windows of a battery or a purchase must not overlap."""
        return self.split.every or (1 if self.system else self.controller.horizon)

    @model_validator(mode="after")
    def _check_controller(self) -> Self:
        if self.controller is not self.system and self.regret_per_payment is not None:
            instead = "slope in [battery]" if self.battery else "price in [purchase]"
            raise ValueError(f"regret_per_payment is for [system] alone; set {instead}")
        return self


_TABLES: list[type[TomlTable]] = [Scenario, SeriesTable, SplitTable, PlanTable, SourceTable]
_TABLES += [SystemTable, BatteryTable, PurchaseTable]


def load_scenario(path: Path, budget: float | None = None, live: bool = False) -> Scenario:
    """Read a scenario. A ``budget`` replaces the file's own. A ``live`` one needs no test data."""
    with check.located(path):
        content = read_toml(path)
        if budget is not None:
            content["budget"] = budget
        if live and isinstance(content.setdefault("split", {}), dict):
            content["split"].setdefault("test", 1)
        return checked_scenario(content, path.parent, live)


def checked_scenario(content: dict[str, Any], folder: Path, live: bool = False) -> Scenario:
    """Check the content of a scenario whose paths are relative to ``folder``."""
    top = with_sections(migrations.scenario(content), folder, _TABLES)
    if "sources" in top:
        top["sources"] = _checked_sources(top["sources"], folder, live)
    return checked_table(Scenario, top, folder, _TABLES)


def _checked_sources(tables: Any, folder: Path, live: bool) -> list[SourceTable]:
    if not isinstance(tables, list) or not tables or not all(isinstance(x, dict) for x in tables):
        raise ValueError("each source needs a table of its own, headed [[sources]]")
    check.within("the number of sources", len(tables), MAX_SOURCES)
    sources: list[SourceTable] = []
    for number, table in enumerate(tables, 1):
        label = f"source {number}"
        with check.located(label):
            source = checked_table(SourceTable, {"name": label} | table, folder, _TABLES)
            if not source.name or re.search(r"[\x00-\x1f\x7f-\x9f]", source.name):
                raise ValueError(f"name {source.name!r:.60} is empty or has control characters")
            if any(source.name == other.name for other in sources):
                raise ValueError(f"the name {source.name!r:.60} is already taken")
            if not live and not (source.path or source.forecaster):
                raise ValueError("give either forecaster or file or counts, and only one of them")
            if not live and source.forecaster and "window" not in table:
                raise ValueError("'window' is missing; a forecaster needs it")
        sources.append(source)
    return sources

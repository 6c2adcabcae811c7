"""A buyer's file: NumPy's zip of arrays, with one JSON index that says where each belongs.

The records below are the format. Their fields mean what the attributes of the same names mean in
``dplqr.buyer``. Series, forecasts and regrets are scaled; ``expected``, ``ahead`` and ``before``
are in real units. Reading a file runs no code from it.
"""

import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict
from typing import IO, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from .. import _checks as check
from ..controllers.base import LoadController
from ..controllers.battery import Battery
from ..controllers.purchase import Purchase
from ..curves.kinds import MAX_BUDGET
from ..forecasting.blend import CANDIDATES
from ..forecasting.knowledge import Timing
from ..forecasting.normal_equations import NormalEquations
from ..tables.clock import Clock
from ..tables.steps import parse_step
from . import migrations
from .arrays import Arrays, read_arrays, shaped
from .parts import (
    POSITIVE,
    Code,
    Count,
    ScalingRecord,
    SourceRecord,
    Stamp,
    Steps,
    TimingRecord,
    Zone,
    check_codes,
)
from .records import Record, checked

FORMAT, VERSION = "dplqr-buyer", 8
#: The most bytes in a file, once it is unpacked.
MAX_BYTES = 2 * 10**9

Origins = Annotated[Any, shaped("N", kind="i", least=0)]


class ClockRecord(Record):
    columns: list[str]
    labels: list[int | str]
    step: str
    zone: Zone | None
    shown: Zone | None
    next: Stamp

    @classmethod
    def values_of_clock(cls, clock: Clock) -> dict[str, Any]:
        zones = {name: getattr(clock, name) for name in ("zone", "shown")}
        names = {name: zone and str(zone) for name, zone in zones.items()}
        return cls.values_of(clock, step=clock.step.freqstr, next=clock.next.isoformat(), **names)

    def build(self) -> Clock:
        return Clock(**self.values(step=parse_step(self.step), next=pd.Timestamp(self.next)))


class ControllerRecord(Record):
    """A battery or a purchase, with the arguments that make it."""

    kind: Literal["Battery", "Purchase"]
    arguments: dict[str, int | float | None]

    def build(self) -> LoadController:
        return _CONTROLLERS[self.kind](**self.arguments)


_CONTROLLERS: dict[str, Any] = {"Battery": Battery, "Purchase": Purchase}


def controller_values(controller: LoadController) -> dict[str, Any]:
    kind = type(controller).__name__
    if _CONTROLLERS.get(kind) is not type(controller):
        raise ValueError(f"a buyer that holds a {kind} cannot be saved")
    return {"kind": kind, "arguments": asdict(controller)}


class SumsRecord(Record):
    """The free forecast's normal equations. Of each gram, only the upper triangle is kept."""

    now: Count
    learnt: Count
    keep: Annotated[float, Field(ge=0, le=1)]
    grams: list[Annotated[Any, shaped()]]
    crosses: list[Annotated[Any, shaped()]]


class FollowerRecord(Arrays):
    earlier: SumsRecord
    costs: Annotated[Any, shaped("p", "T", "T")]
    wait: Count
    series: Annotated[Any, shaped("L", "p", gaps=True)]
    start: Count
    calendars: Annotated[Any, shaped("sums", 2, "p")]
    now: Count
    record: Annotated[Any, shaped("p", CANDIDATES, CANDIDATES)]

    def check(self, timing: Timing, p: int) -> int:
        """Refuse one that is for another timing or other series, or give its next origin."""
        origin = self.start + len(self.series) + timing.delay
        if not self.earlier.now <= self.now <= origin:
            raise ValueError("its free forecasts are not those of its series")
        check.array("calendars", self.calendars, (2 * timing.season + 1, 2, p))
        empty = NormalEquations.empty(timing, p)
        wanted = [x.shape for x in (*map(triangle, empty.grams), *empty.crosses)]
        if [x.shape for x in (*self.earlier.grams, *self.earlier.crosses)] != wanted:
            raise ValueError("its regressions are not those of its horizon and its series")
        return origin


class ForecastsRecord(Arrays):
    origins: Origins
    priors: Annotated[Any, shaped("N", "d")]


class WindowsRecord(ForecastsRecord):
    expected: Annotated[Any, shaped("N", "back", "p")]
    ahead: Annotated[Any, shaped("N", "p")]
    bounds: Annotated[Any, shaped("N", "p", 2)]


class PendingRecord(WindowsRecord):
    moves: Annotated[Any, shaped("N", "n", "d")]
    gains: Annotated[Any, shaped("N", 3, "n")]
    reach: Annotated[Any, shaped("N", "n", least=0)]
    precision: Annotated[Any, shaped("N", "n", least=0)]
    sent: Annotated[Any, shaped("N", "n", "longest")]
    offered: Annotated[Any, shaped("N", "n", least=0)]


class LearntRecord(PendingRecord):
    surprises: Annotated[Any, shaped("N", "d", gaps=True)]


class ArchiveRecord(Arrays):
    origins: Origins
    bounds: Annotated[Any, shaped("N", "p", 2)]
    expected: Annotated[Any, shaped("N", "back", "p")]
    ahead: Annotated[Any, shaped("N", "p")]
    before: Annotated[Any, shaped("N", "back", "p")]
    surprises: Annotated[Any, shaped("N", "d")]
    priors: Annotated[Any, shaped("N", "d")] | None
    psi: Annotated[Any, shaped("d", "d")]
    skipped: bool


class ReaderRecord(Arrays):
    code: Code | None
    weights: Annotated[Any, shaped()]
    level: Annotated[Any, shaped("levels", gaps=True)]
    reach: float
    offset: float | Annotated[Any, shaped("d")]
    on_prior: Annotated[Any, shaped("d", "d")] | None


class OrdersRecord(Arrays):
    budget: Annotated[float, Field(ge=0, le=MAX_BUDGET)]
    payments: Annotated[Any, shaped("n", least=0)]
    resting: Annotated[Any, shaped("n", kind="b")]
    laws: Annotated[Any, shaped("n", 2, least=0)]
    evidence: Annotated[Any, shaped("n", least=0)]
    sources: list[SourceRecord]
    readers: list[ReaderRecord]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        check_codes(self.sources, [reader.code for reader in self.readers])
        check.array("payments", self.payments, (len(self.sources),))
        check.number("the sum of the payments", self.payments.sum(), most=self.budget * (1 + 1e-9))
        return self


class RoundsRecord(Record):
    period: Steps
    phase: Count
    year: NonNegativeFloat


class GainsRecord(Arrays):
    scale: PositiveFloat
    sums: Annotated[Any, shaped("n + 1", "n + 1")]
    counts: Annotated[Any, shaped("n + 1", "n + 1", least=0)]


class HedgeRecord(Arrays):
    weights: Annotated[Any, shaped(2, least=POSITIVE)]
    excess: Annotated[Any, shaped(2)]
    temperature: NonNegativeFloat
    gap: float
    rounds: Count


class StandingRecord(Arrays):
    score: Annotated[Any, shaped("n", least=0)]
    rest: Annotated[Any, shaped("n", least=0)]


class DollarsRecord(Record):
    free: PositiveFloat
    regret: PositiveFloat
    power: Annotated[float, Field(gt=0, le=1)]


class LessonsRecord(Arrays):
    windows: LearntRecord
    gains: GainsRecord
    hedge: HedgeRecord
    standing: StandingRecord
    largest: NonNegativeFloat
    levels: list[Annotated[Any, shaped(gaps=True)]]
    evidence: Annotated[Any, shaped("n", least=0)]


class AskedRecord(Arrays):
    window: WindowsRecord
    orders: OrdersRecord


class PaidRecord(Arrays):
    origins: Origins
    times: Annotated[Any, shaped("N", kind="i")]
    sources: Origins
    payments: Annotated[Any, shaped("N", least=0)]
    epsilons: Annotated[Any, shaped("N", least=0)]


class OpenRecord(PaidRecord):
    bids: Annotated[Any, shaped("N", 2, "d")]


class ClosedRecord(PaidRecord):
    saved: Annotated[Any, shaped("N", gaps=True)]


class JournalRecord(Record):
    names: list[str]
    open: OpenRecord
    closed: ClosedRecord

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if any((rows.sources >= len(self.names)).any() for rows in (self.open, self.closed)):
            raise ValueError("it has a source without a name")
        return self


class BuyerFile(Arrays):
    """All that a buyer knows, in version 8."""

    clock: ClockRecord
    timing: TimingRecord
    scaling: ScalingRecord
    usual: Annotated[Any, shaped("p", 2)] | None
    stated_season: bool
    controller: ControllerRecord | None
    psi: Annotated[Any, shaped("d", "d")]
    follower: FollowerRecord
    settled: FollowerRecord
    latest: ForecastsRecord
    orders: OrdersRecord
    dollars: DollarsRecord | None
    rounds: RoundsRecord
    gains: GainsRecord
    hedge: HedgeRecord
    standing: StandingRecord
    largest: NonNegativeFloat
    healthy: Annotated[Any, shaped("n", kind="b")]
    watched: Count
    pending: PendingRecord | None
    lessons: list[LessonsRecord]
    archive: ArchiveRecord | None
    start: Count
    asked: list[AskedRecord]
    journal: JournalRecord
    inputs: list[str]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        timing, clock = Timing(**self.timing.values()), self.clock.build()
        p, n = len(self.scaling.low), len(self.healthy)
        if not len(clock.columns) == len(clock.labels) == p == len(self.psi) / timing.horizon:
            raise ValueError("its clock, its scaling and its Ψ are for different series")
        for follower in (self.follower, self.settled):
            origin = follower.check(timing, p)
            if origin not in self.latest.origins[-1:]:
                raise ValueError("its free forecasts are not those of its series")
        if self.controller:
            controller = self.controller.build()
            if (controller.horizon, controller.parts) != (timing.horizon, p):
                raise ValueError("its controller is for another horizon or other series")
        for gains in (self.gains, *(lessons.gains for lessons in self.lessons)):
            check.array("gains.sums", gains.sums, (n + 1, n + 1))
        return self


def triangle(matrices: np.ndarray) -> np.ndarray:
    """The upper triangles of symmetric matrices, each as one row."""
    return matrices[:, *np.triu_indices(matrices.shape[1])]


def square(triangles: np.ndarray) -> np.ndarray:
    """The matrices that :func:`triangle` was given."""
    size = math.isqrt(2 * triangles.shape[1])
    matrices, (rows, columns) = np.empty((len(triangles), size, size)), np.triu_indices(size)
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices


def buyer_bytes(content: dict[str, Any]) -> bytes:
    """The file for the values of a :class:`BuyerFile`. One that would not open is refused."""
    arrays: dict[str, Any] = {}

    def reference(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = next((key for key, x in arrays.items() if x is value), f"a{len(arrays)}")
        arrays[name] = value
        return {"array": name}

    index = json.dumps({"format": FORMAT, "version": VERSION} | content, default=reference)
    with check.located("this buyer cannot be saved"):
        _record(index, arrays)
    file = io.BytesIO()
    np.savez_compressed(file, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    return file.getvalue()


def read_buyer(file: IO[bytes]) -> BuyerFile:
    """The checked record in a file of any version."""
    try:
        with zipfile.ZipFile(file) as archive:
            arrays = read_arrays(archive, MAX_BYTES)
        return _record(arrays["index"].tobytes(), arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ValueError(f"it is damaged, or another kind of file ({error})") from error
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"it is another kind of file, or lacks a part ({error!r})") from error


def _record(index: str | bytes, arrays: dict[str, Any]) -> BuyerFile:
    content = json.loads(index, object_hook=lambda x: arrays[x["array"]] if "array" in x else x)
    return checked(BuyerFile, migrations.upgraded(content, FORMAT, VERSION))

"""The records that a plan's file and a buyer's have in common."""

from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PositiveFloat,
    Tag,
    ValidationInfo,
    model_validator,
)

from .. import _checks as check
from ..curves import Prices, Rising
from ..forecasting.knowledge import MAX_STEPS, Timing
from ..mechanisms.counts import CountFilter
from ..mechanisms.symbol import SymbolCode
from ..source import LOGISTIC, Source
from .arrays import Arrays, agree, shaped, sizes_of
from .records import Record

POSITIVE = float(np.finfo(float).tiny)
Count = Annotated[int, Field(ge=0, le=check.MAX_COUNT)]
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS)]


def _local_time(text: str) -> str:
    if datetime.fromisoformat(text).tzinfo:
        raise ValueError("it must have no time zone")
    return text


def _known_zone(name: str) -> str:
    import pandas as pd  # not at the top, as a plan is also used without tables

    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError):
        raise ValueError(f"the time zone {name:.80} has no name such as 'Asia/Tokyo'") from None
    return name


Stamp = Annotated[str, AfterValidator(_local_time)]
Zone = Annotated[str, AfterValidator(_known_zone)]


class SourceRecord(Record):
    """A :class:`Source`. Its ``curve`` is pairs of a payment and an ε, in place of α, β and γ."""

    max_epsilon: float | None
    steepness: float | None
    midpoint: float | None
    sensitivity: float
    scope: str
    window: int | None
    name: str | None
    mechanism: str
    per_person: int
    covers: list[str] | None
    delta: float | None
    dataset: str | None
    customer: float | None
    per_year: int | None
    span: list[float]
    curve: list[list[float]] | None

    @classmethod
    def values_of_source(cls, source: Source, payment: float | None = None) -> dict[str, Any]:
        """A curve that is a function is kept as the one price that a plan pays on it."""
        if not isinstance(source.mechanism, str):
            raise ValueError(
                f"a source with its own mechanism, {source.mechanism}, cannot be saved"
            )
        curve = source.terms
        if isinstance(curve, Rising):
            if payment is None:
                raise ValueError(
                    "a source whose curve is a function cannot be saved; give it prices"
                )
            curve = Prices(((payment, float(curve(np.array(payment)))),))
        tiers = curve.tiers if isinstance(curve, Prices) else None
        logistic = {name: getattr(curve, name, None) for name in LOGISTIC}
        return cls.values_of(source, window=source.stated_window, curve=tiers, **logistic)

    def build(self) -> Source:
        curve = None if self.curve is None else Prices(self.curve)  # type: ignore[arg-type]
        return Source(**self.values(curve=curve, span=tuple(self.span)))


class SymbolRecord(Arrays):
    """A :class:`SymbolCode` of m levels in k numbers, for the entries that its source forecasts."""

    encoder: Annotated[Any, shaped("entries", "k")]
    levels: Annotated[Any, shaped("m", "k")]
    lift: Annotated[Any, shaped("k", "entries")]
    frequencies: Annotated[Any, shaped("m", least=0)]
    epsilon: PositiveFloat

    def build(self) -> SymbolCode:
        check.count("the number of levels", len(self.levels), least=2)
        check.within("the numbers in a symbol", *self.lift.shape)
        return SymbolCode(**self.values())


class FilterRecord(Arrays):
    """A :class:`CountFilter` from F inputs to k numbers."""

    share: Annotated[Any, shaped("p")]
    quiet: Annotated[Any, shaped("p", least=POSITIVE)]
    window: Steps
    day: Steps
    encoder: Annotated[Any, shaped("F", "k")]
    face_value: Annotated[Any, shaped("k", "d")]

    def build(self) -> CountFilter:
        code = CountFilter(**self.values())
        check.array("encoder", code.encoder, (code.size, "k"))
        check.within("the numbers read from counts", *self.face_value.shape)
        return code


Code = Annotated[
    Annotated[SymbolRecord, Tag("symbol")] | Annotated[FilterRecord, Tag("counts")],
    Discriminator(lambda content: "symbol" if "levels" in content else "counts"),
]


def code_values(code: SymbolCode | CountFilter | None) -> dict[str, Any] | None:
    """What the record of a code holds."""
    if code is None:
        return None
    return (SymbolRecord if isinstance(code, SymbolCode) else FilterRecord).values_of(code)


def check_codes(sources: list[SourceRecord], codes: list[Any]) -> None:
    """Refuse codes that are not for these sources' mechanisms."""
    if len(codes) != len(sources):
        raise ValueError("codes must have an item for each source")
    for number, (source, code) in enumerate(zip(sources, codes, strict=True), 1):
        if not isinstance(code and code.build(), source.build().channel.code):
            raise ValueError(f"the code of source {number} is not for its mechanism")


class ScalingRecord(Arrays):
    low: Annotated[Any, shaped("p")]
    span: Annotated[Any, shaped("p", least=POSITIVE)]


class TimingRecord(Record):
    horizon: int
    delay: int
    season: int
    day: int

    @model_validator(mode="after")
    def _sets_the_horizon(self, info: ValidationInfo) -> Self:
        agree((Timing(**self.values()).horizon,), ("T",), sizes_of(info))
        return self

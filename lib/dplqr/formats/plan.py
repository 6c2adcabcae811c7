"""A plan's file: one JSON object, whose keys mean what the attributes of a :class:`Plan` mean."""

import base64
import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from .. import _checks as check
from .._exchange import codes_for
from ..forecasting.blend import Blend
from ..forecasting.free import FreeForecaster
from ..forecasting.knowledge import SIMPLE, Timing
from ..forecasting.normal_equations import NormalEquations
from ..forecasting.windows import Scaling
from ..promises import short
from . import migrations
from .arrays import Arrays, shaped
from .parts import (
    Code,
    Count,
    ScalingRecord,
    SourceRecord,
    Stamp,
    TimingRecord,
    Zone,
    check_codes,
    code_values,
)
from .records import Record, checked

FORMAT, VERSION = "dplqr-plan", 6
#: The largest plan file that is read, in bytes.
MAX_BYTES = 2_000_000_000


class BlendRecord(Arrays):
    shares: Annotated[Any, shaped("p", len(SIMPLE))]
    weights: list[Annotated[Any, shaped()]]


class ForecasterRecord(Arrays):
    columns: list[str]
    step: str
    utc: bool | None
    zone: Zone | None
    timing: TimingRecord
    scaling: ScalingRecord
    blend: BlendRecord
    calendars: Annotated[Any, shaped("sums", 2, "p")]
    since: Stamp
    first: Count

    @classmethod
    def values_of_forecaster(cls, forecaster: FreeForecaster) -> dict[str, Any]:
        return cls.values_of(
            forecaster,
            timing=TimingRecord.values_of(forecaster.timing),
            scaling=ScalingRecord.values_of(forecaster.scaling),
            blend=BlendRecord.values_of(forecaster.blend),
        )

    def build(self, d: int) -> FreeForecaster:
        timing, p = Timing(**self.timing.values()), len(self.columns)
        if timing.horizon * p != d:
            raise ValueError(
                f"the forecaster has {timing.horizon} steps of {p} series, not {d} entries"
            )
        check.array("calendars", self.calendars, (2 * timing.season + 1, 2, p))
        wanted = [cross.shape for cross in NormalEquations.empty(timing, p).crosses]
        if [weights.shape for weights in self.blend.weights] != wanted:
            raise ValueError(f"the forecaster's weights must have the shapes {wanted}")
        parts = {"scaling": Scaling(**self.scaling.values()), "blend": Blend(**self.blend.values())}
        return FreeForecaster(**self.values(columns=tuple(self.columns), timing=timing, **parts))


class EncodedArray(Record):
    """Little-endian 64-bit floats in base64. As digits they would be twice as long."""

    shape: list[Count]
    base64: str

    @classmethod
    def values_of_array(cls, values: np.ndarray) -> dict[str, Any]:
        text = base64.b64encode(values.astype("<f8").tobytes()).decode()
        return {"shape": values.shape, "base64": text}

    def build(self) -> np.ndarray:
        content = base64.b64decode(self.base64, validate=True)
        return np.frombuffer(content, "<f8").reshape(self.shape)


Encoded: Any = Annotated[EncodedArray, AfterValidator(EncodedArray.build)]


class PaperModel(Arrays):
    """The numbers of the paper's rule."""

    rule: Literal["paper"]
    psi: Annotated[Encoded, shaped("d", "d")]
    covariances: Annotated[Encoded, shaped("n", "d", "d")]


class JointModel(Arrays):
    """Ψ and the :class:`Moments` of a rule that models the sources jointly."""

    rule: Literal["correlated", "linear"]
    psi: Annotated[Encoded, shaped("d", "d")]
    mean: Annotated[Encoded, shaped("n + 2", "d")]
    covariance: Annotated[Encoded, shaped("all", "all")]
    shrinkage: Annotated[Encoded, shaped(least=0)]
    has_prior: Annotated[Encoded, shaped()]
    ridges: Encoded  # one may be infinite
    chance: Annotated[Encoded, shaped()]
    coded: Annotated[Encoded, shaped("coded")]
    pooled: Annotated[Encoded, shaped("pooled")]

    def check_for(self, n: int) -> None:
        check.array("the model's mean", self.mean, (n + 2, "d"))
        check.array("the model's covariance", self.covariance, (self.mean.size,) * 2)
        check.nonnegative("the model's ridges", np.minimum(self.ridges, 1), (2,))


class PlanFile(Arrays):
    """A plan, in version 4."""

    method: str
    budget: NonNegativeFloat
    sources: list[SourceRecord]
    incentives: Annotated[Any, shaped("n", least=0)]
    offset: Annotated[Any, shaped("d")]
    weights: Annotated[Any, shaped()]
    prior_weights: Annotated[Any, shaped("d", "d")] | None
    expected_regret: NonNegativeFloat
    marginal_value: NonNegativeFloat
    lower_bound: NonNegativeFloat | None
    history: Annotated[Any, shaped("rounds")] | None
    path: Annotated[Any, shaped("rounds", "n")] | None
    bounds: Annotated[Any, shaped(2, "d")] | None
    columns: list[str] | None
    forecaster: ForecasterRecord | None
    codes: list[Code | None] | None
    model: Annotated[PaperModel | JointModel, Field(discriminator="rule")] | None
    trust: Annotated[float, Field(ge=0, le=1)]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        n, d = len(self.sources), len(self.offset)
        check.array("incentives", self.incentives, (n,))
        check.array("weights", self.weights, (n, d) if self.weights.ndim < 3 else (n, d, d))
        check_codes(self.sources, [None] * n if self.codes is None else self.codes)
        if self.codes and self.weights.ndim < 3:
            raise ValueError("symbols and counts need the linear rule's weights")
        for code in self.codes or []:
            if code:
                check.array("what a code says", code.build().face_value, ("k", d))
        if isinstance(self.model, JointModel):
            self.model.check_for(n)
        if self.bounds is not None and (self.bounds[0] >= self.bounds[1]).any():
            raise ValueError("bounds must have each lower bound under its upper bound")
        return self

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        paid, bound, regret = sum(self.incentives.tolist()), self.lower_bound, self.expected_regret
        may_fall_short = any(source.curve is not None for source in self.sources)
        is_spent = math.isclose(paid, self.budget, rel_tol=1e-9, abs_tol=1e-300)
        if not (is_spent or (may_fall_short and paid < self.budget)):
            raise ValueError(
                f"its payments add up to {short(paid, 12)}, but its budget is "
                f"{short(self.budget, 12)}"
            )
        if bound is not None and bound > regret:
            raise ValueError(f"its lower_bound, {bound!r}, exceeds its expected_regret, {regret!r}")
        return self


def plan_bytes(plan: Any) -> bytes:
    """The file of a plan."""
    pairs = zip(plan.sources, plan.incentives.tolist(), strict=True)
    model = plan.model and {
        key: value if key == "rule" else EncodedArray.values_of_array(value)
        for key, value in plan.model.items()
    }
    content = PlanFile.values_of(
        plan,
        sources=[SourceRecord.values_of_source(source, paid) for source, paid in pairs],
        forecaster=plan.forecaster and ForecasterRecord.values_of_forecaster(plan.forecaster),
        codes=plan.codes and [code_values(code) for code in plan.codes],
        model=model,
    )
    content = {"format": FORMAT, "version": VERSION} | content
    return json.dumps(content, default=lambda x: x.tolist(), allow_nan=False).encode() + b"\n"


def read_plan(path: Path) -> dict[str, Any]:
    """The attributes of the plan in a file of any version."""
    try:
        check.within("its size in bytes", path.stat().st_size, MAX_BYTES)
        content = json.loads(path.read_bytes())
        file = checked(PlanFile, migrations.upgraded(content, FORMAT, VERSION))
        sources = tuple(source.build() for source in file.sources)
        codes = tuple(code and code.build() for code in file.codes) if file.codes else None
        return file.values(
            sources=sources,
            columns=None if file.columns is None else tuple(file.columns),
            forecaster=file.forecaster and file.forecaster.build(len(file.offset)),
            # Each symbol's ε comes from its source's curve, and not from the file.
            codes=codes_for(codes, sources, file.incentives),  # type: ignore[arg-type]
            model=file.model and file.model.values(),
        )
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} is not a usable plan: {error}") from error

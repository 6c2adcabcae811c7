"""The readers' settings, checked before a file is opened."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator, BaseModel, Field, NonNegativeInt, ValidationError

from ..tables.steps import length
from .messages import SeriesError, listing, no_effect, quote


def _passing(test: Callable[[Any], object]) -> AfterValidator:
    """Accept a value for which the test is true. The test may also raise."""

    def check(value: object) -> object:
        try:
            if test(value):
                return value
        except (LookupError, OSError, OverflowError):
            pass
        raise ValueError

    return AfterValidator(check)


Names = str | Sequence[str] | None
Columns = Annotated[Names, _passing(lambda names: names not in ([], ()))]
Duration = Annotated[str, _passing(lambda text: length(text) >= pd.Timedelta("1ms"))]
Zone = Annotated[str, _passing(lambda zone: zone.strip() and pd.Timestamp(0, tz=zone))]
Encoding = Annotated[str, _passing("a".encode)]
TimeOfDay = Annotated[str, Field(pattern=r"^(([01]?\d|2[0-3]):[0-5]\d|24:00)$")]


class Settings(BaseModel, strict=True, frozen=True, extra="forbid"):
    """The keywords of `read_series` and `read_forecasts`, and what each must be."""

    time: Columns = Field(None, description="a name or a list of names")
    issued: Columns = Field(None, description="a name or a list of names")
    cutoff: Columns = Field(None, description="a name or a list of names")
    target: Columns = Field(None, description="a name or a list of names")
    columns: Columns = Field(None, description="a name or a list of names")
    key: Names = Field(None, description="a name or a list of names")
    value: str | None = Field(None, description="one column's name")
    where: Mapping[str, str | float | bool] | None = Field(
        None, description="a table of columns and their values, such as model = 'ETS'"
    )
    na_values: Sequence[str | float] | None = Field(None, description="a list such as [-1, 'off']")
    lead: Duration | None = Field(None, description="a duration such as '6h', '1D' or '1MS'")
    step: Duration | None = Field(None, description="a duration such as '15min' or '1MS'")
    issued_at: TimeOfDay | None = Field(None, description="text such as '10:30'")
    timezone: Zone | None = Field(None, description="a zone such as 'Europe/Paris'")
    dayfirst: bool | None = Field(None, description="true or false")
    yearfirst: bool | None = Field(None, description="true or false")
    hour_ending: bool | None = Field(None, description="true or false")
    decimal: Literal[".", ","] | None = Field(None, description="one of '.', ','")
    encoding: Encoding | None = Field(None, description="an encoding such as 'cp1252'")
    separator: str | None = Field(None, pattern=r'^[^"\r\n\x00]$', description="one character")
    sheet: str | NonNegativeInt | None = Field(None, description="a name or a position")
    repeated: Literal["mean", "first", "last", "sum", "error"] | None = Field(
        None, description="one of 'mean', 'first', 'last', 'sum', 'error'"
    )
    missing: Literal["interpolate", "keep", "error"] = Field(
        "interpolate", description="one of 'interpolate', 'keep', 'error'"
    )

    @property
    def time_names(self) -> list[str]:
        """Every column that the caller has said holds times."""
        roles = self.time, self.issued, self.cutoff, self.target
        return [name for role in roles for name in as_list(role)]


def checked(options: dict[str, Any]) -> Settings:
    """The settings, or an error about the first that is wrong."""
    try:
        settings = Settings(**options)
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        wanted = Settings.model_fields[name].description
        raise SeriesError(f"{name} must be {wanted}, not {options[name]!r:.60}") from None
    given = [name for name in ("issued", "cutoff", "lead") if options.get(name)]
    if len(given) > 1:
        raise SeriesError(f"{given[0]} and {given[1]} both give the issue time; remove one")
    if settings.lead and settings.issued_at:
        raise no_effect("issued_at", "lead gives the issue time")
    return settings


def as_list(names: Names) -> list[str]:
    """Turn no name, one name or several into a list."""
    return [names] if isinstance(names, str) else list(names or [])


def resolve(wanted: Names, names: Iterable[str], setting: str) -> list[str]:
    """Find the names that a setting asks for, ignoring case if that leaves one match."""
    names, found = list(names), []
    for name in as_list(wanted):
        close = [other for other in names if other.casefold() == name.strip().casefold()]
        if name not in names and len(close) != 1:
            raise SeriesError(f"{setting} names {quote(name)}, but the choice is {listing(names)}")
        found.append(name if name in names else close[0])
    return list(dict.fromkeys(found))

"""All that passes between a buyer and a vendor: requests and releases, as versioned JSON."""

import hashlib
import json
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from . import _checks as check
from .promises import amount, rounded

VERSION = 1
#: The longest message, in characters.
MAX_LENGTH = 20_000_000


@dataclass(frozen=True)
class _Message:
    source: str
    start: str
    epsilon: float

    _format: ClassVar[str]

    def __post_init__(self) -> None:
        check.instance("source", self.source, str)
        _time("start", self.start)
        self._set(epsilon=check.number("epsilon", self.epsilon, above=0))

    @cached_property
    def id(self) -> str:
        """A digest of all the content. It shows damage, but it is no signature."""
        text = json.dumps(self._content(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def to_json(self) -> str:
        """The message as one line of JSON."""
        return json.dumps(self._content() | {"id": self.id}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read and check what :meth:`to_json` wrote."""
        with check.located(f"this is not a usable {cls.__name__.lower()}"):
            content = _parsed(text, cls._format)
            names = [field.name for field in fields(cls)]
            keys = {*names, "format", "version", "id"}
            if unknown := content.keys() - keys:
                raise ValueError(f"it is damaged: it has the unknown key {min(unknown)!r:.60}")
            if lacking := keys - content.keys():
                raise ValueError(f"it is damaged: it lacks the key {min(lacking)!r}")
            message = cls(**{name: content[name] for name in names})
            if message.id != content["id"]:
                raise ValueError("it is damaged: its content does not match its id")
            return message

    def _content(self) -> dict[str, Any]:
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"format": self._format, "version": VERSION} | own

    def _set(self, **values: Any) -> None:
        vars(self).update(values)


@dataclass(frozen=True, repr=False)
class Request(_Message):
    """What a buyer asks of one source for one window.

    Attributes:
        source: the source's name.
        start: the window's first stamp, in ISO 8601.
        epsilon: for the whole release. For counts, it is for one person's events. Under a promise
            to each customer, it is what one customer gives up in this release.
        payment: what the buyer pays for it.
        mechanism: the mechanism's name.
        stamps: the steps that are asked about: the window's, or for counts those before it.
        columns: the names of the series.
        bounds: for each series, the real values that are scaled to 0 and 1.
        question: the mechanism's public numbers, such as a codebook, to nine digits.
    """

    payment: float
    mechanism: str
    stamps: tuple[str, ...]
    columns: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    question: dict[str, Any]

    _format = "dplqr-request"

    def __post_init__(self) -> None:
        super().__post_init__()
        check.instance("mechanism", self.mechanism, str)
        stamps = check.texts("stamps", self.stamps)
        columns = check.texts("columns", self.columns)
        check.within("stamps times columns", len(stamps) * len(columns), 200 * check.MAX_ENTRIES)
        times = [_time("a stamp", stamp) for stamp in (self.start, *stamps)]
        if len({time.tzinfo is None for time in times}) > 1:
            raise ValueError("only some of start and the stamps have a UTC offset")
        if any(earlier >= later for earlier, later in pairwise(times[1:])):
            raise ValueError("stamps must rise")
        bounds = check.sample("bounds", self.bounds, (len(columns), 2))
        if (bounds[:, 0] >= bounds[:, 1]).any():
            raise ValueError("each pair of bounds must have lower under upper")
        check.instance("question", self.question, dict)
        self._set(
            payment=check.number("payment", self.payment, least=0),
            stamps=stamps,
            columns=columns,
            bounds=tuple(map(tuple, bounds.tolist())),
            question={str(key): _shortened(key, x) for key, x in self.question.items()},
        )

    def __repr__(self) -> str:
        terms = f"payment {amount(self.payment)}, ε = {rounded(self.epsilon)}"
        return f"Request({self.source!r}, {self.start}, {terms})"


@dataclass(frozen=True)
class Release(_Message):
    """A source's answer to one request.

    Attributes:
        source: the source's name, as the request has it.
        start: the window's first stamp.
        epsilon: the ε that it was made with.
        request: the ``id`` of the request.
        values: a scaled forecast with noise, time-major; or one symbol; or noisy counts.
    """

    request: str
    values: tuple[float, ...]

    _format = "dplqr-release"

    def __post_init__(self) -> None:
        super().__post_init__()
        check.instance("request", self.request, str)
        values = check.array("values", self.values, ("count",)).tolist()
        # Symbols and counts are written without a decimal point, and the id depends on that.
        self._set(values=tuple(int(x) if x.is_integer() and abs(x) < 1e16 else x for x in values))


def _parsed(text: Any, wanted: str) -> dict[str, Any]:
    """The content of JSON text that has the wanted format, and this version."""
    if not isinstance(text, str | bytes):
        raise ValueError(f"it must be JSON text, not a {type(text).__name__}")
    check.within("its length", len(text), MAX_LENGTH)
    try:
        content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is damaged, or not JSON ({error})") from None
    found = content.get("format") if isinstance(content, dict) else None
    if found != wanted:
        raise ValueError(f"its format is {found!r:.60}, not {wanted!r}")
    version = content.get("version")
    if version != VERSION or type(version) is not int:
        raise ValueError(f"its version is {version!r:.60}, and this dplqr reads {VERSION}")
    return content


def _time(name: str, text: Any) -> datetime:
    try:
        time = datetime.fromisoformat(text)  # which takes any character between date and time
        if 1700 < time.year < 2260 and text.isprintable() and len(text) <= 50:
            return time
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a time such as 2024-08-01T06:00:00, not {text!r:.60}")


def _shortened(name: str, value: Any) -> Any:
    """A number or an array of the question, to nine digits."""
    if isinstance(value, bool):
        return value
    values = check.array(f"the question's {name!r:.60}", value)
    short = [float(f"{x:.9g}") for x in values.ravel().tolist()]
    return np.reshape(short, values.shape).tolist()

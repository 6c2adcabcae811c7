"""What a buyer needs of any controller, and what the controllers of a load have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import in_order, stamps


class Controller(Protocol):
    """All that a buyer needs to know of a controller. An :class:`LQR` is one.

    It may also have ``regret(forecast, truth)``, for one time-major window of each. A replay and a
    study then score by that, while the buyer still learns by Ψ.
    """

    @property
    def horizon(self) -> int:
        """The steps in a forecast, T."""

    @property
    def regret_matrix(self) -> Array:
        """Ψ, of shape (pT, pT): a time-major error e costs e'Ψe."""


_Method = TypeVar("_Method", bound=Callable[..., Any])


def on_its_day(method: _Method) -> _Method:
    """Let a method take a table of a local day, which is shorter or longer if the clocks change."""

    @wraps(method)
    def fitted(self: Any, *windows: Any, **named: Any) -> Any:
        for times in map(stamps, [*windows, *named.values()]):
            if getattr(times, "tz", None) and len(times) > 1:
                step = times[1] - times[0]
                change = (times[-1] + step).utcoffset() - (times[0] - step).utcoffset()
                if len(times) + change / step == self.horizon:
                    return method(replace(self, horizon=len(times)), *windows, **named)
        return method(self, *windows, **named)

    return fitted  # type: ignore[return-value]


@dataclass(frozen=True, kw_only=True)
class LoadController(ABC):
    """A controller that serves a load in MW, and decides a whole window at a time.

    A method that takes a load takes one window, as (T,) or (T, parts), or N windows as the
    time-major rows of (N, T parts). With N windows, its result has N rows too. A table whose
    stamps have a time zone may be a day of 23 or 25 hours.
    """

    hours: float = 1.0
    parts: int = 1

    if TYPE_CHECKING:  # each kind has it among its own fields, in its own place

        @property
        def horizon(self) -> int: ...

    def __post_init__(self) -> None:
        size = check.count("horizon", self.horizon) * check.count("parts", self.parts)
        check.within("horizon times parts", size, check.MAX_ENTRIES)
        self._positive("hours")

    @property
    @abstractmethod
    def regret_matrix(self) -> Array:
        """Ψ, for errors in MW."""

    def regret_matrix_near(self, loads: ArrayLike) -> Array:
        """Ψ for small errors around these loads."""
        return self.regret_matrix

    @abstractmethod
    def regret(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """The true cost of acting on a forecast, less that of knowing the load."""

    def loss(self, forecast: ArrayLike, load: ArrayLike) -> Any:
        """What a verdict counts. It is the regret, unless a controller says otherwise."""
        return self.regret(forecast, load)

    def value(self, load: ArrayLike) -> Any:
        """The dollars that the controller saves if it knows the load, where that has a meaning."""
        return None

    @property
    def unit(self) -> str:
        """What :meth:`loss` counts."""
        return "dollars"

    @property
    def quantile(self) -> float | None:
        """The quantile of the load that is best to act on, or None if that is the mean."""
        return None

    @property
    def dollars(self) -> float | None:
        """What one unit of :meth:`loss` costs, if that is known."""
        return 1.0

    def _total(self, name: str, values: ArrayLike, parts: int | None = None) -> Array:
        """(T,) or (N, T): the sum over the parts."""
        values = check.array(name, in_order(name, values))
        T, p = self.horizon, parts or self.parts
        if values.ndim < 2 or values.shape == (T, p):
            return check.sample(name, check.steps(name, values, T, p), (T, p)).sum(axis=1)
        return check.sample(name, values, ("N", T * p)).reshape(-1, T, p).sum(axis=2)

    def _matching_load(self, name: str, values: Array, load: ArrayLike) -> Array:
        """The total load, which must have as many windows as the values."""
        total = self._total("load", load)
        if total.shape != values.shape:
            given, needed = values.size // self.horizon, total.size // self.horizon
            raise ValueError(f"{name} has {given} windows but load has {needed}")
        return total

    def _of_parts(self, psi: Array) -> Array:
        """An error in any part is an error in the total."""
        return np.kron(psi, np.ones((self.parts, self.parts))).astype(float, copy=False)

    def _positive(self, *names: str) -> None:
        for name in names:
            value = check.number(name, getattr(self, name), above=0)
            vars(self)[name] = check.number(name, value, least=1e-15, most=1e15)

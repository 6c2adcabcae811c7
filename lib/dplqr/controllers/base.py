"""What a buyer needs of any controller, and what the controllers of a load have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._labels import in_order


class Controller(Protocol):
    """All that a buyer needs to know of a controller. An :class:`LQR` is one."""

    @property
    def horizon(self) -> int:
        """The steps in a forecast, T."""

    @property
    def regret_matrix(self) -> Array:
        """Ψ, of shape (pT, pT): a time-major error e costs e'Ψe."""


@dataclass(frozen=True, kw_only=True)
class LoadController(ABC):
    """A controller that serves a load in MW, and decides a whole window at a time.

    A method that takes a load takes one window, as (T,) or (T, parts), or N windows as the
    time-major rows of (N, T parts). With N windows, its result has N rows too.
    """

    hours: float = 1.0
    parts: int = 1

    #: What :meth:`loss` counts.
    unit: ClassVar[str] = "dollars"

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

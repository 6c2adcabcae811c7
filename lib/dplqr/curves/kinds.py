"""Two curves from a payment to an ε, beside the paper's. At an ε of zero nothing is sent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from ..paper.logistic import Logistic
from ..promises import amount

#: The most prices in one list.
MAX_PRICES = 100
#: The largest payment or budget, and the largest ε.
MAX_BUDGET = MAX_EPSILON = 1e15
#: In a price list or a function, a smaller ε counts as zero.
LEAST_EPSILON = 1e-15


@dataclass(frozen=True)
class Prices:
    """A few tiers, as (payment, ε) pairs. A payment buys the dearest tier that it covers."""

    tiers: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        pairs: Any = [*self.tiers.items()] if hasattr(self.tiers, "items") else self.tiers
        if not check.shape_of(pairs) or any(check.shape_of(x) != (2,) for x in pairs):
            raise ValueError("prices must hold pairs of a payment and its ε, as in [[50, 1.0]]")
        check.within("the number of prices", len(pairs), MAX_PRICES)
        tiers = sorted(
            (
                check.number("a payment in prices", payment, least=0, most=MAX_BUDGET),
                check.number("an ε in prices", epsilon, least=0, most=MAX_EPSILON),
            )
            for payment, epsilon in pairs
        )
        for (cheap, less), (dear, more) in pairwise(tiers):
            if cheap == dear or more < less:
                raise ValueError(
                    f"in prices, {amount(cheap)} buys an ε of {less:g} and {amount(dear)} buys "
                    f"{more:g}; give each payment once, and no less ε for more money"
                )
        object.__setattr__(self, "tiers", tuple(x for x in tiers if x[1] >= LEAST_EPSILON))

    def __call__(self, payments: Array | float) -> Any:
        return self._steps[1, self.tier(payments)]

    @property
    def cheapest(self) -> float:
        """The lowest price."""
        return self.tiers[0][0] if self.tiers else MAX_BUDGET

    @property
    def enough(self) -> float:
        """The dearest price."""
        return float(self.payments[-1])

    @property
    def payments(self) -> Array:
        """The payments that waste nothing: zero, and then the prices."""
        return self._steps[0]

    def tier(self, payments: Array | float) -> Any:
        """The tier that each payment buys, counted from 1, or 0 for none."""
        return self.payments[1:].searchsorted(payments, "right")

    @cached_property
    def _steps(self) -> Array:
        return np.transpose([(0.0, 0.0), *self.tiers])


@dataclass(frozen=True, eq=False)
class Rising:
    """Any function of one payment that never falls. That is checked wherever it is evaluated.

    An overflow does not show that ε is large: ``exp(x) / (1 + exp(x))`` has one too. So such a
    payment buys the last ε before the overflow began, or nothing if it began at a payment of 0.
    """

    function: Callable[[float], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"curve must be a function of the payment, not {self.function!r:.60}")

    def __call__(self, payments: Array | float) -> Any:
        paid, places = np.unique(payments, return_inverse=True)
        found = np.array([self._at(payment) for payment in paid.tolist()])
        falls = np.flatnonzero(found[1:] < found[:-1] * (1 - 1e-12))
        if falls.size:
            k = falls[0]
            raise ValueError(
                f"the curve must never fall, but payments of {amount(paid[k])} and "
                f"{amount(paid[k + 1])} buy an ε of {found[k]:.9g} and {found[k + 1]:.9g}"
            )
        return found[places.reshape(np.shape(payments))]

    @cached_property
    def cheapest(self) -> float:
        """The least payment that buys anything."""
        return 0.0 if self._at(0.0) > 0 else self._least(LEAST_EPSILON, self.enough)

    @cached_property
    def enough(self) -> float:
        """The first power of two that buys an ε of a billion, at which noise no longer matters."""
        for payment in 2.0 ** np.arange(50):
            if self(np.array([payment / 2, payment]))[1] >= 1e9:  # the pair shows up any fall
                return float(payment)
        return MAX_BUDGET

    def trimmed(self, payment: float) -> float:
        """The least payment that buys as much as this one."""
        epsilon = self._at(payment)
        still_rising = self._at(payment * (1 - 1e-6)) < epsilon
        return payment if still_rising else self._least(epsilon, payment)

    def _least(self, epsilon: float, high: float) -> float:
        """The least payment up to ``high`` that buys this ε, by bisection."""
        if self._at(0.0) >= epsilon:
            return 0.0
        return _turning(lambda payment: self._at(payment) >= epsilon, high)[1]

    def _at(self, payment: float) -> float:
        epsilon = self._computed(payment)
        if epsilon == np.inf and self._computed(0.0) < np.inf:
            last, _ = _turning(lambda paid: self._computed(paid) == np.inf, payment)
            epsilon = self._computed(last)
        return min(epsilon, MAX_EPSILON) if LEAST_EPSILON <= epsilon < np.inf else 0.0

    def _computed(self, payment: float) -> float:
        """The function's own value, or infinity if it overflows."""
        try:
            with np.errstate(over="ignore"):
                epsilon = self.function(payment)
        except OverflowError:
            return np.inf
        except (ArithmeticError, ValueError) as error:
            where = f"at a payment of {amount(payment)}"
            raise ValueError(f"the curve fails {where}: {error}") from error
        if isinstance(epsilon, float) and epsilon >= 0:
            return epsilon
        if isinstance(epsilon, int) and epsilon > MAX_EPSILON:  # it may be too large for a float
            return MAX_EPSILON
        return check.number(f"the curve's ε at a payment of {amount(payment)}", epsilon, least=0)


def _turning(holds: Callable[[float], bool], high: float) -> tuple[float, float]:
    """The two neighbouring payments, from 0 to ``high``, between which a test starts to hold."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high


Curve = Logistic | Prices | Rising
#: The terms of a source that is left out.
NO_OFFER = Prices(((0, 0),))

"""Privacy curves: the ε that a payment buys, and the noise that the solvers see."""

from ..paper.logistic import Logistic
from .kinds import Curve, Prices, Rising
from .noise import SLACK, Curves

__all__ = ["SLACK", "Curve", "Curves", "Logistic", "Prices", "Rising"]

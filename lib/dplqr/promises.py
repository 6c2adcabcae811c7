"""How figures are printed. Every ε goes through :func:`rounded`, so that none promises too much."""

from decimal import ROUND_UP, Context

import numpy as np


def rounded(epsilon: float) -> str:
    """To three digits, and upwards, so as never to promise too much. NaN is no promise."""
    if np.isnan(epsilon):
        return "-"
    return f"{float(Context(3, ROUND_UP).create_decimal(f'{epsilon:.12g}')):,g}"


def with_delta(epsilon: float, delta: float | None) -> str:
    """An ε, and its δ if it has one."""
    if not delta:
        return rounded(epsilon)
    text = f"{rounded(epsilon)} with δ = {rounded(delta)}"
    return f"{text}, which promises nothing" if delta >= 1 else text


def short(value: float, digits: int = 3) -> str:
    """Rounded to a few digits, with no exponent for large numbers."""
    return f"{float(f'{value:.{digits}g}'):,}".removesuffix(".0")


def amount(value: float) -> str:
    """A payment or a budget, to six digits or to the cent, whichever is finer."""
    return short(value, 6) if abs(value) < 10_000 else short(round(float(value), 2), 17)

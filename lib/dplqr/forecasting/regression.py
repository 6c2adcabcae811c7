"""Forecasters: from the last few steps of a series to the next T."""

from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._factors import factor_in_place, solve_with
from .._labels import in_order


class Forecaster(Protocol):
    """Maps (N, w, p) histories, with w at least ``window``, to (N, d) time-major forecasts."""

    window: int

    def fit(self, past: ArrayLike, future: ArrayLike) -> Self:
        """Learn from (N, w, p) histories and the (N, d) futures that followed them."""

    def predict(self, past: ArrayLike) -> Array:
        """Forecast the future of each history."""


class LinearForecaster:
    """Least squares, with an intercept, on the last ``window`` steps of all the series."""

    def __init__(self, window: int) -> None:
        self.window = check.count("window", window)
        self._coefficients: Array | None = None

    def fit(self, past: ArrayLike, future: ArrayLike) -> Self:
        inputs = recent(past, self.window)
        check.within("window times series", inputs[0].size, check.MAX_ENTRIES)
        future = check.array("future", in_order("future", future), (len(inputs), "d"))
        self._mean_past, self._mean_future = inputs.mean(axis=0), future.mean(axis=0)
        centred = (inputs - self._mean_past).reshape(len(inputs), -1)
        self._coefficients = _least_squares(centred, future - self._mean_future)
        return self

    def predict(self, past: ArrayLike) -> Array:
        if self._coefficients is None:
            raise ValueError("this forecaster is not fitted; call fit first")
        inputs = recent(past, self.window, self._mean_past.shape[1])
        intercept = self._mean_future - self._mean_past.ravel() @ self._coefficients
        return inputs.reshape(len(inputs), -1) @ self._coefficients + intercept


def _least_squares(inputs: Array, targets: Array) -> Array:
    """By the normal equations, which are several times quicker, unless inputs nearly repeat."""
    gram = inputs.T @ inputs
    factor = factor_in_place(gram.copy())
    if factor is None or (factor.diagonal() ** 2 < 1e-7 * gram.diagonal()).any():
        return np.asarray(np.linalg.lstsq(inputs, targets)[0], float)
    return solve_with(factor, inputs.T @ targets)


def recent(past: ArrayLike, window: int, width: int | str = "p") -> Array:
    """The last ``window`` steps of (N, w, p) histories."""
    past = check.array("past", past, ("N", "w", width))
    if past.shape[1] < window:
        raise ValueError(f"past has {past.shape[1]} steps but the window is {window}")
    return past[:, -window:]

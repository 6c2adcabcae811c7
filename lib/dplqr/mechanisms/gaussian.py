"""The whole forecast with Gaussian noise, under one ε and one δ for all its entries."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._windows import Windows
from .additive import NoisyForecast
from .base import SCOPES, Question, Reader, opendp

#: The orders α - 1 of Rényi's divergence that are tried, from OpenDP's least. Each is valid.
_ORDERS = np.geomspace(0.01, 1e8, 256)


@dataclass(frozen=True)
class Gaussian(NoisyForecast):
    """Two forecasts are at most ``sensitivity * sqrt(d)`` apart, and that is μ standard deviations.

    Here ``epsilon`` is that of the whole release.
    """

    delta: float = 1e-6

    title = "Gaussian noise"
    divisible = False
    scopes = SCOPES[1:]

    def mu(self, epsilon: Any) -> Any:
        """The largest μ that OpenDP's conversion from zCDP allows, in a form that takes arrays.

        The conversion is ε = min over α of α μ² / 2 + cost(α) (Canonne, Kamath and Steinke, 2020).
        """
        a = _ORDERS
        costs = (-np.log(self.delta) - np.log1p(a)) / a - np.log1p(1 / a)
        # Each order gives a line in ε. The best one changes where neighbouring lines cross.
        crossings = np.diff(costs / (1 + a)) / np.diff(1 / (1 + a))
        best = np.maximum.accumulate(-crossings).searchsorted(-np.asarray(epsilon))
        left = np.maximum(epsilon - costs[best], 1e-100)
        return np.sqrt(2 * left / (1 + a[best])) * (1 - 1e-9)

    def variance(self, epsilon: Any, sensitivity: float, entries: int) -> Any:
        return entries * (sensitivity / self.mu(epsilon)) ** 2

    def perturb(
        self, values: Array, epsilon: float, sensitivity: float, rng: np.random.Generator
    ) -> Array:
        return rng.normal(values, np.sqrt(self.variance(epsilon, sensitivity, values.shape[-1])))

    def question(self, reader: Reader, windows: Windows, sensitivity: float) -> Question:
        return super().question(reader, windows, sensitivity) | {"delta": self.delta}

    def release(self, question: Question, values: Array, epsilon: float) -> Array:
        # A request's numbers have nine digits. The noise is for the source's own δ in any case.
        check.number("its delta", question.get("delta", 0), most=self.delta * (1 + 1e-8))
        return super().release(question, values, epsilon)

    def protect(self, values: Array, epsilon: float, sensitivity: float) -> Array:
        dp, d = opendp(), len(values)
        space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l2_distance(T=float)
        noise = dp.m.make_gaussian(*space, scale=math.sqrt(self.variance(epsilon, sensitivity, d)))
        furthest = sensitivity * math.sqrt(d) * (1 + 1e-15)
        profile = dp.c.make_zCDP_to_approxDP(noise).map(furthest)
        if profile.delta(float(epsilon)) > self.delta:
            raise ValueError(f"OpenDP cannot confirm epsilon {epsilon:g} at delta {self.delta:g}")
        return np.array(noise(values.tolist()))

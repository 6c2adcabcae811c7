"""The three rules by name: fitted from data, or rebuilt from what a plan keeps of them."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .base import Fusion
from .correlated import CorrelatedFusion
from .independent import IndependentFusion
from .linear import LinearFusion
from .moments import Moments

RULES = ("paper", "correlated", "linear")


def fit_rule(
    rule: str,
    psi: Array,
    truth: Array,
    forecasts: Array,
    prior: Array | None,
    keep_prior: bool = False,
) -> Fusion:
    """Fit one of the ``RULES``. Only the linear rule has a use for the prior."""
    check.choice("rule", rule, RULES)
    if rule == "linear":
        return LinearFusion.fit(psi, truth, forecasts, prior, keep_prior=keep_prior)
    if rule == "correlated":
        return CorrelatedFusion.fit(psi, truth, forecasts)
    return IndependentFusion.fit(psi, truth, forecasts)


def describe(fusion: Fusion) -> dict[str, Any] | None:
    """The rule's name and its numbers. A rule of the user's own has no description."""
    if isinstance(fusion, IndependentFusion):
        return {"rule": "paper", "psi": fusion.psi, "covariances": fusion.covariances}
    if isinstance(fusion, CorrelatedFusion | LinearFusion):
        rule = "linear" if isinstance(fusion, LinearFusion) else "correlated"
        numbers = {key: np.asarray(x, float) for key, x in vars(fusion.moments).items()}
        return {"rule": rule, "psi": fusion.psi, **numbers}
    return None


def rebuild(model: dict[str, Any]) -> Fusion:
    """The rule that :func:`describe` described."""
    if model["rule"] == "paper":
        return IndependentFusion(model["psi"], model["covariances"])
    moments = Moments(
        model["mean"],
        model["covariance"],
        float(model["shrinkage"]),
        bool(model["has_prior"]),
        tuple(model["ridges"]),
        model["chance"],
        tuple(map(int, model["coded"])),
        tuple(map(int, model["pooled"])),
    )
    return (LinearFusion if model["rule"] == "linear" else CorrelatedFusion)(model["psi"], moments)

"""The learnt moments as a problem for the certified search, with one number for each source."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from .. import _checks as check
from .._checks import Array
from .._factors import unit_diagonal
from ..curves import Logistic, Prices
from ..fusion.base import Fusion
from ..fusion.linear import LinearFusion
from ..fusion.moments import Moments
from ..plan import Plan
from ..solvers.allocation import allocate
from ..solvers.budgets import least_total
from ..source import Source
from .costs import Dollars
from .cover import Designer
from .gains import FLOOR


def plan_within(
    fusion: Fusion,
    sources: Sequence[Source],
    budget: float,
    dollars: Dollars | None,
    gap: float,
    time_limit: float | None = None,
) -> Plan:
    """The plan of least regret. If that has a price, money is spent only where it saves more."""
    if dollars is None:
        return allocate(fusion, sources, budget, "global", gap, time_limit)
    tolerance = max(check.number("gap", gap, least=0, most=1), 1e-6)
    return least_total(fusion, sources, dollars, budget, tolerance, time_limit).plan


def with_unit_noise(source: Source) -> Source:
    """The same curve, with noise of the variance 2 / ε²."""
    return Source(None, None, None, curve=source.terms, scope="entry", name=source.name)


def noise_law(
    source: Source, design: Designer, entries: int, level: Array | None, payments: Sequence[float]
) -> Array:
    """(f, c) for which the noise on a source's news, ``1 / reach - 1``, is near ``f + 2 c / ε²``.

    They are fitted to the mechanism's designs at a price list's tiers. For other curves they are
    fitted at these payments, and at the greatest ε if that is known.
    """
    curve = source.terms
    if isinstance(curve, Prices):
        paid = curve.payments
    elif isinstance(curve, Logistic):
        paid = np.unique([*payments, curve.enough])
    else:
        paid = np.unique(payments)
    paid = paid[curve(paid) > 0]
    shares = source.share(curve(paid), entries)
    reach = np.array([design(share, level).reach for share in shares])
    informative = reach > 1e-6
    if not informative.any():
        return np.array([1e6, 1.0])
    terms = np.column_stack([np.ones(len(paid)), with_unit_noise(source).variance(paid)])
    noise = np.maximum(1 / reach[informative] - 1, 1e-3)
    terms = terms[informative] / noise[:, None]  # so that the errors of the fit are relative
    sizes = terms.max(axis=0)
    return np.maximum(nnls(terms / sizes, np.ones(len(terms)))[0], 1e-9) / sizes


def fusion_of(moments: Array, scale: float, laws: Array) -> LinearFusion:
    """The linear rule for (n + 1, n + 1) moments and (n, 2) laws, for sources with unit noise."""
    n = len(laws)
    covariance = moments / scale + np.diag([0, *laws[:, 0]])
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), FLOOR))
    sizes, unit = unit_diagonal(covariance)
    values, axes = np.linalg.eigh(unit)
    root = (sizes / np.sqrt([1, *laws[:, 1]]))[:, None] * axes * np.sqrt(np.maximum(values, FLOOR))
    joint = np.pad(root @ root.T, (1, 0))  # the prior comes first, and plays no part
    coded = tuple(range(n))
    return LinearFusion([[scale]], Moments(np.zeros((n + 2, 1)), joint, 0, False, coded=coded))

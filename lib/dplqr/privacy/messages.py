"""What differs from one mechanism to the next, for a plan that mixes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from ..source import Source
from .filters import CountFilter, Recent
from .symbols import SymbolCode

if TYPE_CHECKING:
    import pandas as pd

#: One for each source, None for Laplace; or None if all are Laplace.
Codes = tuple[SymbolCode | CountFilter | None, ...] | None


def mechanism_of(code: Any) -> str:
    """The mechanism that a code is for."""
    return "laplace" if code is None else "symbol" if isinstance(code, SymbolCode) else "counts"


def codes_for(codes: Codes, sources: Sequence[Source], incentives: Array) -> Codes:
    """The same codebooks, at the ε that the payments buy."""
    return codes and tuple(
        replace(code, epsilon=float(source.epsilon(paid) / source.shares()))
        if isinstance(code, SymbolCode)
        else code
        for code, source, paid in zip(codes, sources, incentives, strict=True)
    )


def padded(numbers: Array, entries: int) -> Array:
    """(..., k) numbers, followed by zeros up to the length of a forecast."""
    return np.pad(numbers, [(0, 0)] * (numbers.ndim - 1) + [(0, entries - numbers.shape[-1])])


def read(code: SymbolCode | CountFilter, release: Any, entries: int) -> Array:
    """The (d,) or (N, d) numbers that the weights are for."""
    if isinstance(code, CountFilter) and not isinstance(release, Recent):
        raise ValueError("counts are read beside the series' history, so pass them to forecast")
    if isinstance(code, SymbolCode) and len(check.shape_of(release)) > 1:
        raise ValueError("it sends one symbol for each forecast; see plan.release")
    return padded(code.read(release), entries)


def recent(counts: Any, before: "pd.DataFrame", ahead: "pd.DataFrame", position: int) -> Recent:
    """A table of noisy counts, beside the free forecasts before and from a step of the series."""
    from ..forecasting.frames import on_clock

    table = on_clock("its table of counts", counts, before)
    if (blank := table.index[table.isna().any(axis=1)]).size:
        raise ValueError(
            f"it has no counts for {blank[0]}; it needs all steps from {table.index[0]} to "
            f"{table.index[-1]}. Pass None to go without this source"
        )
    origin, level = np.array(len(table)), ahead.to_numpy().mean(axis=0)
    return Recent(table.to_numpy(), before.to_numpy(), origin, level, position - len(table))


def release_epsilon(source: Source, epsilon: float, entries: int) -> float:
    """The ε of one release, for any two inputs, when the source's curve gives ``epsilon``."""
    parts = {"laplace": entries, "symbol": 1, "counts": np.inf}[source.mechanism]
    return epsilon / source.shares(entries) * parts


def promise(source: Source, epsilon: float, entries: int) -> str:
    """What the ε on a source's curve protects, in words."""
    figure = f"ε = {_rounded(epsilon)} protects"
    if source.mechanism == "counts":
        events = "event" if source.per_person == 1 else f"{source.per_person} events together"
        return (
            f"Noisy counts. {figure} any {'one ' * (source.per_person == 1)}{events}, however "
            "often the counts are used. It does not hide the source's volume of trade."
        )
    release = release_epsilon(source, epsilon, entries)
    covered = {
        "entry": f"one entry of one release. A whole release gives up {_rounded(release)}",
        "release": "a whole release, for any two inputs",
        "record": f"a record, over the {source.window} release(s) that use it",
    }[source.scope]
    if source.window > 1 and source.scope != "record":
        covered += (
            f". A record, used {source.window} times, gives up {_rounded(release * source.window)}"
        )
    return (
        f"{'One symbol' if source.mechanism == 'symbol' else 'Laplace noise'}. {figure} {covered}."
    )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"

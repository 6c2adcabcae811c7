"""Both ends of a release under a plan: what each source sends, and what is read from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from ._labels import aligned, by_name, by_time, in_order, labelled, stamps
from .mechanisms import laplace
from .mechanisms.base import FAINT
from .mechanisms.codebook import SymbolCode
from .mechanisms.counts import release_counts
from .mechanisms.filters import CountFilter, Recent
from .source import Source

#: One for each source, None for Laplace; or None if all are Laplace.
Codes = tuple[SymbolCode | CountFilter | None, ...] | None


def codes_for(codes: Codes, sources: Sequence[Source], incentives: Array) -> Codes:
    """The same codebooks, at the ε that the payments buy."""
    return codes and tuple(
        replace(code, epsilon=float(source.epsilon(paid) / source.shares()) or FAINT)
        if isinstance(code, SymbolCode)
        else code
        for code, source, paid in zip(codes, sources, incentives, strict=True)
    )


def padded(numbers: Array, entries: int) -> Array:
    """(..., k) numbers, followed by zeros up to the length of a forecast."""
    return np.pad(numbers, [(0, 0)] * (numbers.ndim - 1) + [(0, entries - numbers.shape[-1])])


def same_steps(name: str, table: Any, prior: Any) -> None:
    """Refuse a table whose time stamps are not those of the prior, if both have any."""
    own, wanted = stamps(table), stamps(prior)
    if own is not None and wanted is not None and set(own) != set(wanted):
        raise ValueError(
            f"{name} is for {min(own)} to {max(own)}, but the forecast is for {min(wanted)} "
            f"to {max(wanted)}"
        )


def _same_series(tables: list[Any]) -> None:
    if len({tuple(x) for x in tables}) > len({frozenset(x) for x in tables}):
        raise ValueError(
            "the tables have their series in different orders, and this plan does not know their "
            "names; put all in the order that it was fitted on"
        )


def missing(releases: Any) -> list[bool]:
    """Which releases did not come. An array has them all, and gives an empty list."""
    return [each is None for each in releases] if isinstance(releases, list | tuple) else []


@dataclass(frozen=True, eq=False)
class Exchange:
    """The sources' codes, and the units in which a plan's forecasts of d entries are given."""

    names: list[str]
    codes: tuple[Any, ...]
    entries: int
    bounds: Array | None
    columns: tuple[str, ...] | None

    @property
    def scale(self) -> tuple[Any, Any]:
        """The real value of a scaled 0, and the real size of a scaled 1."""
        return (0, 1) if self.bounds is None else (self.bounds[0], self.bounds[1] - self.bounds[0])

    def position(self, source: int | str) -> int:
        """A source's position, from that or from its name."""
        if not isinstance(source, str):
            check.number("source", check.count("source", source, 0), most=len(self.names) - 1)
            return source
        check.choice("source", source, self.names)
        if self.names.count(source) > 1:
            raise ValueError(f"two sources are called {source!r}; give a position")
        return self.names.index(source)

    def is_table(self, values: Any) -> bool:
        """Whether this is one forecast as T steps of p series, and not N forecasts."""
        shape, d = check.shape_of(values), self.entries
        if len(shape) != 2 or shape[0] * shape[1] != d:
            return False
        if self.columns:
            return shape[1] == len(self.columns) and (shape[0] > 1 or hasattr(values, "columns"))
        return shape[0] > 1

    def lined_up(self, releases: Any, prior: Any) -> tuple[Any, Any]:
        """Releases in the order of the sources, with their rows and columns in one order."""
        releases = by_name("releases", releases, self.names)
        if not isinstance(releases, list | tuple) or len(releases) != len(self.names):
            return releases, prior
        pairs = list(zip(self.names, releases, self.codes, strict=True))
        timed = [x for x in (prior, *releases) if stamps(x) is not None]
        for name, sent, code in pairs:
            if timed and not code:
                same_steps(f"the release of {name!r}", sent, timed[0])
        releases = [x if code else self._single(x) for _, x, code in pairs]
        tables = [x for x in (prior, *releases) if labelled(x) and self.is_table(x)]
        if tables and self.columns:  # `scaled` finds their columns by name
            return releases, prior
        _same_series(tables)
        prior, releases = aligned(prior=self._single(prior), releases=releases)
        return releases, prior

    def _single(self, values: Any) -> Any:
        """One forecast with its steps in order. N forecasts stay as they are."""
        if self.columns and labelled(values) and values.ndim == 1 and values.index.nlevels == 2:
            named = [set(self.columns) == set(map(str, x)) for x in values.index.levels]
            if any(named):  # Before pandas 3, unstack mislabels what it is told not to sort.
                steps = values.index.get_level_values(1 - named.index(True)).unique()
                values = values.unstack(named.index(True)).reindex(steps)
        if self.is_table(values) or check.shape_of(values) == (self.entries,):
            return by_time(values)
        return values

    def scaled(self, name: str, values: Any) -> Array:
        """A (d,) forecast or (N, d) of them, scaled. A table of T steps is one forecast."""
        d, (low, span) = self.entries, self.scale
        if self.is_table(values := self._single(values)):
            if self.columns and labelled(values):
                from .tables.frames import chosen

                values = chosen(name, values, self.columns)
            values = check.array(name, values).ravel()
        values = check.array(name, values)
        return (check.array(name, values, (d,) if values.ndim < 2 else ("N", d)) - low) / span

    def send(
        self,
        i: int,
        source: Source,
        paid: float,
        values: ArrayLike,
        prior: ArrayLike | None,
        lower: ArrayLike,
    ) -> Any:
        """What source i sends for this payment."""
        epsilon, channel = source.epsilon(paid), source.channel
        if not epsilon or (not channel.entrywise and epsilon / source.shares() < 1e-12):
            return None
        if channel.counted:
            return release_counts(values, epsilon, source.per_person)
        same_steps("values", values, prior)
        values = in_order("values", self._single(values))  # what is sent has no labels
        if not (self.columns and self.is_table(values)):
            _same_series([x for x in (values, prior) if labelled(x) and self.is_table(x)])
            values, prior = aligned(values=values, prior=self._single(prior))
        values, (low, span) = self.scaled("values", values), self.scale
        if (lower := check.array("lower", lower)).any() and self.bounds is not None:
            raise ValueError("lower is only for a plan that has no bounds of its own")
        if channel.entrywise:
            top, share = source.sensitivity, epsilon / source.shares(self.entries)
            lower, _ = laplace.checked_bounds((lower, lower + top), (self.entries,))
            inside = np.atleast_2d(laplace.clipped(values - lower, 0, top))
            rows = [channel.release({"sensitivity": top}, x, share) for x in inside]
            return low + span * (lower + np.reshape(rows, values.shape))
        if prior is None:
            raise ValueError("prior is missing; a symbol says how a forecast differs from it")
        if self.bounds is not None:  # as the forecasts were that the code was fitted on
            values = laplace.clipped(values, 0, 1)
        code = replace(self.codes[i], epsilon=epsilon / source.shares())
        return code.release(values, self.scaled("prior", prior))

    def read(self, releases: Any) -> Array:
        """The (n, d) or (n, N, d) scaled numbers that the weights are for; zero where missing."""
        n, d, (low, span) = len(self.names), self.entries, self.scale
        releases, _ = self.lined_up(releases, None)
        if not isinstance(releases, list | tuple) and not any(self.codes):
            releases = check.array("releases", releases)
            if releases.ndim == 3 and self.is_table(releases[0]):
                releases = releases.reshape(len(releases), d)
            shape = (n, d) if releases.ndim < 3 else (n, "N", d)
            releases = check.array("releases", releases, shape)
            return releases if self.bounds is None else (releases - low) / span
        if check.shape_of(releases)[:1] != (n,):
            raise ValueError(
                f"releases has shape {check.shape_of(releases)}, but must have an item for each "
                f"of the {n} sources, with None for any that is missing"
            )
        numbers = {i: self._read(i, sent) for i, sent in enumerate(releases) if sent is not None}
        if len(shapes := {each.shape for each in numbers.values()} or {(d,)}) > 1:
            raise ValueError("releases must hold the same number of forecasts from each source")
        blank = np.zeros(shapes.pop())
        return np.array([numbers.get(i, blank) for i in range(n)])

    def _read(self, i: int, sent: Any) -> Array:
        with check.located(f"releases, from {self.names[i]!r}"):
            if (code := self.codes[i]) is None:
                return self.scaled("its forecast", sent)
            if isinstance(code, CountFilter) and not isinstance(sent, Recent):
                raise ValueError("counts are read beside the series' history; use plan.forecast")
            if isinstance(code, SymbolCode) and len(check.shape_of(sent)) > 1:
                raise ValueError("it sends one symbol for each forecast; see plan.release")
            return padded(code.read(sent), self.entries)

"""Both ends of a release under a plan: what each source sends, and what is read from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from ._labels import aligned, by_name, by_time, in_order, labelled, stamps
from .forecasting.windows import WILD, Scaling
from .mechanisms.counts import CountFilter, Recent
from .mechanisms.laplace import checked_bounds, warn_of_clipping
from .mechanisms.symbol import SymbolCode
from .source import Source

if TYPE_CHECKING:
    import pandas as pd

Code = SymbolCode | CountFilter
#: One for each source, None for a noisy forecast; or None if all sources send those.
Codes = tuple[Code | None, ...] | None


def codes_for(codes: Codes, sources: Sequence[Source], incentives: Array) -> Codes:
    """The same codes, at the ε that the payments buy."""
    if not codes:
        return None
    return tuple(
        code.at(source.terms(paid) / source.shares()) if code else None
        for code, source, paid in zip(codes, sources, incentives, strict=True)
    )


def padded(numbers: Array, entries: int) -> Array:
    """(..., k) numbers, followed by zeros up to the length of a forecast."""
    result = np.zeros((*numbers.shape[:-1], entries), numbers.dtype)
    result[..., : numbers.shape[-1]] = numbers
    return result


@dataclass(frozen=True, eq=False)
class Exchange:
    """A plan's sources and codes, and the units in which its forecasts of d entries are given."""

    sources: Sequence[Source]
    names: list[str]
    codes: tuple[Any, ...]
    entries: int
    bounds: Array | None
    columns: tuple[str, ...] | None

    @property
    def scaling(self) -> Scaling:
        """Between real units and the plan's."""
        low, high = (np.zeros(1), np.ones(1)) if self.bounds is None else self.bounds
        return Scaling(low, high - low)

    def position(self, source: int | str) -> int:
        """A source's position, from that or from its name."""
        if not isinstance(source, str):
            check.number("source", check.count("source", source, 0), most=len(self.names) - 1)
            return source
        check.choice("source", source, self.names)
        if self.names.count(source) > 1:
            raise ValueError(f"two sources are called {source!r}; give a position")
        return self.names.index(source)

    def send(self, i: int, paid: float, values: Any, prior: Any, lower: ArrayLike) -> Any:
        """What source i sends for this payment."""
        source = self.sources[i]
        channel = source.channel
        epsilon = source.share(source.terms(paid), self.entries)
        if not epsilon or (epsilon < 1e-12 and not channel.entrywise):
            return None
        if channel.counted:
            return channel.release({}, values, epsilon)

        _same_steps("values", values, prior)
        values = in_order("values", self._in_order(values))  # what is sent has no labels
        if not (self.columns and self._is_table(values)):
            self._same_series([values, prior])
            values, prior = aligned(values=values, prior=self._in_order(prior))
        if source.customer:
            if self.bounds is None and set(source.span) != {1}:
                raise ValueError(
                    "this plan is for scaled values, and a customer's noise is in real units; "
                    "release with the report's plan, which has the bounds"
                )
            values = self._real("values", values)
            sent = [channel.release({}, row, epsilon) for row in np.atleast_2d(values)]
            return np.reshape(sent, values.shape)
        values, lower = self.scaled("values", values), check.array("lower", lower)
        if lower.any() and self.bounds is not None:
            raise ValueError("lower is only for a plan that has no bounds of its own")
        if channel.entrywise:
            lower, upper = checked_bounds((lower, lower + source.sensitivity), (self.entries,))
            warn_of_clipping(values, lower, upper)
            question = {"sensitivity": source.sensitivity}
            rows = np.atleast_2d(values - lower)
            sent = [channel.release(question, row, epsilon) for row in rows]
            return self.scaling.undo(lower + np.reshape(sent, values.shape))

        if prior is None:
            raise ValueError("prior is missing; a symbol says how a forecast differs from it")
        if self.bounds is not None:  # the code was fitted on forecasts within the bounds
            warn_of_clipping(values, 0, 1)
            values = np.clip(values, 0, 1)
        return self.codes[i].at(epsilon).release(values, self.scaled("prior", prior))

    def lined_up(self, releases: Any, prior: Any) -> tuple[Any, Any]:
        """Releases in the order of the sources, with their rows and columns in one order."""
        releases = by_name("releases", releases, self.names)
        if not isinstance(releases, list | tuple) or len(releases) != len(self.names):
            return releases, prior
        reference = next((x for x in (prior, *releases) if stamps(x) is not None), None)
        releases = list(releases)
        for i, code in enumerate(self.codes):
            if code is None:
                _same_steps(f"the release of {self.names[i]!r}", releases[i], reference)
                releases[i] = self._in_order(releases[i])
        if self.columns and self._tables([prior, *releases]):  # `scaled` finds columns by name
            return releases, prior
        self._same_series([prior, *releases])
        prior, releases = aligned(prior=self._in_order(prior), releases=releases)
        return releases, prior

    def read(self, releases: Any) -> Array:
        """From lined-up releases, (n, d) or (n, N, d) scaled numbers; zero where one is missing."""
        n, d = len(self.names), self.entries
        if not isinstance(releases, list | tuple) and not any(self.codes):
            releases = check.array("releases", releases)
            if releases.ndim == 3 and self._is_table(releases[0]):
                releases = releases.reshape(len(releases), d)
            shape = (n, d) if releases.ndim < 3 else (n, "N", d)
            releases = check.array("releases", releases, shape)
            return releases if self.bounds is None else self.scaling.apply(releases)
        if check.shape_of(releases)[:1] != (n,):
            raise ValueError(
                f"releases has shape {check.shape_of(releases)}, but must have an item for each "
                f"of the {n} sources, with None for any that is missing"
            )
        numbers = {i: self._read(i, sent) for i, sent in enumerate(releases) if sent is not None}
        shapes = {each.shape for each in numbers.values()}
        if len(shapes) > 1:
            raise ValueError("releases must hold the same number of forecasts from each source")
        blank = np.zeros(shapes.pop() if shapes else d)
        return np.array([numbers.get(i, blank) for i in range(n)])

    def scaled(self, name: str, values: Any) -> Array:
        """A (d,) forecast or (N, d) of them, scaled. A table of T steps is one forecast."""
        values = self._real(name, values)
        return values if self.bounds is None else self.scaling.apply(values)

    def _real(self, name: str, values: Any) -> Array:
        values = self._in_order(values)
        if self._is_table(values):
            if self.columns and labelled(values):
                from .tables.columns import chosen

                values = chosen(name, values, self.columns)
            values = check.array(name, values).ravel()
        return check.rows(name, values, self.entries)

    def doubt(self, numbers: Array, variances: Array) -> None:
        """Warn of scaled releases that neither the bounds nor the noise explain."""
        scaling = self.scaling
        for i, source in enumerate(self.sources):
            if source.channel.entrywise and numbers[i].any():
                slack = WILD * source.sensitivity + 20 * variances[i] ** 0.5
                scaling.doubt(f"the release of {self.names[i]!r}", scaling.undo(numbers[i]), slack)

    def _read(self, i: int, sent: Any) -> Array:
        with check.located(f"releases, from {self.names[i]!r}"):
            if self.codes[i] is None:
                return self.scaled("its forecast", sent)
            return padded(self.codes[i].read(sent), self.entries)

    def _is_table(self, values: Any) -> bool:
        """Whether this is one forecast as T steps of p series, and not N forecasts."""
        shape = check.shape_of(values)
        if len(shape) != 2 or shape[0] * shape[1] != self.entries:
            return False
        if self.columns:
            return shape[1] == len(self.columns) and (shape[0] > 1 or labelled(values))
        return shape[0] > 1

    def _tables(self, items: list[Any]) -> list[Any]:
        return [item for item in items if labelled(item) and self._is_table(item)]

    def _same_series(self, items: list[Any]) -> None:
        orders = {tuple(table.columns) for table in self._tables(items)}
        if len(orders) > len(set(map(frozenset, orders))):
            raise ValueError(
                "the tables have their series in different orders, and this plan does not know "
                "their names; put all in the order that it was fitted on"
            )

    def _in_order(self, values: Any) -> Any:
        """One forecast with its steps in order. N forecasts stay as they are."""
        if self.columns and labelled(values) and values.ndim == 1 and values.index.nlevels == 2:
            named = [set(self.columns) == set(map(str, level)) for level in values.index.levels]
            if any(named):  # Before pandas 3, unstack mislabels what it is told not to sort.
                steps = values.index.get_level_values(1 - named.index(True)).unique()
                values = values.unstack(named.index(True)).reindex(steps)
        if self._is_table(values) or check.shape_of(values) == (self.entries,):
            return by_time(values)
        return values


def recent(counts: Any, before: "pd.DataFrame", ahead: "pd.DataFrame", position: int) -> Recent:
    """A table of noisy counts, beside the free forecasts before and from a step of the series."""
    from .tables.frames import on_clock

    table = on_clock("its table of counts", counts, before)
    blank = table.index[table.isna().any(axis=1)]
    if len(blank):
        raise ValueError(
            f"it has no counts for {blank[0]}; it needs all steps from {table.index[0]} to "
            f"{table.index[-1]}. Pass None to go without this source"
        )
    origin, level = np.array(len(table)), ahead.to_numpy().mean(axis=0)
    return Recent(table.to_numpy(), before.to_numpy(), origin, level, position - len(table))


def _same_steps(name: str, table: Any, prior: Any) -> None:
    """Refuse a table whose time stamps are not those of the prior, if both have any."""
    own, wanted = stamps(table), stamps(prior)
    if own is not None and wanted is not None and set(own) != set(wanted):
        raise ValueError(
            f"{name} is for {min(own)} to {max(own)}, but the forecast is for {min(wanted)} "
            f"to {max(wanted)}"
        )

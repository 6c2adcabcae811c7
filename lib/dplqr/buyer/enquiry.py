"""The orders for one window as requests, and the releases that answer them as arrays."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._windows import Windows
from ..messages import Release, Request
from ..source import names_of
from ..tables.clock import Clock
from ..tables.local import instants
from .free_forecast import FreeForecast
from .orders import Orders
from .rule import NOTHING, Sent


@dataclass(frozen=True, eq=False)
class Enquiry:
    """One window and its orders, as they were when the requests were made."""

    clock: Clock
    free: FreeForecast
    window: Windows
    orders: Orders

    def requests(self) -> dict[int, Request]:
        """By the position of each source that is asked."""
        return {i: self._request(i) for i, share in enumerate(self.orders.shares) if share > 0}

    def sent(self, releases: Iterable[Release | None]) -> Sent:
        """What each source sent. A stale release is left out, unless there is no other."""
        if not isinstance(releases, Iterable) or isinstance(releases, str | bytes):
            raise ValueError(f"releases must be a list, not a {type(releases).__name__}")
        names = names_of(self.orders.sources)
        requests = {request.source: request for request in self.requests().values()}
        sent, stale = [NOTHING] * len(names), []
        for release in releases:
            if release is None:
                continue
            check.instance("each release", release, Release, "; see Release.from_json")
            where = f"the release of {release.source!r:.80} for {release.start}"
            if cause := _why_stale(release, requests):
                stale.append(f"{where}: {cause}")
                continue
            i = names.index(release.source)
            with check.located(where):
                if len(sent[i]):
                    raise ValueError("it is repeated; give one release from each source")
                sent[i] = self._values(i, release)
        if stale and not any(map(len, sent)):
            raise ValueError(stale[0])
        for note in stale:
            warnings.warn(f"left out {note}", stacklevel=3)
        return sent

    def _grid(self, counted: bool) -> pd.DatetimeIndex:
        """A forecast is about the window, and counts are about the steps before it."""
        first = int(self.window.origins[0]) - self.free.follower.seen
        if counted:
            return self.clock.stamps(first - self.free.back, self.free.back)
        return self.clock.stamps(first, self.free.timing.horizon)

    def _steps(self, i: int) -> tuple[pd.DatetimeIndex, Origins, int]:
        """The real steps that source i is asked about, and how its entries for them are read.

        That is, which of those entries stands for each entry of the grid, and how many there are.
        """
        grid = self._grid(self.orders.sources[i].channel.counted)
        times, p = self.clock.real(grid), self.orders.sizes[i] // self.free.timing.horizon
        steps = times.get_indexer(instants(grid, self.clock.zone), "nearest")
        return times, (p * steps[:, None] + np.arange(p)).ravel(), p * len(times)

    def _request(self, i: int) -> Request:
        source, cover = self.orders.sources[i], self.orders.covers[i]
        order, columns = self.orders.order(i, self.window), np.array(self.clock.columns, object)
        epsilon, question = order.epsilon, order.question
        times, entries, count = self._steps(i)
        if count != len(entries):  # the clocks change
            epsilon = min(epsilon, source.release_epsilon(order.payment, count))
            question = source.channel.for_entries(question, entries, count)
        scaling = cover.scaling(self.free.scaling)
        bounds = [order.bounds.undo(end).ravel()[: len(scaling.low)] for end in np.arange(2.0)]
        return Request(
            source=names_of(self.orders.sources)[i],
            start=self.clock.real(self._grid(counted=False))[0].isoformat(),
            epsilon=epsilon,
            payment=order.payment,
            mechanism=str(source.mechanism),
            stamps=tuple(time.isoformat() for time in times),
            columns=tuple(columns[cover.columns]),
            bounds=scaling.undo(np.array(bounds)).T.tolist(),
            question=question,
        )

    def _values(self, i: int, release: Release) -> Array:
        """(1, k) the checked values, as a window of the grid has them."""
        source, reader = self.orders.sources[i], self.orders.readers[i]
        if source.channel.entrywise or source.channel.counted:
            _, entries, count = self._steps(i)
            values = check.array("values", release.values, (count,))[entries]
        else:
            values = check.array("values", release.values, (self.orders.release_size(i),))
        low, high = source.channel.limits(reader, self.orders.shares[i], source.sensitivity)
        outside = values[(values < low) | (values > high)]
        if outside.size:
            raise ValueError(
                f"it holds {outside[0]:g}, and its values must be from {low:g} to {high:g}"
            )
        window = self.orders.covers[i].cut(self.window)
        source.channel.numbers(reader, values[None], window)  # the mechanism's own checks
        return values[None]


def _why_stale(release: Release, requests: dict[str, Request]) -> str | None:
    request = requests.get(release.source)
    if request is None:
        return f"that source was not asked; requests went to {[*requests]}"
    if release.start != request.start:
        return f"it is stale or early: the buyer's window starts at {request.start}"
    if (release.request, release.epsilon) != (request.id, request.epsilon):
        return "it answers another request than this buyer's"
    return None

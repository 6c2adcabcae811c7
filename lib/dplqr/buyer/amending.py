"""A buyer's rule on new terms, with all that it has learnt and that still holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array, Origins
from .._windows import Windows
from ..source import Source, names_of
from .archive import Archive, whole
from .costs import Costs
from .free_forecast import FEWEST, FreeForecast, past_origins
from .learner import Learner
from .orders import Orders

#: The place of a source that the old rule did not have.
NEW = -1


def amended(old: Learner, free: FreeForecast, orders: Orders, costs: Costs | None) -> Learner:
    """The rule for these orders and costs. ``free`` learns whether any source now sends counts."""
    before, after = _identities(old.sources), _identities(orders.sources)
    places = np.array([before.index(x) if x in before else NEW for x in after])
    back = free.timing.count_steps if any(x.channel.counted for x in orders.sources) else 0
    archive = old.archive
    if archive is None or back != free.back:  # The past windows that it needs are made afresh.
        free.back = back
        past = free.revise(free.kept, past_origins(free.follower.seen, free.timing))
        if len(whole(past)) < FEWEST:
            raise ValueError("the buyer has kept too few rows for these terms; start another buyer")
        archive = Archive(free.history(past, old.psi, bool(costs)))
    new = Learner(orders, free.timing, old.rounds, old.psi, costs, archive)

    if old.archive:  # A fitted rule's gains hold only for its own weights.
        moments = np.append(0, np.where(places == NEW, NEW, places + 1))
        new.gains.sums = _taken(_taken(old.gains.sums, moments, 0), moments, 1)
        new.gains.counts = _taken(_taken(old.gains.counts, moments, 0), moments, 1)
        new.gains.scale = old.gains.scale
    same_costs = not (costs and old.costs) or costs.controller == old.costs.controller
    for i in np.flatnonzero(places != NEW):
        level = old.orders.readers[places[i]].level
        orders.first_levels[i] = level if level.size else None
        if same_costs and old.sources[places[i]] == orders.sources[i]:  # or else it starts afresh
            new.standing.score[i] = old.standing.score[places[i]]
            new.standing.rest[i] = old.standing.rest[places[i]]
    new.start(archive.history)
    orders.evidence = np.where(places == NEW, orders.evidence, old.orders.evidence[places])
    new.healthy = (places == NEW) | old.healthy[places]

    unit = _unit(costs) / _unit(old.costs)
    new.hedge, new.largest = old.hedge.rescaled(unit), old.largest * unit
    if archive is old.archive and old.pending:
        longest = max(map(orders.release_size, range(len(places))))
        new.pending = _for_sources(old.pending, places, longest)
    if archive is old.archive and before == after and unit == 1:
        new.lessons = old.lessons
        for lessons in new.lessons:  # A correction must not judge the past by the new terms.
            lessons.standing = new.standing
            lessons.windows = lessons.windows.plus(offered=0 * lessons.windows.offered)
    return new


def _identities(sources: Sequence[Source]) -> list[Any]:
    """A source stays the same, whatever its prices, while its releases are read the same way."""
    return [(x, y.mechanism, y.covers) for x, y in zip(names_of(sources), sources, strict=True)]


def _unit(costs: Costs | None) -> float:
    """The size of a regret, which changes with a battery's slope."""
    return float(np.trace(costs.controller.regret_matrix)) or 1.0 if costs else 1.0


def _for_sources(pending: Windows, places: Origins, longest: int) -> Windows:
    sent = _taken(pending.sent, places, 1)[..., :longest]
    return pending.plus(
        moves=_taken(pending.moves, places, 1),
        gains=_taken(pending.gains, places, 2),
        reach=_taken(pending.reach, places, 1),
        precision=_taken(pending.precision, places, 1),
        offered=_taken(pending.offered, places, 1),
        sent=np.pad(sent, [(0, 0), (0, 0), (0, longest - sent.shape[2])]),
    )


def _taken(values: Array, places: Origins, axis: int) -> Array:
    """The values at these places along an axis, with zeros for a new source."""
    return np.insert(values, values.shape[axis], 0, axis).take(places, axis)

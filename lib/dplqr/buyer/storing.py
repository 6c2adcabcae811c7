"""How all that a buyer knows goes into the declared records of its file, and back."""

import copy
from typing import Any

import numpy as np

from .. import _checks as check
from .._windows import Windows
from ..forecasting.blend import Follower
from ..forecasting.knowledge import Timing
from ..forecasting.normal_equations import NormalEquations
from ..forecasting.windows import Scaling
from ..formats import buyer as stored
from ..formats.parts import ScalingRecord, SourceRecord, TimingRecord, code_values
from ..mechanisms.base import Reader
from ..mechanisms.history import History
from .archive import Archive
from .costs import Dollars, LoadCosts
from .enquiry import Enquiry
from .free_forecast import RECENT, FreeForecast
from .journal import Journal
from .learner import Learner, Lessons
from .orders import Orders
from .rounds import Rounds
from .rule import NOTHING
from .standing import Standing
from .state import State


def to_bytes(state: State) -> bytes:
    """The buyer's file. It holds no code, and so no controller of the user's own."""
    free, learner, journal = state.free, state.learner, state.journal
    archive, costs = learner.archive, learner.costs
    controller = costs.controller if isinstance(costs, LoadCosts) else None
    content = stored.BuyerFile.values_of(
        learner,
        clock=stored.ClockRecord.values_of_clock(state.clock),
        timing=TimingRecord.values_of(free.timing),
        scaling=ScalingRecord.values_of(free.scaling),
        usual=free.usual,
        stated_season=state.stated_season,
        controller=controller and stored.controller_values(controller),
        follower=_follower_values(free.follower),
        settled=_follower_values(free.settled),
        latest=vars(free.latest),
        orders=_orders_values(learner.orders),
        dollars=learner.dollars and vars(learner.dollars),
        rounds=stored.RoundsRecord.values_of(learner.rounds),
        pending=vars(learner.pending) if learner.pending else None,
        lessons=[
            vars(x) | {"windows": vars(x.windows)} | _learnt_values(x) for x in learner.lessons
        ],
        archive=archive
        and stored.ArchiveRecord.values_of(
            archive.history.windows,
            priors=archive.history.windows.priors if controller else None,
            psi=archive.history.psi,
            skipped=archive.skipped,
        ),
        start=state.start,
        asked=[
            {"window": vars(x.window), "orders": _orders_values(x.orders)}
            for x in state.asked.values()
        ],
        journal={
            "names": journal.names,
            "open": vars(journal.open),
            "closed": vars(journal.closed),
        },
        inputs=state.inputs,
        **_learnt_values(learner),
    )
    return stored.buyer_bytes(content)


def _follower_values(follower: Follower) -> dict[str, Any]:
    earlier = stored.SumsRecord.values_of(follower.earlier)
    earlier["grams"] = [stored.triangle(gram) for gram in earlier["grams"]]
    return stored.FollowerRecord.values_of(follower, earlier=earlier)


def _orders_values(orders: Orders) -> dict[str, Any]:
    readers = [stored.ReaderRecord.values_of(x, code=code_values(x.code)) for x in orders.readers]
    sources = [SourceRecord.values_of_source(source) for source in orders.sources]
    return stored.OrdersRecord.values_of(orders, sources=sources, readers=readers)


def _learnt_values(part: Learner | Lessons) -> dict[str, Any]:
    return {
        "gains": stored.GainsRecord.values_of(part.gains),
        "hedge": stored.HedgeRecord.values_of(part.hedge),
        "standing": vars(part.standing),
    }


def from_record(file: stored.BuyerFile) -> State:
    """The state in a checked file. Nothing is fitted or learnt."""
    timing, scaling = Timing(**file.timing.values()), Scaling(**file.scaling.values())
    orders = _orders(file.orders, file.clock.columns, timing.horizon)
    counted = any(source.channel.counted for source in orders.sources)
    free = FreeForecast(scaling, file.psi, timing, counted, first=0)
    free.latest, free.usual = Windows(**file.latest.values()), file.usual
    free.follower = _follower(free.follower, file.follower)
    free.settled = _follower(free.settled, file.settled)

    rows = (Windows(**x.values()) for x in (file.journal.open, file.journal.closed))
    journal, learner = Journal(file.journal.names, *rows), _learner(file, orders, free)
    state = State(file.clock.build(), free, learner, journal, file.stated_season, file.start)
    state.inputs = file.inputs
    _try_readers(orders, free.window(free.origin))
    for record in file.asked:
        window = Windows(**record.window.values())
        orders = _orders(record.orders, file.clock.columns, timing.horizon)
        _try_readers(orders, window)
        state.asked[int(window.origins[0])] = Enquiry(state.clock, free, window, orders)
    ahead = max([state.start, *state.asked]) - free.origin
    check.within("the steps to its window", ahead, 2 * RECENT * free.day)
    return state


def _follower(blank: Follower, record: stored.FollowerRecord) -> Follower:
    grams = [stored.square(gram) for gram in record.earlier.grams]
    return _with(
        blank, record.values(earlier=NormalEquations(**record.earlier.values(grams=grams)))
    )


def _learner(file: stored.BuyerFile, orders: Orders, free: FreeForecast) -> Learner:
    costs = LoadCosts(file.controller.build(), free.scaling) if file.controller else None
    archive = _archive(file.archive, free.scaling, free.timing) if file.archive else None
    learner = Learner(orders, free.timing, Rounds(**file.rounds.values()), file.psi, costs, archive)
    learner.largest, learner.healthy, learner.watched = file.largest, file.healthy, file.watched
    learner.pending = Windows(**file.pending.values()) if file.pending else None
    learner.gains = _with(learner.gains, file.gains.values())
    learner.hedge = _with(learner.hedge, file.hedge.values())
    learner.standing = Standing(**file.standing.values())
    learner.dollars = Dollars(**file.dollars.values()) if file.dollars else None
    for record in file.lessons:
        values = record.values(
            windows=Windows(**record.windows.values()),
            gains=_with(learner.gains, record.gains.values()),
            hedge=_with(learner.hedge, record.hedge.values()),
            standing=Standing(**record.standing.values()),
        )
        learner.lessons.append(Lessons(**values))
        if [x.shape for x in record.levels] != [x.shape for x in orders.levels]:
            raise ValueError("its earlier biases are not those of its sources")
    longest = max(map(orders.release_size, range(len(orders.sources))))
    held = [file.pending, *(record.windows for record in file.lessons)]
    if any(windows and windows.sent.shape[2] != longest for windows in held):
        raise ValueError("its pending releases are not those of its sources")
    return learner


def _try_readers(orders: Orders, window: Windows) -> None:
    """A release of zeros from each source that is asked shows whether its reader fits it."""
    asked = orders.shares > 0
    zeros = [np.zeros((1, orders.release_size(i))) if x else NOTHING for i, x in enumerate(asked)]
    orders.moves(window, asked[None], zeros)


def _orders(record: stored.OrdersRecord, columns: list[str], horizon: int) -> Orders:
    sources = [source.build() for source in record.sources]
    readers = [Reader(**x.values(code=x.code and x.code.build())) for x in record.readers]
    orders = Orders(sources, record.budget, columns, horizon)
    for source, reader, size in zip(sources, readers, orders.sizes, strict=False):
        if not source.channel.counted and reader.level.size not in (0, size):
            raise ValueError("a source's bias is not for the entries that it forecasts")
    orders.resting = record.resting
    orders.place(record.payments, readers)
    orders.laws, orders.evidence = record.laws, record.evidence
    return orders


def _archive(record: stored.ArchiveRecord, scaling: Scaling, timing: Timing) -> Archive:
    arrays = {name: values for name, values in record if values is not None}
    psi, skipped = arrays.pop("psi"), arrays.pop("skipped")
    return Archive(History(Windows(**arrays), psi, scaling.span, timing.day), skipped)


def _with(part: Any, values: dict[str, Any]) -> Any:
    """A copy of the part, with these attributes."""
    part = copy.copy(part)
    vars(part).update(values)
    return part

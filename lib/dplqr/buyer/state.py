"""All that a buyer knows, and how that goes into the declared records of its file and back."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._checks import Array, Origins
from .._windows import Windows
from ..forecasting.knowledge import Timing
from ..forecasting.normal_equations import NormalEquations
from ..forecasting.windows import Scaling
from ..formats import buyer as stored
from ..formats.parts import ScalingRecord, SourceRecord, TimingRecord, code_values
from ..mechanisms.base import Reader
from ..mechanisms.history import History
from ..tables.clock import Clock
from .archive import Archive
from .costs import Costs
from .free_forecast import FreeForecast
from .learner import Learner
from .orders import Orders
from .rounds import Rounds
from .rule import NOTHING


class State(NamedTuple):
    """Where a buyer stands in time, what it knows for free, and its rule."""

    clock: Clock
    free: FreeForecast
    learner: Learner

    def advance(self, rows: Array, origins: Origins) -> Windows:
        """Take in the next (L, p) real values, and give the windows at origins that they pass."""
        windows = self.free.advance(rows, origins)
        self.clock.next = self.clock.stamps(len(rows), 1)[0]
        return windows

    def catch_up(self) -> None:
        """Learn what can be learnt, and let go of the steps that nothing needs any more."""
        _, free, learner = self
        learner.learn(free.origin, free.outcomes)
        free.forget()

    def to_bytes(self) -> bytes:
        """The buyer's file."""
        clock, free, learner = self
        orders, archive, costs = learner.orders, learner.archive, learner.costs
        earlier = stored.SumsRecord.values_of(free.follower.earlier)
        earlier["grams"] = [stored.triangle(gram) for gram in earlier["grams"]]
        readers = [
            stored.ReaderRecord.values_of(reader, code=code_values(reader.code))
            for reader in orders.readers
        ]
        content = stored.BuyerFile.values_of(
            learner,
            clock=stored.ClockRecord.values_of_clock(clock),
            timing=TimingRecord.values_of(free.timing),
            scaling=ScalingRecord.values_of(free.scaling),
            controller=costs and stored.controller_values(costs.controller),
            follower=stored.FollowerRecord.values_of(free.follower, earlier=earlier),
            latest=stored.ForecastsRecord.values_of(free.latest),
            orders=stored.OrdersRecord.values_of(
                orders,
                sources=[SourceRecord.values_of_source(source) for source in orders.sources],
                readers=readers,
            ),
            rounds=stored.RoundsRecord.values_of(learner.rounds),
            gains=stored.GainsRecord.values_of(learner.gains),
            hedge=stored.HedgeRecord.values_of(learner.hedge),
            pending=stored.PendingRecord.values_of(learner.pending) if learner.pending else None,
            archive=archive
            and stored.ArchiveRecord.values_of(
                archive.history.windows,
                priors=archive.history.windows.priors if costs else None,
                psi=archive.history.psi,
                skipped=archive.skipped,
            ),
        )
        return stored.buyer_bytes(content)

    @classmethod
    def from_record(cls, file: stored.BuyerFile) -> Self:
        """The state in a checked file. Nothing is fitted or learnt."""
        timing, scaling = Timing(**file.timing.values()), Scaling(**file.scaling.values())
        orders = _orders(file.orders, file.clock.columns, timing.horizon)
        counted = any(source.channel.counted for source in orders.sources)

        free = FreeForecast(scaling, file.psi, timing, counted, first=0)
        free.latest = Windows(**file.latest.values())
        sums = file.follower.earlier
        earlier = NormalEquations(**sums.values(grams=[stored.square(x) for x in sums.grams]))
        _assign(free.follower, file.follower.values(earlier=earlier))

        costs = Costs(file.controller.build(), scaling) if file.controller else None
        archive = _archive(file.archive, scaling, timing) if file.archive else None
        learner = Learner(orders, timing, Rounds(**file.rounds.values()), file.psi, costs, archive)
        learner.largest, learner.healthy, learner.watched = file.largest, file.healthy, file.watched
        learner.pending = Windows(**file.pending.values()) if file.pending else None
        _assign(learner.gains, file.gains.values())
        _assign(learner.hedge, file.hedge.values())

        sizes = [orders.release_size(i) for i in range(len(orders.sources))]
        if file.pending and file.pending.sent.shape[2] != max(sizes):
            raise ValueError("its pending releases are not those of its sources")
        # A release of zeros from each source that is asked shows whether its reader fits it.
        pairs = zip(sizes, learner.asked, strict=True)
        zeros = [np.zeros((1, size)) if asked else NOTHING for size, asked in pairs]
        orders.moves(free.next_window, learner.asked[None], zeros)
        return cls(file.clock.build(), free, learner)


def _orders(record: stored.OrdersRecord, columns: list[str], horizon: int) -> Orders:
    sources = [source.build() for source in record.sources]
    readers = [Reader(**x.values(code=x.code and x.code.build())) for x in record.readers]
    orders = Orders(sources, record.budget, columns, horizon)
    for source, reader, size in zip(sources, readers, orders.sizes, strict=False):
        if not source.channel.counted and reader.level.size not in (0, size):
            raise ValueError("a source's bias is not for the entries that it forecasts")
    orders.place(record.payments, readers)
    orders.laws, orders.evidence = record.laws, record.evidence
    return orders


def _archive(record: stored.ArchiveRecord, scaling: Scaling, timing: Timing) -> Archive:
    arrays = {name: values for name, values in record if values is not None}
    psi, skipped = arrays.pop("psi"), arrays.pop("skipped")
    return Archive(History(Windows(**arrays), psi, scaling.span, timing.day), skipped)


def _assign(part: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(part, name, value)

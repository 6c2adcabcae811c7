"""The buyer's daily loop: ask, predict, observe."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._progress import task
from ..controllers.base import Controller
from ..forecasting.knowledge import Timing
from ..forecasting.windows import WILD, Scaling
from ..formats.buyer import read_buyer
from ..messages import Release, Request
from ..output.atomic import write_files
from ..solvers.allocation import MAX_BUDGET, listed_sources
from ..source import Source, datasets, names_of
from ..tables.clock import Clock
from ..tables.frames import regular
from ..tables.steps import seasons
from .archive import Archive
from .costs import costs_of
from .cover import in_units
from .free_forecast import FreeForecast, past_origins, scaling_of
from .learner import Learner
from .orders import Orders
from .rounds import Rounds
from .rule import NOTHING
from .state import State

#: A scaled value past this is taken for a mistake.
FAR = 1e9


class Buyer:
    """Buys private forecasts for a controller, and learns from the releases what they are worth.

    It is never given a forecast without noise. In each turn, call :meth:`ask`, :meth:`predict` and
    :meth:`observe`. The window moves on by as many steps as were observed, so a day of rows makes a
    daily loop. A call that raises an error changes nothing.

    Args:
        history: its own series so far, a column for each, on regular stamps. NaN is a gap.
        controller: an :class:`LQR`, a :class:`Battery`, a :class:`Purchase`, or anything with a
            ``horizon`` and a ``regret_matrix``.
        sources: the terms that the sources have published. Their names must differ.
        budget: the total that it pays for each window. Price lists may leave some unspent.
        delay: the steps between the last one seen and the start of a window.
        season: steps in a season, as for :class:`Study`.
        bounds: ``[lower, upper]``, or a pair for each series. By default, the history's range.
            Every request states them, and Laplace noise grows with their width.
        scaled: whether the controller's costs refer to the series scaled to [0, 1], as in a
            :class:`Study`, and not to its own units. A battery and a purchase are always in MW.
    """

    @task()
    def __init__(
        self,
        history: pd.DataFrame,
        controller: Controller,
        sources: Sequence[Source],
        budget: float,
        delay: int = 0,
        *,
        season: int | None = None,
        bounds: ArrayLike | None = None,
        scaled: bool = False,
    ) -> None:
        frame, sources = regular("history", history), _named(sources)
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        if not (hasattr(controller, "horizon") and hasattr(controller, "regret_matrix")):
            raise ValueError("controller must have a horizon and a regret_matrix, as an LQR has")
        seen, index = len(frame), pd.DatetimeIndex(frame.index)
        timing = Timing(controller.horizon, delay, *seasons(index, seen, season))
        scaling = scaling_of(bounds, frame)
        psi, costs = costs_of(controller, frame, scaling, scaled)
        _doubt_units(frame, None if bounds is None else scaling)

        origins = past_origins(seen, timing)
        counted = any(source.channel.counted for source in sources)
        free = FreeForecast(scaling, psi, timing, counted, origins.min(initial=seen))
        if bounds is None:
            free.follow_range()
        past = free.history(free.advance(frame.to_numpy(), origins), psi, bool(costs))
        sources = in_units(sources, scaling, list(frame.columns))
        orders = Orders(sources, budget, list(frame.columns), timing.horizon)
        rounds = Rounds.starting(index, timing, seen + delay)
        learner = Learner(orders, timing, rounds, psi, costs, Archive(past))
        learner.start(past)
        self.state = State(Clock.of(frame, history), free, learner)
        self.state.catch_up()

    @classmethod
    def of(cls, state: State) -> Self:
        """The buyer that is in this state."""
        buyer = object.__new__(cls)
        buyer.state = state
        return buyer

    @property
    def sources(self) -> tuple[Source, ...]:
        """The sources' terms, as the buyer knows them."""
        return self.state.learner.orders.sources

    @property
    def window(self) -> pd.DatetimeIndex:
        """The stamps that the next forecast is for."""
        clock, timing = self.state.clock, self.state.free.timing
        return clock.shown_as(clock.stamps(timing.delay, timing.horizon))

    @property
    def bound(self) -> float:
        """The most by which its total regret can have exceeded the free forecast's.

        It covers the rounds that it has learnt from, whatever the sources sent. For a battery
        it bounds the quadratic form that stands in for the true regret.
        """
        return self.state.learner.hedge.bound

    def ask(self) -> list[Request]:
        """The requests for the next window. They stay the same until :meth:`observe` is called.

        There is one for each source, in their order, unless it is not bought or its ε is next
        to nothing.
        """
        return [self._request(i) for i, asked in enumerate(self.state.learner.asked) if asked]

    def predict(self, releases: Iterable[Release | None] = ()) -> pd.DataFrame:
        """The forecast for the window, in real units, from the releases that have come.

        They may be in any order. With none, this is the free forecast. If one comes late, call
        again with all of them: the buyer learns from the last call that had the most releases.
        """
        if not isinstance(releases, Iterable) or isinstance(releases, str | bytes):
            raise ValueError(f"releases must be a list, not a {type(releases).__name__}")
        clock, free, learner = self.state
        names = names_of(self.sources)
        requests = {request.source: request for request in self.ask()}
        sent = [NOTHING] * len(names)
        for release in releases:
            if release is None:
                continue
            check.instance("each release", release, Release, "; see Release.from_json")
            with check.located(f"the release of {release.source!r:.80} for {release.start}"):
                if release.source not in requests:
                    raise ValueError(f"that source was not asked; requests went to {[*requests]}")
                i = names.index(release.source)
                if len(sent[i]):
                    raise ValueError("it is repeated; give one release from each source")
                sent[i] = self._checked(i, release, requests[release.source])
        answered = np.array([[len(values) > 0 for values in sent]])
        forecast = learner.forecast(free.next_window, answered, sent)
        values = free.scaling.undo(forecast.reshape(free.timing.horizon, -1))
        return pd.DataFrame(values, self.window, clock.labels)

    def observe(self, rows: pd.DataFrame) -> None:
        """Learn from what happened, and move the window on.

        The rows follow the last one seen. Steps that they leave out are a gap for good.
        """
        clock, free, _ = self.state
        values = clock.following("rows", rows, free.follower.seen).to_numpy()
        absurd = values[abs(free.scaling.apply(values)) > FAR]
        if absurd.size:
            raise ValueError(
                f"rows holds {absurd[0]:g}, which is over {FAR:g} times the width of the series' "
                "bounds; check its units"
            )
        free.scaling.doubt("rows", values)
        self.state.advance(values, np.zeros(0, int))
        self.state.catch_up()

    def table(self) -> pd.DataFrame:
        """For each source: its payment and its release's ε in the next window, and its gain.

        The gain is the weight on its move if all releases come, after the pull towards the free
        forecast. It is near 1 for a well-informed source that is alone, and 0 for a useless one.
        If sources share a dataset, a further column has the sum of their ε. If any protects a
        customer, another has the ε of a year at that payment.
        """
        learner, orders = self.state.learner, self.state.learner.orders
        epsilons = orders.shares * [*map(Source.parts, self.sources, orders.sizes)]
        columns = {"payment": orders.payments, "ε per release": epsilons, "gain": learner.played}
        for group in datasets(self.sources).values():
            columns.setdefault("ε per dataset", epsilons.copy())[group] = epsilons[group].sum()
        protects = [bool(source.customer) for source in self.sources]
        if any(protects):
            columns["ε per customer"] = np.where(protects, orders.epsilons, np.nan)
        return pd.DataFrame(columns, pd.Index(names_of(self.sources), name="source"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that it knows to one file, atomically.

        The file holds its recent series, so a new one is for its owner alone.
        """
        path = check.path(path)
        write_files({path: self.state.to_bytes()}, private=[path])

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a buyer that :meth:`save` or a command wrote."""
        path = check.path(path)
        with check.located(f"{path} is not a usable buyer"), path.open("rb") as file:
            return cls.of(State.from_record(read_buyer(file)))

    def __repr__(self) -> str:
        budget, names = self.state.learner.orders.budget, names_of(self.sources)
        return f"Buyer({names}, budget {budget:g}, next window from {self.window[0]})"

    def _request(self, i: int) -> Request:
        clock, free, learner = self.state
        source, cover = self.sources[i], learner.orders.covers[i]
        order = learner.order(i, free.next_window)
        stamps = clock.stamps(free.timing.delay - free.back, free.back + free.timing.horizon)
        before, window = clock.written(stamps[: free.back]), clock.written(stamps[free.back :])
        # A forecast is about the window, and counts are about the steps before it.
        return Request(
            source=names_of(self.sources)[i],
            start=window[0],
            epsilon=order.epsilon,
            payment=order.payment,
            mechanism=str(source.mechanism),
            stamps=tuple(before if source.channel.counted else window),
            columns=tuple(np.array(clock.columns, object)[cover.columns]),
            bounds=cover.scaling(free.scaling).bounds.tolist(),
            question=order.question,
        )

    def _checked(self, i: int, release: Release, request: Request) -> Array:
        if release.start != request.start:
            raise ValueError(f"it is stale or early: the buyer's window starts at {request.start}")
        if (release.request, release.epsilon) != (request.id, request.epsilon):
            raise ValueError("it answers another request than this buyer's")
        orders = self.state.learner.orders
        source, reader = self.sources[i], orders.readers[i]
        values = check.array("values", release.values, (orders.release_size(i),))
        low, high = source.channel.limits(reader, orders.shares[i], source.sensitivity)
        outside = values[(values < low) | (values > high)]
        if outside.size:
            raise ValueError(
                f"it holds {outside[0]:g}, and its values must be from {low:g} to {high:g}"
            )
        window = orders.covers[i].cut(self.state.free.next_window)
        source.channel.numbers(reader, values[None], window)  # the mechanism's own checks
        return values[None]


def _named(sources: Sequence[Source]) -> tuple[Source, ...]:
    """At least one source, and no two of one name."""
    listed = tuple(sources) if isinstance(sources, Iterable) else ()
    if not listed:
        raise ValueError("sources must be a list of at least one Source")
    names = names_of(listed_sources(listed, len(listed), "", parts=True))
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise ValueError(f"two sources are called {repeated[0]!r}; messages go by name")
    return listed


def _doubt_units(history: pd.DataFrame, bounds: Scaling | None) -> None:
    """Warn of values far outside the given bounds, or else far outside the first half's range."""
    if bounds:
        bounds.doubt("history", history.to_numpy())
        return
    half = len(history) // 2
    varied = history.loc[:, history[:half].nunique() > 10].to_numpy()
    if varied.size:
        Scaling.fit(varied[:half]).doubt("history", varied, 10 * WILD)

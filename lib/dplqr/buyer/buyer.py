"""The buyer's daily loop: ask, predict, observe."""

import copy
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._progress import task
from .._windows import Windows
from ..controllers.base import Controller, LoadController
from ..forecasting.knowledge import Timing
from ..forecasting.windows import WILD, Scaling
from ..formats.buyer import read_buyer
from ..messages import Release, Request
from ..output.atomic import write_files
from ..promises import amount
from ..solvers.allocation import MAX_BUDGET, listed_sources
from ..source import Source, datasets, names_of, refuse_repeated_names
from ..tables.clock import Clock, microseconds, within
from ..tables.frames import regular
from ..tables.local import by_local_days
from ..tables.steps import seasons
from ..tables.totals import refuse_totals
from .amending import amended
from .archive import Archive
from .costs import LoadCosts, costs_of
from .cover import in_units
from .enquiry import Enquiry
from .free_forecast import RECENT, FreeForecast, past_origins, scaling_of
from .journal import Journal
from .learner import Learner
from .orders import Orders
from .rounds import Rounds
from .state import State
from .storing import from_record, to_bytes

#: A scaled value past this is taken for a mistake.
FAR = 1e9


class Buyer:
    """Buys private forecasts for a controller, and learns from the releases what they are worth.

    It is never given a forecast without noise. In each turn, call :meth:`ask`, :meth:`predict` and
    :meth:`observe`. The window moves on by as many steps as were observed, so a day of rows makes a
    daily loop. A call that raises an error changes nothing.

    Args:
        history: its own series so far, a column for each, on regular stamps. NaN is a gap. If they
            have a time zone and a window is a whole number of days, it keeps to the local clock.
        controller: an :class:`LQR`, a :class:`Battery`, a :class:`Purchase`, or anything with a
            ``horizon`` and a ``regret_matrix``.
        sources: the terms that the sources have published. Their names must differ.
        budget: the most that it pays for each window. For a battery or a purchase with prices, it
            is in dollars, and a source is paid only while it is expected to save more. Otherwise
            all is spent that can buy ε.
        delay: the steps between the last one seen and the start of a window.
        season: steps in a season, as for :class:`Study`.
        bounds: ``[lower, upper]``, or a pair for each series. By default, the history's range,
            widened to take in the last four weeks. Every request states them, and Laplace noise
            grows with their width.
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
        if bounds is None:
            refuse_totals("history", frame)
        frame = by_local_days(frame, check.count("horizon", controller.horizon))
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
        self.state = State(
            Clock.of(frame, history), free, learner, Journal.empty(len(psi)), season is not None
        )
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
        """The stamps that the next forecast is for. A local day may have 23 or 25 hours."""
        return self.state.clock.shown_as(self.state.clock.real(self._grid))

    @property
    def bound(self) -> float:
        """The most by which its total regret can have exceeded the free forecast's.

        It covers the rounds that it has learnt from, whatever the sources sent. For a battery
        it bounds the quadratic form that stands in for the true regret.
        """
        return self.state.learner.hedge.bound

    def ask(self, start: Any = None) -> list[Request]:
        """The requests for the next window, or for a later one that has this first stamp.

        There is one for each source, in their order, unless it is not bought or its ε is next
        to nothing. A vendor answers for a window only once, so they stay the same when more
        readings come. Only new terms, or a large correction, change them.
        """
        state = self.state
        if start is not None:
            state.start = self._origin(start)
        if state.origin not in state.asked:
            state.asked[state.origin] = state.enquiry()
        requests = list(state.asked[state.origin].requests().values())
        if not requests:  # The window counts towards a vendor's rest, even if no bid is made.
            self.predict()
        return requests

    def predict(self, releases: Iterable[Release | None] = ()) -> pd.DataFrame:
        """The forecast for the window, in real units, from the releases that have come.

        They may be in any order. With none, this is the free forecast. If one comes late, call
        again with all of them: the buyer learns from the last call that had the most releases.
        A stale release is left out with a warning, or refused if there is no other.

        For a purchase with ``short`` and ``long``, it is the quantile that is best to bid.
        """
        state, learner = self.state, self.state.learner
        asked = state.asked.get(state.origin)
        enquiry = asked or state.enquiry()
        sent = enquiry.sent(releases)
        answered = np.array([len(values) > 0 for values in sent])
        if asked and not answered.any():  # Only a release needs the forecast that it answers.
            enquiry = state.enquiry()
        window = learner.weighed(learner.read(enquiry.orders, enquiry.window, answered[None], sent))
        # A source that was never asked has not failed to answer.
        offered = asked.orders.offered if asked else enquiry.orders.offered * answered
        window = window.plus(offered=offered[None])
        if learner.await_outcomes(window) and answered.any():
            self._enter(enquiry, window, np.flatnonzero(answered))
        scaled = learner.bids(window).reshape(learner.timing.horizon, -1)
        return state.clock.shown_table(state.free.scaling.undo(scaled), self._grid)

    def observe(self, rows: pd.DataFrame) -> None:
        """Learn from what happened, and move the window on.

        Rows may be new, late or corrected. Later forecasts are as if a correction had always been
        right, if it is within about 400 days. NaN withdraws a value, and if that was the last one,
        the window moves back. Steps that new rows leave out are a gap until they are given.
        """
        clock, free = self.state.clock, self.state.free
        table = clock.table("rows", rows)
        new = clock.following("rows", table, free.follower.seen).to_numpy()
        grid = clock.stamps(-len(free.kept), len(free.kept))
        if len(table) and table.index[-1] < grid[0]:
            raise ValueError(f"rows ends at {table.index[-1]}; only those from {grid[0]} are kept")
        old = within("rows", table, grid)
        series = free.kept.copy()
        series[grid.get_indexer(old.index)] = free.scaling.apply(old.to_numpy())
        changed = ~np.isclose(series, free.kept, 0, 1e-12, equal_nan=True).all(axis=1)
        _check_sizes(np.vstack([free.scaling.undo(series[changed]), new]), free.scaling)

        state = self.state
        if changed.any():
            state = copy.deepcopy(state)
            state.revise(series)
        withdrawn = np.full((free.follower.seen - state.free.follower.seen, len(series.T)), np.nan)
        if len(new):
            state.advance(np.vstack([withdrawn, new]))
        state.catch_up()
        self.state = state

    def amend(
        self,
        *,
        sources: Sequence[Source] | None = None,
        budget: float | None = None,
        controller: LoadController | None = None,
    ) -> None:
        """Take new terms from the next request on, and keep what has been learnt.

        Args:
            sources: all of them. What is known of one is kept while it has the same name,
                mechanism and ``covers``, whatever its prices.
            budget: for each window.
            controller: the same kind of battery or purchase, with other sizes or prices.
        """
        old = self.state.learner
        sources = self.sources if sources is None else _named(sources)
        budget = old.orders.budget if budget is None else budget
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        costs = old.costs if controller is None else self._costs(controller)
        new_costs = costs and old.costs and costs.controller != old.costs.controller
        if not new_costs and (sources, budget) == (self.sources, old.orders.budget):
            return
        state = copy.deepcopy(self.state)
        free, columns = state.free, state.clock.columns
        if new_costs:  # Past savings are at the prices of their time.
            state.journal.close(free, state.loss, keep=0)
        sources = in_units(sources, free.scaling, columns)
        orders = Orders(sources, budget, columns, free.timing.horizon)
        state.learner, state.asked = amended(state.learner, free, orders, costs), {}
        state.catch_up()
        self.state = state

    def statement(self) -> pd.DataFrame:
        """A row for each release that its bids have used, by the window's first stamp.

        It has the ``source``, the ``payment``, the release's ``epsilon``, and what it ``saved``:
        the loss of the forecast that the buyer would have made without it, less that of the one it
        made. That is NaN until the outcome is known. It is in dollars if the controller has a
        price, and else in MWh of imbalance or in regret.
        """
        clock, journal = self.state.clock, self.state.journal
        rows = journal.rows(self.state.free, self.state.loss)
        columns = {
            "source": [journal.names[i] for i in rows.sources],
            "payment": rows.payments,
            "epsilon": rows.epsilons,
            "saved": rows.saved,
        }
        times = pd.to_datetime(rows.times, unit="us", utc=bool(clock.zone))
        return pd.DataFrame(columns, clock.shown_as(times))

    def table(self) -> pd.DataFrame:
        """For each source: its payment and its release's ε in the next window, and its weight.

        ``gain`` is the weight on its correction if all releases come, after the pull towards the
        free forecast. It is near 1 for a well-informed source that is alone, and 0 if useless.
        If sources share a dataset, a further column has the sum of their ε. If any protects a
        customer, another has the ε of a year at that payment.
        """
        learner = self.state.learner
        orders = (self.state.asked.get(self.state.origin) or learner).orders
        epsilons = orders.shares * [*map(Source.parts, self.sources, orders.sizes)]
        payments = orders.payments * ~orders.resting
        columns = {"payment": payments, "ε per release": epsilons, "gain": learner.played}
        for group in datasets(self.sources).values():
            columns.setdefault("ε per dataset", epsilons.copy())[group] = epsilons[group].sum()
        protects = [bool(source.customer) for source in self.sources]
        if any(protects):
            columns["ε per customer"] = np.where(
                protects, orders.epsilons * ~orders.resting, np.nan
            )
        return pd.DataFrame(columns, pd.Index(names_of(self.sources), name="source"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that it knows to one file, atomically.

        The file holds its recent series, so a new one is for its owner alone.
        """
        path = check.path(path)
        write_files({path: to_bytes(self.state)}, private=[path])

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a buyer that :meth:`save` or a command wrote."""
        path = check.path(path)
        with check.located(f"{path} is not a usable buyer"), path.open("rb") as file:
            return cls.of(from_record(read_buyer(file)))

    def __repr__(self) -> str:
        budget, names = self.state.learner.orders.budget, names_of(self.sources)
        return f"Buyer({names}, budget {amount(budget)}, next window from {self.window[0]})"

    @property
    def _grid(self) -> pd.DatetimeIndex:
        return self.state.grid(self.state.origin, self.state.free.timing.horizon)

    def _origin(self, start: Any) -> int:
        clock, free = self.state.clock, self.state.free
        time = clock.time("start", start)
        earliest, latest = (self.state.grid(free.origin + x) for x in (0, RECENT * free.day))
        if not earliest[0] <= time <= latest[0]:
            first, last = (clock.shown_as(clock.real(x))[0] for x in (earliest, latest))
            raise ValueError(
                f"start is {'past' if time < earliest[0] else 'too far ahead'}: with the rows that "
                f"the buyer has seen, a window can start from {first} to {last}"
            )
        return free.follower.seen + clock.position("start", time)

    def _costs(self, controller: LoadController) -> LoadCosts:
        """The costs of a controller that can take the place of its own."""
        costs = self.state.learner.costs
        shapes = [
            (type(x), x.horizon, x.parts, x.hours)
            for x in (controller, costs and costs.controller)
            if isinstance(x, LoadController)
        ]
        if len(shapes) < 2 or shapes[0] != shapes[1]:
            raise ValueError(
                "only a battery or a purchase can be amended, and it must keep its kind, horizon, "
                "hours and parts; start another buyer"
            )
        return LoadCosts(controller, self.state.free.scaling)

    def _enter(self, enquiry: Enquiry, window: Windows, answered: np.ndarray) -> None:
        """Put the releases of these sources in the journal, each with the bid that lacks it."""
        learner, requests = self.state.learner, enquiry.requests()
        each = window[np.zeros(len(answered), int)]
        lacking = each.plus(reach=each.reach * (1 - np.eye(len(self.sources))[answered]))
        rows = Windows(
            origins=each.origins,
            times=microseconds(self.state.clock.real(self._grid))[:1].repeat(len(each)),
            payments=enquiry.orders.payments[answered],
            epsilons=np.array([requests[i].epsilon for i in answered]),
            bids=np.stack([learner.bids(each), learner.bids(learner.weighed(lacking))], axis=1),
        )
        self.state.journal.enter([requests[i].source for i in answered], rows)


def _check_sizes(values: Array, scaling: Scaling) -> None:
    """Refuse or warn of (L, p) real values that seem to be in other units."""
    absurd = values[abs(scaling.apply(values)) > FAR]
    if absurd.size:
        raise ValueError(
            f"rows holds {absurd[0]:g}, which is over {FAR:g} times the width of the series' "
            "bounds; check its units"
        )
    if len(values):
        scaling.doubt("rows", values)


def _named(sources: Sequence[Source]) -> tuple[Source, ...]:
    """At least one source, and no two of one name."""
    listed = tuple(sources) if isinstance(sources, Iterable) else ()
    if not listed:
        raise ValueError("sources must be a list of at least one Source")
    refuse_repeated_names(listed_sources(listed, len(listed), "", parts=True))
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

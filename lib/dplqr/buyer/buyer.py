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
from .._windows import Windows
from ..controllers.base import Controller
from ..forecasting.knowledge import Timing
from ..forecasting.windows import WILD, Scaling
from ..messages import Release, Request
from ..output.atomic import write_files
from ..solvers.allocation import MAX_BUDGET, listed_sources
from ..source import Source, datasets, names_of
from ..tables.clock import Clock
from ..tables.frames import regular
from ..tables.steps import seasons
from .costs import costs_of
from .free_forecast import FreeForecast, Rounds, past_origins, scaling_of
from .learner import Learner
from .storage import buyer_bytes, read_buyer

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
        frame, sources = regular("history", history), named(sources)
        budget = check.number("budget", budget, least=0, most=MAX_BUDGET)
        if not (hasattr(controller, "horizon") and hasattr(controller, "regret_matrix")):
            raise ValueError("controller must have a horizon and a regret_matrix, as an LQR has")
        seen, index = len(frame), pd.DatetimeIndex(frame.index)
        timing = Timing(controller.horizon, delay, *seasons(index, seen, season))
        psi, costs = costs_of(controller, frame, scaling := scaling_of(bounds, frame), scaled)
        if bounds is not None:
            scaling.doubt("history", frame.to_numpy())
        elif (varied := frame.loc[:, frame[: seen // 2].nunique() > 10].to_numpy()).size:
            Scaling.fit(varied[: seen // 2]).doubt("history", varied, 10 * WILD)
        origins, counted = past_origins(seen, timing), any(s.channel.counted for s in sources)
        self._clock = Clock.of(frame, history)
        self._own = FreeForecast(scaling, psi, timing, counted, origins.min(initial=seen))
        past = self._own.past(self._own.advance(frame.to_numpy(), origins), psi, bool(costs))
        rounds = Rounds.starting(index, timing, seen + delay)
        self._learner = Learner(past, rounds, sources, budget, None, self._clock.columns, costs)
        self._tidy()

    @classmethod
    def of(cls, clock: Clock, own: FreeForecast, learner: Learner) -> Self:
        """The buyer that has these parts, once it has learnt from all that it has seen."""
        buyer = object.__new__(cls)
        buyer._clock, buyer._own, buyer._learner = clock, own, learner
        buyer._tidy()
        return buyer

    @property
    def parts(self) -> tuple[Clock, FreeForecast, Learner]:
        """Its clock, its own knowledge and its rule."""
        return self._clock, self._own, self._learner

    @property
    def sources(self) -> tuple[Source, ...]:
        """The sources' terms, as the buyer knows them."""
        return self._learner.sources

    @property
    def window(self) -> pd.DatetimeIndex:
        """The stamps that the next forecast is for."""
        timing = self._own.timing
        return self._clock.shown_as(self._clock.stamps(timing.delay, timing.horizon))

    @property
    def bound(self) -> float:
        """The most by which its total regret can have exceeded the free forecast's.

        It covers the rounds that it has learnt from, whatever the sources sent. For a battery
        it bounds the quadratic form that stands in for the true regret.
        """
        return self._learner.hedge.bound

    def ask(self) -> list[Request]:
        """The requests for the next window. They stay the same until :meth:`observe` is called.

        There is one for each source, in their order, unless it is not bought or its ε is next
        to nothing.
        """
        clock, own, learner = self.parts
        ahead = clock.written(
            clock.stamps(own.timing.delay - own.back, own.back + own.timing.horizon)
        )
        terms = names_of(self.sources), self.sources, learner.payments, learner.shares
        return [
            Request(
                source=name,
                start=ahead[own.back],
                epsilon=source.release_epsilon(paid, learner.sizes[i]),
                payment=paid,
                mechanism=str(source.mechanism),
                stamps=tuple(ahead[: own.back] if source.channel.counted else ahead[own.back :]),
                columns=tuple(np.array(clock.columns, object)[learner.covers[i].columns]),
                bounds=learner.covers[i].scaling(own.scaling).bounds.tolist(),
                question=learner.question(i, self._next),
            )
            for i, (name, source, paid, share) in enumerate(zip(*terms, strict=True))
            if share
        ]

    def predict(self, releases: Iterable[Release | None] = ()) -> pd.DataFrame:
        """The forecast for the window, in real units, from the releases that have come.

        They may be in any order. With none, this is the free forecast. If one comes late, call
        again with all of them: the buyer learns from the last call that had the most releases.
        """
        if not isinstance(releases, Iterable) or isinstance(releases, str | bytes):
            raise ValueError(f"releases must be a list, not a {type(releases).__name__}")
        names, requests = names_of(self.sources), {x.source: x for x in self.ask()}
        sent = [np.zeros((0, 0))] * len(names)
        for release in (x for x in releases if x is not None):
            check.instance("each release", release, Release, "; see Release.from_json")
            with check.located(f"the release of {release.source!r:.80} for {release.start}"):
                if release.source not in requests:
                    raise ValueError(f"that source was not asked; requests went to {[*requests]}")
                if len(sent[i := names.index(release.source)]):
                    raise ValueError("it is repeated; give one release from each source")
                sent[i] = self._checked(i, release, requests[release.source])
        got = np.array([[len(values) > 0 for values in sent]])
        forecast = self._learner.forecast(self._next, got, sent)
        values = self._own.scaling.undo(forecast.reshape(self._own.timing.horizon, -1))
        return pd.DataFrame(values, self.window, self._clock.labels)

    def observe(self, rows: pd.DataFrame) -> None:
        """Learn from what happened, and move the window on.

        The rows follow the last one seen. Steps that they leave out are a gap for good.
        """
        rows = self._clock.following("rows", rows, self._own.follower.seen)
        if (sizes := abs(self._own.scaling.apply(rows.to_numpy())) > FAR).any():
            raise ValueError(
                f"rows holds {rows.to_numpy()[sizes][0]:g}, which is over {FAR:g} times the width "
                "of the series' bounds; check its units"
            )
        self._own.scaling.doubt("rows", rows.to_numpy())
        self._own.advance(rows.to_numpy(), np.zeros(0, int))
        self._clock.next = self._clock.stamps(len(rows), 1)[0]
        self._tidy()

    def table(self) -> pd.DataFrame:
        """For each source: its payment and its release's ε in the next window, and its gain.

        The gain is the weight on its move if all releases come, after the pull towards the free
        forecast. It is near 1 for a well-informed source that is alone, and 0 for a useless one.
        If sources share a dataset, a last column has the sum of their ε.
        """
        learner = self._learner
        parts = [*map(Source.parts, self.sources, learner.sizes)]
        columns = {"payment": learner.payments, "ε per release": learner.shares * parts}
        columns["gain"] = learner.played
        for group in datasets(self.sources).values():
            sums = columns.setdefault("ε per dataset", columns["ε per release"].copy())
            sums[group] = sums[group].sum()
        return pd.DataFrame(columns, pd.Index(names_of(self.sources), name="source"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that it knows to one file, atomically.

        The file holds its recent series, so a new one is for its owner alone.
        """
        path = check.path(path)
        write_files({path: buyer_bytes(self.parts)}, private=[path])

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a buyer that :meth:`save` or a command wrote."""
        return read_buyer(check.path(path), cls.of)

    def __repr__(self) -> str:
        budget, names = self._learner.budget, names_of(self.sources)
        return f"Buyer({names}, budget {budget:g}, next window from {self.window[0]})"

    @property
    def _next(self) -> Windows:
        return self._own.windows(np.array([self._own.origin]))

    def _tidy(self) -> None:
        """Learn what can be learnt, and let go of the steps that nothing needs any more."""
        _, own, learner = self.parts
        learner.learn(own.origin, own.outcomes)
        waiting = [] if learner.pending is None else learner.pending.origins[:1]
        own.follower.forget(min([own.follower.seen, *waiting]) - own.back)

    def _checked(self, i: int, release: Release, request: Request) -> Array:
        if release.start != request.start:
            raise ValueError(f"it is stale or early: the buyer's window starts at {request.start}")
        if (release.request, release.epsilon) != (request.id, request.epsilon):
            raise ValueError("it answers another request than this buyer's")
        source, reader, share = self.sources[i], self._learner.readers[i], self._learner.shares[i]
        values = check.array("values", release.values, (source.channel.size(reader),))
        low, high = source.channel.limits(reader, share, source.sensitivity)
        if (wild := values[(values < low) | (values > high)]).size:
            raise ValueError(
                f"it holds {wild[0]:g}, and its values must be from {low:g} to {high:g}"
            )
        window = self._learner.covers[i].cut(self._next)
        source.channel.numbers(reader, values[None], window)  # the mechanism's own checks
        return values[None]


def named(sources: Sequence[Source]) -> tuple[Source, ...]:
    """At least one source, and no two of one name."""
    listed = tuple(sources) if isinstance(sources, Iterable) else ()
    if not listed:
        raise ValueError("sources must be a list of at least one Source")
    names = names_of(listed_sources(listed, len(listed), "", parts=True))
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two sources are called {twice[0]!r}; messages go by name")
    return listed

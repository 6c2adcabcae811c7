"""A buyer's loop over a past series, with simulated vendors."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._labels import by_name
from .._progress import task
from ..buyer.buyer import Buyer
from ..buyer.costs import loss_of, regret_of, with_margins
from ..buyer.cover import Cover
from ..buyer.free_forecast import FreeForecast
from ..errors import upgrade_step
from ..source import Source, names_of
from ..tables.local import instants, real_starts
from ..tables.offers import dated
from .evaluation import seasonal_interval
from .play import play
from .ranking import Ranking, ending
from .recording import Recording, Reweighing
from .split import MIN_WINDOWS, gapless
from .vendors import CountTable, ForecastModel, accounts, reach_of, seller_of, supply_of
from .verdict import Interval


@dataclass(frozen=True, eq=False)
class Replay:
    """What happened in each of N windows. A regret is NaN if its window has a gap.

    A local day has 24 hours here. If the clocks skip one, the next stands in for it, and if they
    repeat one, the second is left out.

    Attributes:
        stamps: the first stamp of each window.
        forecast: (N, d) what the controller acted on, in real units.
        regret: (N,) the realised regret. It is the controller's own ``regret``, if it has one.
        free: (N,) that of the free forecast.
        payments: (N, n), with 0 where no release came.
        epsilons: (N, n) the ε of each release, likewise.
        accounts: a row for each source, with what :meth:`Vendor.statement` would say.
        buyer: as the end of the series leaves it.
        prior: (N, d) the free forecast, in real units. Both have a purchase's margin, if any.
        truth: (N, d) what happened.
    """

    stamps: pd.DatetimeIndex
    forecast: Array
    regret: Array
    free: Array
    payments: Array
    epsilons: Array
    accounts: pd.DataFrame
    buyer: Buyer
    prior: Array
    truth: Array
    _ranking: Ranking = field(repr=False)
    _interval: Interval = field(repr=False)

    @cached_property
    def worth(self) -> dict[str, Array]:
        """By name, the (N,) amounts that the controller would have lost without each source.

        They are in the units of :meth:`Buyer.statement`, so in dollars if there is a price. The
        sources are taken away one at a time, the least profitable first, and each is credited with
        what is lost as it goes. So no forecast is credited twice, and the sum is the whole saving.
        """
        return dict(zip(self.accounts.index, self._ranking.worth, strict=True))

    @cached_property
    def vendors(self) -> pd.DataFrame:
        """A row for each source, with the share of the windows in which it was ``bought``.

        It has the means over all windows of what it was ``paid`` and of its ``worth``, the ``low``
        and ``high`` ends of a 95% interval for that, and the ``verdict``, "buy" or "drop".
        """
        return self._ranking.table(list(self.accounts.index), self._interval, {})


@task()
def replay(
    buyer: Buyer,
    forecasts: Mapping[str, Any],
    series: pd.DataFrame,
    every: int = 1,
    seed: int = 0,
) -> Replay:
    """Run a copy of the buyer through a series, as the two parties would have, with seeded noise.

    Args:
        buyer: it is left as it is.
        forecasts: by each source's name, the table that its :class:`Vendor` would answer from.
            A window that the table does not cover is a missing release, and so are all for None.
            In place of a table, a :class:`Forecaster` is fitted on the rows of ``series`` that
            the buyer has seen, and then sees each step as it happens.
        series: what happened. Rows that the buyer has seen already are passed over.
        every: the steps from one window to the next. More windows than a source's ``per_year``
            allows are refused.
        seed: selects the noise, which protects nothing.
    """
    check.instance("buyer", buyer, Buyer)
    every, seed, names = check.count("every", every), check.seed(seed), names_of(buyer.sources)
    tables = by_name("forecasts", forecasts, names) if isinstance(forecasts, Mapping) else forecasts
    if not isinstance(tables, list | tuple) or len(tables) != len(names):
        raise ValueError(f"forecasts must map each of {names} to its table")
    state = copy.deepcopy(buyer.state)
    state.start, state.asked = 0, {}
    clock, free, learner = state.clock, state.free, state.learner
    seen, T = free.follower.seen, free.timing.horizon
    given = clock.table("series", series)
    rows = clock.following("series", given, seen)
    origins = np.arange(free.origin, seen + len(rows) - T + 1, every)
    if not len(origins):
        raise ValueError(f"series must cover the buyer's next window, up to {buyer.window[-1]}")

    frame = given.reindex(clock.stamps(-seen, seen + len(rows)))  # from the buyer's first step
    frame.attrs = {"zone": clock.zone}
    origins = real_starts(origins, frame)
    starts = clock.shown_as(instants(pd.DatetimeIndex(frame.index[origins]), clock.zone))
    windows = state.advance(rows.to_numpy(), origins)
    truth = free.truth(origins)
    first = max(seen - free.back, 0)  # the first step that a request can name
    sellers, grid = [], pd.DatetimeIndex(frame.index[first:])
    for i, (source, cover) in enumerate(zip(buyer.sources, learner.orders.covers, strict=True)):
        with check.located(f"source {names[i]!r}"):
            stock = _stock(source, tables[i], cover, frame, free, origins, first)
            sellers.append(seller_of(source, stock, origins - first, T, grid, clock.zone))
            if tables[i] is not None and not sellers[i].can_answer.any():
                raise ValueError(f"its table covers no window from {starts[0]} on")

    earlier = learner.archive.history.surprises if learner.archive else truth[:0]
    bids = partial(
        with_margins,
        learner.costs,
        truth=truth,
        origins=origins,
        lag=free.timing.lag,
        earlier=earlier,
    )
    prior, recording = bids(windows.priors), Recording(learner)
    forecast = play(recording, sellers, windows, seed, free.outcomes)
    regret = regret_of(learner.psi, learner.costs, forecast, truth)
    free_regret = regret_of(learner.psi, learner.costs, prior, truth)
    state.catch_up()
    payments = np.column_stack([seller.payments for seller in sellers])
    epsilons = np.column_stack([seller.epsilons for seller in sellers])
    ranking = Ranking(
        forecasts=Reweighing(recording, windows.priors),
        bids=bids,
        loss=partial(loss_of, learner.psi, learner.costs, truth=truth),
        played=forecast,
        free=prior,
        paid=payments.mean(axis=0),
        bought=np.mean(epsilons > 0, axis=0),
        price=1.0 if learner.costs and learner.costs.price else None,
        **ending(learner, len(names)),
    )

    def real(scaled: Array) -> Array:
        return free.scaling.undo(scaled.reshape(len(origins), T, -1)).reshape(scaled.shape)

    return Replay(
        stamps=starts,
        forecast=real(forecast),
        regret=regret,
        free=free_regret,
        payments=payments,
        epsilons=epsilons,
        accounts=accounts(sellers),
        buyer=Buyer.of(state),
        prior=real(prior),
        truth=real(truth),
        _ranking=ranking,
        _interval=partial(seasonal_interval, origins, free.timing),
    )


def _stock(
    source: Source,
    given: Any,
    cover: Cover,
    frame: pd.DataFrame,
    free: FreeForecast,
    origins: Origins,
    first: int,
) -> Array | CountTable:
    """What a source has to sell: its counts, or its (N, d) forecasts with NaN where it has none."""
    T, part = free.timing.horizon, frame.iloc[:, cover.columns]
    if given is None:
        return np.full((len(origins), T * part.shape[1]), np.nan)
    if not hasattr(given, "fit"):  # only a forecaster has a use for the steps before the first
        frame, origins = frame.iloc[first:], origins - first
        given = given if source.channel.counted else dated(given, list(part.columns))
    supply = supply_of(source, given, cover, frame, free.scaling, free.timing, seed=0)
    if isinstance(supply, CountTable):
        return supply
    if source.scope == "record":
        _check_reach(source, *reach_of(supply, origins))
    if isinstance(supply, ForecastModel):
        known = np.arange(supply.window, origins[0] - free.timing.lag + 1)
        known = known[gapless(part.isna().to_numpy(), known - supply.window, known + T)]
        if len(known) < MIN_WINDOWS:
            raise ValueError(
                f"its forecaster has {len(known)} windows to learn from, and needs {MIN_WINDOWS}; "
                "give series more of the rows that the buyer has seen"
            )
        supply.fit(known)
    return supply.forecasts(origins)


def _check_reach(source: Source, reach: int, by_forecaster: bool) -> None:
    """Refuse to play releases that would break a promise for a record."""
    if source.window < reach:
        use = "these windows use one row of its table"
        if by_forecaster:
            use = "its forecaster uses one"
        raise ValueError(
            f"its ε is to cover a record, and {use} {reach} times; set the source's window to that "
            + upgrade_step("Give a record's window")
        )

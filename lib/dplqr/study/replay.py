"""A buyer's loop over a past series, with simulated vendors."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._labels import by_name
from .._progress import task
from ..buyer.buyer import Buyer
from ..buyer.costs import regret_of
from ..buyer.cover import Cover
from ..errors import upgrade_step
from ..source import Source, names_of
from ..tables.offers import Offers, dated
from ..vendor.correction import corrects
from .events import Events
from .play import CountSeller, ForecastSeller, Outcomes, Seller, accounts, play
from .split import MIN_WINDOWS, gapless
from .vendors import fitted, forecaster


@dataclass(frozen=True, eq=False)
class Replay:
    """What happened in each of N windows. A regret is NaN if its window has a gap.

    Attributes:
        stamps: the first stamp of each window.
        forecast: (N, d) what the controller acted on, in real units.
        regret: (N,) the realised regret. For a battery it is the true cost in dollars.
        free: (N,) that of the free forecast.
        payments: (N, n), with 0 where no release came.
        epsilons: (N, n) the ε of each release, likewise.
        accounts: a row for each source, with what :meth:`Vendor.statement` would say.
        buyer: as the end of the series leaves it.
        prior: (N, d) the free forecast, in real units.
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


@task()
def replay(
    buyer: Buyer,
    forecasts: Mapping[str, Any],
    series: pd.DataFrame,
    every: int = 1,
    seed: int = 0,
    *,
    correct: bool = True,
) -> Replay:
    """Run a copy of the buyer through a series, as the two parties would have, with seeded noise.

    Args:
        buyer: it is left as it is.
        forecasts: by each source's name, the table that its :class:`Vendor` would answer from.
            A window that the table does not cover is a missing release, and so are all for None.
            In place of a table, a :class:`Forecaster` is fitted on the rows of ``series`` that
            the buyer has seen, and then sees each step as it happens.
        series: what happened. Rows that the buyer has seen already are passed over.
        every: the steps from one window to the next.
        seed: selects the noise, which protects nothing.
        correct: whether the vendors observe the outcomes when the buyer does, and so correct their
            bias.
    """
    check.instance("buyer", buyer, Buyer)
    every, seed, names = check.count("every", every), check.seed(seed), names_of(buyer.sources)
    tables = by_name("forecasts", forecasts, names) if isinstance(forecasts, Mapping) else forecasts
    if not isinstance(tables, list | tuple) or len(tables) != len(names):
        raise ValueError(f"forecasts must map each of {names} to its table")
    clock, own, learner = copy.deepcopy(buyer.parts)
    seen, timing = own.follower.seen, own.timing
    given = clock.table("series", series)
    rows = given.loc[clock.next :]
    rows = clock.following("series", rows, seen) if len(rows) else rows
    origins = np.arange(own.origin, seen + len(rows) - timing.horizon + 1, every)
    if not len(origins):
        raise ValueError(f"series must cover the buyer's next window, up to {buyer.window[-1]}")

    windows = own.advance(rows.to_numpy(), origins)
    truth = windows.priors + own.outcomes(windows).surprises
    # The vendors' tables are lined up on the steps from the first that any request can name.
    frame = rows.reindex(clock.stamps(-own.back, own.back + len(rows)))
    at = origins - seen + own.back
    correct = check.truth("correct", correct)
    outcomes = outcomes_of(truth, frame.index[at], timing.lag) if correct else None
    sellers: list[Seller] = []
    for name, source, cover, table in zip(
        names, buyer.sources, learner.covers, tables, strict=True
    ):
        with check.located(f"source {name!r}"):
            if table is None:
                known = np.full(windows.priors.shape, np.nan)
                sellers.append(ForecastSeller(known, at, timing.horizon))
            elif source.channel.counted:
                sellers.append(CountSeller(Events(table, frame, timing).counts, at, own.back))
            elif hasattr(table, "fit"):
                whole = given.reindex(clock.stamps(-seen, seen + len(rows)))
                values = own.scaling.apply(whole.to_numpy())[:, cover.columns]
                made = _modelled(source, table, values, seen, origins, timing.horizon)
                sellers.append(seller_of(source, cover, made, at, timing.horizon, outcomes))
            else:
                part, scaling = frame.iloc[:, cover.columns], cover.scaling(own.scaling)
                offers = Offers(dated(table, [*part.columns]), part, timing.horizon, scaling.apply)
                if source.scope == "record":
                    _check_uses(source, offers.reach(at), "these windows use one row of its table")
                sellers.append(seller_of(source, cover, offers(at), at, timing.horizon, outcomes))
            if table is not None and not sellers[-1].has.any():
                raise ValueError(f"its table covers no window from {frame.index[at[0]]} on")

    played = play(learner, sellers, windows, seed, own.outcomes)
    regret, free = (
        regret_of(learner.psi, learner.costs, x, truth) for x in (played.forecast, windows.priors)
    )
    forecast, prior, happened = (
        own.scaling.undo(x.reshape(len(x), timing.horizon, -1)).reshape(x.shape)
        for x in (played.forecast, windows.priors, truth)
    )
    clock.next = clock.stamps(len(rows), 1)[0]
    return Replay(
        clock.shown_as(pd.DatetimeIndex(frame.index[at])),
        forecast,
        regret,
        free,
        played.payments,
        played.epsilons,
        pd.DataFrame(accounts(played, sellers, buyer.sources), pd.Index(names, name="source")),
        Buyer.of(clock, own, learner),
        prior,
        happened,
    )


def _modelled(
    source: Source, kind: Any, series: Array, seen: int, origins: Origins, horizon: int
) -> Array:
    """(N, d) forecasts by a model that learns from the first ``seen`` steps; NaN after a gap."""
    model = forecaster(kind, 1, 0)
    if source.scope == "record":
        _check_uses(source, model.window, "its forecaster uses one")
    blank, on = np.isnan(series), np.arange(model.window, seen - horizon + 1)
    if len(on := on[gapless(blank, on - model.window, on + horizon)]) < MIN_WINDOWS:
        raise ValueError(
            f"its forecaster has {len(on)} windows to learn from, and needs {MIN_WINDOWS}; give "
            "series more of the rows that the buyer has seen"
        )
    made = np.full((len(origins), horizon * series.shape[1]), np.nan)
    if (whole := gapless(blank, origins - model.window, origins)).any():
        made[whole] = fitted(model, series, on, horizon)(origins[whole])
    return made


def _check_uses(source: Source, uses: int, how: str) -> None:
    """Refuse to play releases that would break a promise for a record."""
    if source.window < uses:
        raise ValueError(
            f"its ε is to cover a record, and {how} {uses} times; set the source's window to that "
            + upgrade_step("Give a record's window")
        )


def outcomes_of(truth: Array, starts: pd.Index, lag: int) -> Outcomes:
    """The outcomes of windows that start at these stamps."""
    return Outcomes(truth, pd.DatetimeIndex(starts).time, lag)


def seller_of(
    source: Source,
    cover: Cover,
    values: Array,
    origins: Origins,
    horizon: int,
    outcomes: Outcomes | None,
) -> Seller:
    """A seller of forecasts, which corrects them by the outcomes if its promise allows that."""
    if outcomes is None or not corrects(source):
        return ForecastSeller(values, origins, horizon)
    own = outcomes._replace(truth=outcomes.truth[:, cover.entries])
    return ForecastSeller(values, origins, horizon, own)

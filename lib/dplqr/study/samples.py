"""From a series and its vendors to aligned, scaled windows for calibration and for testing."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from .._progress import step
from .._windows import Windows
from ..buyer.costs import Costs, costs_of
from ..buyer.cover import Cover
from ..buyer.free_forecast import FreeForecast, past_origins, scaling_of
from ..controllers.base import Controller
from ..forecasting.free import FreeForecaster, frozen
from ..forecasting.knowledge import Timing, own_window
from ..forecasting.regression import LinearForecaster
from ..forecasting.windows import futures, rolling_seasonal_mean, seasonal_mean
from ..mechanisms.history import History
from ..source import Source
from ..tables.offers import Offers
from ..tables.steps import seasons
from . import doubts
from .events import CountSample, Events
from .guards import without_strays
from .split import MIN_WINDOWS, Splitter, boundaries
from .trial import Part
from .vendors import fitted, forecaster, reach_of, released


@dataclass(frozen=True, eq=False)
class Samples:
    """All that the data gives, in scaled units.

    Attributes:
        calibration: the windows that the fusion rules are fitted on. Their prior is "free". With a
            private sample there are none.
        test: the windows that nothing was fitted on before it forecast them.
        free: (N, d) forecasts of the test windows that use no release, by name.
        forecaster: the one called "free", as the end of the series leaves it.
        outlook: its forecast for a season and a horizon past that end, in real units.
        counts: what is fitted to the sources of counts, if any are fitted. They have no forecasts,
            and their rows in the two parts are zero.
        own: the controller's own knowledge at the end of the series.
        windows: the test windows, as a buyer meets them.
        past: the windows that a buyer knows when the test starts, and the Ψ for them.
        events: the exact counts, by their source's position.
        covers: what each source forecasts.
        costs: the true costs of a battery or a purchase, or None.
        reach: for each source, its forecaster's window or None, and the most test windows that use
            one row of its table.
        doubts: what the guards found that could reverse a verdict.
        used: for each source with a table of forecasts, the columns that were taken from it.
    """

    calibration: Part
    test: Part
    free: dict[str, Array]
    forecaster: FreeForecaster
    outlook: pd.DataFrame
    counts: CountSample | None
    own: FreeForecast
    windows: Windows
    past: History
    events: dict[int, Events]
    covers: list[Cover]
    costs: Costs | None
    reach: list[tuple[int | None, int]]
    doubts: list[str]
    used: list[list[str] | None]


def prepare(
    frame: pd.DataFrame,
    system: Controller,
    vendors: Sequence[tuple[Source, Any]],
    test: Any,
    calibration: Any,
    delay: int,
    season: int | None,
    bounds: Any,
    seed: int,
    every: int,
    exact: bool,
) -> Samples:
    """Fit the forecasters and cut the windows. The arguments are those of a study."""
    index, (length, p), T = pd.DatetimeIndex(frame.index), frame.shape, system.horizon
    middle, split = boundaries(frame, test, calibration if exact else 1)
    if (known := split - delay) < 2:  # the steps that the controller has seen when the test starts
        raise ValueError(f"with a delay of {delay}, the {split} steps before the test are too few")
    frame, doubted = without_strays(frame, known if bounds is None else 0)
    scaling = scaling_of(bounds, frame.iloc[:known])
    series = scaling.apply(frame.to_numpy())
    timing = Timing(T, delay, *seasons(index, split, season))

    labels = [f"source {source.name or number!r}" for number, (source, _) in enumerate(vendors, 1)]
    psi, costs = costs_of(system, frame, scaling, scaled=True)
    makers: list[Any] = []
    covers: list[Cover] = []
    for label, (source, kind) in zip(labels, vendors, strict=True):
        with check.located(label):
            covers.append(cover := Cover.of(source, [*frame.columns], T))
            if source.channel.counted:
                makers.append(Events(kind, frame, timing))
            elif isinstance(kind, pd.DataFrame):
                makers.append(
                    Offers(kind, frame.iloc[:, cover.columns], T, cover.scaling(scaling).apply)
                )
            else:
                makers.append(forecaster(kind, source.window, seed))
    windows = [maker.window for maker in makers if not isinstance(maker, Offers | Events)]
    # The controller's own look-back does not depend on the vendors.
    looks = max(min(own_window(p), split // (10 * p)), 1)
    history = max([looks, *windows])
    earliest = max(history, looks + delay)
    check.within("the longest window times series", history * p, check.MAX_ENTRIES)
    if length < (needed := earliest + delay + (1 + exact + bool(windows)) * (MIN_WINDOWS + T - 1)):
        raise ValueError(
            f"the series has {length} steps; this horizon, delay and these windows need {needed}"
        )
    splitter = Splitter(frame, history, T, timing.season, len(vendors), earliest, every, split)
    before = splitter.origins("calibration", middle, known) if exact else np.zeros(0, int)
    during = splitter.origins("test", split, length)
    fitting = splitter.origins("fitting", 0, middle if exact else known) if windows else before
    ready: list[tuple[str, Any]] = []
    for label, maker, cover in zip(labels, makers, covers, strict=True):
        with check.located(label):
            step(f"fitting {label}")
            given = isinstance(maker, Offers | Events)
            part = series[:, cover.columns]
            ready.append((label, maker if given else fitted(maker, part, fitting, T)))
    entries, first = [cover.entries for cover in covers], np.zeros((len(vendors), 0, T * p))
    if exact:
        before, first = released("calibration", before, ready, entries, T * p, exact)
    during, second = released("test", during, ready, entries, T * p, exact)
    tested, failed = futures(series, during, T), []
    for i, ((label, maker), cover) in enumerate(zip(ready, covers, strict=True)):
        part = series[:, cover.columns]
        found: list[str] = []
        if not isinstance(maker, Events):
            said, real = second[i][:, cover.entries], tested[:, cover.entries]
            ending = doubts.of_the_end(said, real, index[during], part.shape[1])
            failed += [f"{label}: {doubt}" for doubt in ending]
            if exact:
                sample = first[i][:, cover.entries], futures(part, before, T)
                found += doubts.of_scale("calibration", *sample, part.shape[1])
            found += doubts.of_scale("test", said, real, part.shape[1])
        if isinstance(maker, Offers):
            found += doubts.of_table(maker, part, np.concatenate([before, during]), split)
        doubted += [f"{label}: {doubt}" for doubt in found]
    for doubt in doubted:
        warnings.warn(doubt, stacklevel=2)
    if exact:  # as a release is
        first, second = (np.clip(x, 0, 1, out=x) for x in (first, second))

    events = {i: maker for i, maker in enumerate(makers) if isinstance(maker, Events)}
    earlier = before if exact else past_origins(known, timing)
    if exact and events:  # their filter learns from more, once the free forecast has found its feet
        earlier = np.append(np.arange(2 * timing.reach, before[0])[-2 * len(before) :], before)
    own = FreeForecast(scaling, psi, timing, bool(events), earlier.min(initial=known))
    cases = own.advance(frame.to_numpy(), np.concatenate([earlier, during]))
    old, new = cases[: len(earlier)], cases[len(earlier) :]
    counts = CountSample(events, own.outcomes(old), len(before), own) if exact and events else None
    learnt, outlook = frozen(copy.deepcopy(own.follower), frame, scaling)
    priors = old.priors[len(old) - len(before) :]
    truth = futures(series, before, T) if exact else priors
    if exact:
        near = costs.psi(truth) if costs else psi
        past = History(Windows(surprises=truth - priors), near, scaling.span, timing.day)
    else:
        past = own.past(old, psi, bool(costs))
    means = seasonal_mean(series[:known], 1, length)
    # The season is stretched, so that no mean takes in a step that is not yet seen.
    seasonal = rolling_seasonal_mean(series, timing.back(timing.season))
    seasonal = np.where(np.isnan(seasonal), means, seasonal)
    filled = np.where(np.isnan(series), seasonal, series)
    training = splitter.origins("training", 0, known, report=False)
    free = {
        "free": new.priors,
        "training mean": futures(means, during, T),
        "seasonal mean": futures(seasonal, during, T),
        "own last steps": fitted(LinearForecaster(looks), filled, training, T, delay)(during),
    }
    ahead = pd.date_range(index[-1], periods=len(outlook) + 1, freq=index.freq, name="time")[1:]
    return Samples(
        Part(before, truth, first, priors),
        Part(during, tested, second, free["free"]),
        free,
        learnt,
        pd.DataFrame(scaling.undo(outlook), ahead, frame.columns),
        counts,
        own,
        new,
        past,
        events,
        covers,
        costs,
        [reach_of(maker, during) for maker in makers],
        doubted + failed,
        [maker.used if isinstance(maker, Offers) else None for maker in makers],
    )

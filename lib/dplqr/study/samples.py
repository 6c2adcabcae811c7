"""From a series and its vendors to aligned, scaled windows for calibration and for testing."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array, Origins
from .._progress import step
from .._windows import Windows
from ..buyer.costs import Costs, Dollars, costs_of, loss_of, regret_of, with_margins
from ..buyer.cover import Cover
from ..buyer.free_forecast import FreeForecast, past_origins, scaling_of
from ..buyer.rounds import Rounds
from ..controllers.base import Controller
from ..controllers.lqr import LQR
from ..forecasting.free import FreeForecaster, frozen
from ..forecasting.knowledge import Timing, own_window
from ..forecasting.regression import LinearForecaster
from ..forecasting.windows import futures, rolling_seasonal_mean, seasonal_mean
from ..mechanisms.history import History
from ..source import Source
from ..tables.clock import Clock
from ..tables.local import day_zone
from ..tables.steps import seasons
from . import doubts
from .count_sample import CountSample
from .guards import without_strays
from .split import MIN_WINDOWS, Splitter, boundaries, keep
from .trial import RECORD, Part, Refits
from .vendors import CountTable, ForecastModel, ForecastTable, Supply, reach_of, supply_of


class Settings(NamedTuple):
    """The arguments of a study that shape its windows."""

    test: Any
    calibration: Any
    delay: int
    season: int | None
    bounds: Any
    seed: int
    every: int
    exact: bool


class Participant(NamedTuple):
    """A source's name in messages, the series that it forecasts, and what it brings."""

    label: str
    cover: Cover
    supply: Supply


@dataclass(frozen=True, eq=False)
class Samples:
    """All that the data gives, in scaled units.

    Attributes:
        calibration: the windows that the fusion rules are fitted on. Their prior is "free". With a
            private sample there are none.
        test: the windows that nothing was fitted on before it forecast them.
        rivals: (N, d) forecasts of the test windows that use no release, by name.
        forecaster: the one called "free", as the end of the series leaves it.
        outlook: its forecast for a season and a horizon past that end, in real units.
        counts: what is fitted to the sources of counts, if any are fitted. They have no forecasts,
            and their rows in the two parts are zero.
        count_tables: their exact counts, by their position.
        free_forecast: the controller's own knowledge at the end of the series.
        windows: the test windows, as a buyer meets them.
        history: the windows that a buyer knows when the test starts, and the Ψ for them.
        rounds: when a buyer learns.
        stamps: those of all the series' steps, on its grid.
        zone: the time zone of that grid, or None.
        covers: what each source forecasts.
        costs: the controller's true costs, or None.
        reach: for each source, what :func:`reach_of` says of the test windows.
        doubts: what the guards found that could reverse a verdict.
        used: for each source with a table of forecasts, the columns that were taken from it.
    """

    calibration: Part
    test: Part
    rivals: dict[str, Array]
    forecaster: FreeForecaster
    outlook: pd.DataFrame
    counts: CountSample | None
    count_tables: dict[int, CountTable]
    free_forecast: FreeForecast
    windows: Windows
    history: History
    rounds: Rounds
    stamps: pd.DatetimeIndex
    zone: Any
    covers: list[Cover]
    costs: Costs | None
    reach: list[tuple[int, bool]]
    doubts: list[str]
    used: list[list[str] | None]

    @property
    def refits(self) -> Refits:
        period = self.rounds.period
        return Refits(RECORD * period, period, self.free_forecast.timing.lag)

    def bids(self, forecast: Array) -> Array:
        """A fixed forecast of the test windows, with any margin that the costs call for."""
        test, lag = self.test, self.free_forecast.timing.lag
        return with_margins(
            self.costs, forecast, test.truth, test.origins, lag, self.history.surprises
        )

    @cached_property
    def free(self) -> dict[str, Array]:
        """What would be bid on each of the ``rivals``."""
        return {name: self.bids(forecast) for name, forecast in self.rivals.items()}

    @cached_property
    def dollars(self) -> Dollars | None:
        """What regret cost before the test, if the controller has a price."""
        return self.costs.dollars(self.history) if self.costs else None

    def loss(self, forecast: Array) -> Array:
        """The (N,) losses of bids for the test windows, in dollars if there is a price."""
        return loss_of(self.history.psi, self.costs, forecast, self.test.truth)

    def regret(self, forecast: Array) -> Array:
        """The (N,) realised regrets of a forecast of the test windows."""
        return regret_of(self.history.psi, self.costs, forecast, self.test.truth)


def prepare(
    frame: pd.DataFrame,
    system: Controller,
    vendors: Sequence[tuple[Source, Any]],
    settings: Settings,
) -> Samples:
    """Fit the forecasters and cut the windows."""
    index, T, exact = pd.DatetimeIndex(frame.index), system.horizon, settings.exact
    days = day_zone(frame, T, settings.every)
    middle, split = boundaries(frame, settings.test, settings.calibration if exact else 1, days)
    known = split - settings.delay  # the steps that the controller has seen when the test starts
    if known < 2:
        raise ValueError(
            f"with a delay of {settings.delay}, the {split} steps before the test are too few"
        )
    frame, strays = without_strays(frame, known if settings.bounds is None else 0)
    scaling = scaling_of(settings.bounds, frame.iloc[:known])
    series = scaling.apply(frame.to_numpy())
    timing = Timing(T, settings.delay, *seasons(index, split, settings.season))
    psi, costs = costs_of(system, frame, scaling, scaled=isinstance(system, LQR))

    participants = []
    for number, (source, given) in enumerate(vendors, 1):
        label = f"source {source.name or number!r}"
        with check.located(label):
            cover = Cover.of(source, list(frame.columns), T)
            supply = supply_of(source, given, cover, frame, scaling, timing, settings.seed)
        participants.append(Participant(label, cover, supply))
    supplies = [participant.supply for participant in participants]

    splitter = _splitter(frame, supplies, timing, settings, split)
    before = splitter.origins("calibration", middle, known) if exact else np.zeros(0, int)
    during = splitter.origins("test", split, len(frame))
    _fit_models(participants, splitter, middle if exact else known)
    calibration = _part("calibration", before, participants, series, T, exact)
    test = _part("test", during, participants, series, T, exact)
    before, during = calibration.origins, test.origins
    follows = settings.bounds is None and not exact  # a plan that is fitted keeps its bounds
    doubted = strays + _doubts(participants, calibration, test, series, split, follows)
    for doubt in doubted:
        warnings.warn(doubt, stacklevel=2)
    doubted += _failures(participants, test, index[during], series.shape[1])
    if exact:  # a release is clipped, and so is the sample that stands for it
        clipped = [not source.customer for source, _ in vendors]
        for part in (calibration, test):
            part.forecasts[clipped] = np.clip(part.forecasts[clipped], 0, 1)

    count_tables = {i: x for i, x in enumerate(supplies) if isinstance(x, CountTable)}
    earlier = before if exact else past_origins(known, timing)
    if exact and count_tables:  # their filter learns from more, once the free forecast has settled
        earlier = np.append(np.arange(2 * timing.reach, before[0])[-2 * len(before) :], before)
    free = FreeForecast(scaling, psi, timing, bool(count_tables), earlier.min(initial=known))
    if follows:
        free.follow_range()
    windows = free.advance(frame.to_numpy(), np.concatenate([earlier, during]))
    past, windows = windows[: len(earlier)], windows[len(earlier) :]
    priors, counts = past.priors[len(past) - len(before) :], None
    if exact:
        near = costs.psi(calibration.truth) if costs else psi
        history = History(
            Windows(priors=priors, surprises=calibration.truth - priors),
            near,
            scaling.span,
            timing.day,
        )
        if count_tables:
            counts = CountSample(count_tables, free.outcomes(past), len(before), free)
    else:
        history = free.history(past, psi, bool(costs))

    clock = Clock.at(frame)  # The outlook is shown in UTC, or else as the grid has it.
    clock = replace(clock, zone=clock.zone if clock.changes else None, shown=None)
    forecaster, outlook = frozen(copy.deepcopy(free.follower), frame, scaling, clock.zone)
    ahead = clock.stamps(len(frame), len(outlook))
    return Samples(
        calibration=calibration._replace(prior=priors),
        test=test._replace(prior=windows.priors),
        rivals={"free": windows.priors} | _simple_rivals(series, timing, splitter, during),
        forecaster=forecaster,
        outlook=clock.shown_table(scaling.undo(outlook), ahead),
        counts=counts,
        count_tables=count_tables,
        free_forecast=free,
        windows=windows,
        history=history,
        rounds=Rounds.starting(index, timing, int(during[0])),
        stamps=index,
        zone=frame.attrs.get("zone"),
        covers=[participant.cover for participant in participants],
        costs=costs,
        reach=[reach_of(supply, during) for supply in supplies],
        doubts=doubted,
        used=[x.offers.used if isinstance(x, ForecastTable) else None for x in supplies],
    )


def _look_back(p: int, split: int) -> int:
    """The steps that a regression on the controller's own p series looks back."""
    return max(min(own_window(p), split // (10 * p)), 1)


def _splitter(
    frame: pd.DataFrame, supplies: list[Supply], timing: Timing, settings: Settings, split: int
) -> Splitter:
    """Windows that leave every forecaster its look-back, if the series is long enough for that."""
    length, p = frame.shape
    own = _look_back(p, split)
    theirs = [supply.window for supply in supplies if isinstance(supply, ForecastModel)]
    longest = max([own, *theirs])
    check.within("the longest window times series", longest * p, check.MAX_ENTRIES)
    earliest = max(longest, own + timing.delay)
    parts = 1 + settings.exact + bool(theirs)  # to test, to calibrate and to fit on
    needed = earliest + timing.delay + parts * (MIN_WINDOWS + timing.horizon - 1)
    if length < needed:
        raise ValueError(
            f"the series has {length} steps; this horizon, delay and these windows need {needed}"
        )
    return Splitter(
        frame,
        longest,
        timing.horizon,
        timing.season,
        len(supplies),
        earliest,
        settings.every,
        split,
    )


def _fit_models(participants: list[Participant], splitter: Splitter, end: int) -> None:
    models = [(x.label, x.supply) for x in participants if isinstance(x.supply, ForecastModel)]
    if models:
        origins = splitter.origins("fitting", 0, end)
        for label, model in models:
            step(f"fitting {label}")
            with check.located(label):
                model.fit(origins)


def _part(
    name: str,
    origins: Origins,
    participants: list[Participant],
    series: Array,
    horizon: int,
    exact: bool,
) -> Part:
    """The windows of one part, still without a prior. Counts have no forecasts.

    With an exact sample, only those that every vendor covers are used. Otherwise a vendor has NaN
    for a window that it does not cover.
    """
    d = horizon * series.shape[1]
    if not len(origins):
        return Part(origins, np.zeros((0, d)), np.zeros((len(participants), 0, d)), None)
    for label, _, supply in participants:
        if isinstance(supply, ForecastModel):
            continue
        covered = supply.covers(origins)
        usable = keep(name, origins, covered, label, supply.diagnosis(origins), report=exact)
        if exact:
            origins = usable
        elif not covered.all():
            lacking = f"{np.sum(~covered):,} of {len(covered):,} {name} windows"
            note = f"{label} has nothing for {lacking}; the buyer goes without it there"
            warnings.warn(note, stacklevel=2)
    forecasts = np.zeros((len(participants), len(origins), d))
    for values, (_, cover, supply) in zip(forecasts, participants, strict=True):
        if not isinstance(supply, CountTable):
            values[:, cover.entries] = supply.forecasts(origins)
    return Part(origins, futures(series, origins, horizon), forecasts, None)


def _doubts(
    participants: list[Participant],
    calibration: Part,
    test: Part,
    series: Array,
    split: int,
    follows: bool,
) -> list[str]:
    """What the guards find in each vendor's forecasts."""
    found = []
    for i, (label, cover, supply) in enumerate(participants):
        own, faults = series[:, cover.columns], list[str]()
        for name, part in {"calibration": calibration, "test": test}.items():
            if len(part.origins) and not isinstance(supply, CountTable):
                forecasts, truth = part.forecasts[i][:, cover.entries], part.truth[:, cover.entries]
                faults += doubts.of_scale(name, forecasts, truth, own.shape[1], follows)
        if isinstance(supply, ForecastTable):
            origins = np.concatenate([calibration.origins, test.origins])
            faults += doubts.of_table(supply.offers, own, origins, split)
        found += [f"{label}: {fault}" for fault in faults]
    return found


def _failures(participants: list[Participant], test: Part, starts: pd.Index, p: int) -> list[str]:
    """The vendors that seem to have failed at the very end of the test."""
    found = []
    for forecasts, (label, cover, supply) in zip(test.forecasts, participants, strict=True):
        if not isinstance(supply, CountTable):
            own = forecasts[:, cover.entries], test.truth[:, cover.entries]
            width = len(np.arange(p)[cover.columns])
            found += [f"{label}: {fault}" for fault in doubts.of_the_end(*own, starts, width)]
    return found


def _simple_rivals(
    series: Array, timing: Timing, splitter: Splitter, origins: Origins
) -> dict[str, Array]:
    """Three plainer forecasts that cost nothing."""
    T, known = timing.horizon, splitter.split - timing.delay
    means = seasonal_mean(series[:known], 1, len(series))
    # The season is stretched, so that no mean takes in a step that is not yet seen.
    seasonal = rolling_seasonal_mean(series, timing.back(timing.season))
    seasonal = np.where(np.isnan(seasonal), means, seasonal)
    filled = np.where(np.isnan(series), seasonal, series)
    regression = LinearForecaster(_look_back(series.shape[1], splitter.split))
    model = ForecastModel(regression, filled, T, timing.delay)
    model.fit(splitter.origins("training", 0, known, report=False))
    return {
        "training mean": futures(means, origins, T),
        "seasonal mean": futures(seasonal, origins, T),
        "own last steps": model.forecasts(origins),
    }

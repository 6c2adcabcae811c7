"""From a series and its vendors to aligned, scaled windows for calibration and for testing."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from .._labels import by_name, labelled
from .._progress import step
from ..forecasting.free import FreeForecaster, follow
from ..forecasting.knowledge import Timing, own_window
from ..forecasting.regression import LinearForecaster
from ..forecasting.steps import seasons
from ..forecasting.windows import Scaling, futures, rolling_seasonal_mean, seasonal_mean
from ..lqr import LQR
from ..source import Source
from .events import Counts, Events
from .guards import without_strays
from .split import MIN_WINDOWS, Splitter, boundaries
from .trial import Part
from .vendors import Forecasts, Offers, fitted, forecaster, released


@dataclass(frozen=True, eq=False)
class Samples:
    """All that the data gives, in scaled units.

    Attributes:
        calibration: the windows that the fusion rules are fitted on. Their prior is "free".
        test: the windows that nothing was fitted on before it forecast them.
        free: (N, d) forecasts of the test windows that use no release, by name.
        forecaster: the one called "free", as the end of the series leaves it.
        outlook: its forecast for a season and a horizon past that end, in real units.
        counts: what the sources of counts know, if there are any. Their forecasts are blank.
    """

    calibration: Part
    test: Part
    free: dict[str, Array]
    forecaster: FreeForecaster
    outlook: pd.DataFrame
    counts: Counts | None = None


def prepare(
    frame: pd.DataFrame,
    system: LQR,
    vendors: Sequence[tuple[Source, Any]],
    test: Any,
    calibration: Any,
    delay: int,
    season: int | None,
    bounds: Any,
    seed: int,
) -> Samples:
    """Fit the forecasters and cut the windows. The arguments are those of a study."""
    index, (length, p), T = pd.DatetimeIndex(frame.index), frame.shape, system.horizon
    middle, split = boundaries(frame, test, calibration)
    if (known := split - delay) < 2:  # the steps that the controller has seen when the test starts
        raise ValueError(f"with a delay of {delay}, the {split} steps before the test are too few")
    frame = without_strays(frame, known if bounds is None else 0)
    scaling = _scaling(bounds, frame.iloc[:known])
    series = scaling.apply(frame.to_numpy())
    timing = Timing(T, delay, *seasons(index, split, season))

    labels = [f"source {source.name or number!r}" for number, (source, _) in enumerate(vendors, 1)]
    makers: list[Any] = []
    for label, (source, kind) in zip(labels, vendors, strict=True):
        with check.located(label):
            if source.mechanism == "counts":
                makers.append(Events(kind, frame, timing))
            elif isinstance(kind, pd.DataFrame):
                makers.append(Offers(kind, frame, scaling, T))
            else:
                makers.append(forecaster(kind, source.window, seed))
    windows = [maker.window for maker in makers if not isinstance(maker, Offers | Events)]
    # The controller's own look-back does not depend on the vendors.
    own = max(min(own_window(p), split // (10 * p)), 1)
    history = max([own, *windows])
    earliest = max(history, own + delay)
    check.within("the longest window times series", history * p, check.MAX_ENTRIES)
    if length < (needed := earliest + delay + (2 + bool(windows)) * (MIN_WINDOWS + T - 1)):
        raise ValueError(
            f"the series has {length} steps; this horizon, delay and these windows need {needed}"
        )
    splitter = Splitter(frame, history, T, timing.season, len(vendors), earliest)
    spans = {"calibration": (middle, known), "test": (split, length)}
    origins = {name: splitter.origins(name, *span) for name, span in spans.items()}
    fitting = splitter.origins("fitting", 0, middle) if windows else origins["calibration"]
    forecasts: list[tuple[str, Forecasts]] = []
    for label, maker in zip(labels, makers, strict=True):
        with check.located(label):
            step(f"fitting {label}")
            ready = isinstance(maker, Offers | Events)
            forecasts.append((label, maker if ready else fitted(maker, series, fitting, T)))
    (before, first), (during, second) = (released(*each, forecasts) for each in origins.items())

    both = np.concatenate([before, during])
    for label, maker in zip(labels, makers, strict=True):
        for doubt in maker.doubts(series, both, split) if isinstance(maker, Offers) else ():
            warnings.warn(f"{label}: {doubt}", stacklevel=2)
    events = {i: maker for i, maker in enumerate(makers) if isinstance(maker, Events)}
    steps = np.arange(length - T + 1) if events else both  # counts are set against every step's
    priors, learnt, outlook = follow(frame, scaling, system.regret_matrix, timing, steps)
    counts = None
    if events:
        counts, priors = Counts(events, frame, learnt, priors, before, split), priors[both]
    means = seasonal_mean(series[:known], 1, length)
    # The season is stretched, so that no mean takes in a step that is not yet seen.
    seasonal = rolling_seasonal_mean(series, timing.back(timing.season))
    seasonal = np.where(np.isnan(seasonal), means, seasonal)
    filled = np.where(np.isnan(series), seasonal, series)
    training = splitter.origins("training", 0, known, report=False)
    free = {
        "free": priors[len(before) :],
        "training mean": futures(means, during, T),
        "seasonal mean": futures(seasonal, during, T),
        "own last steps": fitted(LinearForecaster(own), filled, training, T, delay)(during),
    }
    ahead = pd.date_range(index[-1], periods=len(outlook) + 1, freq=index.freq, name="time")[1:]
    return Samples(
        Part(before, futures(series, before, T), first, priors[: len(before)]),
        Part(during, futures(series, during, T), second, free["free"]),
        free,
        learnt,
        pd.DataFrame(scaling.undo(outlook), ahead, frame.columns),
        counts,
    )


def _scaling(bounds: Any, training: pd.DataFrame) -> Scaling:
    if (blank := training.columns[training.isna().all()]).size:
        raise ValueError(f"the series {blank[0]!r} has no value before the test; set columns")
    if bounds is None:
        return Scaling.fit(training.to_numpy())
    if isinstance(bounds, list | tuple) and bounds and all(map(labelled, bounds)):
        bounds = pd.DataFrame(bounds)  # whichever way it lies, the series' names say
    bounds = by_name("bounds", bounds, list(training.columns))
    bounds, p = check.array("bounds", bounds), training.shape[1]
    low, high = check.array("bounds", bounds, (2,) if bounds.ndim < 2 else (p, 2)).T
    if np.any(low >= high):
        raise ValueError("bounds must be [lower, upper], with lower under upper")
    return Scaling(low * np.ones(p), (high - low) * np.ones(p))

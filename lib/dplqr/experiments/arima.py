"""The synthetic experiment: as it was published, and on a true ARIMA(0,1,1) path."""

import numpy as np

from .._checks import Array
from ..controllers.lqr import LQR
from ..forecasting.regression import LinearForecaster
from ..forecasting.windows import Scaling, futures, pasts
from ..fusion.independent import error_covariances
from ..source import Source
from .base import Experiment, Sample

SYSTEM = LQR(A=1, B=1, C=-1, Q=1, R=1, horizon=10)
SOURCES = (
    Source(4, 1.5, 0.3, window=10),
    Source(8, 2.5, 0.6, window=7),
    Source(12, 3.5, 0.9, window=4),
)


def published_series() -> Array:
    """The (500, 20) series behind the published figure: ARMA(1,1) with random coefficients."""
    rng = np.random.RandomState(326)
    drift, memory, echo, spread = rng.uniform(size=(4, 500))
    shocks = rng.normal(size=(500, 20)) * 0.1 * spread[:, None]
    series = np.ones((500, 20))
    for t in range(1, 20):
        series[:, t] = drift + memory * series[:, t - 1] + shocks[:, t] + echo * shocks[:, t - 1]
    return series


def published() -> Experiment:
    """The published recipe. It scales each series by its own future, and tests on training data."""
    series = published_series()
    scaling = Scaling.fit(series.T)
    scaled = scaling.apply(series.T).T
    past, truth = scaled[:, :10, None], scaled[:, 10:]
    forecasts = np.array(
        [LinearForecaster(s.window).fit(past, truth).predict(past) for s in SOURCES]
    )
    sample = Sample(truth, forecasts, lambda x: scaling.undo(x.T)[:, 0], ("step", "first series"))
    return Experiment(SYSTEM, SOURCES, error_covariances(truth, forecasts), sample)


def integrated_series(length: int = 4000, theta: float = 0.5, seed: int = 0) -> Array:
    """An ARIMA(0,1,1) path: ``s[t] = s[t-1] + w[t] + theta w[t-1]``, with standard normal w."""
    shocks = np.random.default_rng(seed).normal(size=length + 1)
    return np.cumsum(shocks[1:] + theta * shocks[:-1])


def integrated(seed: int = 0) -> Experiment:
    """A true ARIMA(0,1,1) path, scaled and fitted on three quarters and tested on the last."""
    series = integrated_series(seed=seed)[:, None]
    split = 3 * len(series) // 4
    scaling = Scaling.fit(series[:split])
    scaled = scaling.apply(series)
    train, test = np.arange(10, split - 9), np.arange(split, len(series) - 9)
    past, future = pasts(scaled, train, 10), futures(scaled, train, 10)
    models = [LinearForecaster(source.window).fit(past, future) for source in SOURCES]
    covariances = error_covariances(future, np.array([model.predict(past) for model in models]))
    sample = Sample(
        futures(scaled, test, 10),
        np.array([model.predict(pasts(scaled, test, 10)) for model in models]),
        lambda x: scaling.undo(x[:50:10].reshape(-1, 1))[:, 0],
        ("test step", "series"),
    )
    return Experiment(SYSTEM, SOURCES, covariances, sample)

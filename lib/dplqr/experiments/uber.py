"""The Uber experiment: its settings, its split of the hours, and the networks' results."""

import io
import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import Array, Origins
from ..controllers.lqr import LQR
from ..forecasting.networks import ARCHITECTURES, NetworkForecaster
from ..forecasting.windows import Scaling, futures, pasts
from ..fusion.independent import error_covariances
from ..output.atomic import write_files
from ..source import Source
from .base import Experiment, Sample
from .downloads import fetch_all
from .pickups import REGIONS, hourly_counts

SYSTEM = LQR(A=np.eye(4), B=1, C=-1, Q=1, R=1, horizon=5)
SOURCES = tuple(
    Source(*curve, window=window, name=name)
    for curve, (name, window) in zip(
        [(2, 1.5, 0.3), (4, 2.5, 0.6), (6, 3.5, 0.9)], ARCHITECTURES.items(), strict=True
    )
)

DAY, WEEK = 24, 168
#: Hours from 1 April to 16 June, to 1 August, and to the end of the data.
FIT_END, TRAIN_END, END = 76 * DAY, 122 * DAY, 4391
#: Forecast origins. The networks learn on FIT, their errors are measured on CALIBRATION, and
#: TEST is August and September. No forecast reaches into the next part.
FIT = np.arange(max(ARCHITECTURES.values()), FIT_END - SYSTEM.horizon + 1)
CALIBRATION = np.arange(FIT_END, TRAIN_END - SYSTEM.horizon + 1)
TEST = np.arange(TRAIN_END, END - SYSTEM.horizon + 1)

# A wheel carries the stored results inside the package; a checkout keeps them in data/.
_PACKAGED = Path(__file__).parents[1] / "_data"
STORED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "data"


def training_scaling(counts: pd.DataFrame) -> Scaling:
    """The units of every Uber study: each region's range in April to July."""
    return Scaling.fit(counts.to_numpy(float)[:TRAIN_END])


def scaled_series() -> tuple[Array, Scaling]:
    """The (hours, 4) counts, with each region scaled by its range in April to July."""
    counts = hourly_counts()
    scaling = training_scaling(counts)
    return scaling.apply(counts.to_numpy(float)), scaling


@dataclass(frozen=True, eq=False)
class Networks:
    """What training the three networks leaves.

    Attributes:
        forecasts: (3, N, d) scaled forecasts for every origin from ``FIT_END`` on.
        covariances: (3, d, d) of the errors on ``CALIBRATION``.
        biases: (3, d) the mean errors there.
        fit_covariances: (3, d, d) of the errors on ``FIT``, which the networks have seen.
        record: the seed, the settings and the versions.
    """

    forecasts: Array
    covariances: Array
    biases: Array
    fit_covariances: Array
    record: dict[str, Any]

    def at(self, origins: Origins) -> Array:
        """The (3, N, d) forecasts made at the given origins."""
        if origins.min() < FIT_END or origins.max() > TEST[-1]:
            raise ValueError(f"origins must lie between {FIT_END} and {TEST[-1]}")
        return self.forecasts[:, origins - FIT_END]

    @classmethod
    def train(cls, seed: int = 0, epochs: int = 20) -> Self:
        """Train the three networks with tsai."""
        series, _ = scaled_series()
        T, longest = SYSTEM.horizon, int(FIT[0])
        past, future = pasts(series, FIT, longest), futures(series, FIT, T)
        later = pasts(series, np.arange(FIT_END, TEST[-1] + 1), longest)
        models = [
            NetworkForecaster(name, epochs=epochs, seed=seed).fit(past, future)
            for name in ARCHITECTURES
        ]
        forecasts = np.array([model.predict(later) for model in models])
        unseen, truth = forecasts[:, : len(CALIBRATION)], futures(series, CALIBRATION, T)
        packages = ("tsai", "fastai", "fastcore", "torch", "numpy")
        return cls(
            forecasts,
            error_covariances(truth, unseen),
            (unseen - truth).mean(axis=1),
            error_covariances(future, np.array([model.predict(past) for model in models])),
            {
                "seed": seed,
                "epochs": epochs,
                "windows": ARCHITECTURES,
                "versions": {package: version(package) for package in packages},
            },
        )

    @classmethod
    def load(cls, folder: Path | None = None) -> Self:
        """Stored results, by default the package's. They need neither torch nor the series."""
        folder = folder or STORED
        with np.load(folder / "uber_moments.npz") as moments:
            return cls(
                np.load(folder / "uber_forecasts.npy").astype(float),
                record=json.loads((folder / "uber_training.json").read_bytes()),
                **moments,
            )

    def save(self, folder: Path) -> None:
        """Write the three files that :meth:`load` reads."""
        forecasts, moments = io.BytesIO(), io.BytesIO()
        np.save(forecasts, self.forecasts.astype(np.float32))
        np.savez(
            moments,
            covariances=self.covariances,
            biases=self.biases,
            fit_covariances=self.fit_covariances,
        )
        write_files(
            {
                folder / "uber_forecasts.npy": forecasts.getvalue(),
                folder / "uber_moments.npz": moments.getvalue(),
                folder / "uber_training.json": json.dumps(self.record, indent=2).encode() + b"\n",
            }
        )


def published() -> Experiment:
    """The authors' covariances, used as they are: ordered by region, although Ψ is by time."""
    files = [f"Cov{name}_h5_w{window}.npy" for name, window in ARCHITECTURES.items()]
    return Experiment(SYSTEM, SOURCES, np.array([np.load(x) for x in fetch_all(files)], float))


def rerun(networks: Networks | None = None, with_series: bool = True) -> Experiment:
    """The experiment on our own networks, by default the stored ones.

    Without the series it needs no download, and gives only expected regrets.
    """
    networks, sample = networks or Networks.load(), None
    if with_series:
        series, scaling = scaled_series()
        T = SYSTEM.horizon
        sample = Sample(
            futures(series, TEST, T),
            networks.at(TEST),
            lambda x: scaling.undo(x[::T].reshape(-1, SYSTEM.p))[: 2 * DAY, 0],
            ("hours from 1 August", f"pickups, {REGIONS[0]}"),
        )
    return Experiment(SYSTEM, SOURCES, networks.covariances, sample)

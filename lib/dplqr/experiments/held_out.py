"""The held-out study on the Uber data."""

import warnings

import numpy as np
import pandas as pd

from ..study.study import Study
from . import uber
from .pickups import hourly_counts
from .uber import SOURCES, SYSTEM


def uber_study(delay: int = 0, networks: uber.Networks | None = None) -> Study:
    """August and September, for a dispatcher who sees demand ``delay`` hours late.

    The sources are the three networks, by default the stored ones. Their forecasts are clipped to
    the range of April to July, as a release must be.
    """
    counts = hourly_counts()
    scaling = uber.training_scaling(counts)
    origins, T = np.arange(uber.FIT_END, uber.TEST[-1] + 1), SYSTEM.horizon
    times = pd.MultiIndex.from_arrays(
        [counts.index[origins.repeat(T)], counts.index[np.add.outer(origins, range(T)).ravel()]],
        names=["issued", "target"],
    )
    tables = [
        pd.DataFrame(scaling.undo(forecasts.reshape(-1, SYSTEM.p)), times, counts.columns)
        for forecasts in (networks or uber.Networks.load()).at(origins)
    ]
    with warnings.catch_warnings():
        # The networks stray outside the range now and then; their units are right.
        warnings.filterwarnings("ignore", ".* outside the bounds")
        return Study(
            counts,
            SYSTEM,
            list(zip(SOURCES, tables, strict=True)),
            test=counts.index[uber.TRAIN_END],
            calibration=counts.index[uber.FIT_END],
            delay=delay,
            bounds=scaling.bounds,
        )

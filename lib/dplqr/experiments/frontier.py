"""What each mechanism's privacy costs on the held-out Uber months, with demand seen a day late."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._checks import Array
from ..source import Source
from ..study.study import Study
from . import rides, uber
from .held_out import uber_study

#: The ε that every source gives: for a whole release, or for a ride.
EPSILONS = {
    "laplace": [0.3, 1, 3, 10, 30, 100, 300, 1000, 3000],
    "symbol": [0.3, 0.5, 1, 1.5, 2, 3, 4, 6, 10],
    "counts": [0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.3, 1, 3],
}
#: Sources whose Laplace noise is too small to matter.
GENEROUS = (Source(2000, 1, 0),) * 3
FILE = "uber_frontier.csv"


def averaged(study: Study, sources: Sequence[Source], budget: float = 0, draws: int = 5) -> Array:
    """The (N,) regrets of the best plan, averaged over several draws of the test's noise."""
    trials = (study.trials([budget], sources=sources, seed=seed)[0] for seed in range(draws))
    return np.mean([trial.regret for trial in trials], axis=0)


def kept(study: Study, regret: Array, noise_free: Array) -> dict[str, float]:
    """Mean regrets, the saving over the free forecast with its interval, and the share kept.

    The share is of what would be saved with no noise.
    """
    free = study.free["free"]
    saving, low, high = study.interval(free - regret)
    means = {"regret": regret.mean(), "free": free.mean(), "noise_free": noise_free.mean()}
    share = saving / (free - noise_free).mean()
    return means | {"saving": saving, "low": low, "high": high, "share": share}


def measure() -> pd.DataFrame:
    """A row for each mechanism and ε, with what :func:`kept` gives."""
    networks, fifths = uber_study(uber.DAY), rides.rides_study(rides.fifths(), "2014-08-01")
    clean = averaged(networks, GENEROUS, draws=1)
    exact = rides.regret_from(fifths, fifths.series)
    rows = {}
    for mechanism, epsilons in EPSILONS.items():
        study, best = (fifths, exact) if mechanism == "counts" else (networks, clean)
        for epsilon in epsilons:
            regret = averaged(study, rides.flat(epsilon, len(study.sources), mechanism))
            rows[mechanism, epsilon] = kept(study, regret, best)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["mechanism", "epsilon"])


def stored() -> pd.DataFrame:
    """What :func:`measure` gave. It needs no download."""
    return pd.read_csv(uber.STORED / FILE, index_col=[0, 1])

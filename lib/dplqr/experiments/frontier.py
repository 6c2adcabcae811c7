"""What each mechanism's privacy costs on the held-out Uber months, with demand seen a day late."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from ..fusion.linear import LinearFusion
from ..mechanisms.codebook import SymbolCode
from ..solvers.allocation import allocate
from ..source import Source
from ..study.evaluation import score
from ..study.study import Study
from . import rides, uber
from .held_out import uber_study

#: The ε that each source gives, for a release or a ride. "number" is :func:`one_number`.
EPSILONS = {
    "laplace": [0.3, 1, 3, 10, 30, 100, 300, 1000, 3000],
    "number": [0.3, 1, 2, 3, 4, 6, 10, 20, 50],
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


def noise_free(study: Study, days: int = 28) -> Array:
    """The (N,) regrets of a controller that is sent the forecasts as they are.

    It needs no caution about noise, so each day it fits the whole linear rule again, on the windows
    of the last ``days`` whose outcomes it has seen.
    """
    psi, test = study.system.regret_matrix, study.samples.test
    parts: Any = zip(study.samples.calibration, test, strict=True)
    origins, truth, forecasts, prior = (np.concatenate(x, axis=x[0].ndim // 3) for x in parts)
    fused = []
    for rows in np.split(
        np.arange(len(origins))[-len(test.origins) :], range(24, len(test.origins), 24)
    ):
        end = origins[rows[0]] - study.refits.delay
        seen = slice(*origins.searchsorted([end - 24 * days, end], "right"))
        rule = LinearFusion.fit(
            psi, truth[seen], forecasts[:, seen], prior[seen], 0.03, keep_prior=True
        )
        fused.append(allocate(rule, GENEROUS, 0, "acs").weigh(forecasts[:, rows], prior[rows]))
    return score(psi, test.truth, np.concatenate(fused)).regret


def one_number(study: Study, epsilons: Sequence[float]) -> Array:
    """The (N,) regrets if each source adds Laplace noise to the one number behind its symbol.

    They are exact means over that noise. The clipping and the weights are those that do best on
    the calibration windows, and they are not refitted.
    """
    psi, fit, test = study.system.regret_matrix, study.samples.calibration, study.samples.test
    assert fit.prior is not None and test.prior is not None
    codes = [SymbolCode.fit(psi, fit.truth, x, fit.prior, 1) for x in fit.forecasts]
    encoders = np.array([code.encoder[:, 0] for code in codes])
    news = fit.forecasts - fit.prior, test.forecasts - test.prior
    then, now = (np.einsum("ind,id->ni", x, encoders) for x in news)
    surprises, options = (fit.truth - fit.prior, test.truth - test.prior), []
    for limit in np.outer(np.geomspace(0.1, 8, 25), then.std(axis=0)):
        past, _ = numbers = [np.clip(z - then.mean(axis=0), -limit, limit) for z in (then, now)]
        noise = np.diag(2 * (2 * limit / epsilons) ** 2)
        weights = np.linalg.solve(past.T @ past + len(past) * noise, past.T @ surprises[0])
        added = np.trace(psi @ weights.T @ noise @ weights)
        pairs = zip(surprises, numbers, strict=True)
        options.append([score(psi, x, z @ weights).regret + added for x, z in pairs])
    return min(options, key=lambda regrets: regrets[0].mean())[1]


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
    clean = noise_free(networks)
    exact = rides.regret_from(fifths, fifths.series)
    rows = {}
    for mechanism, epsilons in EPSILONS.items():
        study, best = (fifths, exact) if mechanism == "counts" else (networks, clean)
        for epsilon in epsilons:
            if mechanism == "number":
                regret = one_number(study, [epsilon] * len(study.sources))
            else:
                regret = averaged(study, rides.flat(epsilon, len(study.sources), mechanism))
            rows[mechanism, epsilon] = kept(study, regret, best)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["mechanism", "epsilon"])


def stored() -> pd.DataFrame:
    """What :func:`measure` gave. It needs no download."""
    return pd.read_csv(uber.STORED / FILE, index_col=[0, 1])

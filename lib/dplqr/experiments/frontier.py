"""What each mechanism's privacy costs on the held-out Uber months, with demand seen a day late."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._checks import Array
from ..fusion.linear import LinearFusion
from ..mechanisms.symbol import SymbolCode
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
    psi, fit, test = study.system.regret_matrix, study.samples.calibration, study.samples.test
    assert fit.prior is not None and test.prior is not None
    origins = np.concatenate([fit.origins, test.origins])
    truth = np.concatenate([fit.truth, test.truth])
    prior = np.concatenate([fit.prior, test.prior])
    forecasts = np.concatenate([fit.forecasts, test.forecasts], axis=1)
    fused = []
    for first in range(len(fit.origins), len(origins), 24):
        today = slice(first, first + 24)
        end = origins[first] - study.refits.delay
        seen = (origins > end - 24 * days) & (origins <= end)
        rule = LinearFusion.fit(
            psi, truth[seen], forecasts[:, seen], prior[seen], 0.03, keep_prior=True
        )
        fused.append(allocate(rule, GENEROUS, 0, "acs").weigh(forecasts[:, today], prior[today]))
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
    fit_numbers = np.einsum("ind,id->ni", fit.forecasts - fit.prior, encoders)
    test_numbers = np.einsum("ind,id->ni", test.forecasts - test.prior, encoders)
    fit_surprise, test_surprise = fit.truth - fit.prior, test.truth - test.prior
    centre, options = fit_numbers.mean(axis=0), []
    for limit in np.outer(np.geomspace(0.1, 8, 25), fit_numbers.std(axis=0)):
        past, later = (np.clip(x - centre, -limit, limit) for x in (fit_numbers, test_numbers))
        noise = np.diag(2 * (2 * limit / epsilons) ** 2)
        weights = np.linalg.solve(past.T @ past + len(past) * noise, past.T @ fit_surprise)
        from_noise = np.trace(psi @ weights.T @ noise @ weights)
        fitted = score(psi, fit_surprise, past @ weights).regret + from_noise
        tested = score(psi, test_surprise, later @ weights).regret + from_noise
        options.append((fitted.mean(), tested))
    return min(options, key=lambda option: option[0])[1]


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

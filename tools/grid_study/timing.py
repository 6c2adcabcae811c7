"""Two ways to spend a given mean ε: stronger symbols on only some of the days."""

import numpy as np
import pandas as pd

from dplqr.experiments import grids

from .scores import alone, controller_of, load, replayed

#: For each mean ε a day, the ε of one release.
RELEASE = {1: 4, 2: 4, 4: 6}


def hard_days(free, part):
    """The days whose week before had a free regret in the top ``part`` of the last year's weeks."""
    week = pd.Series(free).rolling(7, min_periods=1).mean().shift()
    return ~(week < week.rolling(365, min_periods=1).quantile(1 - part)).to_numpy()


def turns(free, part):
    """Evenly spaced days."""
    return np.diff(np.floor(part * np.arange(len(free) + 1))) > 0


RULES = {"hard days": hard_days, "turns": turns}


def timed(names, kind, rule, mean, draws):
    """The daily scores if symbols are bought only on the days that a rule picks."""
    series, tables = load(*names)
    picked = RULES[rule](alone(names, kind).free, mean / RELEASE[mean])
    buyer = grids.first_buyer(series, RELEASE[mean], controller=controller_of(names, kind))
    return replayed(buyer, names, kind, draws, tables=tables[grids.HISTORY :][picked.repeat(24)])

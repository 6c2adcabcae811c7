"""Two ways to spend a given mean ε: stronger symbols on only some of the days."""

import numpy as np

from dplqr.experiments import grids

from .scores import controller_of, load, replayed

#: For each mean ε a day, the ε of one release.
RELEASE = {1: 4, 2: 4, 4: 6}


def season(regrets, part, days):
    """Each year, the stretch of days in which these 365 regrets add up to most."""
    length = round(365 * part)
    first = np.argmax([np.roll(regrets, -day)[:length].sum() for day in range(365)])
    return (np.arange(days) - first) % 365 < length


def turns(regrets, part, days):
    """Evenly spaced days."""
    return np.diff(np.floor(part * np.arange(days + 1))) > 0


RULES = {"season": season, "turns": turns}


def timed(names, kind, rule, mean, draws):
    """The daily scores if symbols are bought only on the days that a rule picks."""
    series, tables = load(*names)
    controller = controller_of(names, kind)
    year, later = series[: grids.HISTORY].to_numpy().reshape(365, -1), tables[grids.HISTORY :]
    regrets = controller.regret(np.vstack([year[:1], year[:-1]]), year)  # of copying yesterday
    picked = RULES[rule](regrets, mean / RELEASE[mean], len(later) // 24)
    buyer = grids.first_buyer(series, RELEASE[mean], controller=controller)
    return replayed(buyer, names, kind, draws, tables=later[picked.repeat(24)])

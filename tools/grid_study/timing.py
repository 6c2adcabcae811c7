"""Two ways to spend a given mean ε: stronger symbols on only some of the days."""

import numpy as np

from dplqr.experiments import grids

from .scores import controller_of, load, replayed

#: For each mean ε a day, the ε of one release.
RELEASE = {1: 4, 2: 4, 4: 6}


def season(year, part, days):
    """Each year, the stretch in which this (365, 24) load changed most from one day to the next."""
    changes = (np.diff(year, axis=0, prepend=year[:1]) ** 2).sum(axis=1)
    length = round(365 * part)
    first = np.argmax([np.roll(changes, -day)[:length].sum() for day in range(365)])
    return (np.arange(days) - first) % 365 < length


def turns(year, part, days):
    """Evenly spaced days."""
    return np.diff(np.floor(part * np.arange(days + 1))) > 0


RULES = {"season": season, "turns": turns}


def timed(names, kind, rule, mean, draws):
    """The daily scores if symbols are bought only on the days that a rule picks."""
    series, tables = load(*names)
    year, later = series[: grids.HISTORY].sum(axis=1).to_numpy(), tables[grids.HISTORY :]
    picked = RULES[rule](year.reshape(365, 24), mean / RELEASE[mean], len(later) // 24)
    buyer = grids.first_buyer(series, RELEASE[mean], controller=controller_of(names, kind))
    return replayed(buyer, names, kind, draws, tables=later[picked.repeat(24)])

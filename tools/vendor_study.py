"""Measure when a buyer stops paying a vendor, and starts again. About a quarter of an hour.

Each grid's day-ahead purchase costs $50 a MWh of imbalance, and one vendor sells a symbol at an ε
of 4. Every figure in money is a share of what the free forecast loses.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd

import dplqr
from dplqr.experiments import grids

from .buyer_study import GRIDS, vendors
from .grid_study.scores import write

PURCHASE, PRICES = dplqr.Purchase(24, price=50), (0.01, 0.1)
KINDS = "honest", "noise", "turns bad", "turns good"
#: The days over which a rival averages what the vendor saved.
SPANS = 32, 64, 128
#: Each constant, and the other values that are tried.
CONSTANTS = {
    "standing.FULL": [3, 12],
    "learner.USEFUL": [0, 0.5],
    "standing.TRIAL": [8],
    "learner.PATIENCE": [1],
    "orders.DECAY": [1],
}


@cache
def tables(name):
    series, said = vendors(name)
    said["turns bad"] = said["honest"].where(said["turns good"].eq(said["noise"]), said["noise"])
    return series, said


def replayed(name, kind, price):
    series, said = tables(name)
    source = dplqr.Source.from_prices({price: 4}, name="vendor", mechanism="symbol")
    buyer = dplqr.Buyer(series[: grids.HISTORY], PURCHASE, [source], price)
    return dplqr.replay(buyer, [said[kind]], series, 24)


@cache
def always(name, kind):
    """The free forecast's mean loss, and each day's saving and release if none is ever refused."""
    run = replayed(name, kind, 0)
    free = PURCHASE.price * PURCHASE.loss(run.prior, run.truth).mean()
    return free, run.worth["vendor"] / free, run.epsilons[:, 0] > 0


def by_recent_mean(saved, price, span):
    """The days on which a rival asks: while its last purchases paid on average, or as a trial."""
    asked, record = np.zeros(len(saved), bool), [price] * span
    for day, saving in enumerate(saved):
        asked[day] = np.mean(record[-span:]) >= price or day % 20 == 0
        if asked[day]:
            record.append(saving)
    return asked


def ours(name, kind, price):
    """The mean net saving, and the days on which the vendor was paid."""
    free, _, _ = always(name, kind)
    run = replayed(name, kind, price * free)
    return (run.worth["vendor"] - run.payments[:, 0]).mean() / free, run.payments[:, 0] > 0


def scored(name):
    """A row for each kind of vendor and price. ``days`` is until the change is followed."""
    rows = []
    for kind, price in product(KINDS, PRICES):
        (net, paid), (_, saved, answered) = ours(name, kind, price), always(name, kind)
        start = 0 if kind in ("honest", "noise") else len(paid) // 2
        # A change has been followed once the next 14 days are all paid, or all unpaid.
        wanted = pd.Series(paid[start:] == (kind in ("honest", "turns good")))
        days = wanted.rolling(14).sum().argmax() - 13
        row = {"grid": name, "vendor": kind, "price": price, "days": days}
        row |= {"paid": paid[start + days :].mean(), "ours": net}
        gained = saved - price * answered
        row["always"] = gained.mean()
        for span in SPANS:
            row[f"mean of {span}"] = (gained * by_recent_mean(saved, price, span)).mean()
        rows.append(row)
    return rows


def trial(constant, value):
    """With one constant changed: the net saving, as a mean over the grids and the prices."""
    with mock.patch(f"dplqr.buyer.{constant}", value) if constant else nullcontext():
        cases = {kind: product(GRIDS, [kind], PRICES) for kind in KINDS}
        row = {kind: np.mean([ours(*x)[0] for x in each]) for kind, each in cases.items()}
    return {"constant": constant.split(".")[-1] or "none", "value": str(value), **row}


if __name__ == "__main__":
    changes = [("", ""), *((key, x) for key, values in CONSTANTS.items() for x in values)]
    with ProcessPoolExecutor(2) as pool:
        by_grid = pool.map(scored, grids.SEEN + grids.UNSEEN)
        write("vendor_grids.csv", (row for rows in by_grid for row in rows))
        write("vendor_constants.csv", pool.map(trial, *zip(*changes, strict=True)))

"""A made-up load with a daily shape on the local clock, and a desk that bids for it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dplqr
from dplqr.cli import main

BERLIN = "Europe/Berlin"
SCENARIO = """budget = 1
[series]
file = "load.csv"
[purchase]
horizon = 24
[[sources]]
name = "north"
mechanism = "symbol"
prices = [[1, 8.0]]
"""


def load(days, start="2024-01-01", zone=None, seed=0, step="h"):
    """MW for whole local days. The surprise has a standard deviation of 9.6."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    stamps = pd.date_range(start, end, freq=step, tz=zone, name="time", inclusive="left")
    surprise = lfilter([3], [1, -0.95], np.random.default_rng(seed).normal(size=len(stamps)))
    shape = 200 + 40 * np.sin(stamps.hour.to_numpy() * np.pi / 12)
    return pd.DataFrame({"load": shape + surprise}, stamps)


def said(series, error=1.0, seed=1):
    return series + np.random.default_rng(seed).normal(0, error, series.shape)


def issued(table):
    return table.assign(target=table.index, issued=table.index.normalize())


def day(table, k, last=None):
    return table[24 * k : 24 * (last or k) + 24]


def fixed(epsilon, name="north", **terms):
    return dplqr.Source.from_prices({1: epsilon}, name=name, **terms)


SYMBOL, LAPLACE = fixed(8, mechanism="symbol"), fixed(2400, "south")


def buyer_of(history, *sources, controller=None, **settings):
    sources = sources or [SYMBOL]
    return dplqr.Buyer(history, controller or dplqr.Purchase(24), sources, len(sources), **settings)


def answers(buyer, table, start=None):
    """Releases with noise that is seeded by the window, whichever buyer asks."""
    sources = {source.name: source for source in buyer.sources}
    releases = []
    for request in buyer.ask(start):
        source, ((low, high),) = sources[request.source], request.bounds
        values = (table.loc[pd.DatetimeIndex(request.stamps)].to_numpy().T - low) / (high - low)
        rng = np.random.default_rng(list(request.start.encode()))
        share = request.epsilon / source.parts(values.size)
        (sent,) = source.channel.simulate(request.question, values, share, rng)
        releases.append(
            dplqr.Release(request.source, request.start, request.epsilon, request.id, sent)
        )
    return releases


def trade(buyer, table, readings, first, end):
    """The bids for these days, after each of which it observes the day's readings."""
    bids = []
    for k in range(first, end):
        bids.append(buyer.predict(answers(buyer, table)))
        buyer.observe(day(readings, k))
    return pd.concat(bids)


def miss(bids, series):
    return (bids - series.loc[bids.index]).abs().mean(axis=None)


class Desk:
    """Runs commands in the current folder."""

    def __init__(self, capsys):
        self.capsys, self.notes = capsys, ""

    def __call__(self, line, status=0):
        found = main(line.split())
        out, self.notes = self.capsys.readouterr()
        assert found == status, self.notes
        return self.notes if status else out

    def ask(self, series=None, options="", scenario=None):
        if series is not None:
            series.to_csv("load.csv")
        if scenario or not Path("s.toml").exists():
            Path("s.toml").write_text(scenario or SCENARIO)
        return self(f"ask s.toml {options}")

    def table(self, line):
        return pd.read_csv(io.StringIO(self(line)), index_col=0)

    def bid(self, releases=""):
        return self.table(f"predict {releases}")

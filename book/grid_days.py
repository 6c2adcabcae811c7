"""For the chapter on real grids: their names, and single days of a replay."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import dplqr
from dplqr.output.theme import PALETTE, STYLES

#: The ten grids by their codes. Nothing was tuned on the first six.
NAMES = {
    "PJM": "Mid-Atlantic",
    "MISO": "Midwest",
    "SOCO": "Southeast",
    "CISO": "California",
    "TVA": "Tennessee Valley",
    "FPL": "South Florida",
    "NYIS": "New York",
    "BPAT": "Pacific Northwest",
    "PSCO": "Colorado",
    "AZPS": "Arizona",
}


class Day(NamedTuple):
    """In MW: the load, three forecasts of it, and what each symbol would have led to."""

    date: str
    load: np.ndarray
    free: np.ndarray
    operator: np.ndarray
    bought: np.ndarray
    words: np.ndarray

    @property
    def symbol(self) -> int:
        """The one that came."""
        return int(abs(self.words - self.bought).sum(axis=1).argmin())


def day_of(
    run: dplqr.Replay,
    row: int,
    first: dplqr.Buyer,
    load: pd.DataFrame,
    said: pd.DataFrame,
) -> Day:
    """One day of a run that began with the buyer ``first``, and used the default seed."""
    start = run.stamps[row]
    buyer = dplqr.replay(first, [said], load[load.index < start], 24).buyer
    (asked,) = buyer.ask()
    answers = [
        dplqr.Release(asked.source, asked.start, asked.epsilon, asked.id, (symbol,))
        for symbol in range(len(asked.question["levels"]))
    ]
    words = np.array([buyer.predict([answer]).iloc[:, 0] for answer in answers])
    operator = said.loc[start:].iloc[:24, 0].to_numpy()
    known = run.truth[row], run.prior[row], operator, run.forecast[row]
    return Day(f"{start.day} {start:%B %Y}", *known, words)


def draw_loads(ax: Axes, day: Day) -> None:
    """The load and the three forecasts, in GW."""
    bought = {"color": STYLES["symbol"]["color"], "linewidth": 2}
    ax.plot(day.load / 1000, color="black", linewidth=2, label="load")
    ax.plot(day.free / 1000, label="free forecast", **STYLES["free"])
    ax.plot(day.operator / 1000, color=PALETTE[1], label="operator's forecast")
    ax.plot(day.bought / 1000, label="after the symbol", **bought)
    ax.set(xticks=range(0, 24, 6))

"""A table can be read without error, and still hold names or values that no study should take."""

import numpy as np
import pandas as pd
import pytest

from dplqr import read_series
from dplqr.tables.frames import regular
from dplqr.tables.totals import refuse_totals
from problems import ROOT
from readers import noted

HOURS = pd.date_range("2024-05-06", periods=480, freq="h")
STEPS = np.arange(480.0)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["Load", "load"], "'Load' and 'load', which differ only in letter case"),
        (["time", "time of the step"], "a bid needs one of those headers"),
        (["a\x1b[2J", "b"], "control character"),
        (["a", "b\x9b"], "control character"),
        (["a", "\u202eb"], "control character"),
    ],
)
def test_names_that_are_refused(names, cause):
    table = pd.DataFrame(np.c_[STEPS + 0.5, STEPS % 7], HOURS.rename("stamp"), names)
    for given in table, noted(read_series, table)[0]:
        with pytest.raises(ValueError, match=f"{cause}.*; rename") as refusal:
            regular("series", given)
        assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    "names", [["time"], ["time of the step"], ["Côte\xa0Est", "東", "a\u200cb"], ["", 0]]
)
def test_names_that_are_taken(names):
    assert [*regular("series", pd.DataFrame(1.0, HOURS, names))] == [*map(str, names)]


NOISE = np.random.default_rng(0).normal(size=480)
CYCLE = np.sin(2 * np.pi * STEPS / 24)
TOTAL = 8000 + np.cumsum(1 + 0.3 * CYCLE + 0.05 * NOISE)
TOTALS = {
    "plain": TOTAL,
    "gaps": np.where((NOISE > 1) | (abs(STEPS - 200) < 30), np.nan, TOTAL),
    "solar": np.cumsum(CYCLE.clip(0)),
    "spiky": np.cumsum(np.exp(NOISE)).round(),
    "reset": np.where(STEPS < 300, TOTAL, TOTAL - TOTAL[300]),
    "rollover": TOTAL % 200,
}
OTHERS = {
    "blank": STEPS * np.nan,
    "zeros": STEPS * 0,
    "constant": STEPS * 0 + 5,
    "line": STEPS,
    "line of tenths": 1000 + STEPS / 10,
    "line with gaps": np.where(NOISE > 1, np.nan, STEPS),
    "rounded line": (STEPS * 0.4).round(),
    "sawtooth": STEPS % 200,
    "stairs": STEPS // 50,
    "exponential": 1.01**STEPS,
    "logistic": np.tanh(STEPS / 100 - 2),
    "noisy trend": STEPS + 3 * NOISE,
    "faintly noisy trend": STEPS + 0.1 * NOISE,
    "walk": np.cumsum(0.5 + NOISE),
    "steep walk": np.cumsum(5 + NOISE),
    "demand": 5 + CYCLE,
}


def test_the_running_total_of_two_days():
    frame, _ = noted(read_series, ROOT / "tests/faults/running_total.csv")
    with pytest.raises(ValueError, match="'import kWh' of history .* running total; give the"):
        refuse_totals("history", frame)
    refuse_totals("history", frame.diff().shift(-1))


@pytest.mark.parametrize("kind", TOTALS)
def test_running_totals_are_refused(kind):
    with pytest.raises(ValueError, match=f"the column {kind!r} of series"):
        refuse_totals("series", pd.DataFrame({"load": 5 + CYCLE, kind: TOTALS[kind]}, HOURS))


@pytest.mark.parametrize("size", [1, 10, 48, 480])
@pytest.mark.parametrize("kind", OTHERS)
def test_other_series_are_no_totals(kind, size):
    refuse_totals("series", pd.DataFrame({kind: OTHERS[kind]}, HOURS)[:size])


def test_a_population_is_no_total():
    months = pd.date_range("2019", periods=60, freq="MS")
    growth = 200 + 50 * np.sin(2 * np.pi * np.arange(60) / 12)
    refuse_totals("series", pd.DataFrame({"people": 300_000 + growth.cumsum()}, months))

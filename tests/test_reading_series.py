"""A table can be read without error, and still hold names or values that no study should take."""

import numpy as np
import pandas as pd
import pytest

from dplqr import read_series
from dplqr.tables.frames import regular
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

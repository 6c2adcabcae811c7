"""What the chapters share. Importing this sets the figures' theme."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib_inline.backend_inline import set_matplotlib_formats

from dplqr.experiments.base import Results
from dplqr.output.theme import THEME

set_matplotlib_formats("png")  # also for figures that were not made through pyplot
plt.rcParams.update(THEME)
pd.set_option("display.width", 120, "display.max_columns", 20)


def quoted(value: float, text: str, *, under: bool = False) -> None:
    """Assert that a number in the prose is this value, to the digits that are shown.

    With ``under``, the prose gives only a bound, and the value must be less.
    """
    digits = text.replace(",", "").removesuffix("%")
    if text.endswith("%"):
        value = 100 * value
    if under:
        assert value < float(digits), f"the text says under {text}, the run {value}"
        return
    decimals = len(digits.partition(".")[2])
    rounding = 0.51 * 10.0**-decimals  # a little over half, for a value on the edge
    error = abs(value - float(digits))
    assert error <= rounding, f"the text says {text}, the run {value}"


def shown(row: dict[str, float]) -> dict[str, str]:
    """A table's cells, from what ``frontier.kept`` gives."""
    return {
        "regret": f"{row['regret']:.2f}",
        "saving": f"{row['saving']:z.2f}",
        "interval": f"{row['low']:z.2f} to {row['high']:z.2f}",
        "share kept": f"{row['share']:z.0%}",
    }


def against_published(name: str, results: Results) -> pd.DataFrame:
    """Our expected regrets beside the authors', after asserting that all 22 agree to 0.1%."""
    published = published_regrets(name)
    columns = {}
    for method, label in [("uniform", "Uniform"), ("acs", "ACS")]:
        theirs = published[f"{method}_expected"]
        ours = pd.Series(
            [plan.expected_regret for plan in results.plans[method]], theirs.index
        )
        assert (abs(ours / theirs - 1) < 1e-3).all()
        columns |= {(label, "published"): theirs, (label, "ours"): ours}
    columns["Global", "ours"] = [
        plan.expected_regret for plan in results.plans["global"]
    ]
    columns["Uniform / ACS", "ours"] = (
        columns["Uniform", "ours"] / columns["ACS", "ours"]
    )
    return pd.DataFrame(columns)


def published_regrets(name: str) -> pd.DataFrame:
    """Regrets by budget for "arima" or "uber".

    The Uniform and ACS columns are quoted from the result files in the authors' public release.
    The global optima were computed separately for this project, as a reference.
    """
    table = pd.read_csv(
        Path(__file__).with_name("published_regret.csv"), index_col=[0, 1]
    )
    return table.loc[name]

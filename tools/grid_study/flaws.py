"""What is wrong with each grid's load and forecast, as shares of its hours."""

from dplqr.experiments import grids


def flaws(name):
    """One row of the table."""
    table, sold = grids.read(name), grids.load(name)[1][name]
    load, said = table["load"], table["forecast"]
    return {
        "grid": name,
        "mean": load.mean(),
        "filled": (table["category"] != "OKAY").mean(),
        "missing": said.isna().mean(),
        "gross": (said.notna() & (said != sold)).mean(),
        "bias": (said / load - 1).median(),
        "copied": (said == load.shift(24)).mean(),
    }

"""Time the linear rule with many vendors, and whole studies. Each run gets a fresh process."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

from dplqr.cli.scenario import load_scenario
from dplqr.reading import read_series

from .jobs import alone
from .own_data import write_scenario

#: (vendors, horizon, series)
VENDORS, LARGEST = [(10, 96, 1), (5, 24, 11), (20, 48, 1)], (20, 24, 11)
#: How often to run the study of the grid, and the made-up one of each length in years.
GRID_RUNS, YEARS = 8, {5: 5, 50: 2}


def runs_of(problem: str, jobs: Sequence[tuple[Any, ...]]) -> dict[str, Any]:
    """A row with the result of each job."""
    runs = [{k: v for k, v in alone(*job).items() if k != "regrets"} for job in jobs]
    print(f"{problem}: {median(run['seconds'] for run in runs):.3g} s")
    return {"problem": problem, "runs": runs}


def vendors(seeds: Sequence[int]) -> list[dict[str, Any]]:
    """Each problem with the default fit and with a fit by likelihood, and one factorisation."""
    rows = []
    for n, horizon, p in VENDORS:
        jobs = [("solve_vendors", n, horizon, p, seed) for seed in seeds]
        row = runs_of(f"{n} vendors, {horizon} steps, {p} series", [(*job, False) for job in jobs])
        row["by_likelihood"] = [alone(*job, True) for job in jobs]
        row["cholesky"] = [alone("factorise", n * horizon * p)["seconds"] for _ in seeds]
        rows.append(row)
    return rows


def on_the_papers_terms(scenario: Path, series: Path, folder: Path) -> Path:
    """A copy of the grid's scenario with an ε for each entry and an exact sample."""
    text = scenario.read_text().replace("[[sources]]", '[[sources]]\nscope = "entry"')
    (folder / series.name).symlink_to(series.resolve())
    (path := folder / scenario.name).write_text(f'{text}\n[plan]\nsample = "exact"\n')
    return path


def studies() -> list[dict[str, Any]]:
    """``dplqr run`` on made-up data, and on the scenario that DPLQR_GRID names, if any."""
    rows = []
    if grid := os.environ.get("DPLQR_GRID"):
        scenario = load_scenario(Path(grid), None)
        series = read_series(scenario.series.file, **scenario.series.options).shape[1]
        size = len(scenario.sources) * scenario.controller.horizon * series
        with tempfile.TemporaryDirectory() as folder:
            copy = on_the_papers_terms(Path(grid), scenario.series.file, Path(folder))
            job = "run_scenario", str(copy)
            row = runs_of("dplqr run, grid", [job] * GRID_RUNS)
        rows.append(row | {"cholesky": alone("factorise", size)["seconds"]})
    for years, count in YEARS.items():
        with tempfile.TemporaryDirectory() as folder:
            job = "run_scenario", str(write_scenario(Path(folder), years))
            rows.append(runs_of(f"dplqr run, {years} years", [job] * count))
    return rows

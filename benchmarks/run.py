"""Time the methods against other solvers, and whole studies; write data/benchmarks.json."""

import json
import os
import platform
import statistics
import subprocess
import sys
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from dplqr.experiments.base import BUDGETS
from dplqr.output.atomic import write_files

from . import auction, battery, large, parties, prices, scip
from .jobs import ROOT, alone, solve, solve_random, timed, uber_problem

SEEDS = range(3)
#: (sources, entries, budget, gap, the least speed-up that is aimed for)
RANDOM = [(100, 20, 30, 1e-3, 3), (10, 480, 3, 1e-4, 3), (1000, 20, 300, 1e-3, None)]
CALLS = {"11 budgets": [list(BUDGETS)], "11 separate calls": [[budget] for budget in BUDGETS]}


def row(
    problem: str, method: str, target: int | None, ours: list[Any], theirs: list[Any]
) -> dict[str, Any]:
    """One line of the table, from runs on the same seeds."""
    ratios = [b["seconds"] / a["seconds"] for a, b in zip(ours, theirs, strict=True)]
    result = {
        "problem": problem,
        "method": method,
        "seconds": statistics.median(run["seconds"] for run in ours),
        "baseline_seconds": statistics.median(run["seconds"] for run in theirs),
        "least_ratio": min(ratios),
        "greatest_ratio": max(ratios),
        "target": target,
        "megabytes": max(run.get("megabytes", 0) for run in ours) or None,
    }
    verdict = (
        ""
        if target is None
        else f" (target {target}x: {'met' if min(ratios) >= target else 'MISSED'})"
    )
    print(f"{problem}, {method}: {result['seconds']:.3g} s, {min(ratios):.3g}x{verdict}")
    return result


def uber_rows() -> list[dict[str, Any]]:
    (problem, name), rows, swept = uber_problem(), [], {}
    for (title, batches), targets in zip(CALLS.items(), [(50, 25), (None, None)], strict=True):
        # The methods take turns, so that a change in the machine's load falls on them all.
        methods = ("acs-cvxpy", "acs", "global")
        turns = [{m: solve(problem, batches, m, 1e-6, 1) for m in methods} for _ in range(9)]
        runs = {m: sorted((t[m] for t in turns), key=lambda r: r["seconds"])[4] for m in methods}
        swept = swept or runs
        for method, label, target in zip(
            ("acs", "global"), ("acs", "global, gap 1e-06"), targets, strict=True
        ):
            rows.append(row(f"{name}, {title}", label, target, [runs[method]], [runs["acs-cvxpy"]]))
    seconds, regrets = timed(lambda: [scip.solve(*problem, budget, 1e-6) for budget in BUDGETS])
    np.testing.assert_allclose(regrets, swept["global"]["regrets"], rtol=1e-4)
    scip_row = row(
        f"{name}, 11 budgets", "SCIP, gap 1e-06", None, [{"seconds": seconds}], [swept["acs-cvxpy"]]
    )
    return [*rows[:2], scip_row, *rows[2:]]


def repeats() -> list[dict[str, Any]]:
    """Our methods on the same problems again, in fresh processes, to show how times vary."""
    jobs = {
        f"Uber, {title}, {method}": [("solve_uber", batches, method)] * 7
        for title, batches in CALLS.items()
        for method in ("acs", "global")
    }
    for n, d, *rest, _ in RANDOM:
        each = [("solve_random", n, d, *rest, seed, "global") for seed in SEEDS]
        jobs[f"{n:,} sources, d = {d}"] = each * 2
    return [large.runs_of(name, each) for name, each in jobs.items()]


def main() -> None:
    rows = uber_rows()
    for n, d, budget, gap, target in RANDOM:
        ours, theirs = (
            [alone("solve_random", n, d, budget, gap, seed, method) for seed in SEEDS]
            for method in ("global", "acs-cvxpy")
        )
        rows.append(
            row(
                f"{n:,} sources, d = {d}, ρ = {budget}",
                f"global, gap {gap:.0e}",
                target,
                ours,
                theirs,
            )
        )
    scaling = [
        {
            "sources": n,
            "method": method,
            "seconds": solve_random(n, 20, 0.3 * n, 1e-3, seed, method)["seconds"],
        }
        for n in (3, 10, 30, 100, 300)
        for method in ("acs-cvxpy", "acs", "global")
        for seed in SEEDS
    ]
    command = [sys.executable, "-m", "dplqr", "--help"]
    results = {
        "machine": f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}",
        "versions": {name: version(name) for name in ("numpy", "cvxpy", "clarabel", "pyscipopt")},
        "rows": rows,
        "scaling": scaling,
        "repeats": repeats(),
        "vendors": large.vendors(SEEDS),
        "largest": alone("solve_vendors", *large.LARGEST, 0, False),
        "studies": large.studies(),
        "parties": parties.measure(),
        "battery": battery.measure(),
        "prices": prices.measure(),
        "auction": auction.measure(),
        "help_seconds": timed(partial(subprocess.check_output, command), 5)[0],
    }
    path = ROOT / "data/benchmarks.json"
    write_files({path: json.dumps(results, indent=1).encode() + b"\n"})
    print(f"Wrote {path}. `make notebooks CHAPTERS=benchmarks` puts it in the book.")


if __name__ == "__main__":
    main()

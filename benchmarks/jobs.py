"""Tasks to time, and a way to run one in a fresh process, which also measures its memory."""

import contextlib
import csv
import io
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dplqr

ROOT = Path(__file__).parents[1]
Array = NDArray[np.float64]
Problem = tuple[Array, Array, list[Any]]
#: A search that has not finished after this many seconds, fit included, counts as that long.
PATIENCE = 100.0


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of a task, and its result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), task()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def alone(*job: Any) -> dict[str, Any]:
    """The result of a function of this module, given its name and arguments, in a fresh process."""
    command = [sys.executable, "-m", "benchmarks.jobs", json.dumps(job)]
    env = os.environ | {"DPLQR_PROGRESS": "0"}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{job} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def random_problem(n: int, d: int, seed: int) -> Problem:
    """Four queues over d / 4 steps, and Wishart covariances with variances near 0.01."""
    rng = np.random.default_rng(seed)
    curves = rng.uniform([2, 1.5, 0.3], [12, 3.5, 1.5], (n, 3))
    covariances = [np.cov(rng.normal(0, 0.1, (d, 2 * d))) for _ in range(n)]
    psi = dplqr.LQR(np.eye(4), 1, -1, 1, 1, d // 4).regret_matrix
    return psi, np.array(covariances), [dplqr.Source(*curve) for curve in curves]


def uber_problem() -> tuple[Problem, str]:
    """With the authors' covariances if they can be had, and its name."""
    from dplqr.experiments import uber

    try:
        experiment, name = uber.published(), "Uber"
    except dplqr.DataUnavailable:
        experiment, name = uber.rerun(with_series=False), "Uber (our networks)"
    return (experiment.system.regret_matrix, experiment.covariances, [*experiment.sources]), name


def vendor_problem(n: int, horizon: int, p: int, seed: int) -> tuple[Array, list[Array], list[Any]]:
    """Ψ, 2,000 windows of truth, forecasts and prior, and n similar vendors who err together."""
    rng, steps = np.random.default_rng(seed), np.arange(horizon)
    shape = np.kron(0.8 ** abs(steps - steps[:, None]), 0.3 + 0.7 * np.eye(p))
    draws = rng.normal(size=(n + 3, 2000, horizon * p)) @ np.linalg.cholesky(shape).T
    prior, errors = 0.5 + 0.1 * draws[0], 0.9**0.5 * draws[2] + 0.1**0.5 * draws[3:]
    truth = prior + 0.1 * draws[1]
    sources = [dplqr.Source(*[30, 2, 1] * x) for x in 1 + 0.1 * rng.uniform(-1, 1, (n, 3))]
    psi = dplqr.LQR(np.eye(p), 1, -1, 1, 1, horizon).regret_matrix
    return psi, [truth, truth + 0.05 * errors, prior], sources


def solve(
    problem: Problem, batches: list[Any], method: str, gap: float, repeats: int
) -> dict[str, Any]:
    """Time one method. Building the fusion rule counts, except for CVXPY, which needs none."""
    psi, covariances, sources = problem
    ready = dplqr.IndependentFusion(psi, covariances) if method == "acs-cvxpy" else None
    dplqr.allocate(dplqr.IndependentFusion(1, [[[1]]]), sources[:1], 1, method)  # loads the imports

    def task() -> list[Any]:
        fusion = ready or dplqr.IndependentFusion(psi, covariances)
        return [
            p
            for batch in batches
            for p in dplqr.sweep(fusion, sources, batch, method, gap, eta=1e-4)
        ]

    seconds, plans = timed(task, repeats)
    assert method != "global" or all(plan.gap <= gap for plan in plans)
    return {"seconds": seconds, "regrets": [plan.expected_regret for plan in plans]}


def solve_uber(batches: list[Any], method: str) -> dict[str, Any]:
    return solve(uber_problem()[0], batches, method, 1e-6, 15)


def solve_random(
    n: int, d: int, budget: float, gap: float, seed: int, method: str
) -> dict[str, Any]:
    return solve(random_problem(n, d, seed), [[budget]], method, gap, 3 if n * d <= 2000 else 1)


def solve_vendors(n: int, horizon: int, p: int, seed: int, by_likelihood: bool) -> dict[str, Any]:
    """Fit the linear rule, with ridges chosen by regret or by likelihood, and search to 0.001."""
    psi, sample, sources = vendor_problem(n, horizon, p, seed)
    fit, rule, allocate = dplqr.Moments.fit, dplqr.LinearFusion, dplqr.allocate  # loads the imports
    started = time.perf_counter()
    moments = fit(*sample) if by_likelihood else None
    estimated = time.perf_counter()
    fusion = rule(psi, moments) if moments else rule.fit(psi, *sample)
    left = max(PATIENCE - (time.perf_counter() - started), 0)
    plan = allocate(fusion, sources, 0.6 * n, gap=1e-3, time_limit=left, progress=False)
    ended = time.perf_counter() if plan.gap <= 1e-3 else started + PATIENCE
    return {
        "seconds": ended - started,
        "search_seconds": ended - estimated,
        "finished": plan.gap <= 1e-3,
        "regret": plan.expected_regret,
        "bound": plan.lower_bound,
    }


def run_scenario(path: str) -> dict[str, Any]:
    """The whole command, with its imports and its files."""
    from dplqr.cli import main

    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        seconds, status = timed(lambda: main(["run", path, "--out", out]))
        assert status == 0
        sizes = {file.name: file.stat().st_size for file in Path(out).iterdir()}
        with Path(out, "regret.csv").open(encoding="utf-8-sig") as file:
            regret = float(next(csv.DictReader(file))["realised_regret"])
    return {"seconds": seconds, "regret": regret, "buyer_bytes": sizes.get("buyer.npz")}


def factorise(size: int) -> dict[str, Any]:
    """One Cholesky factorisation by LAPACK."""
    from scipy.linalg import lapack

    matrix = np.asfortranarray(np.eye(size) + 0.5)
    return {"seconds": timed(lambda: lapack.dpotrf(matrix, lower=True, clean=False), 9)[0]}


def _peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent too
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    result = globals()[name](*arguments)
    print(json.dumps(result | {"megabytes": _peak_megabytes()}))

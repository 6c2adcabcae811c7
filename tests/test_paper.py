"""The paper's method, run from dplqr.paper alone."""

import csv

import numpy as np
import pytest

from dplqr.experiments import arima
from dplqr.paper import acs, laplace
from dplqr.paper.logistic import Logistic, NoiseCurves
from dplqr.paper.lqr import OpenLoopLQR
from dplqr.paper.regret import ExpectedRegret
from problems import ROOT
from test_layout import LIBRARY, imports
from tools.lab.files import reader_files

CURVES = [Logistic(4, 1.5, 0.3), Logistic(8, 2.5, 0.6), Logistic(12, 3.5, 0.9)]
PSI = OpenLoopLQR(A=1, B=1, C=-1, Q=1, R=1, horizon=10).regret_matrix


@pytest.fixture(scope="module")
def covariances():
    return arima.published().covariances


def test_it_gives_the_published_regrets(covariances):
    with open(ROOT / "book/published_regret.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["experiment"] == "arima"]
    budgets = [float(row["budget"]) for row in rows]
    traces = acs.search(ExpectedRegret(PSI, covariances), NoiseCurves(CURVES), budgets)
    assert len(rows) == 11
    for row, trace in zip(rows, traces, strict=True):
        assert trace.history[0] == pytest.approx(float(row["uniform_expected"]), rel=1e-5)
        assert trace.history[-1] == pytest.approx(float(row["acs_expected"]), rel=5e-4)


def test_the_regret_of_a_plan_is_equation_14(covariances):
    (trace,) = acs.search(ExpectedRegret(PSI, covariances), NoiseCurves(CURVES), [2])
    regret = 0
    for i, c in enumerate(trace.weights):
        noise = laplace.variance(CURVES[i](trace.path[-1][i]), sensitivity=1)
        regret += c @ (PSI * (covariances[i] + noise * np.eye(10))) @ c
    assert trace.history[-1] == pytest.approx(regret)
    assert trace.path[-1].sum() == pytest.approx(2)
    np.testing.assert_allclose(trace.weights.sum(axis=0), 1)


def test_declines_are_the_slopes_of_the_variances():
    noise, paid = NoiseCurves(CURVES, np.array([1, 2, 0.5])), np.linspace(0, 2, 9)[:, None]
    slopes = (noise.variances(paid + 1e-6) - noise.variances(paid - 1e-6)) / 2e-6
    np.testing.assert_allclose(noise.declines(paid), -slopes, rtol=1e-6)


def test_the_noise_is_laplace_noise_of_the_stated_variance():
    noisy = laplace.perturb(np.ones(100_000), 4, 2, np.random.default_rng(0))
    np.testing.assert_allclose(noisy, np.random.default_rng(0).laplace(1, 0.5, 100_000), atol=1e-9)
    assert noisy.var() == pytest.approx(laplace.variance(4, 2), rel=0.02)


def test_it_imports_only_the_librarys_plumbing():
    graph = imports(LIBRARY)
    used = set().union(*(graph[name] for name in graph if name.startswith("dplqr.paper")))
    parts = {name.split(".")[1] for name in used}
    assert parts <= {"paper", "_checks", "_factors", "_labels", "_progress", "errors"}


def test_each_chapter_links_to_the_code_that_the_reader_gets():
    files = reader_files()
    chapters = "lqr", "laplace", "incentives", "expected_regret", "acs"
    modules = "lqr", "laplace", "logistic", "regret", "acs"
    for chapter, module in zip(chapters, modules, strict=True):
        assert f"](paper/{module}.py)".encode() in files[f"{chapter}.ipynb"]
        assert files[f"paper/{module}.py"] == (LIBRARY / f"paper/{module}.py").read_bytes()

"""The chapter "The paper on one page" needs no dplqr, and agrees with it."""

import subprocess
import sys

import nbformat
import numpy as np
import pytest

import dplqr
from dplqr.experiments import arima
from dplqr.experiments.base import BUDGETS
from problems import ROOT
from tools.lab.notebooks import notebooks

BOOK = ROOT / "book"
#: Python refuses to import a module that is None here, or any part of it.
FORBID = "import sys; sys.modules['dplqr'] = None"
SAVE = """
found = [acs(budget) for budget in budgets]
np.savez(
    sys.argv[1],
    series=series,
    covariances=covariances,
    psi=psi,
    budgets=budgets,
    noise=[noise_variances(budget) for budget in budgets],
    uniform=ours["Uniform"],
    acs=ours["ACS"],
    payments=[plan[0] for plan in found],
    weights=[plan[1] for plan in found],
)
"""


def code_of(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")


def run_without_the_library(code, *arguments):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-", *arguments]
    script = f"{FORBID}\n{code}"
    return subprocess.run(command, input=script, cwd=BOOK, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """What the page computes. Its hidden checks run too."""
    path = tmp_path_factory.mktemp("one_page") / "results.npz"
    code = code_of(nbformat.read(BOOK / "one_page.ipynb", as_version=4))
    done = run_without_the_library(code + SAVE, path)
    assert done.returncode == 0, done.stderr
    with np.load(path) as saved:
        return dict(saved)


@pytest.mark.parametrize("line", ["import dplqr", "from dplqr.paper import acs", "import support"])
def test_the_library_is_out_of_reach(line):
    last = run_without_the_library(line).stderr.splitlines()[-1]
    assert last.startswith("ModuleNotFoundError") and "dplqr" in last


def test_the_readers_copy_runs_without_the_library():
    done = run_without_the_library(code_of(notebooks()["one_page"]))
    assert done.returncode == 0, done.stderr


def test_the_problem_is_the_librarys(page):
    experiment = arima.published()
    np.testing.assert_allclose(page["series"], arima.published_series())
    np.testing.assert_allclose(page["covariances"], experiment.covariances, atol=1e-12)
    np.testing.assert_allclose(page["psi"], experiment.system.regret_matrix)
    np.testing.assert_allclose(page["budgets"], BUDGETS)
    noise = [source.variance(page["budgets"]) for source in experiment.sources]
    np.testing.assert_allclose(page["noise"].T, noise)


def test_the_plans_are_the_librarys(page):
    fusion = arima.published().fusion()
    for k, budget in enumerate(BUDGETS):
        uniform = dplqr.allocate(fusion, arima.SOURCES, budget, "uniform")
        np.testing.assert_allclose(page["uniform"][k], uniform.expected_regret)
        # The page stops by the paper's rule and the library by a share, so a few rounds apart.
        acs = dplqr.allocate(fusion, arima.SOURCES, budget, "acs")
        np.testing.assert_allclose(page["acs"][k], acs.expected_regret, rtol=1e-3)
        np.testing.assert_allclose(page["payments"][k], acs.incentives, atol=0.05)
        np.testing.assert_allclose(page["weights"][k], acs.weights, atol=0.02)

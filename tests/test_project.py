"""The files around the book: Binder, launch buttons, pins, and the notebook checks themselves."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dplqr
from problems import ROOT
from test_chapters import code, numbers_in, quotes_in
from tools import build_book, pins

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
README = (ROOT / "README.md").read_text()
INTRO = ROOT / "book/intro.ipynb"


def test_every_requirement_is_pinned_to_a_version_it_allows():
    lines = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    pinned = [(canonicalize_name(pin.name), *pin.specifier) for pin in map(Requirement, lines)]
    for wanted in map(Requirement, PROJECT["dependencies"] + sum(EXTRAS.values(), [])):
        versions = [pin.version for name, pin in pinned if name == canonicalize_name(wanted.name)]
        assert wanted.name == "dplqr" or versions
        assert all(version in wanted.specifier for version in versions)
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert dplqr.__version__ == PROJECT["version"] == citation["version"]


@pytest.mark.parametrize("platform", pins.PLATFORMS)
@pytest.mark.parametrize("python", pins.PYTHONS)
@pytest.mark.slow
def test_the_pins_resolve_wherever_the_readme_promises(python, platform):
    assert pins.conflict(python, platform) is None


@pytest.mark.slow
def test_the_check_of_the_pins_can_fail(tmp_path):
    assert "wheels" in pins.conflict("3.11.2", "x86_64-apple-darwin")
    (frozen := tmp_path / "pins.txt").write_text("soupsieve==4.1.5\n")
    assert "soupsieve" in pins.conflict("3.11.2", pins.PLATFORMS[0], frozen)


@pytest.mark.parametrize("minor", range(10, 16))
def test_make_takes_only_the_pythons_that_the_pins_are_for(minor):
    line = next(x for x in (ROOT / "Makefile").read_text().splitlines() if "version_info" in x)
    check = line.split("'")[1].replace("sys.version_info", f"(3, {minor}, 0)")
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    if any(x.startswith(f"3.{minor}") for x in pins.PYTHONS):
        assert done.returncode == 0
    else:
        assert all(x[:4] in done.stderr for x in pins.PYTHONS)


def test_another_python_gets_a_new_environment(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (other := tmp_path / "other").write_text("#!/bin/sh\necho 1\n")
    other.chmod(0o755)

    def make(flag, python):
        command = ["make", flag, ".venv-book/installed", f"PYTHON={python}"]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    (tmp_path / ".venv-book").mkdir()
    make("--touch", sys.executable)
    assert "-m venv" not in make("--dry-run", sys.executable)
    assert f"{other} -m venv --clear" in make("--dry-run", other)


def test_binder_is_in_step_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert PROJECT["requires-python"].replace(">=", "python=") in conda
    assert {"pytorch-cpu>=2.12", "torchvision"} <= set(conda)
    from_pip = {pin for pin in EXTRAS["tsai"] if not pin.startswith("torch")}
    assert {pin for pin in pip["pip"] if "==" in pin} == from_pip
    assert re.findall(r"-e '\.\[(\w+)\]'", (ROOT / "postBuild").read_text()) == ["notebooks"]
    assert (ROOT / "postBuild").read_text().endswith("python -m tools.lab\n")
    assert "notebooks" in EXTRAS and os.access(ROOT / "postBuild", os.X_OK)


def test_binder_pins_the_solvers():
    (line,) = re.findall(r"^pins=.*", (ROOT / "postBuild").read_text(), re.MULTILINE)
    pins = subprocess.check_output(["bash", "-c", f"{line}; echo $pins"], cwd=ROOT, text=True)
    assert {"clarabel", "cvxpy", "osqp"} <= {pin.partition("==")[0] for pin in pins.split()}


def test_repo2docker_reads_the_binder_files():
    code = (
        "from repo2docker.buildpacks import CondaBuildPack\n"
        "pack = CondaBuildPack(base_image='base')\n"
        "pack.platform = 'linux/amd64'\n"
        "assert pack.detect() and pack.python_version == '3.11'\n"
        "print(pack.render())"
    )
    dockerfile = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert "environment.yml" in dockerfile and "RUN ./postBuild" in dockerfile


@pytest.mark.parametrize(
    ("remote", "url"),
    [
        ("git@github.com:owner/name.git", "https://github.com/owner/name"),
        ("https://user:secret@github.com/owner/na.me\n", "https://github.com/owner/na.me"),
        ("ssh://git@gitlab.com:22/owner/name.git", "https://gitlab.com/owner/name"),
        ("/somewhere/on/disk", None),
    ],
)
def test_launch_buttons_follow_the_remote(remote, url, tmp_path, monkeypatch):
    monkeypatch.delenv("DPLQR_REPOSITORY", raising=False)
    monkeypatch.setattr(build_book, "ROOT", tmp_path)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    assert build_book.launch_settings() == {}
    subprocess.run(["git", "remote", "add", "origin", remote], cwd=tmp_path, check=True)
    assert build_book.launch_settings().get("repository", {}).get("url") == url


def unchecked_figures(readme, source):
    """The numbers in README's results that no call of `quoted` in this code compares with a run."""
    results = readme.split("## Results")[1].split("\n## ")[0]
    figures = numbers_in(re.sub(r"(?m)^\d+\. ", "", results))  # less the list's own numbering
    assert figures
    checked = {
        ast.literal_eval(text)
        for value, text in quotes_in(source)
        if any(isinstance(node, ast.Name) for node in ast.walk(value))  # not constants alone
    }
    return figures - checked


def test_the_readme_repeats_only_figures_that_the_opening_page_checks():
    assert not unchecked_figures(README, code(INTRO))


@pytest.mark.parametrize(
    ("old", "new", "figure"),
    [("All 44", "All 45", "45"), ("to 27.7", "to 7.7", "7.7"), ("keeps 97%", "keeps 97", "97")],
)
def test_a_wrong_figure_in_the_readme_is_found(old, new, figure):
    assert unchecked_figures(README.replace(old, new), code(INTRO)) == {figure}


@pytest.mark.parametrize("planted", ["", '# quoted(small.share, "97%")', 'quoted(0.97, "97%")'])
def test_a_figure_that_only_the_prose_gives_is_found(planted):
    source = code(INTRO).replace('quoted(small.share, "97%")', planted)
    assert unchecked_figures(README, source) == {"97%"}


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "data/README.md"])
def test_every_link_to_a_file_of_the_project_resolves(name):
    text = (ROOT / name).read_text()
    linked = [(ROOT / name).parent / x for x in re.findall(r"\]\((?!http|#)([^)#]+)", text)]
    named = [ROOT / x for x in re.findall(r"`(book/\w+\.\w+)`", text)]
    assert [path for path in linked + named if not path.exists()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: dplqr\.(\w+)$", (ROOT / "book/reference.md").read_text(), re.MULTILINE)
    assert set(dplqr.__all__) <= set(listed)
    assert all(getattr(dplqr, name).__doc__ for name in dplqr.__all__)


def run_pytest(*arguments, **environment):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_wrong_psi_makes_nbval_fail(tmp_path):
    shutil.copytree(ROOT / "lib/dplqr", tmp_path / "dplqr")
    source = tmp_path / "dplqr/paper/lqr.py"
    source.write_text(
        source.read_text().replace("stacked.T @ stacked", "1.01 * stacked.T @ stacked")
    )
    nbval = "--nbval", "--nbval-current-env", "--nbval-sanitize-with", "book/nbval.cfg"
    done = run_pytest(*nbval, "book/expected_regret.ipynb", PYTHONPATH=str(tmp_path))
    assert done.returncode == 1 and "mismatch 'stdout'" in done.stdout


@pytest.mark.parametrize(("ci", "status", "word"), [("", 0, "1 skipped"), ("true", 1, "no skip")])
@pytest.mark.slow
def test_missing_data_skips_but_not_in_ci(tmp_path, ci, status, word):
    nowhere = {"DPLQR_DATA": str(tmp_path), "DPLQR_CACHE": str(tmp_path), "DPLQR_OFFLINE": "1"}
    done = run_pytest("tests/test_experiments.py", "-k", "raw_pickups", CI=ci, **nowhere)
    assert done.returncode == status
    assert word in done.stdout and "DPLQR_OFFLINE forbids" in done.stdout

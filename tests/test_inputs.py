"""The chapters with other values of the inputs that they invite a reader to change.

A cell of inputs lists other values under ``try`` in its metadata. The chapter then runs as a
reader's notebook would, with those hidden checks that are tagged ``any-input``. They compare a
figure or a table with the computation that it should show.
"""

import ast
import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from problems import ROOT
from tools.lab.targets import figure
from tools.needs import chapter_needs

NOTEBOOKS = sorted(ROOT.glob("book/*.ipynb"))


def cells(path):
    return nbformat.read(path, as_version=4).cells


def tags(cell):
    return set(cell.metadata.get("tags", []))


def names(cell):
    return {line.targets[0].id for line in ast.parse(cell.source).body}


def trials():
    for path in NOTEBOOKS:
        for values in (each for cell in cells(path) for each in cell.metadata.get("try", [])):
            needs = pytest.mark.needs(*chapter_needs(path))
            yield pytest.param(path, values, marks=needs, id=f"{path.stem}-{'-'.join(values)}")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A reader's folder, with a file of their own."""
    monkeypatch.setenv("DPLQR_PROGRESS", "0")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "book"))
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h", name="time")
    load = 100 + np.random.default_rng(0).normal(size=(len(hours), 2)).cumsum(axis=0)
    pd.DataFrame(load, hours, ["north side", "south side"]).to_csv(tmp_path / "my load.csv")
    return tmp_path


def run(chapter, values, folder):
    """The chapter's cells after a run with these inputs."""
    kept = [x for x in chapter if "remove-cell" not in tags(x) or "any-input" in tags(x)]
    notebook = nbformat.from_dict(nbformat.v4.new_notebook(cells=kept))
    for cell in (cell for cell in notebook.cells if "try" in cell.metadata):
        cell.source += "".join(f"\n{name} = {values[name]}" for name in names(cell) & set(values))
    resources = {"metadata": {"path": folder}}
    return NotebookClient(notebook, resources=resources, coalesce_streams=True).execute().cells


def shown(chapter):
    outputs = [
        x for cell in chapter if "remove-cell" not in tags(cell) for x in cell.get("outputs", [])
    ]
    return [output.get("text") or output.get("data") for output in outputs]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_input_that_a_reader_is_invited_to_change_is_tried(path):
    chapter = cells(path)
    inputs = [cell for cell in chapter if "try" in cell.metadata]
    for cell in inputs:
        assert names(cell) == {name for values in cell.metadata["try"] for name in values}
    named = {name for cell in inputs for name in names(cell)}
    text = " ".join(cell.source for cell in chapter if cell.cell_type == "markdown")
    sentences = re.findall(r"\b(?:[Cc]hange|[Ss]et) `[^.]+", text)
    invited = set(re.findall(r"`([A-Z][A-Z_]+)\b", " ".join(sentences)))
    assert invited == named
    assert bool(inputs) == any("any-input" in tags(cell) for cell in chapter)


@pytest.mark.slow
@pytest.mark.parametrize(("path", "values"), list(trials()))
def test_a_chapter_follows_its_inputs(path, values, folder):
    after = run(cells(path), values, folder)
    assert shown(after) != shown(cells(path))
    assert not [x for cell in after for x in cell.get("outputs", []) if x.get("name") == "stderr"]


@pytest.mark.slow
@pytest.mark.needs("uber-hourly")
def test_a_curve_that_keeps_the_old_budget_is_caught(folder):
    chapter = cells(ROOT / "book/tour.ipynb")
    (drawing,) = (cell for cell in chapter if "arch = " in cell.source)
    drawing.source = drawing.source.replace("BUDGET", "1")
    with pytest.raises(CellExecutionError, match="AssertionError"):
        run(chapter, {"BUDGET": "1.5"}, folder)


@pytest.mark.slow
@pytest.mark.needs("tsai", *chapter_needs(ROOT / "book/uber.ipynb"))
def test_the_uber_figures_follow_retrained_networks(folder):
    """One epoch is quick, and gives networks that are unlike the stored ones."""

    def pictures(retrain):
        chapter = cells(ROOT / "book/uber.ipynb")
        (switch,) = (cell for cell in chapter if "RETRAIN = False" in cell.source)
        switch.source = switch.source.replace("False", retrain)
        switch.source = switch.source.replace("train()", "train(epochs=1)")
        return {
            figure(cell)["name"]: cell.outputs[-1].data["image/png"]
            for cell in run(chapter, {}, folder)
            if figure(cell)
        }

    stored, fresh = pictures("False"), pictures("True")
    # Only the first figure shows the authors' covariances, and not our networks.
    assert [name for name in stored if stored[name] == fresh[name]] == ["fig-ordering"]
    assert len(stored) > 1

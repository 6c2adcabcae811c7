"""The helpers by which a chapter runs dplqr, shows its report and keeps a reader's scenarios."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from problems import ROOT
from tools.lab.files import reader_files, write

commands = runpy.run_path(ROOT / "book/commands.py")
terminal, show = commands["terminal"], commands["show"]
pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/faults/actuals_as_forecast", tmp_path / "with a space")


def test_every_note_and_every_line_of_a_report_is_shown(folder, capsys):
    vendor = pd.read_csv(folder / "vendor.csv")
    vendor.assign(yhat=vendor["y"]).to_csv(folder / "vendor.csv", index=False)  # it has the actuals
    report = terminal("dplqr run scenario.toml", folder)
    assert capsys.readouterr().out.startswith("dplqr: note: ")
    parts = {}
    for part in ("files", *commands["PARTS"]):
        show(report, part)
        parts[part] = capsys.readouterr().out
    assert all(map(str.strip, parts.values())) and "may be false" in parts["verdict"]
    assert "".join(parts.values()).split() == report.split()
    with pytest.raises(ValueError, match="no 'summary'; choose from files, plan"):
        show(report, "summary")


def test_a_failed_command_raises_with_its_message(folder):
    for line, words in [
        ("dplqr init series.csv", "scenario.toml.* exists"),
        ("dplqr run nowhere.toml", "nowhere.toml"),
        ("dplqr walk", "invalid choice: 'walk'"),
    ]:
        with pytest.raises(commands["CommandFailed"], match=words):
            terminal(line, folder)


def test_a_line_is_split_as_a_shell_would(folder):
    table = pd.read_csv(folder / "series.csv", index_col=0).iloc[:, [0, 0]]
    table.set_axis(["north side", "other"], axis=1).to_csv(folder / "my load.csv")
    name = commands["unused_name"]("study", folder)
    read = terminal(
        f"""dplqr init "my load.csv" 'columns=["north side"]' --out {name}.toml""", folder
    )
    assert "series: 'north side'\n" in read
    assert (name, commands["unused_name"]("study", folder)) == ("study-1", "study-2")


def in_a_fresh_kernel(sources, folder):
    """What the last of these cells prints."""
    notebook = new_notebook(cells=[new_code_cell(source) for source in sources])
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    return "".join(output.get("text", "") for output in notebook.cells[-1].outputs)


def test_an_edited_scenario_is_reported_on_after_a_restart(tmp_path):
    write(reader_files(), tmp_path)
    cells = nbformat.read(tmp_path / "own_data.ipynb", as_version=4).cells
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    assert "Plan for a budget of 2 " in in_a_fresh_kernel(sources, tmp_path)

    scenario = tmp_path / "my_studies/study-1.toml"
    edited = scenario.read_bytes().replace(b"budget = 2", b"budget = 4")
    scenario.write_bytes(edited)
    last_cell, last_section = sources[-1:], sources[-3:]
    assert last_section[0].startswith("MY_FILES = ")
    for rerun in (last_cell, last_section):
        assert "Plan for a budget of 4 " in in_a_fresh_kernel(rerun, tmp_path)
        assert scenario.read_bytes() == edited


def test_each_set_of_files_keeps_a_scenario_of_its_own(folder, monkeypatch):
    monkeypatch.chdir(folder)
    choose, current = commands["choose_scenario"], commands["current_scenario"]
    with pytest.raises(commands["CommandFailed"], match="no scenario yet"):
        current()
    choose("series.csv")
    first = current()
    Path(first).write_text("# mine")

    shutil.copy("series.csv", "other.csv")
    choose("other.csv")
    second = current()
    with pytest.raises(commands["CommandFailed"], match="nowhere.csv"):
        choose("nowhere.csv")
    assert current() == second != first

    choose(" 'series.csv' ")
    assert current() == first and Path(first).read_text() == "# mine"
    Path(first).unlink()
    choose("series.csv")
    assert "series.csv" in Path(current()).read_text(encoding="utf-8")


def test_a_run_among_the_books_sources_leaves_nothing():
    command = [sys.executable, "-c", "from commands import home; print(home(), end='')"]
    used = Path(subprocess.check_output(command, cwd=ROOT / "book", text=True))
    assert not used.is_relative_to(ROOT) and not used.exists()


def test_the_examples_run_without_tsai(tmp_path):
    write(reader_files(), tmp_path)
    cells = nbformat.read(tmp_path / "examples.ipynb", as_version=4).cells
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    (marked,) = (k for k, source in enumerate(sources) if source.startswith("%%needs tsai"))
    hide = "import sys\nsys.modules['tsai'] = None"
    printed = in_a_fresh_kernel([hide, *sources[: marked + 1]], tmp_path)
    assert printed.startswith("Not run: tsai is not installed") and "network: off by" in printed

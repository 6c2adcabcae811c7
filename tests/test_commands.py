"""The helpers by which a chapter runs dplqr and shows its report."""

import runpy
import shutil

import pandas as pd
import pytest

from problems import ROOT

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

"""Running ``dplqr`` from a notebook, reading its report, and keeping a reader's scenarios."""

import json
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from functools import cache
from itertools import count
from pathlib import Path

#: The parts of a report after the first, each with the words that it can begin with.
PARTS = {
    "plan": "Plan for",
    "expectation": r"\w+ the test, its expected",
    "evidence": "Regret on|Lost to forecast errors",
    "verdict": "The saving over|Savings are over",
}
#: The folder of a reader's scenarios and their results.
STUDIES = "my_studies"
#: Which files each scenario was written for. The one that was chosen last comes last.
INDEX = f"{STUDIES}/index.json"


class CommandFailed(Exception):
    """A command ended with an error, whose message this carries."""

    def _render_traceback_(self) -> list[str]:
        return [
            str(self)
        ]  # what a notebook shows; the lines of this file would not help


def terminal(line: str, folder: str | Path = ".") -> str:
    """Run a line as a terminal in that folder would. Print its notes, and return the rest."""
    command = [sys.executable, "-X", "utf8", "-m", *shlex.split(line)]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise CommandFailed(done.stderr.strip())
    for note in done.stderr.splitlines():
        print(textwrap.fill(note, 80, subsequent_indent="  "))
    return done.stdout


def show(report: str, part: str) -> None:
    """Print "files" or one of PARTS. Together they hold every line of the report."""
    if part != "files" and part not in PARTS:
        raise ValueError(
            f"a report has no {part!r}; choose from files, {', '.join(PARTS)}"
        )
    current, lines = "files", []
    for line in report.splitlines():
        current = next(
            (x for x, start in PARTS.items() if re.match(start, line)), current
        )
        if current == part:
            lines.append(line)
    print("\n".join(lines).strip("\n"))


def unused_name(stem: str, folder: str | Path) -> str:
    """The first of stem-1, stem-2 and so on that names no scenario or results in the folder."""
    names = (f"{stem}-{k}" for k in count(1))
    return next(
        x
        for x in names
        if not any(Path(folder, x + end).exists() for end in ("", ".toml"))
    )


@cache
def _temporary() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()  # deleted when Python exits


def home() -> Path:
    """Where a notebook keeps what must outlast its kernel, which is its own folder.

    Among the book's sources it is a temporary folder instead, so that a build or a test leaves
    nothing there, and finds nothing from an earlier run. Readers' copies have no nbval.cfg.
    """
    return Path(_temporary().name) if Path("nbval.cfg").exists() else Path.cwd()


def _index() -> dict[str, str]:
    path = home() / INDEX
    return json.loads(path.read_bytes()) if path.exists() else {}


def choose_scenario(files: str) -> None:
    """Make the scenario for these files the current one. It is written only if there is none."""
    folder, files = home(), shlex.join(shlex.split(files))
    index = {key: name for key, name in _index().items() if (folder / name).exists()}
    if files in index:
        scenario = index.pop(files)
        print(f"kept {scenario}, with any edits of yours")
    else:
        (folder / STUDIES).mkdir(exist_ok=True)
        scenario = f"{STUDIES}/{unused_name('study', folder / STUDIES)}.toml"
        print(terminal(f"dplqr init {files} --out {scenario}", folder), end="")
    (folder / INDEX).write_text(json.dumps(index | {files: scenario}, indent=2))


def current_scenario() -> str:
    """The path from ``home()`` of the scenario that was chosen last, by any kernel."""
    scenarios = list(_index().values())
    if not scenarios:
        raise CommandFailed("There is no scenario yet. Run the cells above once.")
    return scenarios[-1]

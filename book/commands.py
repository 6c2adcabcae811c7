"""Running ``dplqr`` from a notebook, and reading its report in parts."""

import re
import shlex
import subprocess
import sys
import textwrap
from itertools import count
from pathlib import Path

#: The parts of a report after the first, each with the words that it can begin with.
PARTS = {
    "plan": "Plan for",
    "expectation": r"\w+ the test, its expected",
    "evidence": "Regret on|Lost to forecast errors",
    "verdict": "The gain over|Savings are over",
}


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

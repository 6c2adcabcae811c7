"""Where each label is, and what the built book calls it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from nbformat import NotebookNode

from .pages import BOOK, LABEL, Page, directive

EQUATION = re.compile(r"^\$\$ *\(([\w-]+)\)$", re.MULTILINE)
#: The directives that get a number, and the word before it.
NUMBERED = {
    "figure": "Fig.",
    "exercise": "Exercise",
    "prf:theorem": "Theorem",
    "prf:lemma": "Lemma",
    "prf:algorithm": "Algorithm",
}


@dataclass(frozen=True)
class Target:
    text: str
    page: str
    cell: str = ""

    def link(self, text: str = "") -> str:
        place = f"#cell-id={self.cell}" if self.cell else ""
        return f"[{text or self.text}]({self.page}.ipynb{place})"


@cache
def paper_equations() -> dict[str, str]:
    """The line to print under each of the paper's equations, by label, from notation.md."""
    table = (BOOK / "notation.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+)(, \w+)? \|[^|]+\| \{eq\}`([\w-]+)`", table, re.MULTILINE)
    return {label: f"Equation {number} in the paper{remark}" for number, remark, label in rows}


def figure(cell: NotebookNode) -> dict[str, str]:
    """The name and caption of the figure that a code cell draws, or nothing."""
    return cell.metadata.get("mystnb", {}).get("figure", {})


def numbered(cell: NotebookNode) -> Iterator[tuple[str, str | None]]:
    """The word and the label of each thing in a cell that gets a number."""
    if figure(cell):
        yield "Fig.", figure(cell)["name"]
    if (found := directive(cell)) and found.name in NUMBERED:
        yield NUMBERED[found.name], found.options.get("label", found.options.get("name"))
    if cell.cell_type == "markdown":
        yield from (("", label) for label in EQUATION.findall(cell.source))


def find_targets(pages: list[Page]) -> dict[str, Target]:
    """Targets by label and by page name. A numbered cell is also under "page#cell"."""
    targets, counts = {}, Counter[tuple[int | None, str]]()
    for page in pages:
        targets[page.name] = Target(page.title, page.name)
        prefix = f"{page.chapter}." if page.chapter else ""
        for cell in page.cells:
            for word, label in numbered(cell):
                counts[page.chapter, word] += 1
                number = f"{prefix}{counts[page.chapter, word]}"
                target = Target(f"{word} {number}" if word else f"({number})", page.name, cell.id)
                if word:
                    targets[f"{page.name}#{cell.id}"] = target
                if label:
                    targets[label] = target
            heading = "".join(re.findall(r"^#+ (.+)", cell.source, re.MULTILINE)[:1])
            for label in LABEL.findall(cell.source):
                targets[label] = Target(heading, page.name, cell.id)
    return targets

"""The book's pages in order, each cut into cells that a link can point to."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

ROOT = Path(__file__).parents[2]
BOOK = ROOT / "book"
PAPER = ROOT / "lib/dplqr/paper"
FENCE = re.compile(r"(^```.*?^```$)", re.MULTILINE | re.DOTALL)
DIRECTIVE = re.compile(r"```\{([\w:-]+)\} *(.*)\n((?::[\w-]+:.*\n)*)((?s:.*))```")
LABEL = re.compile(r"^\(([\w-]+)\)=$\n?", re.MULTILINE)


@dataclass
class Directive:
    name: str
    argument: str
    options: dict[str, str]
    body: str


@dataclass
class Page:
    name: str
    part: str
    chapter: int | None
    cells: list[NotebookNode]

    @property
    def title(self) -> str:
        return re.findall(r"^# (.+)", self.cells[0].source, re.MULTILINE)[0]


def source_files() -> dict[str, str]:
    """The name that the copy of each of the paper's modules has beside the notebooks."""
    stems = sorted(path.stem for path in PAPER.glob("[a-z]*.py"))
    return {f"dplqr.paper.{stem}": f"paper/{stem}.py" for stem in stems}


def directive(cell: NotebookNode) -> Directive | None:
    """The directive that is this cell's whole text, if it is one."""
    if cell.cell_type != "markdown" or not (found := DIRECTIVE.search(cell.source)):
        return None
    options = dict(re.findall(r"^:([\w-]+): *(.*)", found[3], re.MULTILINE))
    return Directive(found[1], found[2], options, found[4].strip())


def pieces(text: str) -> Iterator[str]:
    """Each directive alone, and the rest cut at its headings. A label stays with what follows."""
    marked = ""
    for k, part in enumerate(FENCE.split(text)):
        if k % 2 == 0:
            marked += re.sub(r"^(?=#+ |\([\w-]+\)=$)", "\0", part, flags=re.MULTILINE)
        else:
            marked += f"\0{part}\0" if part.startswith("```{") else part
    marked = re.sub(r"(?<=\)=\n)\s*\0", "", marked)
    return filter(None, map(str.strip, marked.split("\0")))


def read_cells(name: str) -> list[NotebookNode]:
    """A page's cells, without the checks that the built book hides."""
    if (path := BOOK / f"{name}.md").exists():
        whole = [new_markdown_cell(path.read_text(encoding="utf-8"))]
    else:
        whole = nbformat.read(path.with_suffix(".ipynb"), as_version=4).cells
    cells = []
    for cell in whole:
        if cell.cell_type == "markdown":
            cells += map(new_markdown_cell, pieces(cell.source))
        elif "remove-cell" not in cell.metadata.get("tags", []):
            cells.append(cell)
    for k, cell in enumerate(cells):
        cell.id = f"c{k}"
    return cells


def read_pages() -> list[Page]:
    """All that the table of contents lists. Chapters are numbered on from part to part."""
    contents, numbers = yaml.safe_load((ROOT / "_toc.yml").read_bytes()), count(1)
    listed = [(contents["root"], {"caption": ""})]
    listed += [(entry["file"], part) for part in contents["parts"] for entry in part["chapters"]]
    pages = []
    for file, part in listed:
        name, chapter = Path(file).name, next(numbers) if "numbered" in part else None
        pages.append(Page(name, part["caption"], chapter, read_cells(name)))
    return pages

"""Chapters that use tsai, made to run without it. book/optional.py is the notebooks' half."""

import tomllib
from collections.abc import Iterable

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from .pages import ROOT

TAG, MAGIC = "needs-tsai", "%%needs tsai\n"
NOTE = """\
> **This chapter trains networks with tsai**
>
> You can run it without. The cells that begin with `%%needs tsai` then show the output that the
> book saved, and the others run as usual. To train the networks yourself, run this line in a new
> cell, and then restart the kernel. It downloads several gigabytes.
>
> `%pip install {}`"""


def opening() -> list[NotebookNode]:
    """The note for the top of such a chapter, and the cell that makes the marks work."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    note = NOTE.format(" ".join(project["optional-dependencies"]["tsai"]))
    return [new_markdown_cell(note, id="tsai"), new_code_cell("%load_ext optional", id="optional")]


def saved_outputs(notebooks: Iterable[NotebookNode]) -> dict[str, list[NotebookNode]]:
    """The outputs of each marked cell, by its code."""
    cells = [cell for each in notebooks for cell in each.cells if cell.source.startswith(MAGIC)]
    return {cell.source.removeprefix(MAGIC).strip(): cell.outputs for cell in cells}

"""What every chapter owes its reader and the checks: its shape, its code and its figures."""

import ast
import re

import nbformat
import pytest

from problems import ROOT

NOTEBOOKS = sorted(ROOT.glob("book/*.ipynb"))
APPENDICES = ("proofs", "settings", "benchmarks")
CHAPTERS = [path for path in NOTEBOOKS if path.stem not in ("intro", *APPENDICES)]
MOST_LINES = 14

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def cells(path, kind=None):
    found = nbformat.read(path, as_version=4).cells
    return [cell for cell in found if kind in (None, cell.cell_type)]


def prose(path):
    return "\n".join(cell.source for cell in cells(path, "markdown"))


def tags(cell):
    return set(cell.metadata.get("tags", []))


def code(path):
    return "\n".join(cell.source for cell in cells(path, "code"))


def numbers_in(text):
    """Each number whole, with its separators and its per cent sign: 12.5 holds no 2."""
    return set(re.findall(r"\d+(?:[.,]\d+)*%?", text))


def quotes_in(source):
    """The value and the text of each call of `quoted`, as syntax trees."""
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return [
        [*call.args, *(word.value for word in call.keywords if word.arg != "under")]
        for call in calls
        if ast.unparse(call.func) in ("quoted", "support.quoted")
    ]


@each_notebook
def test_nbval_can_check_every_cell(path):
    assert f"book/{path.stem}\n" in (ROOT / "_toc.yml").read_text()
    for cell in cells(path, "code"):
        assert cell.execution_count, "nbval does not compare a cell that was saved unexecuted"
        assert "NBVAL_" not in cell.source


@each_notebook
def test_a_quoted_number_is_in_the_text(path):
    captions = [str(cell.metadata.get("mystnb", "")) for cell in cells(path, "code")]
    text = " ".join([prose(path), *captions])
    for cell in (cell for cell in cells(path, "code") if "quoted(" in cell.source):
        for number in re.findall(r'"([\d.,]+%?)",?\s*\)$', cell.source, re.MULTILINE):
            assert number in text


@each_notebook
def test_a_figure_is_described_and_its_numbers_are_asserted(path):
    """nbval compares no picture, so the cell after one must check what it shows."""
    every = cells(path)
    for cell, after in zip(every, [*every[1:], None], strict=True):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            figure = cell.metadata.mystnb.figure
            assert figure.name and figure.caption and cell.metadata.mystnb.image.alt
            assert after and "remove-cell" in tags(after), f"no check follows {figure.name}"
            assert re.search(r"assert|quoted\(", after.source), figure.name


@each_notebook
def test_visible_code_is_short_and_not_mangled(path):
    for cell in cells(path, "code"):
        if "remove-cell" not in tags(cell):
            assert not re.search(r"[\[(]\n\s*[-\w.:\"]+\n\s*[\])]", cell.source), cell.source
            assert not re.search(r"^\s*[\])]+  #", cell.source, re.MULTILINE), cell.source
        if not tags(cell):
            shown = re.sub(r'(?s)""".*?"""', "", cell.source)  # a scenario file may be long
            lines = [x for x in shown.splitlines() if x and not x.startswith(("import", "from"))]
            assert len(lines) <= MOST_LINES, cell.source


@each_chapter
def test_a_chapter_begins_with_its_aims(path):
    assert "{admonition} After this chapter you can" in prose(path).split("\n## ")[0]


@each_chapter
def test_a_chapter_ends_with_further_reading(path):
    last = prose(path).split("\n## ")[-1]
    assert last.startswith("Further reading") and "{cite:" in last

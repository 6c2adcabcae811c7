"""What every chapter owes its reader and the checks: its shape, its code and its figures."""

import ast
import re

import nbformat
import pytest
import yaml

from problems import ROOT

NOTEBOOKS = sorted(ROOT.glob("book/*.ipynb"))
PARTS = yaml.safe_load((ROOT / "_toc.yml").read_text())["parts"]
#: The chapters that teach. The appendices and the manual are not numbered.
CHAPTERS = [
    ROOT / f"{chapter['file']}.ipynb"
    for part in PARTS
    if part.get("numbered")
    for chapter in part["chapters"]
    if chapter["file"] != "book/conclusion"
]
MOST_LINES = 14
#: A cell that is tagged ``method`` writes out a whole method, and may be longer.
MOST_LINES_OF_A_METHOD = 40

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


def misquoted(source, text):
    """What `quoted` is given that is no whole number of the text, or is not written in the call."""
    numbers = numbers_in(text)
    return [
        ast.unparse(number)
        for _, number in quotes_in(source)
        if not isinstance(number, ast.Constant) or number.value not in numbers
    ]


@each_notebook
def test_a_quoted_number_is_in_the_text(path):
    captions = [str(cell.metadata.get("mystnb", "")) for cell in cells(path, "code")]
    text = " ".join([prose(path), *captions])
    for cell in cells(path, "code"):
        if "quoted(" in cell.source:
            assert not misquoted(cell.source, text)


@pytest.mark.parametrize(
    "call", ["quoted(x, {})", "quoted(x, {})  # why", "[quoted(x, text={}) for x in y]"]
)
def test_a_number_that_the_text_lacks_is_found(call):
    text = "It saves 12.5, or 30% of 1,460."
    for right in ["'12.5'", "'30%'", "'1,460'"]:
        assert misquoted(call.format(right), text) == []
    for wrong in ["'2'", "'12'", "'2.5'", "'30'", "'460'", "unknown"]:
        assert misquoted(call.format(wrong), text) == [wrong]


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
        if not tags(cell) - {"method"}:
            shown = re.sub(r'(?s)""".*?"""', "", cell.source)  # a scenario file may be long
            lines = [x for x in shown.splitlines() if x and not x.startswith(("import", "from"))]
            most = MOST_LINES_OF_A_METHOD if "method" in tags(cell) else MOST_LINES
            assert len(lines) <= most, cell.source


@pytest.mark.parametrize("name", ["one_page", "customer", "symbols"])
def test_a_main_method_is_shown_without_the_library(name):
    methods = [x for x in cells(ROOT / f"book/{name}.ipynb", "code") if "method" in tags(x)]
    assert methods
    for cell in methods:
        assert tags(cell) <= {"method", "any-input"}
        assert "dplqr" not in cell.source


@each_chapter
def test_a_chapter_begins_with_its_aims(path):
    assert "{admonition} After this chapter you can" in prose(path).split("\n## ")[0]


@each_chapter
def test_a_chapter_ends_with_further_reading(path):
    last = prose(path).split("\n## ")[-1]
    assert last.startswith("Further reading") and "{cite:" in last

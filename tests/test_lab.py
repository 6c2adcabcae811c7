"""The notebooks that tools/lab writes for readers, as files."""

import json
import re
import subprocess
import sys
from zipfile import ZipFile

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from problems import ROOT
from tools.lab import notebooks as converter
from tools.lab.appendices import WORKS
from tools.lab.bundle import NAME, write_bundle
from tools.lab.files import digest, reader_files, write
from tools.lab.optional import MAGIC
from tools.lab.pages import Page, pieces, read_pages
from tools.needs import chapter_needs


@pytest.fixture(scope="module")
def made():
    return converter.notebooks()


def text(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def test_every_link_leads_to_a_cell(made):
    links = [
        link
        for notebook in made.values()
        for link in re.findall(r"\]\((\w+)\.ipynb(?:#cell-id=([\w-]+))?\)", text(notebook))
    ]
    assert {name for name, _ in links} == set(made)
    assert all(not cell or cell in [x.id for x in made[name].cells] for name, cell in links)


def test_the_bibliography_has_just_the_works_that_are_cited():
    source = " ".join(cell.source for page in read_pages() for cell in page.cells)
    cited = ",".join(re.findall(r"\{cite:[tp]\}`([^`]+)`", source))
    assert set(re.split(r",\s*", cited)) == set(WORKS.entries)


def test_figures_have_captions_and_solutions_are_folded(made):
    for page in read_pages():
        notebook = made[page.name]
        nbformat.validate(notebook)
        pictures = str(notebook.cells).count("'image/png': 'iVBOR") + text(notebook).count("![")
        assert len(re.findall(r"^\*\*Fig\. \d", text(notebook), re.MULTILINE)) == pictures
        solution, wanted, solving = set(), set(), False
        for cell in page.cells:
            if "```{solution-" in cell.source:
                solving = "solution-start" in cell.source
            elif solving:
                wanted.add(cell.id)
        for cell in notebook.cells:  # a folded heading hides all up to the next heading
            if cell.cell_type == "markdown" and re.match(r"#{1,4} ", cell.source):
                solving = cell.metadata.get("jp-MarkdownHeadingCollapsed", False)
            elif solving:
                solution.add(cell.id.removesuffix("-caption"))
        assert solution == wanted, page.name


def test_each_of_the_papers_equations_carries_its_number(made):
    found = re.findall(r"Equation (\d+) in the paper", " ".join(map(text, made.values())))
    assert sorted(map(int, found)) == list(range(1, 16))


def test_no_cell_needs_a_name_from_a_check_that_was_left_out(made, tmp_path):
    for name, notebook in made.items():
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", tmp_path]
    done = subprocess.run([*command, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_text_is_cut_at_headings_but_not_inside_code():
    source = "# A\n\n```sh\n# no heading\n```\n\n(x)=\n## B\n\n(y)=\n```{note}\nC\n```\nD"
    wanted = ["# A\n\n```sh\n# no heading\n```", "(x)=\n## B", "(y)=\n```{note}\nC\n```", "D"]
    assert list(pieces(source)) == wanted


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("{eq}`eq-none`", "page refers to 'eq-none'"),
        ("{cite:t}`nobody`", "page refers to 'nobody'"),
        ("{term}`regret`", "role {term}"),
        ("```{margin}\nAside\n```", "directive {margin}"),
    ],
)
def test_what_cannot_be_shown_is_refused(source, error, monkeypatch):
    page = Page("page", "", None, [new_markdown_cell("# Title"), new_markdown_cell(source)])
    monkeypatch.setattr(converter, "read_pages", lambda: [page])
    with pytest.raises(ValueError, match=error):
        converter.notebooks()


def test_a_readers_changes_are_never_overwritten(tmp_path):
    (tmp_path / "c").write_bytes(b"there before")
    assert write({"a": b"1", "b": b"1", "c": b"1"}, tmp_path) == ["c"]
    (tmp_path / "a").write_bytes(b"mine")
    assert write({"a": b"1", "b": b"1"}, tmp_path) == []  # the book has nothing newer
    for _ in range(2):
        assert write({"a": b"2", "b": b"2"}, tmp_path) == ["a"]
    assert [(tmp_path / name).read_bytes() for name in "abc"] == [b"mine", b"2", b"there before"]
    (tmp_path / "a").unlink()
    assert write({"a": b"2"}, tmp_path) == [] and (tmp_path / "a").read_bytes() == b"2"


def test_the_archives_library_can_be_imported(tmp_path):
    write_bundle(tmp_path)
    with ZipFile(tmp_path / f"{NAME}.zip") as archive:
        archive.extractall(tmp_path)
    library = tmp_path / NAME / "library/lib"
    command = [sys.executable, "-c", "import dplqr; dplqr.LQR; print(dplqr.__file__)"]
    assert subprocess.check_output(command, cwd=library, text=True).startswith(str(library))


def test_the_reference_shows_signatures_and_members_and_no_roles(made):
    shown = text(made["reference"])
    assert not re.search(r":\w+:`|``(?!`|text)", shown.replace("```", ""))
    assert "**`dplqr.allocate(fusion, sources, budget" in shown
    assert "**`LQR.cost(" in shown and "**`LQR.regret_matrix`**" in shown


def notebook_with(source, **how):
    return nbformat.writes(new_notebook(cells=[new_code_cell(source)], **how)).encode()


def test_a_notebook_that_was_only_read_or_run_is_updated(tmp_path):
    old, new = ({f"{name}.ipynb": notebook_with(x) for name in "abc"} for x in ("1", "2"))
    write(old, tmp_path)
    run = new_code_cell("1", execution_count=3, outputs=[new_output("stream", text="1")])
    cells, metadata = [run, new_code_cell("")], {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), tmp_path / "a.ipynb")
    (tmp_path / "b.ipynb").write_bytes(notebook_with("1.5"))
    (tmp_path / "c.ipynb").write_bytes(b"{half a file")
    assert write(old, tmp_path) == [] and b"stream" in (tmp_path / "a.ipynb").read_bytes()
    assert write(new, tmp_path) == ["b.ipynb", "c.ipynb"]
    assert (tmp_path / "a.ipynb").read_bytes() == new["a.ipynb"]
    assert b"1.5" in (tmp_path / "b.ipynb").read_bytes()


def test_a_folder_whose_record_has_only_whole_files_digests_is_updated(tmp_path):
    old, new = notebook_with("1"), notebook_with("2")
    (tmp_path / "a.ipynb").write_bytes(old)
    (tmp_path / ".written.json").write_text(json.dumps({"a.ipynb": digest(old)}))
    assert write({"a.ipynb": new}, tmp_path) == [] and (tmp_path / "a.ipynb").read_bytes() == new


def test_just_the_chapters_that_need_tsai_say_so_at_the_top(made):
    wanted = {x.stem for x in ROOT.glob("book/*.ipynb") if "tsai" in chapter_needs(x)}
    noted = {name for name, x in made.items() if "%pip install tsai==" in x.cells[1].source}
    assert wanted == noted and "uber_data" in noted


@pytest.mark.slow
@pytest.mark.needs("uber-hourly", "uber-raw")
def test_training_runs_without_tsai_and_keeps_the_saved_outputs(tmp_path):
    write(reader_files(), tmp_path)
    saved, notebook = (nbformat.read(tmp_path / "uber_data.ipynb", 4) for _ in range(2))
    hide = "import sys\nsys.modules['tsai'] = sys.modules['torch'] = None"
    notebook.cells.insert(0, new_code_cell(hide))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    marked = [x for x in zip(saved.cells, notebook.cells[1:], strict=True) if MAGIC in x[0].source]
    assert any(before.outputs for before, _ in marked)
    for before, after in marked:
        printed = "".join(x.get("text", "") for x in after.outputs)
        assert printed.startswith("Not run: tsai is not installed")
        assert all(x.get("text", "") in printed for x in before.outputs)
        assert [x.data for x in before.outputs if "data" in x] == [
            x.data for x in after.outputs if "data" in x
        ]


@pytest.mark.slow
def test_a_marked_cell_runs_as_usual_if_its_package_is_there():
    sources = "%load_ext optional", "%%needs json\nx = 6\n7 * x", "x", "%%needs json\n1 / 0"
    notebook = new_notebook(cells=[new_code_cell(source) for source in sources])
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        NotebookClient(notebook, resources={"metadata": {"path": ROOT / "book"}}).execute()
    shown = [[x.data["text/plain"] for x in cell.outputs] for cell in notebook.cells[1:3]]
    assert shown == [["42"], ["6"]]

"""A chapter from the readers' archive, on a machine that has none of the outside data."""

import shutil

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from dplqr.experiments.downloads import fetch_all
from loopback import serving
from problems import ROOT
from tools.lab.bundle import NAME, write_bundle
from tools.needs import chapter_needs, outside_files

NEEDS = chapter_needs(ROOT / "book/uber.ipynb")
FILES = outside_files(NEEDS)
pytestmark = [pytest.mark.slow, pytest.mark.needs(*NEEDS)]


@pytest.fixture
def served(tmp_path):
    """An empty folder, and the loopback address at which it is served."""
    (folder := tmp_path / "served").mkdir()
    with serving(folder) as address:
        yield folder, address


def reader(address, tmp_path, monkeypatch):
    """The Uber chapter, ready to run on the archive's library with its files at this address."""
    write_bundle(tmp_path)
    shutil.unpack_archive(tmp_path / f"{NAME}.zip", tmp_path)
    folder = tmp_path / NAME
    for name in ("DPLQR_DATA", "DPLQR_OFFLINE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DPLQR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(folder / "library/lib"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    redirect = f"""
from dplqr.experiments import downloads

assert downloads.__file__.startswith({str(folder)!r})
for name, (_, digest) in downloads.FILES.items():
    downloads.FILES[name] = {address!r} + name, digest
"""
    chapter = nbformat.read(folder / "uber.ipynb", 4)
    chapter.cells.insert(0, nbformat.v4.new_code_cell(redirect))
    return NotebookClient(chapter, resources={"metadata": {"path": folder}})


def test_a_chapter_downloads_its_data_and_runs_to_its_end(served, tmp_path, monkeypatch):
    folder, address = served
    for path in fetch_all(FILES):
        shutil.copy(path, folder)
    reader(address, tmp_path, monkeypatch).execute()
    assert sorted(path.name for path in (tmp_path / "cache").iterdir()) == sorted(FILES)


def test_without_the_data_one_short_message_names_it_all(served, tmp_path, monkeypatch):
    client = reader(served[1], tmp_path, monkeypatch)
    with pytest.raises(CellExecutionError):
        client.execute()
    outputs = [output for cell in client.nb.cells for output in cell.get("outputs", [])]
    (error,) = (output for output in outputs if output.output_type == "error")
    advice, *listed = "\n".join(error.traceback).splitlines()
    assert "HTTP 404" in advice and str(tmp_path / "cache") in advice
    assert [line.split()[0] for line in listed] == FILES and len(FILES) > 2

"""Run chapters and save their outputs, which nbval then compares against. By default, all."""

import base64
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

BOOK = Path(__file__).parents[1] / "book"


def refresh(path: Path) -> None:
    """Run one notebook in place. A cell whose metadata has ``save_as`` also saves its picture."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": BOOK}}
    NotebookClient(
        notebook, resources=resources, record_timing=False, coalesce_streams=True
    ).execute()
    nbformat.write(notebook, path)
    for cell in notebook.cells:
        if name := cell.metadata.get("save_as"):
            (BOOK / name).write_bytes(base64.b64decode(cell.outputs[-1].data["image/png"]))


if __name__ == "__main__":
    os.environ["DPLQR_PROGRESS"] = "0"  # a progress line would be saved as output
    for chapter in [BOOK / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(
        BOOK.glob("*.ipynb")
    ):
        print(chapter.name)
        refresh(chapter)

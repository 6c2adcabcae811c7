"""Write the notebooks that a reader opens. A file that the reader has changed is kept."""

import argparse
from pathlib import Path

import nbformat
from nbformat.sign import NotebookNotary

from .files import reader_files, write
from .pages import ROOT


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.lab", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "notebooks", help="their folder")
    folder, files = parser.parse_args().out, reader_files()

    # JupyterLab runs the explorers' scripts only in a notebook that its user trusts.
    for name, content in files.items():
        if name.endswith(".ipynb") and b"explorer.page(" in content:
            NotebookNotary().sign(nbformat.reads(content.decode(), as_version=4))
    for name in write(files, folder):
        print(f"Kept your changed {folder / name}. Move it away to get the book's newer version.")
    print(f"The notebooks are in {folder}.")


if __name__ == "__main__":
    main()

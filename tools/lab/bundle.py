"""The archive that a page's download button gives: the notebooks, and all that they import."""

from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from .files import reader_files
from .pages import ROOT
from .serve import OPENING

NAME = "dplqr-notebooks"
#: What pip needs to install the library. Of data/, that is the kinds of file that it reads.
LIBRARY = ("pyproject.toml", "constraints.txt", "README.md", "LICENSE", "lib/**/*.py")
LIBRARY += ("lib/**/*.pyi", "lib/dplqr/py.typed", "data/*.csv", "data/*.json", "data/*.np[yz]")
INSTRUCTIONS = f"""\
Private forecasts for control: the chapters as notebooks

With Python 3.11 to 3.14, run these commands in this folder:

    python3 -m venv .venv
    . .venv/bin/activate
    pip install -c library/constraints.txt "./library[notebooks]" jupyterlab
    jupyter lab {OPENING}

intro.ipynb ends with a list of the chapters. Keep the notebooks in this folder, because they
import the small modules that lie beside them.
"""


def write_bundle(folder: Path) -> None:
    files = reader_files() | {"README.txt": INSTRUCTIONS.encode()}
    for path in (path for pattern in LIBRARY for path in sorted(ROOT.glob(pattern))):
        files[f"library/{path.relative_to(ROOT).as_posix()}"] = path.read_bytes()
    with ZipFile(folder / f"{NAME}.zip", "w", ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"{NAME}/{name}", content)

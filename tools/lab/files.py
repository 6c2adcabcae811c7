"""The files that a reader gets, and writing them without losing the reader's work."""

import json
from hashlib import sha256
from pathlib import Path

import nbformat

from .notebooks import notebooks
from .optional import saved_outputs
from .pages import BOOK, PAPER, source_files

#: What the chapters import, read and show.
COMPANIONS = ("*.py", "*.csv", "explorer/*.*", "figures/*.svg")


def reader_files() -> dict[str, bytes]:
    """Every notebook, and all that must lie beside them, by name."""
    paths = [path for pattern in COMPANIONS for path in sorted(BOOK.glob(pattern))]
    files = {path.relative_to(BOOK).as_posix(): path.read_bytes() for path in paths}
    files |= {name: (PAPER.parent / name).read_bytes() for name in source_files().values()}
    made = notebooks()
    files["saved_outputs.json"] = json.dumps(saved_outputs(made.values())).encode()
    return files | {f"{name}.ipynb": nbformat.writes(x).encode() for name, x in made.items()}


def digest(content: bytes) -> str:
    return sha256(content).hexdigest()


def typed(name: str, content: bytes) -> str:
    """A digest of what a person could have typed. Of a notebook, that is its cells' text.

    JupyterLab rewrites the rest when a notebook is only read or run, and may add an empty cell.
    """
    if not name.endswith(".ipynb"):
        return digest(content)
    try:
        cells = [(x["cell_type"], "".join(x["source"])) for x in json.loads(content)["cells"]]
    except (ValueError, LookupError, TypeError):
        return digest(content)
    return digest(json.dumps([cell for cell in cells if cell[1].strip()]).encode())


def write(files: dict[str, bytes], folder: Path) -> list[str]:
    """Write each file that is missing or out of date, and list those that the reader changed."""
    record = folder / ".written.json"
    written, kept = json.loads(record.read_bytes()) if record.exists() else {}, []
    for name, content in files.items():
        path, new = folder / name, {name: digest(content), f"{name}#typed": typed(name, content)}
        if path.exists() and written.get(name) != new[name]:
            found = path.read_bytes()
            ours = {known.get(key) for known in (written, new) for key in new}
            if not ours & {digest(found), typed(name, found)}:
                kept.append(name)
                continue
        if not path.exists() or written.get(name) != new[name]:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        written |= new
    record.write_text(json.dumps(written))
    return kept

"""``%%needs PACKAGE`` runs a cell if the package is installed, and else shows its saved output."""

import json
from importlib.util import find_spec
from pathlib import Path

from IPython import InteractiveShell, get_ipython
from IPython.display import display


def needs(package: str, code: str) -> None:
    if find_spec(package):
        get_ipython().run_cell(code).raise_error()
        return
    saved = json.loads(Path(__file__).with_name("saved_outputs.json").read_bytes())
    outputs = saved.get(code.strip(), [])
    print(f"Not run: {package} is not installed. See the note at the top.")
    if outputs:
        print("This is the output that the book saved.")
    for output in outputs:
        if "data" in output:
            display(output["data"], raw=True)
        else:
            print(output["text"], end="")


def load_ipython_extension(shell: InteractiveShell) -> None:
    shell.register_magic_function(needs, "cell")

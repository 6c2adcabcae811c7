"""Start JupyterLab in a folder of notebooks, with this Python's environment first on the path.

The first argument is the folder, and the rest are passed on.
"""

import json
import os
import shutil
import sys
from pathlib import Path

#: Naming the file instead would open it only in the browser that JupyterLab starts itself.
OPENING = "--LabApp.default_url=/lab/tree/intro.ipynb"


def main() -> None:
    folder, *flags = sys.argv[1:]
    programs = str(Path(sys.executable).parent)
    os.environ["DPLQR_PROGRAMS"] = programs
    os.environ["PATH"] = programs + os.pathsep + os.environ["PATH"]
    command = [sys.executable, "-m", "jupyterlab"]
    if shutil.which("bash"):
        # A terminal's start-up files may put another Python first again, so ours runs last.
        shell = ["bash", "--rcfile", str(Path(__file__).resolve().with_name("bashrc"))]
        command.append(f"--ServerApp.terminado_settings={json.dumps({'shell_command': shell})}")
    os.chdir(folder)  # a terminal starts here, among the files that the reader uploads
    os.execv(sys.executable, [*command, OPENING, *flags])


if __name__ == "__main__":
    main()

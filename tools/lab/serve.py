"""Start JupyterLab with this Python's environment first on the path. Arguments are passed on."""

import json
import os
import shutil
import sys
from pathlib import Path


def main() -> None:
    programs = str(Path(sys.executable).parent)
    os.environ["DPLQR_PROGRAMS"] = programs
    os.environ["PATH"] = programs + os.pathsep + os.environ["PATH"]
    command = [sys.executable, "-m", "jupyterlab"]
    if shutil.which("bash"):
        # A terminal's start-up files may put another Python first again, so ours runs last.
        shell = ["bash", "--rcfile", str(Path(__file__).resolve().with_name("bashrc"))]
        command.append(f"--ServerApp.terminado_settings={json.dumps({'shell_command': shell})}")
    os.execv(sys.executable, command + sys.argv[1:])


if __name__ == "__main__":
    main()

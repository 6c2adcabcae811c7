"""Build the HTML book, running every chapter that can run here."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

from .lab.bundle import write_bundle
from .lab.targets import paper_equations
from .needs import chapter_needs, first_lack

ROOT = Path(__file__).parents[1]


def repository_url(address: str) -> str | None:
    """The web address of a remote that Binder can launch, without any credentials in it."""
    found = re.fullmatch(
        r"(?:\w+://)?(?:[^/]*@)?(github\.com|gitlab\.com)(?::\d+)?[:/]([\w.-]+/[\w.-]+?)(?:\.git)?/?",
        address.strip(),
    )
    return found and f"https://{found[1]}/{found[2]}"


def launch_settings() -> dict[str, Any]:
    """Launch buttons for DPLQR_REPOSITORY or else the git remote; none without an address."""
    if setting := os.environ.get("DPLQR_REPOSITORY"):
        if not (url := repository_url(setting)):
            raise SystemExit("DPLQR_REPOSITORY must look like https://github.com/OWNER/NAME")
    else:
        command = ["git", "config", "--get", "remote.origin.url"]
        remote = shutil.which("git") and subprocess.run(
            command, cwd=ROOT, capture_output=True, text=True
        )
        if not (url := remote and repository_url(remote.stdout)):
            return {}
    return {
        "repository": {"url": url, "branch": os.environ.get("DPLQR_BRANCH", "main")},
        "launch_buttons": {
            "binderhub_url": "https://mybinder.org",
            "notebook_interface": "jupyterlab",
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT, help="the book goes to OUT/_build/html")
    parser.add_argument("--no-execute", action="store_true", help="use the committed outputs")
    args = parser.parse_args()

    config = yaml.safe_load((ROOT / "_config.yml").read_bytes()) | launch_settings()
    config["html"]["use_repository_button"] = "repository" in config
    extensions = config["sphinx"]["local_extensions"]  # they are found relative to the settings
    extensions.update({name: str(ROOT / folder) for name, folder in extensions.items()})
    config["sphinx"]["config"]["paper_equations"] = paper_equations()
    stored = {}
    if args.no_execute:
        config["execute"]["execute_notebooks"] = "off"
    else:
        for notebook in sorted(ROOT.glob("book/*.ipynb")):
            if reason := first_lack(chapter_needs(notebook)):
                stored[f"book/{notebook.name}"] = reason
        config["execute"]["exclude_patterns"] = list(stored)

    build = args.out.resolve() / "_build"
    for stale in ("html", ".doctrees"):
        shutil.rmtree(build / stale, ignore_errors=True)
    build.mkdir(parents=True, exist_ok=True)
    (build / "config.yml").write_text(yaml.safe_dump(config))
    command = [Path(sys.executable).with_name("jupyter-book"), "build", ROOT, "-W", "--keep-going"]
    command += ["--config", build / "config.yml", "--path-output", build.parent]
    page = build / "html/book/intro.html"
    quiet = os.environ | {"DPLQR_PROGRESS": "0"}  # a progress line would stay on the page
    if subprocess.run(command, env=quiet).returncode or not page.exists():
        raise SystemExit("The book did not build; the warnings above say why.")
    write_bundle(build / "html")

    for name, reason in stored.items():
        print(f"{name} shows its committed outputs, because {reason}")
    if "repository" not in config:
        print("No launch buttons: there is no GitHub or GitLab remote, and no DPLQR_REPOSITORY.")
    print(f"Open {build / 'html/index.html'}")


if __name__ == "__main__":
    main()

"""What a chapter or a test needs beyond the library, and why it is not at hand."""

import json
import os
import shutil
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from dplqr.errors import DataUnavailable
from dplqr.experiments.downloads import FILES, fetch_all
from dplqr.experiments.grids import FLORIDA, OFFSETS

#: Groups of outside files, by the start of their names.
GROUPS = {
    "uber-hourly": "uber-hourly",
    "uber-raw": "uber-raw",
    "uber-covariances": "Cov",
    "florida": tuple(f"eia/{name}." for name in FLORIDA),
} | {name: f"eia/{name}." for name in OFFSETS}


def outside_files(needs: Iterable[str]) -> list[str]:
    """The names of the files in those needs that are groups."""
    starts = [GROUPS[need] for need in needs if need in GROUPS]
    return [name for name in FILES if any(map(name.startswith, starts))]


def chromium() -> str | None:
    """The browser that DPLQR_CHROMIUM names, or one on the PATH, or Playwright's own."""
    for name in (os.environ.get("DPLQR_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"):
        if name and (path := shutil.which(name)):
            return path
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        return shutil.which(playwright.chromium.executable_path)


@cache
def _lack(need: str) -> str | None:
    if need == "chromium":
        return None if chromium() else "Chromium was not found; install it or set DPLQR_CHROMIUM"
    if need not in GROUPS:
        return None if find_spec(need) else f"{need} is not installed"
    try:
        fetch_all(outside_files([need]))
    except DataUnavailable as error:
        return str(error)
    return None


def first_lack(needs: Iterable[str]) -> str | None:
    """The reason for the first need that is not met. A need is a group, a module or "chromium"."""
    return next(filter(None, map(_lack, needs)), None)


def chapter_needs(notebook: Path) -> list[str]:
    """The needs that a notebook lists in its metadata."""
    return json.loads(notebook.read_bytes())["metadata"].get("needs", [])

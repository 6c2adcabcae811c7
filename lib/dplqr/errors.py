"""Failures that are not the caller's bad input, and advice on what to install or change."""

import importlib
import shlex
import sys
from importlib.metadata import distributions
from types import ModuleType


class SolverError(RuntimeError):
    """A solver failed, so there is no plan."""


class DataUnavailable(OSError):
    """An outside file is neither at hand nor downloadable."""

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows in place of the traceback, which would bury the advice."""
        return [f"DataUnavailable: {self}"]


def upgrade_step(title: str) -> str:
    """The end of a refusal that a program written for an earlier release may meet."""
    return f'(see "{title}" in CHANGELOG.md)'


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # The packages are named, so that the command works in any folder and from any shell.
        packages = set()
        for installed in distributions(name="dplqr"):
            for requirement in installed.requires or []:
                package, _, marker = requirement.partition(";")
                if extra in marker:
                    packages.add(package)
        command = shlex.join([sys.executable, "-m", "pip", "install", *sorted(packages or {extra})])
        raise ImportError(
            f"this needs {extra}, which could not be imported ({error}); run: {command}"
        ) from error

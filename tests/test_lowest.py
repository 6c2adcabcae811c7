"""The tests that lean most on pandas, with the lowest versions that pyproject.toml allows."""

import os
import subprocess
import sys

import pytest

from problems import ROOT

TESTS = "reading_calendars reading_forecasts reading_roles labels faults init arguments terms"


@pytest.mark.slow
def test_the_lowest_versions_work(tmp_path):
    def call(*command):
        plain = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
        done = subprocess.run(command, cwd=ROOT, env=plain, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python = tmp_path / "bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path)
    install = sys.executable, "-m", "uv", "pip", "install", "--python", python
    call(*install, "--resolution", "lowest-direct", "-e", ".[opendp]")
    call(*install, "pytest", "hypothesis", "openpyxl")
    assert call(python, "-c", "import pandas; print(pandas.__version__)").startswith("2.2.")
    files = (f"tests/test_{name}.py" for name in TESTS.split())
    old = "-W", "ignore::pyparsing.warnings.PyparsingDeprecationWarning"  # from matplotlib
    call(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "not slow", *old, *files)

"""Skips a test or a chapter whose needs are not met. In CI, every skip is a failure."""

import os

import pytest

from tools.needs import chapter_needs, first_lack


def pytest_configure(config):
    if config.getoption("nbval", False):  # a progress line depends on the machine's speed
        os.environ["DPLQR_PROGRESS"] = "0"


def pytest_runtest_setup(item):
    needs = [need for mark in item.iter_markers("needs") for need in mark.args]
    if item.path.suffix == ".ipynb":
        needs += chapter_needs(item.path)
    if reason := first_lack(needs):
        pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI", "").lower() not in ("", "0", "false"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip: {report.longrepr}"
    return report

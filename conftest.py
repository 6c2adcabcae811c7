"""What tests and chapters need. Without it they are skipped, and in CI a skip is a failure."""

import os

import pytest

from tools.needs import chapter_needs, chromium, first_lack


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = chromium()
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def desk(tmp_path, monkeypatch, capsys):
    """The commands, in an empty folder."""
    from desk import Desk

    monkeypatch.chdir(tmp_path)
    return Desk(capsys)


def pytest_runtest_setup(item):
    needs = [need for mark in item.iter_markers("needs") for need in mark.args]
    if item.path.suffix == ".ipynb":
        needs += chapter_needs(item.path)
    if reason := first_lack(needs):
        pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A chapter's kernel starts with no progress line, which depends on the machine's speed."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.suffix == ".ipynb":
            patch.setenv("DPLQR_PROGRESS", "0")
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI", "").lower() not in ("", "0", "false"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip: {report.longrepr}"
    return report

"""The commands' arguments and their help."""

import argparse
import os
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__


class _OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dplqr: error: {message} (see '{self.prog} --help')\n")


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    about = "Buy private forecasts for a controller."
    top = _OneLineParser(prog="dplqr", description=about)
    top.add_argument("--version", action="version", version=f"dplqr {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, about: str, **more: Any) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, **more)

    about = "rerun one of the paper's experiments: print its table and write its figure"
    reproduce = command("reproduce", about)
    reproduce.add_argument("experiment", choices=["arima", "uber"])
    about = (
        "'published' is the paper's recipe (arima, the default) or the authors' covariances "
        "(uber); 'rerun' is a true ARIMA(0,1,1) or our own networks (uber, the default)"
    )
    reproduce.add_argument("--variant", choices=["published", "rerun"], help=about)
    about = (
        "write the figure and a CSV here; without --out or --json, the figure goes to the "
        "current folder under a name that is free"
    )
    reproduce.add_argument("--out", type=_path, metavar="DIR", help=about)

    about = "plan payments for your own series and sources, and test the plan on held-out data"
    run = command("run", about)
    run.add_argument("scenario", type=_path, metavar="SCENARIO.toml")
    run.add_argument("--budget", type=float, metavar="B", help="replaces the scenario's budget")
    about = "write the buyer, the plan, CSVs and figures here"
    run.add_argument("--out", type=_path, metavar="DIR", help=about)

    about = "write a commented scenario for a file of series, and a vendor's file for each vendor"
    example = (
        "A reader's setting goes after its file: dplqr init load.csv dayfirst=true a.csv lead=1D. "
        """A list is written as in TOML: 'columns=["a", "b"]'"""
    )
    init = command("init", about, epilog=example)
    init.add_argument("series", metavar="SERIES")
    about = "by default, a built-in regression"
    init.add_argument("vendors", nargs="*", metavar="VENDOR", help=about)
    about = "a new file; by default scenario.toml"
    init.add_argument("--out", type=_path, default="scenario.toml", metavar="FILE", help=about)

    about = (
        "buyer: take in the series' rows and the terms, and write the requests for the next window"
    )
    ask = command("ask", about)
    ask.add_argument("scenario", type=_path, metavar="SCENARIO.toml")
    about = "the window's first stamp; by default the next"
    ask.add_argument("--start", metavar="TIME", help=about)
    about = "by default requests"
    ask.add_argument("--out", type=_path, default="requests", metavar="DIR", help=about)

    about = "vendor: check a request, enter it in the ledger, and give the release"
    answer = command("answer", about)
    answer.add_argument("vendor", type=_path, metavar="VENDOR.toml")
    answer.add_argument("request", type=_path, metavar="REQUEST.json")
    answer.add_argument("--paid", type=float, metavar="X", help="what has really been paid for it")

    about = "buyer: forecast the window from the releases that have come, as CSV"
    predict = command("predict", about)
    predict.add_argument("releases", type=_path, nargs="*", metavar="RELEASE.json")

    statement = command("statement", "buyer: list what each release cost and saved, as CSV")

    ledger = command("ledger", "vendor: state the ε that has been given up")
    ledger.add_argument("vendor", type=_path, metavar="VENDOR.toml")
    about = "for the tight total"
    ledger.add_argument("--delta", type=float, default=1e-6, metavar="X", help=about)
    ledger.add_argument("--create", action="store_true", help="make a new vendor's ledger, once")
    ledger.add_argument("--releases", action="store_true", help="list them by date, as CSV")

    about = "vendor: check its own files, and list what is for sale; not for the buyer's eyes"
    check = command("check", about)
    check.add_argument("vendor", type=_path, metavar="VENDOR.toml")

    for each in (reproduce, run, ledger):
        each.add_argument("--json", action="store_true", help="print one JSON object")
    for each in (ask, predict, statement):
        about = "where the buyer is kept; by default buyer.npz"
        each.add_argument("--buyer", type=_path, default="buyer.npz", metavar="FILE", help=about)
    for each in (answer, predict):
        each.add_argument("--out", type=_path, metavar="FILE", help="write it, and do not print it")
    return top

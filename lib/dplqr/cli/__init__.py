"""The command line. It imports the library only once the arguments have been read."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._progress import task
from ..errors import SolverError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dplqr: error: {message} (see '{self.prog} --help')\n")


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dplqr", description="Buy private forecasts for a controller.")
    parser.add_argument("--version", action="version", version=f"dplqr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    about = "rerun one of the paper's experiments: print its table and write its figure"
    reproduce = commands.add_parser("reproduce", help=about, description=about)
    reproduce.add_argument("experiment", choices=["arima", "uber"])
    reproduce.add_argument(
        "--variant",
        choices=["published", "rerun"],
        help="'published' is the paper's recipe (arima, the default) or the authors' covariances "
        "(uber); 'rerun' is a true ARIMA(0,1,1) or our own networks (uber, the default)",
    )
    reproduce.add_argument(
        "--out",
        type=_path,
        metavar="DIR",
        help="write the figure and a CSV here; without --out or --json, the figure goes to the "
        "current folder under a name that is free",
    )

    about = "plan payments for your own series and sources, and test the plan on held-out data"
    run = commands.add_parser("run", help=about, description=about)
    run.add_argument("scenario", type=_path, metavar="SCENARIO.toml")
    run.add_argument("--budget", type=float, metavar="B", help="replaces the scenario's budget")
    run.add_argument(
        "--out", type=_path, metavar="DIR", help="write the buyer, the plan, CSVs and figures here"
    )
    for command in (reproduce, run):
        command.add_argument("--json", action="store_true", help="print one JSON object")

    about = "write a commented scenario for a file of series, and a vendor's file for each vendor"
    example = (
        "A reader's setting goes after its file: dplqr init load.csv dayfirst=true a.csv lead=1D. "
        """A list is written as in TOML: 'columns=["a", "b"]'"""
    )
    init = commands.add_parser("init", help=about, description=about, epilog=example)
    init.add_argument("series", metavar="SERIES")
    init.add_argument(
        "vendors", nargs="*", metavar="VENDOR", help="by default, a built-in regression"
    )
    init.add_argument(
        "--out",
        type=_path,
        default="scenario.toml",
        metavar="FILE",
        help="a new file; by default scenario.toml",
    )
    _add_daily(commands)
    return parser


def _add_daily(commands: Any) -> None:
    about = "buyer: take in the series' new rows, and write the requests for the next window"
    ask = commands.add_parser("ask", help=about, description=about)
    ask.add_argument("scenario", type=_path, metavar="SCENARIO.toml")
    ask.add_argument(
        "--start", metavar="TIME", help="the window's first stamp; by default the next"
    )
    ask.add_argument(
        "--out", type=_path, default="requests", metavar="DIR", help="by default requests"
    )

    about = "vendor: check a request, enter it in the ledger, and give the release"
    answer = commands.add_parser("answer", help=about, description=about)
    answer.add_argument("vendor", type=_path, metavar="VENDOR.toml")
    answer.add_argument("request", type=_path, metavar="REQUEST.json")
    answer.add_argument("--paid", type=float, metavar="X", help="what has really been paid for it")

    about = "buyer: forecast the window from the releases that have come, as CSV"
    predict = commands.add_parser("predict", help=about, description=about)
    predict.add_argument("releases", type=_path, nargs="*", metavar="RELEASE.json")
    for command in (ask, predict):
        about = "where the buyer is kept; by default buyer.npz"
        command.add_argument("--buyer", type=_path, default="buyer.npz", metavar="FILE", help=about)
    for command in (answer, predict):
        command.add_argument(
            "--out", type=_path, metavar="FILE", help="write it, and do not print it"
        )

    about = "vendor: state the ε that has been given up"
    ledger = commands.add_parser("ledger", help=about, description=about)
    ledger.add_argument("vendor", type=_path, metavar="VENDOR.toml")
    ledger.add_argument(
        "--delta", type=float, default=1e-6, metavar="X", help="for the tight total"
    )
    ledger.add_argument("--json", action="store_true", help="print one JSON object")
    ledger.add_argument("--create", action="store_true", help="make a new vendor's ledger, once")

    about = "vendor: check its own files, and list what is for sale; not for the buyer's eyes"
    check = commands.add_parser("check", help=about, description=about)
    check.add_argument("vendor", type=_path, metavar="VENDOR.toml")


def _run(args: argparse.Namespace) -> str:
    """Do what a command asks, and return what to print."""

    def module(name: str) -> Any:
        return importlib.import_module(f"dplqr.{name}")

    if args.command in ("reproduce", "run", "ask") and args.out and args.out.is_file():
        raise ValueError(f"--out {args.out} is a file; it must be a folder")
    match args.command:
        case "init":
            return module("cli.template").init([args.series, *args.vendors], args.out)
        case "reproduce":
            return module("experiments.report").reproduce(
                args.experiment, args.variant, args.json, args.out
            )
        case "run":
            return module("cli.report").run(args.scenario, args.budget, args.json, args.out)
        case "ask":
            return module("cli.buying").ask(args.scenario, args.buyer, args.start, args.out)
        case "predict":
            return module("cli.buying").predict(args.buyer, args.releases, args.out)
        case "answer":
            return module("cli.selling").answer(args.vendor, args.request, args.paid, args.out)
        case "check":
            return module("cli.selling").check_files(args.vendor)
    return module("cli.selling").ledger(args.vendor, args.json, args.delta, args.create)


def _say(kind: str, message: object) -> None:
    """Print one line. It may quote a stranger, so what a terminal would act on is spelt out."""
    line = " ".join(str(message).splitlines())
    shown = "".join(x if x.isprintable() else ascii(x)[1:-1] for x in line)
    print(f"dplqr: {kind}: {shown}", file=sys.stderr)


@contextmanager
def _own_notes() -> Iterator[list[str]]:
    """Collect this package's warnings. Those of other packages are not for its users."""
    notes: list[str] = []

    def keep(message: Any, category: type[Warning], *where: Any) -> None:
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__") in ("warnings", "_py_warnings"):
            frame = frame.f_back
        ours = frame.f_globals.get("__name__", "").startswith("dplqr.")
        if ours and issubclass(category, UserWarning):
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield notes


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A mistake gives one line on standard error."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a narrow console must not lose the report
    try:
        # A log is kept clear of the progress line for longer than a terminal is.
        with (
            _own_notes() as notes,
            task(patience=1 if sys.stderr.isatty() else 3),
        ):
            text = _run(args)
        for note in dict.fromkeys(notes):
            _say("note", note)
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, SolverError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0

"""The command line. It imports the library only once the arguments have been read."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__
from ._progress import task
from .errors import SolverError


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
        "--out", type=_path, metavar="DIR", help="write the plan, CSVs and figures here"
    )
    for command in (reproduce, run):
        command.add_argument("--json", action="store_true", help="print one JSON object")

    about = "write a commented scenario for a file of series and any files of vendors' forecasts"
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
    return parser


def _say(kind: str, message: object) -> None:
    print(f"dplqr: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A mistake gives one line on standard error."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a narrow console must not lose the report
    try:
        # A log is kept clear of the progress line for longer than a terminal is.
        with (
            warnings.catch_warnings(record=True) as notes,
            task(patience=1 if sys.stderr.isatty() else 3),
        ):
            warnings.simplefilter("always", UserWarning)
            if args.command == "init":
                from .scenario.template import init

                text = init([args.series, *args.vendors], args.out)
            elif args.out is not None and args.out.exists() and not args.out.is_dir():
                raise ValueError(f"--out {args.out} is a file; it must be a folder")
            elif args.command == "reproduce":
                from .experiments.report import reproduce

                text = reproduce(args.experiment, args.variant, args.json, args.out)
            else:
                from .scenario.report import run

                text = run(args.scenario, args.budget, args.json, args.out)
        for note in dict.fromkeys(str(note.message) for note in notes):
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

"""The command line. It imports the library only once the arguments have been read."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._progress import task
from ..errors import SolverError
from .arguments import parser


def _run(args: argparse.Namespace) -> str:
    """Do what a command asks, and return what to print."""
    if args.command in ("reproduce", "run", "ask") and args.out and args.out.is_file():
        raise ValueError(f"--out {args.out} is a file; it must be a folder")
    if args.command == "reproduce":
        from ..experiments.report import reproduce

        return reproduce(args.experiment, args.variant, args.json, args.out)
    if args.command == "init":
        from .init import init

        return init([args.series, *args.vendors], args.out)
    if args.command == "run":
        from .running import run

        return run(args.scenario, args.budget, args.json, args.out)
    if args.command in ("ask", "predict", "statement"):
        from .buying import ask, predict, statement

        if args.command == "ask":
            return ask(args.scenario, args.buyer, args.start, args.out)
        if args.command == "statement":
            return statement(args.buyer)
        return predict(args.buyer, args.releases, args.out)
    from .selling import answer, check_files, ledger, releases

    if args.command == "answer":
        return answer(args.vendor, args.request, args.paid, args.out)
    if args.command == "check":
        return check_files(args.vendor)
    if args.releases:
        if args.json or args.create:
            raise ValueError("--releases goes with neither --json nor --create")
        return releases(args.vendor)
    return ledger(args.vendor, args.json, args.delta, args.create)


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
        # A warning's own file name depends on its stacklevel, so find who raised it.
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
    args = parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a narrow console must not lose the report
    # A log is kept clear of the progress line for longer than a terminal is.
    patience = 1 if sys.stderr.isatty() else 3
    try:
        with _own_notes() as notes, task(patience=patience):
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

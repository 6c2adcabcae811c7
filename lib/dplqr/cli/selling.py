"""The vendor's commands: ``dplqr answer``, ``dplqr check`` and ``dplqr ledger``."""

import json
import re
import warnings
from datetime import datetime
from pathlib import Path

import pandas as pd

from .. import _checks as check
from ..errors import upgrade_step
from ..messages import Request
from ..output.atomic import write_files
from ..output.files import refuse_overwriting
from ..promises import rounded, with_delta
from ..reading import read_series
from ..reading.series import series_and_roles
from ..reading.settings import resolve
from ..tables.frames import plain
from ..vendor.ledger import Ledger
from ..vendor.vendor import DELTA_LIMIT, Vendor
from . import settings
from .inputs import read_file, read_message, reader_of

VERSION = 1
#: The keys of each table of a vendor's file.
KEYS = {
    "": ["version", "ledger", "limit", "delta_limit", "utc", "source", "outcomes"],
    "[source]": ["entries", *(key for key in settings.KEYS["[[sources]]"] if key != "forecaster")],
    "[outcomes]": ["file", *settings.options_of(read_series)],
}
#: The most rows of outcomes that one answer takes in.
ROWS = 10_000
#: A reader's note that a file has more columns of values than its table.
_DROPPED = re.compile(r": dropped (\S+ (text|empty) column|.* as (actuals|the spread))")


class Shop:
    """A vendor's file, checked: its terms, and where its ledger, forecasts and outcomes are."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with check.located(path):
            top = settings.checked_table(
                "", settings.parse(path), ["version", "ledger", "source"], KEYS
            )
            if check.count("version", top["version"]) != VERSION:
                raise ValueError(f"its version is {top['version']}, and this dplqr reads {VERSION}")
            own = settings.checked_table("[source]", top["source"], ["name"], KEYS)
            if ("file" in own) == ("counts" in own):
                raise ValueError("[source] needs either file or counts")
            self.entries = own.pop("entries", None)
            self.terms = settings.vendor_of(path, own, "", live=True)
            self.ledger, self.utc = settings.beside(path, top["ledger"]), top.get("utc", False)
            self.limit = check.number("limit", top["limit"], least=0) if "limit" in top else None
            delta_limit = top.get("delta_limit", DELTA_LIMIT)
            self.delta_limit = check.number("delta_limit", delta_limit, least=0, most=1)
            self.outcomes, self.options = None, {}
            if "outcomes" in top:
                self.options = settings.checked_table("[outcomes]", top["outcomes"], ["file"], KEYS)
                self.outcomes = settings.beside(path, self.options.pop("file"))
            settings.flag("utc", self.utc)

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Its forecasts or counts, and its outcomes if it has any."""
        terms = self.terms
        with warnings.catch_warnings(record=True, action="always") as notes:
            table, _ = read_file(reader_of(terms.source), terms.file, terms.options, self.utc)
        for note in notes:
            warnings.warn(note.message, stacklevel=1)
        # The reader drops a column that is blank or text. Another must not be sold in its place.
        if "columns" in terms.options:
            resolve(terms.options["columns"], table.columns, "columns")
        elif any(_DROPPED.search(str(note.message)) for note in notes):
            table["(dropped)"] = float("nan")  # so that what is left is not its only column
        if not self.outcomes:
            return table, None
        options = {"missing": "keep"} | self.options
        return table, read_file(series_and_roles, self.outcomes, options, self.utc)[0]

    def vendor(self, table: pd.DataFrame, ledger: Path | None) -> Vendor:
        """The vendor of this table, of which the reader has kept only the ``columns``, if set."""
        with check.located(self.path):
            return Vendor(
                self.terms.source,
                ledger,
                self.limit,
                columns=list(table.columns) if "columns" in self.terms.options else None,
                entries=self.entries,
                delta_limit=self.delta_limit,
            )


def answer(path: Path, asked: Path, paid: float | None, out: Path | None) -> str:
    """Answer a request from the vendor's files. Asked again, it gives the same release."""
    shop, request = Shop(path), read_message(Request, asked)
    refuse_overwriting([path, asked, shop.ledger, shop.terms.file, shop.outcomes], [out])
    try:  # A reader quotes cells and headers, and what is printed here may be passed to the buyer.
        with warnings.catch_warnings(action="ignore"):
            table, outcomes = shop.tables()
    except ValueError:
        raise ValueError(
            f"the vendor's own files cannot be read; dplqr check {path} tells it why "
            + upgrade_step("Check your own files")
        ) from None
    vendor, seen = shop.vendor(table, shop.ledger), None
    if outcomes is not None:
        start = plain(pd.Timestamp(datetime.fromisoformat(request.start)), "UTC")
        earlier = outcomes[outcomes.index < start].dropna(how="all")
        seen = earlier.tail(ROWS) if len(earlier) else None
    text = vendor.answer(request, table, paid, outcomes=seen).to_json()
    if out is None:
        return text
    write_files({out: text.encode()})
    given = with_delta(request.epsilon, vendor.source.channel.delta)
    return f"wrote {out}; ε = {given}, and {rounded(vendor.spent)} in total"


def check_files(path: Path) -> str:
    """Tell the vendor all that an answer keeps quiet about. Its ledger is not touched."""
    shop = Shop(path)
    table, outcomes = shop.tables()
    vendor = shop.vendor(table, ledger=None)
    with check.located(shop.terms.file):
        summary = vendor.check(table)
    if outcomes is not None:
        with check.located(shop.outcomes):
            vendor.observe(outcomes.tail(ROWS))
    times = table.index.get_level_values(-1)
    return f"For sale, from {times.min()} to {times.max()}:\n{summary.rename(repr).to_string()}"


def ledger(path: Path, as_json: bool, delta: float, create: bool) -> str:
    """What the vendor has given up."""
    shop = Shop(path)
    source = shop.terms.source
    found = Ledger(shop.ledger, source.name or "", create).statement(delta)
    if as_json:
        limits = {"limit": shop.limit, "delta_limit": shop.delta_limit}
        return json.dumps(found | {"tight_delta": delta} | limits, indent=2)
    if create:
        return f"created {shop.ledger}; keep it private, and never replace it"
    one = "one person's events" if source.channel.counted else "its forecasts of one step"
    limit = "no limit" if shop.limit is None else f"a limit of {shop.limit:,.15g}"
    return (
        f"{found['releases']:,} releases, for payments of {found['payments']:,.6g}. "
        "The most ε given up:\n"
        f"  {rounded(found['per_release'])} for one release\n"
        f"  {rounded(found['per_forecast'])} for {one}, in all the releases that they reached\n"
        f"  {rounded(found['total'])} in total, with {limit}\n"
        + f"These hold with a δ of {rounded(found['delta'])}, of at most {shop.delta_limit:g}.\n"
        * (found["delta"] > 0)
        + f"By tight composition the total is {rounded(found['tight'])} at a δ of {delta:g}, "
        "if the buyer did not choose the number of releases or their ε by earlier answers."
    )

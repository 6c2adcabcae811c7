"""The vendor's daily job, ``dplqr answer``, and its account, ``dplqr ledger``."""

import json
from pathlib import Path

import pandas as pd

from .. import _checks as check
from ..forecasting.frames import plain
from ..messages import Request
from ..output.atomic import write_files
from ..output.files import refuse_overwriting
from ..promises import rounded, with_delta
from ..reading import read_series
from ..reading.series import series_and_roles
from ..vendor.vendor import Vendor
from . import settings
from .inputs import read_file, reader_of

VERSION = 1
#: The keys of each table of a vendor's file.
KEYS = {
    "": ["version", "ledger", "limit", "utc", "source", "outcomes"],
    "[source]": [key for key in settings.KEYS["[[sources]]"] if key != "forecaster"],
    "[outcomes]": ["file", *settings.options_of(read_series)],
}
#: The most rows of outcomes that one answer takes in.
ROWS = 10_000


class Shop:
    """A vendor's file, checked: its terms, and where its ledger, forecasts and outcomes are."""

    def __init__(self, path: Path) -> None:
        with check.located(path):
            top = settings.checked_table(
                "", settings.parse(path), ["version", "ledger", "source"], KEYS
            )
            if check.count("version", top["version"]) != VERSION:
                raise ValueError(f"its version is {top['version']}, and this dplqr reads {VERSION}")
            own = settings.checked_table("[source]", top["source"], ["name"], KEYS)
            if ("file" in own) == ("counts" in own):
                raise ValueError("[source] needs either file or counts")
            self.terms = settings.vendor_of(path, own, "", live=True)
            self.ledger, self.utc = settings.beside(path, top["ledger"]), top.get("utc", False)
            self.limit = check.number("limit", top["limit"], least=0) if "limit" in top else None
            self.outcomes, self.options = None, {}
            if "outcomes" in top:
                self.options = settings.checked_table("[outcomes]", top["outcomes"], ["file"], KEYS)
                self.outcomes = settings.beside(path, self.options.pop("file"))
            settings.flag("utc", self.utc)


def answer(path: Path, asked: Path, paid: float | None, out: Path | None) -> str:
    """Answer a request from the vendor's files. Asked again, it gives the same release."""
    terms = (shop := Shop(path)).terms
    with check.located(asked):
        request = Request.from_json(asked.read_bytes())
    refuse_overwriting([path, asked, shop.ledger, terms.file, shop.outcomes], [out])
    table, _ = read_file(reader_of(terms.source), terms.file, terms.options, shop.utc)
    vendor = Vendor(terms.source, shop.ledger, shop.limit)
    seen = None
    if shop.outcomes:
        options = {"missing": "keep"} | shop.options
        rows, _ = read_file(series_and_roles, shop.outcomes, options, shop.utc)
        earlier = rows[rows.index < plain(pd.Timestamp(request.start), "UTC")].dropna(how="all")
        seen = earlier.tail(ROWS) if len(earlier) else None
    text = vendor.answer(request, table, paid, outcomes=seen).to_json()
    if out is None:
        return text
    write_files({out: text.encode()})
    given = with_delta(request.epsilon, terms.source.channel.delta)
    return f"wrote {out}; ε = {given}, and {rounded(vendor.spent)} in total"


def ledger(path: Path, as_json: bool, delta: float) -> str:
    """What the vendor has given up."""
    if not (shop := Shop(path)).ledger.exists():
        raise ValueError(f"there is no ledger {shop.ledger}; the first answer makes it")
    found = Vendor(shop.terms.source, shop.ledger).statement(delta)
    if as_json:
        return json.dumps(found | {"tight_delta": delta, "limit": shop.limit}, indent=2)
    one = (
        "one person's events" if shop.terms.source.channel.counted else "its forecasts of one step"
    )
    limit = "no limit" if shop.limit is None else f"a limit of {shop.limit:,.15g}"
    return (
        f"{found['releases']:,} releases, for payments of {found['payments']:,.6g}. "
        "The most ε given up:\n"
        f"  {rounded(found['per_release'])} for one release\n"
        f"  {rounded(found['per_forecast'])} for {one}, in all the releases that they reached\n"
        f"  {rounded(found['total'])} in total, with {limit}\n"
        + f"These hold with a δ of {rounded(found['delta'])}.\n"
        * (found["delta"] > 0)
        + f"By tight composition the total is {rounded(found['tight'])} at a δ of {delta:g}, "
        "if the buyer did not choose the number of releases or their ε by earlier answers."
    )

"""The vendor's commands: ``dplqr answer``, ``dplqr check`` and ``dplqr ledger``."""

import json
import re
import warnings
from pathlib import Path

import pandas as pd

from .. import _checks as check
from ..errors import upgrade_step
from ..messages import Request
from ..output.atomic import write_files
from ..output.files import dated_csv, printed, refuse_overwriting
from ..promises import amount, rounded, with_delta
from ..reading.settings import resolve
from ..vendor.customers import assumed_size
from ..vendor.ledger import Ledger
from ..vendor.vendor import Vendor, releases_of, statement_of
from .inputs import read_message, read_source_file
from .vendor_file import VendorFile, load_vendor_file

#: A reader's note that a file has more columns of values than its table.
_DROPPED = re.compile(r": dropped (\S+ (text|empty) column|.* as (actuals|the spread))")


def answer(path: Path, asked: Path, paid: float | None, out: Path | None) -> str:
    """Answer a request from the vendor's files. Asked again, it gives the same release."""
    shop = load_vendor_file(path)
    request = read_message(Request, asked)
    refuse_overwriting([path, asked, shop.ledger, shop.source.path], [out])
    try:  # A reader quotes cells and headers, and what is printed here may be passed to the buyer.
        with warnings.catch_warnings(action="ignore"):
            table = _table(shop)
    except ValueError:
        raise ValueError(
            f"the vendor's own files cannot be read; dplqr check {path} tells it why "
            + upgrade_step("Check your own files")
        ) from None
    with check.located(path):
        vendor = _vendor(shop, table, shop.ledger)
    text = vendor.answer(request, table, paid).to_json()
    if out is None:
        return text
    write_files({out: text.encode()})
    given = with_delta(request.epsilon, vendor.source.channel.delta)
    whose = ", for one customer" if vendor.source.customer else ""
    return f"wrote {out}; ε = {given}, and {rounded(vendor.spent)} in total{whose}"


def check_files(path: Path) -> str:
    """Tell the vendor all that an answer keeps quiet about. Its ledger is not touched."""
    shop = load_vendor_file(path)
    table = _table(shop)
    with check.located(path):
        vendor = _vendor(shop, table, ledger=None)
    with check.located(shop.source.path):
        summary = vendor.check(table)
    times = table.index.get_level_values(-1)
    return f"For sale, from {times.min()} to {times.max()}:\n{summary.rename(repr).to_string()}"


def ledger(path: Path, as_json: bool, delta: float, create: bool) -> str:
    """What the vendor has given up."""
    shop = load_vendor_file(path)
    source = shop.source.source
    account = Ledger(shop.ledger, shop.source.name, create)
    spent, size = statement_of(account, source, delta), assumed_size(account, source)
    if as_json:
        limits = {"limit": shop.limit, "delta_limit": shop.delta_limit}
        return json.dumps(spent | {"tight_delta": delta} | limits, indent=2)
    if create:
        return f"created {shop.ledger}; keep it private, and never replace it"
    unit = "one person's events" if shop.source.counts else "its forecasts of one step"
    limit = "no limit" if shop.limit is None else f"a limit of {shop.limit:,.15g}"
    lines = [
        f"{spent['releases']:,} releases, for payments of {amount(spent['payments'])}. "
        "The most ε given up:",
        f"  {rounded(spent['per_release'])} for one release",
        f"  {rounded(spent['per_forecast'])} for {unit}, in all the releases that they reached",
        f"  {rounded(spent['total'])} in total, with {limit}",
    ]
    if size:
        lines.insert(-1, f"  {rounded(spent['per_customer'])} for one customer in any 365 days")
        lines.append(
            f"All of these are for one customer, who is assumed to move no entry by more than "
            f"{size:.15g}."
        )
    if spent["delta"] > 0:
        lines.append(
            f"These hold with a δ of {rounded(spent['delta'])}, of at most {shop.delta_limit:g}."
        )
    lines.append(
        f"By tight composition the total is {rounded(spent['tight'])} at a δ of {delta:g}, "
        "if the buyer did not choose the number of releases or their ε by earlier answers."
    )
    return "\n".join(lines)


def releases(path: Path) -> str:
    """Each of the vendor's releases."""
    shop = load_vendor_file(path)
    return printed(dated_csv(releases_of(Ledger(shop.ledger, shop.source.name))))


def _table(shop: VendorFile) -> pd.DataFrame:
    """The vendor's forecasts or counts."""
    with warnings.catch_warnings(record=True, action="always") as notes:
        table = read_source_file(shop.source, shop.utc).table
    for note in notes:
        warnings.warn(note.message, stacklevel=1)
    # The reader drops a column that is blank or text. Another must not be sold in its place.
    if "columns" in shop.source.options:
        resolve(shop.source.options["columns"], table.columns, "columns")
    elif any(_DROPPED.search(str(note.message)) for note in notes):
        table["(dropped)"] = float("nan")  # so that what is left is not its only column
    return table


def _vendor(shop: VendorFile, table: pd.DataFrame, ledger: Path | None) -> Vendor:
    """The vendor of this table, of which the reader has kept only the ``columns``, if set."""
    return Vendor(
        shop.source.source,
        ledger,
        shop.limit,
        columns=list(table.columns) if "columns" in shop.source.options else None,
        entries=shop.source.entries,
        delta_limit=shop.delta_limit,
    )

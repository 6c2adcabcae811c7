"""Turn columns of text into floats, with one decimal mark for the whole file.

A column is joined into one string with a cell per line, so that each check is a single
regular-expression search however long the column is.
"""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from .messages import SeriesError, count, first, note, refuse
from .settings import Settings
from .vocabulary import BLANK

#: Marks the decimals of a workbook's numeric cells, which no setting may reinterpret.
EXACT_POINT = "·"
_THOUSANDS = {".": ",", ",": "."}


def _grammar(decimal: str) -> str:
    point, comma = f"[{decimal}{EXACT_POINT}]", f"[{_THOUSANDS[decimal]}]"
    # 1,234,567 or 1 234 567 or, in India, 12,34,567
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{comma}\d{{3}})+|(?:[ ']\d{{3}})+|(?:,\d\d)+,\d{{3}})"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


_NUMBER = re.compile(f"{_grammar('.')}|{_grammar(',')}", re.A)
_BLANK = re.compile(rf"^(?:{BLANK})$", re.M | re.I)
# Each of these starts at the line break before a cell, which is far quicker to find than "^".
_MISFIT = {
    mark: re.compile(rf"\n(?!\d++[{mark}]?+\d*+$|(?:{_grammar(mark)})?$)", re.M | re.A)
    for mark in _THOUSANDS
}
_TWO_WAYS = re.compile(r"\n[+-]?[1-9]\d{0,2}+[.,]\d{3}$", re.M)
_SMALL_INTEGER = re.compile(r"\n[+-]?\d{1,3}$", re.M)
_PLAIN_BYTES = f"0123456789.,{EXACT_POINT}\n-".encode()


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_tidy(cell)))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return not cell or bool(_BLANK.fullmatch(cell))


def label(cell: str) -> str:
    """Spell a cell that serves as a name."""
    return cell.replace(EXACT_POINT, ".") if is_number(cell) else cell.replace("\t", " ")


def share(cells: pd.Series, test: Callable[[str], object]) -> float:
    """Estimate the share of a column's non-blank cells that pass a test; NaN if it has none."""
    stride = len(cells) // 200 | 1  # It is odd, so as not to fall in step with the rows' pattern.
    sample = [cell for cell in cells.iloc[::stride] if not is_blank(cell)]
    sample = sample or [cell for cell in cells.unique() if not is_blank(cell)][:200]
    return sum(bool(test(cell)) for cell in sample) / len(sample) if sample else float("nan")


def parse_numbers(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Convert every cell. Blanks become NaN, and anything else that is no number is an error."""
    texts = {name: "\n".join(cells[name].tolist()) for name in cells.columns}
    percents = [name for name, text in texts.items() if "%" in text]
    texts = {name: "\n" + _tidy(text) for name, text in texts.items()}
    mark = _decimal_mark(cells, texts, settings)
    plain = str.maketrans(mark + EXACT_POINT, "..", _THOUSANDS[mark] + " '")
    values = {}
    for name, text in texts.items():
        filled = re.sub(r"\n(?=\n|\Z)", "\nnan", text.translate(plain))
        values[name] = np.fromstring(filled, sep="\n")
        refuse(cells[name][np.isinf(values[name])], "is too large a number")
    if percents:
        column = cells[percents[0]]
        example = first(column[column.str.contains("%")])
        note(f"dropped % signs without scaling in {count(len(percents), 'column')}: {example}")
    return pd.DataFrame(values, index=cells.index)


def _tidy(text: str) -> str:
    """Remove blank markers, currency and percent signs, and move minus signs to the front."""
    framed = f"\n{text}\n".encode(errors="replace")
    stray_marks = any(marks in framed for marks in (b"--", b"..", b"-\n", b"\n.\n"))
    if not stray_marks and not framed.translate(None, _PLAIN_BYTES):
        return text
    text = unicodedata.normalize("NFKC", _BLANK.sub("", text))
    text = text.replace("−", "-").replace("–", "-").replace("’", "'")
    text = re.sub(r"(?m)^([(+-]?)[$€£¥₹] ?(?=.)|(?<=\d) ?[$€£¥₹%](?=\)?$)", r"\1", text)
    return re.sub(r"(?m)^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)


def _decimal_mark(cells: pd.DataFrame, texts: dict[str, str], settings: Settings) -> str:
    """Return the mark with which every cell is a number."""

    def find(pattern: re.Pattern[str]) -> pd.Series | None:
        for name, text in texts.items():
            if match := pattern.search(text):
                return cells[name].iloc[[text.count("\n", 0, match.start())]]
        return None

    misfits = {mark: find(_MISFIT[mark]) for mark in settings.decimal or ".,"}
    fitting = [mark for mark, cell in misfits.items() if cell is None]
    if not fitting:
        raise SeriesError(_explain([cell for cell in misfits.values() if cell is not None]))
    mark = fitting[0]
    doubt = None if settings.decimal else find(_TWO_WAYS)
    if doubt is None:
        return mark

    # 1.234 and 1,234 read both ways. Only the look of the file can speak for a decimal point.
    written = "," if "," in doubt.iloc[0] else "."
    both_fit, commas = len(fitting) == 2, settings.separator == ","
    if both_fit:
        small_integers = find(_SMALL_INTEGER) is not None
        if written == ",":
            point_is_likely = commas and small_integers
        else:
            point_is_likely = commas or (settings.separator != ";" and not small_integers)
        if not point_is_likely:
            refuse(doubt, "may have a decimal or a thousands mark; set decimal to '.' or ','")
    if written != mark or (both_fit and not commas):
        role = "decimal" if written == mark else "thousands"
        note(f"read {written!r} as a {role} mark, as in {first(doubt)}; if not, set decimal")
    return mark


def _explain(misfits: list[pd.Series]) -> str:
    for cell in misfits:
        if not is_number(cell.iloc[0]):
            return (
                f"{first(cell)} is not a number; correct it, list it in na_values if it means no "
                "value, or leave it out with columns"
            )
    if len(misfits) == 1:
        return f"{first(misfits[0])} does not fit the setting of decimal; change one of them"
    both = " and ".join(map(first, misfits))
    return f"{both} use different decimal marks; correct one, or leave it out with columns"

"""Turn columns of text into floats, with one decimal mark for the whole file.

A column is joined into one string with a cell per line, so that each check is a single
regular-expression search however long the column is.
"""

import re
import unicodedata
from itertools import product

import numpy as np
import pandas as pd

from .messages import SeriesError, count, first, refuse_formula
from .vocabulary import BLANK

#: Marks the decimals of a workbook's numeric cells, which no setting may reinterpret.
EXACT_POINT = "·"

_OTHER = {".": ",", ",": "."}


def _grammar(decimal: str) -> str:
    point, group = f"[{decimal}{EXACT_POINT}]", f"[{_OTHER[decimal]}]"
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[ ']\d{{3}})+|(?:,\d\d)+,\d{{3}})"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


_NUMBER = re.compile(f"{_grammar('.')}|{_grammar(',')}", re.A)
# Each of these starts at the line break before a cell, which is far quicker to find than "^".
_MISFIT = {
    mark: re.compile(rf"\n(?!\d++[{mark}]?+\d*+$|(?:{_grammar(mark)})?$)", re.M | re.A)
    for mark in _OTHER
}
_TWO_WAYS = re.compile(r"\n[+-]?[1-9]\d{0,2}+[.,]\d{3}$", re.M)
_SMALL_INTEGER = re.compile(r"\n[+-]?\d{1,3}$", re.M)
_BLANK = re.compile(rf"^(?:{BLANK})$", re.M | re.I)
_NINES = [
    float(f"{sign}{'9' * digits}.{'9' * decimals}")
    for sign, digits, decimals in product("+-", range(2, 11), range(4))
    if sign == "-" or digits > 2
] + [-32768]
_USUAL = f"0123456789.,{EXACT_POINT}\n-".encode()


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_tidy(cell)))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return not cell or bool(_BLANK.fullmatch(cell))


def label(cell: str) -> str:
    """Spell a cell that serves as a name."""
    return cell.replace(EXACT_POINT, ".") if is_number(cell) else cell


def parse_numbers(
    cells: pd.DataFrame, decimal: str | None, separator: str | None, notes: list[str]
) -> pd.DataFrame:
    """Convert every cell. Blanks become NaN, and anything else that is no number is an error."""
    texts = {name: "\n".join(cells[name].tolist()) for name in cells.columns}
    signed = [name for name, text in texts.items() if "%" in text]
    texts = {name: "\n" + _tidy(text) for name, text in texts.items()}

    def find(pattern: re.Pattern[str]) -> pd.Series | None:
        for name, text in texts.items():
            if match := pattern.search(text):
                return cells[name].iloc[[text.count("\n", 0, match.start())]]
        return None

    marks = [decimal] if decimal else [".", ","]
    misfits = {mark: find(_MISFIT[mark]) for mark in marks}
    fitting = [mark for mark in marks if misfits[mark] is None]
    if not fitting:
        raise SeriesError(_explain([cell for cell in misfits.values() if cell is not None]))
    mark = fitting[0]
    if not decimal and (doubt := find(_TWO_WAYS)) is not None:
        written = "," if "," in _tidy(doubt.iloc[0]) else "."
        if len(fitting) == 2:
            _settle(doubt, written, separator, find(_SMALL_INTEGER) is not None)
        if written != mark or (len(fitting) == 2 and separator != ","):
            role = "decimal" if written == mark else "thousands"
            notes.append(
                f"read {written!r} as a {role} mark, as in {first(doubt)}; if not, set decimal"
            )

    plain = str.maketrans({mark: ".", EXACT_POINT: ".", _OTHER[mark]: None, " ": None, "'": None})
    values = {}
    for name, text in texts.items():
        filled = re.sub(r"\n(?=\n|\Z)", "\nnan", text.translate(plain))
        values[name] = np.fromstring(filled, sep="\n")
        if (infinite := np.isinf(values[name])).any():
            raise SeriesError(f"{first(cells[name][infinite])} is too large a number")
    result = pd.DataFrame(values, index=cells.index)
    if signed:
        example = first(cells[signed[0]][cells[signed[0]].str.contains("%")])
        notes.append(
            f"dropped % signs without scaling in {count(len(signed), 'column')}: {example}"
        )
    return result


def markers(numbers: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which values are fillers such as -9999: all nines or vast, and far from their series."""
    nines = pd.Series(numbers.ravel()).isin(_NINES).to_numpy().reshape(numbers.shape)
    odd = nines | (np.abs(numbers) >= 1e20)
    for own, column in {(series[row], column) for row, column in np.argwhere(odd)}:
        rows = series == own
        x, suspect = numbers[rows, column], odd[rows, column]
        rest = np.unique(x[~suspect & ~np.isnan(x)])
        far = len(rest) >= 5 and np.abs(x - rest[[0, -1]].mean()) > 1.5 * np.ptp(rest)
        odd[rows, column] &= far | (nines[rows, column] & (x <= -999) & (rest >= 0).all())
    return odd


def _tidy(text: str) -> str:
    """Remove blank markers, currency and percent signs, and move minus signs to the front."""
    framed = f"\n{text}\n".encode(errors="replace")
    if framed.translate(None, _USUAL) or any(x in framed for x in (b"--", b"..", b"-\n", b"\n.\n")):
        text = unicodedata.normalize("NFKC", _BLANK.sub("", text))
        text = text.replace("−", "-").replace("–", "-").replace("’", "'")
        text = re.sub(r"(?m)^([(+-]?)[$€£¥₹] ?(?=.)|(?<=\d) ?[$€£¥₹%](?=\)?$)", r"\1", text)
        text = re.sub(r"(?m)^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
    return text


def _settle(doubt: pd.Series, written: str, separator: str | None, integers: bool) -> None:
    """Stop at 1.234 or 1,234 unless the look of the file speaks for a decimal point."""
    if written == ".":
        likely = separator == "," or (separator != ";" and not integers)
    else:
        likely = separator == "," and integers
    if not likely:
        raise SeriesError(
            f"{first(doubt)} may have a decimal or a thousands mark; set decimal to '.' or ','"
        )


def _explain(misfits: list[pd.Series]) -> str:
    for cell in misfits:
        if not is_number(cell.iloc[0]):
            refuse_formula(cell)
            return (
                f"{first(cell)} is not a number; correct it, list it in na_values if it means no "
                "value, or leave it out with columns"
            )
    if len(misfits) == 1:
        return f"{first(misfits[0])} does not fit the setting of decimal; change one of them"
    both = " and ".join(map(first, misfits))
    return f"{both} use different decimal marks; correct one, or leave it out with columns"

"""Arrays in records, whose axes are named so that the parts of a file must agree."""

import io
import math
from tokenize import TokenError
from typing import Any
from zipfile import ZipFile

import numpy as np
from pydantic import AfterValidator, ValidationInfo, model_validator

from .. import _checks as check
from ..promises import amount
from .records import Record

#: These sizes hold for a whole file: the sources, the series, the horizon, the entries of a window,
#: and the steps before it that counts are read from. Any other holds within one record.
FILE_AXES = {"n", "p", "T", "d", "back"}
_KINDS = {"f": "numbers", "i": "whole numbers", "b": "true or false"}


class Arrays(Record):
    """A record that has arrays."""

    @model_validator(mode="after")
    def _forget_own_axes(self, info: ValidationInfo) -> Any:
        for axis in sizes_of(info).keys() - FILE_AXES:
            del sizes_of(info)[axis]
        return self


def sizes_of(info: ValidationInfo) -> dict[str, int]:
    """The sizes of the axes that have been met so far."""
    return info.context  # type: ignore[return-value]


def shaped(*axes: str | int, kind: str = "f", gaps: bool = False, least: float = -np.inf) -> Any:
    """The check of an array: its axes, its kind of values, whether NaN is allowed, and its least.

    The first array that has a named axis sets its size. With no axes, any shape will do.
    """

    def validate(value: Any, info: ValidationInfo) -> np.ndarray:
        values = np.asarray(value)
        if kind == "f" and values.dtype.kind == "i":  # JSON may write 1.0 as 1
            values = values.astype(float)
        if values.dtype.kind != kind:
            raise ValueError(f"it must be an array of {_KINDS[kind]}")
        if axes:
            agree(values.shape, axes, sizes_of(info))
        if np.isinf(values).any() or (np.isnan(values).any() and not gaps):
            raise ValueError("it must be finite")
        if (values < least).any():
            raise ValueError(f"it must be at least {amount(least)}, not {amount(values.min())}")
        return values

    return AfterValidator(validate)


def agree(shape: tuple[int, ...], axes: tuple[str | int, ...], sizes: dict[str, int]) -> None:
    """Refuse a shape that does not fit the axes, and note the sizes of new ones."""
    if len(shape) == len(axes):
        pairs = zip(axes, shape, strict=True)
        axes = tuple(sizes.setdefault(x, size) if isinstance(x, str) else x for x, size in pairs)
    if shape != axes:
        wanted = ", ".join(map(str, axes))
        raise ValueError(f"it has the shape {shape}, and must have ({wanted})")


def read_arrays(archive: ZipFile, max_bytes: int) -> dict[str, np.ndarray]:
    """The arrays in one of NumPy's zips. None may claim more memory than the whole zip holds."""
    size, arrays = sum(member.file_size for member in archive.filelist), {}
    check.within("its size", size, max_bytes)
    for name in archive.namelist():
        content = archive.read(name)
        if _claimed_bytes(io.BytesIO(content)) > size:
            raise ValueError(f"it is damaged: {name!r:.60} claims to be larger than the whole file")
        arrays[name.removesuffix(".npy")] = np.load(io.BytesIO(content))
    return arrays


def _claimed_bytes(file: io.BytesIO) -> int:
    """An array's size by its header. An empty axis counts as 1, as the others still size work."""
    try:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError("unknown version")
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    except (ValueError, SyntaxError, TokenError, MemoryError) as error:  # NumPy parses it as Python
        raise ValueError(
            "it is damaged, or another kind of file: an array has no header"
        ) from error
    return math.prod(abs(length) or 1 for length in (*shape, dtype.itemsize))

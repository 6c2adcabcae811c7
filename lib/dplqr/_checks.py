"""Argument checks and size limits. Every message names the argument and the cause."""

import numbers
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._factors import rounding_error, square_root, unit_diagonal
from ._labels import in_order, without_na
from .promises import amount

Array = NDArray[np.float64]
#: Positions in a series, each the first step of a forecast.
Origins = NDArray[np.intp]

#: The longest stacked vector: forecast entries ``pT``, states ``nT`` or actions ``mT``.
MAX_ENTRIES = 5_000
#: The most sources in one problem.
MAX_SOURCES = 10_000
#: The most numbers in the covariances of the paper's rule, ``n * d * d``.
MAX_NUMBERS = 100_000_000
#: The most entries of all sources together, ``n * d``, in the rules that model them jointly.
MAX_JOINT_ENTRIES = 6_000
#: The largest whole number, which NumPy can still add to.
MAX_COUNT = 10**18
#: The largest value in a sample, whose square must not overflow.
MAX_VALUE = 1e150

# Asymmetry or negative curvature below this share of a matrix's size is rounding. It admits
# matrices that were computed in single precision.
_ROUNDING = 1e-6


@contextmanager
def located(where: object) -> Iterator[None]:
    """Say where a mistake is."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from error


def truth(name: str, value: Any) -> bool:
    """Whatever Python takes as true or false."""
    try:
        return bool(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be true or false, not {value!r:.60}") from None


def path(value: Any) -> Path:
    """A file's name, with the home folder for a leading tilde."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not {value!r:.60}")
    return Path(os.path.expanduser(value))


def within(what: str, size: int, limit: int) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        shown = f"{size:,}" if size < 10**30 else "over 1e30"
        raise ValueError(f"{what} is {shown}; the limit is {limit:,}")


def jointly(sources: int, entries: int) -> None:
    """Refuse more sources than can be modelled together, and say what would fit."""
    if sources * entries > MAX_JOINT_ENTRIES:
        raise ValueError(
            f"sources times entries is {sources * entries:,}; the limit is {MAX_JOINT_ENTRIES:,}. "
            f"Keep at most {MAX_JOINT_ENTRIES // entries:,} of the {sources:,} sources, or cut the "
            f"horizon times the number of series from {entries:,} to "
            f"{MAX_JOINT_ENTRIES // sources:,}, or use the paper's rule"
        )


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape of nested sequences or arrays, found without copying them."""
    if isinstance(value, list | tuple):
        return (len(value), *(shape_of(value[0]) if value else ()))
    return tuple(getattr(value, "shape", ()))


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """A finite real number within the given range."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r:.60}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large; the limit is about 1e308") from None
    if not np.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {amount(above)}, not {amount(result)}")
    if least is not None and result < least:
        raise ValueError(f"{name} must be at least {amount(least)}, not {amount(result)}")
    if most is not None and result > most:
        raise ValueError(f"{name} must be at most {amount(most)}, not {amount(result)}")
    return result


def count(name: str, value: Any, least: int = 1, most: int | None = MAX_COUNT) -> int:
    """A whole number within the given range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if most is not None:
        within(name, int(value), most)
    return int(value)


def seed(value: Any) -> int:
    """A seed, which may have any size."""
    return count("seed", value, least=0, most=None)


def instance(name: str, value: Any, kind: type, advice: str = "") -> None:
    """Refuse a value of another type."""
    if not isinstance(value, kind):
        raise ValueError(
            f"{name} must be of type {kind.__name__}, not {type(value).__name__}{advice}"
        )


def choice(name: str, value: Any, options: Collection[str]) -> None:
    """Refuse a value that is not among the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def texts(name: str, value: Any) -> tuple[str, ...]:
    """At least one text, and none twice."""
    listed = isinstance(value, list | tuple) and value and all(isinstance(x, str) for x in value)
    if not listed or len(set(value)) < len(value):
        raise ValueError(f"{name} must be a list of distinct texts")
    return tuple(value)


def array(name: str, value: ArrayLike, shape: tuple[int | str, ...] | None = None) -> Array:
    """A finite float array. A string in ``shape`` names an axis of any positive length."""
    try:
        result = np.asarray(without_na(value))
        if result.dtype.kind not in "biufO":
            raise TypeError
        result = result.astype(float, copy=False)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large; the limit is about 1e308") from None
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of real numbers") from None
    if _masked(value):
        raise ValueError(f"{name} has masked values; fill them, or leave their rows out")
    if shape is not None and (
        result.ndim != len(shape)
        or any(
            have != want
            for have, want in zip(result.shape, shape, strict=True)
            if isinstance(want, int)
        )
    ):
        wanted = ", ".join(map(str, shape)) + ("," if len(shape) == 1 else "")
        raise ValueError(f"{name} has shape {result.shape} but must have shape ({wanted})")
    if result.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(result).all():
        where = tuple(np.argwhere(~np.isfinite(result))[0].tolist())
        raise ValueError(
            f"{name} must be finite, but holds NaN or infinity"
            + (f" at index {where}" if where else "")
        )
    return result


def rows(name: str, value: ArrayLike, width: int) -> Array:
    """One finite row of this width, or N of them."""
    result = array(name, value)
    return array(name, result, (width,) if result.ndim < 2 else ("N", width))


def _masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_masked(item) for item in value if type(item) is not float)
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def sample(name: str, value: ArrayLike, shape: tuple[int | str, ...]) -> Array:
    """A finite float array whose covariance can be computed."""
    result = array(name, value, shape)
    size = max(result.max(), -result.min())
    if size > MAX_VALUE:
        raise ValueError(f"{name} holds {size:.3g}, and the limit is {MAX_VALUE:g}; rescale it")
    return result


def nonnegative(name: str, value: ArrayLike, shape: tuple[int | str, ...] | None = None) -> Array:
    """A finite float array with no negative entry."""
    result = array(name, value, shape)
    if result.min() < 0:
        raise ValueError(f"{name} must not be negative, but holds {amount(result.min())}")
    return result


def steps(name: str, value: ArrayLike, length: int | str, width: int | str) -> Array:
    """One row per time step. A flat vector is read time-major; alone, as a single series."""
    result = array(name, in_order(name, value))
    columns = width if isinstance(width, int) else 1
    if result.ndim == 1 and (result.size == length * columns or columns == 1):
        result = result.reshape(-1, columns)
    return array(name, result, (length, width))


def semidefinite(name: str, matrix: Array, *, definite: bool = False) -> Array:
    """The matrix with rounding removed: exactly symmetric, with no negative eigenvalue."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} is {matrix.shape[0]} x {matrix.shape[1]}; it must be square")
    size = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > _ROUNDING * size:
        raise ValueError(f"{name} is not symmetric")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
        return matrix
    except np.linalg.LinAlgError:
        scale, unit = unit_diagonal(matrix)
    # Mend it on a unit diagonal, so that the rounding of large entries does not reach small ones.
    least = -np.inf if definite or matrix[scale == 0].any() else np.linalg.eigvalsh(unit)[0]
    if least >= -rounding_error(len(matrix)) / 4:
        return matrix
    if least >= -_ROUNDING:
        root = square_root(matrix)
        return root @ root.T
    # What is left is either wrong, or has entries that are no more than the others' rounding.
    values, vectors = np.linalg.eigh(matrix)
    if definite or values[0] < -_ROUNDING * max(values[-1], 0):
        kind = "definite" if definite else "semidefinite"
        raise ValueError(
            f"{name} must be positive {kind}, but its least eigenvalue is {values[0]:.3g}"
        )
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T


def frozen(value: Array) -> Array:
    """A read-only copy, so that what was derived from it cannot go stale."""
    result = np.array(value, dtype=float)
    result.flags.writeable = False
    return result

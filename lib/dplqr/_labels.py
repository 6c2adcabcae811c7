"""Lining up pandas objects by their labels. pandas is loaded only if it is already in use."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

_BY_POSITION = "or pass to_numpy() to go by position"


def labelled(value: Any) -> bool:
    """Whether a value is a pandas Series or DataFrame."""
    return hasattr(value, "iloc")


def without_na(value: Any) -> Any:
    """pandas' own missing values as NaN."""
    if labelled(value) and value.isna().any(axis=None):
        return value.astype(object).where(value.notna(), float("nan"))
    return value


def stamps(value: Any) -> Any:
    """The times that label a value's rows, in any of their forms; None if there are none."""
    return _times(value.index) if labelled(value) else None


def in_order(name: str, value: Any) -> Any:
    """Refuse time stamps that do not rise, where the position of a row is its time."""
    times = stamps(value)
    if times is not None and not times.is_monotonic_increasing:
        raise ValueError(f"{name} is not in the order of time; call sort_index, {_BY_POSITION}")
    return value


def by_time(value: Any) -> Any:
    """The rows in the order of their time stamps, or of the consecutive numbers that they have."""
    order = stamps(value)
    numbered = labelled(value) and value.index.dtype.kind == "i"
    if numbered and value.index.max() - value.index.min() == len(value) - 1:
        order = value.index
    return value if order is None else value.iloc[order.argsort()]


def aligned(sort: bool = False, /, **values: Any) -> list[Any]:
    """The values, with each pandas object among them, or in a list, in the order of the first.

    Labels that have nothing in common, such as stamps and row numbers, leave an axis as it is.
    ``sort`` puts the first in the order of time, if all the others have stamps to follow it by.
    """
    items: dict[str, Any] = {}
    lists: dict[str, list[str]] = {}  # the items of a list of pandas objects, each by its own name
    for name, value in values.items():
        if isinstance(value, list | tuple) and any(map(labelled, value)):
            lists[name] = [f"{name}[{i}]" for i in range(len(value))]
            items.update(zip(lists[name], value, strict=True))
        else:
            items[name] = value
    given = [name for name, x in items.items() if x is not None and not isinstance(x, int | float)]
    tables = [name for name in given if labelled(items[name])]
    if sort and tables and all(stamps(items[name]) is not None for name in given):
        items[tables[0]] = by_time(items[tables[0]])
    for k, name in enumerate(tables):
        for axis in range(items[name].ndim):
            orders = (_order(name, items[name], other, items[other], axis) for other in tables[:k])
            order = next((order for order in orders if order is not None), None)
            if order is not None:
                items[name] = items[name].take(order, axis=axis)
            elif axis == 0 and name != given[0]:
                in_order(name, items[name])  # rows beside it that have no stamps run in time
    return [[items[x] for x in lists[name]] if name in lists else items[name] for name in values]


def by_name(name: str, values: Any, names: Sequence[str]) -> Any:
    """One item for each name: from a mapping, a table's rows or columns, or named Series."""
    spelling = {x.casefold(): x for x in names} | {x: x for x in names}  # the exact one wins

    def known(label: Any) -> str | None:
        return spelling.get(str(label), spelling.get(str(label).casefold()))

    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif labelled(values):
        in_rows = values.ndim == 1 or all(map(known, values.index)) or not any(map(known, values))
        pairs = list((values.T if in_rows else values).items())
    elif isinstance(values, list | tuple):
        pairs = [(getattr(x, "name", None), x) for x in values]
        if all(known(key) in (None, own) for (key, _), own in zip(pairs, names, strict=False)):
            return values
    else:
        return values
    keys = [known(key) for key, _ in pairs]
    if keys == list(names):
        return [value for _, value in pairs]
    if len(keys) == len(names) == len(set(names)) and set(keys) == set(names):
        return [pairs[keys.index(key)][1] for key in names]
    if isinstance(values, Mapping) or any(keys):
        labels = [key for key, _ in pairs]
        raise ValueError(f"{name} has the labels {labels!r:.200}; give one for each of {names}")
    return values


def _order(name: str, value: Any, other: str, like: Any, axis: int) -> Any:
    """The positions that put an axis in another's order; None if their labels are unrelated."""
    if axis >= like.ndim or value.shape[axis] != like.shape[axis]:
        return None
    own, wanted = value.axes[axis], like.axes[axis]
    if own.equals(wanted):
        return range(len(own))
    numbered = own.dtype.kind in "iu"
    timed = _times(own) is not None and _times(wanted) is not None
    own, wanted = (_times(x) if timed else x.to_flat_index().map(_folded) for x in (own, wanted))
    shared = own.isin(wanted)
    if shared.all() and own.is_unique and wanted.is_unique:
        counted = list(range(len(own)))
        if axis or not numbered or counted not in (list(value.index), list(like.index)):
            return own.get_indexer(wanted)
        problem = f"has the row numbers of {other} in another order, which may or may not be meant"
    elif value.shape == like.shape and (timed or (shared.any() and not numbered)):
        problem = "repeats a label" if shared.all() else f"has the label {own[~shared][0]}"
        problem += f", unlike {other}, whose labels start at {wanted[0]}"
    else:
        return None
    raise ValueError(f"{name} {problem}; give both the same labels, {_BY_POSITION}")


def _folded(label: Any) -> str:
    return str(label).casefold()


def _times(index: Any) -> Any:
    import pandas as pd

    if index.nlevels > 1:  # such as issued and target, of which the last tells the rows apart
        levels = (_times(index.get_level_values(k)) for k in reversed(range(index.nlevels)))
        return next((x for x in levels if x is not None and x.is_unique), None)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "mM":
        return index
    if len(index) and re.match(r"\d{4}-\d\d-\d\d", str(index[0])):
        zoned = bool(re.search(r":\d\d(Z|[+-][\d:]+)$", str(index[0])))
        times = pd.to_datetime(index.map(str), format="ISO8601", errors="coerce", utc=zoned)
        return None if times.hasnans else times
    return None

"""Lining up pandas objects by their labels, without importing pandas."""

from collections.abc import Mapping, Sequence
from typing import Any


def labelled(value: Any) -> bool:
    """Whether a value is a pandas Series or DataFrame."""
    return hasattr(value, "iloc")


def in_order(name: str, value: Any) -> Any:
    """Refuse time stamps that do not rise, where the position of a row is its time."""
    if labelled(value) and _timed(value.index) and not value.index.is_monotonic_increasing:
        raise ValueError(f"{name} is not in the order of its time stamps; call sort_index on it")
    return value


def by_time(value: Any) -> Any:
    """The rows in the order of their time stamps, if they have any."""
    return value.sort_index() if labelled(value) and _timed(value.index) else value


def aligned(**values: Any) -> list[Any]:
    """The values, with every pandas object among them, or in a list, in the first one's order.

    Labels that have nothing in common, such as stamps and row numbers, leave an axis as it is.
    """
    like: Any = None

    def align(name: str, value: Any) -> Any:
        nonlocal like
        if not labelled(value):
            return value
        if like is None:
            # Plain arrays beside it can only be in the order of time.
            like = name, value if value is next(iter(values.values())) else in_order(name, value)
        for axis, (own, wanted) in enumerate(zip(value.axes, like[1].axes, strict=False)):
            if value.shape == like[1].shape and not own.equals(wanted):
                value = _reordered(name, value, axis, wanted, like[0])
        return value

    return [
        [align(f"{name}[{i}]", x) for i, x in enumerate(value)]
        if isinstance(value, list | tuple) and any(map(labelled, value))
        else align(name, value)
        for name, value in values.items()
    ]


def by_name(name: str, values: Any, names: Sequence[str]) -> Any:
    """One item for each name: from a mapping, a table's rows or columns, or named Series."""
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif labelled(values):
        across = values.ndim == 2 and not values.index.isin(names).any()
        pairs = list((values if across else values.T).items())
    elif isinstance(values, list | tuple):
        pairs = [(getattr(x, "name", None) if labelled(x) else None, x) for x in values]
        known = [(i, key) for i, (key, _) in enumerate(pairs) if key in names]
        if all(names[i : i + 1] == [key] for i, key in known):
            return values
    else:
        return values
    keys = [key for key, _ in pairs]
    if keys == list(names):
        return [value for _, value in pairs]
    if len(keys) == len(names) == len(set(names)) and set(keys) == set(names):
        return [dict(pairs)[key] for key in names]
    if isinstance(values, Mapping) or set(keys) & set(names):
        raise ValueError(
            f"{name} has the labels {keys!r:.200}; give one for each of {names!r:.200}"
        )
    return values


def _reordered(name: str, value: Any, axis: int, wanted: Any, other: str) -> Any:
    own = value.axes[axis]
    shared = own.isin(wanted)
    if shared.all() and own.is_unique and wanted.is_unique:
        return value.reindex(wanted, axis=axis)
    if (_timed(own) and _timed(wanted)) or (shared.any() and own.dtype.kind not in "iu"):
        odd = f"has the label {own[~shared][0]}" if not shared.all() else "repeats a label"
        raise ValueError(
            f"{name} {odd}, unlike {other}; give both the same labels, or pass to_numpy() to go "
            "by position"
        )
    return in_order(name, value) if axis == 0 else value


def _timed(index: Any) -> bool:
    return index.inferred_type in ("datetime64", "datetime", "date", "period")

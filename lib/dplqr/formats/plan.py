"""The JSON form of a plan's attributes."""

import json
import math
from os import PathLike
from typing import Any

import numpy as np

from .. import _checks as check
from ..forecasting.blend import Blend
from ..forecasting.free import FreeForecaster
from ..forecasting.knowledge import Knowledge, Timing
from ..forecasting.windows import Scaling
from ..source import restored, stored
from .plan_parts import checked_codes, checked_model, model_text

FORMAT = "dplqr-plan"
VERSION = 4
#: The largest plan file that is read, in bytes.
MAX_BYTES = 2_000_000_000


def plan_bytes(attributes: dict[str, Any]) -> bytes:
    """The file's content: the format, its version, and every attribute of the plan."""
    content = {"format": FORMAT, "version": VERSION, **attributes}
    content["sources"] = [*map(stored, content["sources"], content["incentives"].tolist())]
    content["model"] = content["model"] and model_text(content["model"])
    return json.dumps(content, default=_plain, allow_nan=False).encode() + b"\n"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else vars(value)


def read_plan(path: str | PathLike[str]) -> dict[str, Any]:
    """The attributes in a plan file, checked."""
    path = check.path(path)
    try:
        check.within("its size in bytes", path.stat().st_size, MAX_BYTES)
        return _checked(json.loads(path.read_bytes()))
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from error
    except KeyError as error:
        raise ValueError(f"{path} is not a usable plan: it lacks {error.args[0]}") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} is not a usable plan: {error}") from error


def _checked(content: Any) -> dict[str, Any]:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    if (version := content.get("version", 0)) not in range(1, VERSION + 1):
        raise ValueError(f"it has format version {version!r} and this dplqr reads 1 to {VERSION}")
    if version < 3:  # older versions only lack things
        content = content | {"codes": None, "model": None, "trust": 1.0}
    if version < 2:
        content["forecaster"] = None
    if not isinstance(content["method"], str):
        raise ValueError("method must be text")
    sources = tuple(map(restored, content["sources"]))
    offset = check.array("offset", content["offset"], ("d",))
    n, d = len(sources), len(offset)
    weights = check.array("weights", content["weights"])

    def optional(name: str, shape: tuple[int | str, ...]) -> Any:
        return None if content[name] is None else check.array(name, content[name], shape)

    def amount(name: str) -> float:
        return check.number(name, content[name], least=0)

    bounds, columns = optional("bounds", (2, d)), content["columns"]
    if bounds is not None and (bounds[0] >= bounds[1]).any():
        raise ValueError("bounds must have each lower bound under its upper bound")
    if columns is not None and not all(isinstance(name, str) for name in columns):
        raise ValueError("columns must be text")
    incentives = check.nonnegative("incentives", content["incentives"], (n,))
    budget, regret = amount("budget"), amount("expected_regret")
    unspent = (paid := sum(incentives.tolist())) < budget and any(x.curve for x in sources)
    if not (unspent or math.isclose(paid, budget, rel_tol=1e-9, abs_tol=1e-300)):
        raise ValueError(f"its payments add up to {paid:.12g}, but its budget is {budget:.12g}")
    bound = None if content["lower_bound"] is None else amount("lower_bound")
    if bound is not None and bound > regret:
        raise ValueError(f"its lower_bound, {bound!r}, exceeds its expected_regret, {regret!r}")
    codes = checked_codes(content["codes"], sources, incentives, d)
    if codes and weights.ndim < 3:
        raise ValueError("symbols and counts need the linear rule's weights")
    return {
        "method": content["method"],
        "budget": budget,
        "sources": sources,
        "incentives": incentives,
        "weights": check.array("weights", weights, (n, d) if weights.ndim < 3 else (n, d, d)),
        "offset": offset,
        "prior_weights": optional("prior_weights", (d, d)),
        "expected_regret": regret,
        "marginal_value": amount("marginal_value"),
        "lower_bound": bound,
        "history": optional("history", ("rounds",)),
        "path": optional("path", ("rounds", n)),
        "bounds": bounds,
        "columns": None if columns is None else tuple(columns),
        "forecaster": None
        if content["forecaster"] is None
        else _forecaster(content["forecaster"], d),
        "codes": codes,
        "model": None if content["model"] is None else checked_model(content["model"], n, d),
        "trust": check.number("trust", content["trust"], least=0, most=1),
    }


def _forecaster(content: Any, d: int) -> FreeForecaster:
    timing, columns = Timing(**content["timing"]), tuple(content["columns"])
    if not all(isinstance(text, str) for text in (*columns, content["step"], content["since"])):
        raise ValueError("the forecaster's columns, step and since must be text")
    from ..tables.frames import moment

    if moment("since", content["since"]).tz:
        raise ValueError("since must have no time zone")
    if timing.horizon * (p := len(columns)) != d:
        raise ValueError(
            f"the forecaster has {timing.horizon} steps of {p} series, not {d} entries"
        )
    calendars = check.array("calendars", content["calendars"], (2 * timing.season + 1, 2, p))
    simple, inputs = Knowledge(np.zeros((timing.horizon, p)), timing).at(np.array([0]))
    shares, weights = content["blend"]["shares"], content["blend"]["weights"]
    if len(weights) != len(inputs):
        raise ValueError(f"the forecaster has {len(weights)} regressions, not {len(inputs)}")
    blend = Blend(
        check.array("shares", shares, (p, len(simple))),
        [
            check.array("the forecaster's weights", each, (p, x.shape[2], timing.horizon))
            for each, x in zip(weights, inputs, strict=True)
        ],
    )
    scaling = Scaling(*(check.array(key, content["scaling"][key], (p,)) for key in ("low", "span")))
    check.number("span", scaling.span.min(), above=0)
    check.instance("utc", content["utc"], bool)
    first = check.count("first", content["first"], least=0)
    return FreeForecaster(
        columns,
        content["step"],
        content["utc"],
        timing,
        scaling,
        blend,
        calendars,
        content["since"],
        first,
    )

"""Every migration: from each earlier version of a stored file to today's.

They work on plain values, and use no class of the library. ``tests/stored`` has a file of each
version, as the library of that time wrote it.
"""

import math
from typing import Any

import numpy as np

#: What takes a ledger of each version to the next. Version 2 knows the times that were asked for,
#: but not which issue answered, so those sales have no name and count against every issue.
#: Up to version 3 a ledger also held exact forecasts and outcomes. They stay, and are not read.
LEDGER = {
    1: """
ALTER TABLE releases ADD COLUMN parts INTEGER DEFAULT 1;
ALTER TABLE releases ADD COLUMN delta REAL DEFAULT 0;
ALTER TABLE releases ADD COLUMN mu REAL DEFAULT 0""",
    2: """
INSERT INTO cells SELECT source, 'sales', time.value, '', count(*)
    FROM releases, json_each(forecast, '$[0]') time GROUP BY source, time.value;
UPDATE releases SET forecast = json_insert(forecast, '$[2]', json_extract(forecast, '$[0]'))""",
    3: "ALTER TABLE releases ADD COLUMN promise TEXT",
}
#: The columns that an earlier ledger is read with, until it is written to.
LEDGER_LACKS = {
    1: "1 AS parts, 0 AS delta, 0 AS mu, NULL AS promise",
    2: "NULL AS promise",
    3: "NULL AS promise",
}

Content = dict[str, Any]


def upgraded(content: Any, name: str, newest: int) -> Content:
    """The content of a plan's or a buyer's file as the newest version has it, less its heading."""
    if not isinstance(content, dict) or content.pop("format", None) != name:
        raise ValueError(f'it lacks "format": "{name}"')
    version = content.pop("version", None)
    if version not in range(1, newest + 1):
        raise ValueError(
            f"it has format version {version!r:.60} and this dplqr reads 1 to {newest}"
        )
    if name == "dplqr-plan":
        return _plan(content, version)
    if version < 5:
        content = _buyer(*_unwrapped(content["parts"]))
    if version < 6:
        _with_biases(content)
    if version < 7:
        _with_corrections(content)
    if version < 8:
        _with_standing(content)
    return content


def scenario(content: Content) -> Content:
    """A scenario, less the key by which its vendors corrected their bias, and with today's keys."""
    if "price" in content and "regret_per_payment" not in content:
        content["regret_per_payment"] = content.pop("price")
    if isinstance(content.get("plan"), dict):
        content["plan"].pop("correct", None)
    return content


def vendor_file(content: Content) -> Content:
    """A vendor's file, less the table of the outcomes by which it corrected its own bias."""
    content.pop("outcomes", None)
    return content


def _plan(content: Content, version: int) -> Content:
    if version < 2:
        content["forecaster"] = None
    if version < 3:
        content |= {"codes": None, "model": None, "trust": 1.0}
        if content["forecaster"]:  # the first did not note whether their series had a zone
            content["forecaster"].setdefault("utc", None)
    if version < 6 and content["forecaster"]:
        content["forecaster"]["zone"] = None
    return content | {"sources": [_source(source) for source in content["sources"]]}


def _source(source: Content) -> Content:
    """A source, as any version of a plan or a buyer has it."""
    if "curve" not in source and source.get("window") == 1:  # it may never have been stated
        source["window"] = None
    if source.get("delta") == 0:
        source["delta"] = None
    absent = dict.fromkeys(["covers", "delta", "dataset", "curve", "customer", "per_year"])
    return {"mechanism": "laplace", "per_person": 1, "span": [1.0]} | absent | source


def _unwrapped(value: Any) -> Any:
    """Up to version 4, a buyer's file held the attributes of objects, each tagged with its type."""
    match value:
        case {"list": items} | {"tuple": items}:
            return [_unwrapped(item) for item in items]
        case {"state": attributes}:
            return {name: _unwrapped(item) for name, item in attributes.items()}
    return value


def _buyer(clock: Content, own: Content, learner: Content) -> Content:
    if learner["gains"]["sums"].ndim == 3:
        _one_memory(learner)
    n, costs, past = len(learner["sources"]), learner.get("costs"), learner["past"]
    controller = costs and {
        "kind": "Battery" if "power" in costs["controller"] else "Purchase",
        "arguments": costs["controller"],
    }
    orders = _some(learner, "budget", "payments", "laws", "evidence", "readers")
    return _some(own, "timing", "scaling", "latest") | {
        **_some(learner, "psi", "hedge", "largest"),
        "clock": clock,
        "controller": controller,
        "follower": _follower(own["follower"]),
        "orders": orders | {"sources": learner["sources"]},
        "rounds": {"year": 0.0} | _some(learner["rounds"], "period", "phase", "year"),
        "gains": _some(learner["gains"], "scale", "sums", "counts"),
        "healthy": learner.get("sound", np.ones(n, bool)),
        "watched": learner.get("watched", 0),
        "pending": learner["pending"] and _pending(learner["pending"], n),
        "archive": past
        and {"priors": None, **past["cases"], "psi": past["psi"], "skipped": learner["skipped"]},
    }


def _with_biases(buyer: Content) -> None:
    """Up to version 5, a buyer that designed its own codebooks learnt no bias from symbols."""
    orders = buyer["orders"]
    orders["sources"] = [_source(source) for source in orders["sources"]]
    for source, reader in zip(orders["sources"], orders["readers"], strict=True):
        if source["mechanism"] == "symbol" and buyer["archive"]:
            reader["level"] = np.zeros(len(reader["code"]["encoder"]))


def _with_corrections(buyer: Content) -> None:
    """Up to version 6, a buyer kept nothing for corrections or statements, and its bounds stood.

    It did not note whether they were its user's, so they are taken for the default. The requests
    for its next window may have been sent, and stay as they were.
    """
    p, d = len(buyer["scaling"]["low"]), len(buyer["psi"])
    low, span, latest = buyer["scaling"]["low"], buyer["scaling"]["span"], buyer["latest"]
    window = {
        "origins": latest["origins"][-1:],
        "priors": latest["priors"][-1:],
        "expected": latest["priors"][None, :-1, :p] * span + low,
        "ahead": latest["priors"][-1].reshape(1, -1, p).mean(axis=1) * span + low,
    }
    for windows in filter(None, [buyer["pending"], buyer["archive"], window]):
        windows["bounds"] = np.tile([0.0, 1.0], (len(windows["origins"]), p, 1))
    rows: Content = dict.fromkeys(["origins", "times", "sources"], np.zeros(0, np.int64))
    rows |= {"payments": np.zeros(0), "epsilons": np.zeros(0)}
    buyer |= {
        "usual": np.tile([0.0, 1.0], (p, 1)),
        "stated_season": False,
        "settled": buyer["follower"],
        "lessons": [],
        "start": 0,
        "asked": [{"window": window, "orders": buyer["orders"]}],
        "journal": {
            "names": [],
            "open": rows | {"bids": np.zeros((0, 2, d), np.float32)},
            "closed": rows | {"saved": np.zeros(0)},
        },
        "inputs": [],
    }


def _with_standing(buyer: Content) -> None:
    """Up to version 7, a buyer dropped no vendor. It prices its regret at its next review."""
    n, lessons = len(buyer["healthy"]), buyer["lessons"]
    buyer["dollars"] = None
    for part in (buyer, *lessons):
        part["standing"] = {"score": np.full(n, 6.0), "rest": np.zeros(n)}
    for part in (buyer, *buyer["asked"]):
        part["orders"]["resting"] = np.zeros(n, bool)
    for windows in filter(None, [buyer["pending"], *(x["windows"] for x in lessons)]):
        windows["offered"] = np.zeros_like(windows["reach"])


def _follower(follower: Content) -> Content:
    now, learnt, sums = follower["_undone"]
    grams, crosses, keeps = map(list, zip(*sums, strict=True))
    earlier = {"now": now, "learnt": learnt, "keep": keeps[0], "grams": grams, "crosses": crosses}
    kept = _some(follower, "costs", "wait", "series", "start", "calendars", "now", "record")
    return kept | {"earlier": earlier}


def _pending(windows: Content, n: int) -> Content:
    each = [windows.pop(f"sent{i}") for i in range(n)]
    longest = max(sent.shape[1] for sent in each)
    padded = [np.pad(sent, [(0, 0), (0, longest - sent.shape[1])]) for sent in each]
    return windows | {"sent": np.stack(padded, axis=1)}


def _one_memory(learner: Content) -> None:
    """The first buyers mixed gains over 8, 64 and 512 rounds. The middle memory is today's."""
    gains, hedge = learner["gains"], learner["hedge"]
    gains["sums"], gains["counts"] = gains["sums"][1], gains["counts"][1]
    hedge["weights"] = np.array([hedge["weights"][0], hedge["weights"][1:].sum()])
    hedge["excess"] = hedge["excess"][[0, 2]]
    # Its bound was for four candidates, and must not fall now that there are two.
    hedge["gap"] += hedge["temperature"] * math.log(2)
    hedge["temperature"] = max(hedge["temperature"], hedge["gap"])
    if learner["pending"]:
        learner["pending"]["gains"] = learner["pending"]["gains"][:, [0, 2, 4]]


def _some(content: Content, *names: str) -> Content:
    return {name: content[name] for name in names if name in content}

"""A buyer's file: NumPy's zip of arrays, with one JSON text that says where each belongs."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import _checks as check
from .._windows import Windows
from ..controllers.battery import Battery
from ..controllers.purchase import Purchase
from ..forecasting.blend import Follower
from ..forecasting.knowledge import Timing
from ..forecasting.windows import Scaling
from ..mechanisms import MECHANISMS
from ..mechanisms.base import Reader
from ..mechanisms.history import History
from ..source import Source, restored, stored
from ..tables.clock import Clock
from .costs import Costs
from .cover import Cover
from .free_forecast import FreeForecast, Rounds
from .gains import GainEstimator
from .hedge import Hedge
from .learner import Learner

FORMAT, VERSION = "dplqr-buyer", 4
#: The most bytes in a file, once it is unpacked.
MAX_BYTES = 2 * 10**9

_PARTS = (
    *(Battery, Windows, Clock, Costs, Cover, Follower, GainEstimator, Hedge, Learner),
    *(FreeForecast, History, Purchase, Reader, Rounds, Scaling, Timing),
)
_Result = TypeVar("_Result")


def _kinds() -> dict[str, Any]:
    """Nothing but these is ever built from a file, and no code in it is run."""
    old = {"Cases": Windows, "Gains": GainEstimator, "Own": FreeForecast, "Past": History}
    return old | {x.__name__: x for x in (*_PARTS, *(x.code for x in MECHANISMS.values()))}


def buyer_bytes(parts: Any) -> bytes:
    """The file of a buyer's parts."""
    arrays: dict[int, tuple[str, Any]] = {}

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": arrays.setdefault(id(value), (f"a{len(arrays)}", value))[0]}
        if isinstance(value, list | tuple):
            return {"tuple" if isinstance(value, tuple) else "list": [*map(packed, value)]}
        if isinstance(value, np.generic | int | float | str | None):
            return value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Source):
            return {"kind": "Source", "state": {key: packed(x) for key, x in stored(value).items()}}
        if _kinds().get(name := type(value).__name__) is not type(value):
            raise ValueError(f"a buyer that holds a {name} cannot be saved")
        state = vars(value) if isinstance(value, Windows) else value.__getstate__()
        return {"kind": name, "state": {key: packed(x) for key, x in state.items()}}

    text = json.dumps({"format": FORMAT, "version": VERSION, "parts": packed(parts)})
    content: Any = dict(arrays.values(), index=np.frombuffer(text.encode(), np.uint8))
    np.savez_compressed(file := io.BytesIO(), **content)
    return file.getvalue()


def read_buyer(path: Path, build: Callable[..., _Result]) -> _Result:
    """What ``build`` makes of the parts in a file."""
    arrays: dict[str, Any] = {}

    def unpacked(value: Any) -> Any:
        match value:
            case {"array": name}:
                return arrays[name]
            case {"list": items} | {"tuple": items}:
                return (list if "list" in value else tuple)(map(unpacked, items))
            case {"kind": "Source", "state": state}:
                return restored({key: unpacked(x) for key, x in state.items()})
            case {"kind": name, "state": state}:
                part = (kind := _kinds()[name]).__new__(kind)
                restore = getattr(part, "__setstate__", vars(part).update)
                restore({key.replace("cases", "windows"): unpacked(x) for key, x in state.items()})
                return part
        return value

    with check.located(f"{path} is not a usable buyer"), path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                check.within("its size", sum(x.file_size for x in archive.filelist), MAX_BYTES)
                for name in archive.namelist():
                    arrays[name.removesuffix(".npy")] = np.load(io.BytesIO(archive.read(name)))
            index = json.loads(arrays["index"].tobytes())
            kind, version = index["format"], index["version"]
            if kind != FORMAT or version not in range(1, VERSION + 1):
                raise ValueError(f"it is {kind} {version}, not {FORMAT} 1 to {VERSION}")
            return build(*unpacked(index["parts"]))
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            raise ValueError(f"it is damaged, or another kind of file ({error})") from error
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"it is another kind of file, or lacks a part ({error!r})") from error

"""A plan's codes and its fusion rule's numbers, in a file."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array
from .._exchange import Codes, codes_for
from ..forecasting.knowledge import MAX_STEPS
from ..fusion.rules import RULES
from ..mechanisms.codebook import SymbolCode
from ..mechanisms.filters import CountFilter
from ..source import Source


def checked_codes(content: Any, sources: Sequence[Source], incentives: Array, d: int) -> Codes:
    """The codes, with each symbol's ε taken from its source's curve and not from the file."""
    if content is None and all(source.channel.entrywise for source in sources):
        return None
    if not isinstance(content, list) or len(content) != len(sources):
        raise ValueError("codes must have an item for each source")
    makers: dict[type, Any] = {
        type(None): lambda *_: None,
        SymbolCode: _symbol,
        CountFilter: _filter,
    }
    codes = tuple(makers[s.channel.code](x, d) for s, x in zip(sources, content, strict=True))
    return codes_for(codes, sources, incentives)


def _symbol(code: Any, d: int) -> SymbolCode:
    m, k = (levels := check.array("levels", code["levels"], ("m", "k"))).shape
    check.count("the number of levels", m, least=2)
    check.within("the numbers in a symbol", k, d)
    return SymbolCode(
        check.array("encoder", code["encoder"], (d, k)),
        levels,
        check.array("lift", code["lift"], (k, d)),
        check.nonnegative("frequencies", code["frequencies"], (m,)),
        check.number("epsilon", code["epsilon"]),
    )


def _filter(code: Any, d: int) -> CountFilter:
    share = check.array("share", code["share"], ("p",))
    quiet = check.array("quiet", code["quiet"], share.shape)
    check.number("quiet", quiet.min(), above=0)
    window, day = (check.count(key, code[key]) for key in ("window", "day"))
    check.within("window and day", max(window, day), MAX_STEPS)
    encoder = check.array("encoder", code["encoder"], ("F", "k"))
    check.within("the numbers read from counts", k := encoder.shape[1], d)
    face_value = check.array("face_value", code["face_value"], (k, d))
    result = CountFilter(share, quiet, window, day, encoder, face_value)
    check.array("encoder", encoder, (result.size, k))
    return result


def model_text(model: dict[str, Any]) -> dict[str, Any]:
    """The model with each array as its shape and its bytes. As digits it would be twice as long."""
    return {
        key: value
        if key == "rule"
        else {
            "shape": value.shape,
            "base64": base64.b64encode(value.astype("<f8").tobytes()).decode(),
        }
        for key, value in model.items()
    }


def checked_model(content: Any, n: int, d: int) -> dict[str, Any]:
    """The model that :func:`model_text` wrote, for n sources and d entries."""
    check.choice("the model's rule", content["rule"], RULES)
    shapes: dict[str, Any] = {"psi": (d, d), "covariances": (n, d, d)}
    if content["rule"] != "paper":
        shapes = {"psi": (d, d), "mean": (n + 2, d), "covariance": ((n + 2) * d,) * 2}
        shapes |= {"shrinkage": (), "has_prior": (), "ridges": (2,), "chance": None}
        shapes |= {"coded": None, "pooled": None}
    model = {"rule": content["rule"]}
    for key, shape in shapes.items():
        numbers = np.frombuffer(base64.b64decode(content[key]["base64"], validate=True), "<f8")
        model[key] = numbers.reshape(content[key]["shape"])
        if numbers.size or key not in ("coded", "pooled"):  # a ridge may be infinite
            check.array(
                f"the model's {key}",
                np.minimum(model[key], 1 if key == "ridges" else np.inf),
                shape,
            )
    return model

"""What the ε on a source's curve protects, in figures and in words."""

from decimal import ROUND_UP, Context

import numpy as np

from ..source import Source


def release_epsilon(source: Source, epsilon: float, entries: int) -> float:
    """The ε of one release, for any two inputs, when the source's curve gives ``epsilon``."""
    parts = {"laplace": entries, "symbol": 1, "counts": np.inf}[source.mechanism]
    return epsilon / source.shares(entries) * parts


def promise(source: Source, epsilon: float, entries: int) -> str:
    """What the ε on a source's curve protects, in words."""
    figure = f"ε = {_rounded(epsilon)} protects"
    if source.mechanism == "counts":
        events = "one event" if source.per_person == 1 else f"{source.per_person} events together"
        return (
            f"Noisy counts. {figure} any {events} from now on, "
            "however often the counts are used. It does not hide the source's volume of trade."
        )
    release = release_epsilon(source, epsilon, entries)
    covered = {
        "entry": f"one entry of one release. A whole release gives up {_rounded(release)}",
        "release": "a whole release, for any two inputs",
        "record": f"a record, over the {source.window} release(s) that use it",
    }[source.scope]
    if source.window > 1 and source.scope != "record":
        covered += (
            f". A record, used {source.window} times, gives up {_rounded(release * source.window)}"
        )
    return (
        f"{'One symbol' if source.mechanism == 'symbol' else 'Laplace noise'}. {figure} {covered}."
    )


def _rounded(epsilon: float) -> str:
    """To three digits, and upwards, so as never to promise too much."""
    return f"{float(Context(3, ROUND_UP).create_decimal(f'{epsilon:.12g}')):,g}"

"""The buyer's daily job: ``dplqr ask``, ``dplqr predict`` and ``dplqr statement``."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path

import pandas as pd
from filelock import FileLock

from ..buyer.buyer import Buyer
from ..controllers.battery import Battery
from ..messages import Release, Request
from ..output.atomic import write_files
from ..output.files import dated_csv, file_stems, printed, refuse_overwriting
from ..source import names_of
from .inputs import read_message
from .scenario import load_scenario
from .updating import up_to_date

CHARGING = "battery charging (MW)"


def ask(path: Path, file: Path, start: str | None, out: Path) -> str:
    """Bring a buyer up to date with the scenario, or start one, and write its requests."""
    with FileLock(_beside(file, "lock")):
        if file.exists():  # Whatever stops this command, predict will know.
            _beside(file, "asking").touch()
        scenario = load_scenario(path, live=True)
        buyer = up_to_date(scenario, file, start)
        stems = file_stems(names_of(buyer.sources))
        places = {name: out / f"{stem}.json" for name, stem in stems.items()}
        requests = {x.source: x for x in buyer.ask()}
        inputs = [path, *scenario.paths]
        refuse_overwriting([*inputs, file], places.values())
        refuse_overwriting(inputs, [file])
        buyer.state.inputs = [_seen_from(file, each) for each in inputs]
        buyer.save(file)  # first, so that no request leaves which the buyer on disk would not know
        write_files({places[name]: x.to_json().encode() for name, x in requests.items()})
        for name in places.keys() - requests:  # an old request must not be sent again
            with suppress(OSError, ValueError):
                if places[name].is_file() and read_message(Request, places[name]).source == name:
                    places[name].unlink()
        _beside(file, "asking").unlink(missing_ok=True)
    lines = {name: f"{name} is not asked" for name in places}
    for name in compress(places, buyer.state.learner.orders.resting):
        lines[name] = f"{name} is dropped until its next trial: it was silent, or saved too little"
    lines |= {name: f"wrote {places[name]}: {request}" for name, request in requests.items()}
    return "\n".join(lines.values())


def predict(file: Path, paths: Sequence[Path], out: Path | None) -> str:
    """Forecast the buyer's window from these releases. It learns from them at a later ask."""
    releases = [read_message(Release, path) for path in paths]  # A pipe must not hold the lock.
    file.stat()  # No lock is made for a buyer that is not there.
    with FileLock(_beside(file, "lock")):
        buyer = Buyer.load(file)
        if _beside(file, "asking").exists():
            raise ValueError(
                f"the last dplqr ask failed, so the window is still that from {buyer.window[0]}; "
                "mend the cause, and ask again"
            )
        inputs = [file.resolve().parent / each for each in buyer.state.inputs]
        refuse_overwriting([file, *paths, *inputs], [out])
        forecast = buyer.predict(releases)
        costs = buyer.state.learner.costs
        if costs and isinstance(costs.controller, Battery):
            name = f"{CHARGING}_" if CHARGING in forecast else CHARGING
            forecast[name] = (
                replace(costs.controller, horizon=len(forecast)).actions(forecast).round(6)
            )
        buyer.save(file)
    text = dated_csv(_zoned(buyer, forecast))
    if out is None:
        return printed(text)
    write_files({out: text})
    used = {release.request for release in releases} & {request.id for request in buyer.ask()}
    return f"wrote {out}, from {len(used)} of {len(buyer.sources)} sources"


def statement(file: Path) -> str:
    """What the buyer has paid for each release, and what that saved."""
    buyer = Buyer.load(file)
    return printed(dated_csv(_zoned(buyer, buyer.statement()).round({"saved": 6})))


def _zoned(buyer: Buyer, table: pd.DataFrame) -> pd.DataFrame:
    """One of the buyer's tables, whose stamps say so if they are in UTC."""
    clock = buyer.state.clock
    return table.tz_localize("UTC") if clock.zone and not clock.shown else table


def _beside(file: Path, suffix: str) -> Path:
    """A hidden file that goes with the buyer's, by whatever link that is reached."""
    real = file.resolve()
    return real.parent / f".{real.name}.{suffix}"


def _seen_from(file: Path, path: Path) -> str:
    """A path from the folder of the buyer's file, so that both can be moved together."""
    folder, path = file.resolve().parent, path.resolve()
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)

"""The buyer's daily job: ``dplqr ask`` and ``dplqr predict``."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from ..buyer.buyer import Buyer
from ..controllers.base import LoadController
from ..controllers.battery import Battery
from ..controllers.lqr import LQR
from ..errors import upgrade_step
from ..messages import Release, Request
from ..output.atomic import write_files
from ..output.files import file_stems, forecast_csv, refuse_overwriting
from ..source import Source, names_of
from ..tables.clock import plain
from ..tables.frames import regular
from .inputs import read_message, read_series_file, system_of
from .scenario import load_scenario

CHARGING = "battery charging (MW)"


def ask(path: Path, file: Path, start: str | None, out: Path) -> str:
    """Bring a buyer up to date with the scenario's series, or start one, and write its requests."""
    scenario = load_scenario(path, live=True)
    series = scenario.series
    rows = _seen(read_series_file(series, scenario.utc).table, start, series.delay)
    sources, system = tuple(x.source for x in scenario.sources), system_of(scenario, rows)
    if file.exists():
        buyer = Buyer.load(file)
        _check_unchanged(file, buyer, sources, scenario.budget, series.delay, system)
        clock = buyer.state.clock
        new_rows = clock.table("the series", rows).loc[clock.next :]
        if len(new_rows):
            buyer.observe(new_rows)
        elif start and rows.index[-1] + clock.step < clock.next:
            raise ValueError(f"--start is past: the buyer's next window is from {buyer.window[0]}")
    else:
        options: dict[str, Any] = {"season": series.season, "bounds": series.bounds}
        buyer = Buyer(rows, system, sources, scenario.budget, series.delay, scaled=True, **options)
    places = {name: out / f"{stem}.json" for name, stem in file_stems(names_of(sources)).items()}
    requests = {x.source: x for x in buyer.ask()}
    refuse_overwriting([path, series.file, file], places.values())
    buyer.save(file)  # first, so that no request leaves which the buyer on disk would not know
    write_files({places[name]: request.to_json().encode() for name, request in requests.items()})
    for name in places.keys() - requests:  # an old request must not be sent again
        with suppress(OSError, ValueError):
            if read_message(Request, places[name]).source == name:
                places[name].unlink()
    lines = (
        f"wrote {places[x]}: {requests[x]}" if x in requests else f"{x} is not asked"
        for x in places
    )
    return "\n".join(lines)


def predict(file: Path, paths: Sequence[Path], out: Path | None) -> str:
    """Forecast the buyer's window from these releases. It learns from them at a later ask."""
    buyer, releases = Buyer.load(file), [read_message(Release, path) for path in paths]
    forecast = buyer.predict(releases)
    costs = buyer.state.learner.costs
    if costs and isinstance(costs.controller, Battery):
        name = f"{CHARGING}_" if CHARGING in forecast else CHARGING
        forecast[name] = costs.controller.actions(forecast).round(6)
    text = forecast_csv(forecast, buyer.state.clock.written(pd.DatetimeIndex(forecast.index)))
    refuse_overwriting([file, *paths], [out])
    buyer.save(file)
    if out is None:
        return text.decode("utf-8-sig").replace("\r\n", "\n").rstrip()
    write_files({out: text})
    return f"wrote {out}, from {len(releases)} of {len(buyer.sources)} sources"


def _check_unchanged(
    file: Path,
    buyer: Buyer,
    sources: tuple[Source, ...],
    budget: float,
    delay: int,
    system: LQR | LoadController,
) -> None:
    """Refuse a scenario whose terms are not those that the stored buyer was made with."""
    by_name, stored = {source.name: source for source in sources}, []
    for source in buyer.sources:
        given = by_name.get(source.name, source)
        if source.scope == "entry" and given.scope == "release":
            raise ValueError(
                f"{file} buys from {source.name!r} by the entry; give that source scope "
                '= "entry", or start another buyer with --buyer '
                + upgrade_step("State a per-entry scope")
            )
        # A study may have raised a source's window, which only strengthens its promise.
        stored.append(replace(source, window=min(source.window, given.window)))
    learner = buyer.state.learner
    terms = {
        "sources": (tuple(stored), sources),
        "budget": (learner.orders.budget, budget),
        "delay": (learner.timing.delay, delay),
        "horizon": (learner.timing.horizon, system.horizon),
        "battery or purchase": (
            learner.costs.controller if learner.costs else None,
            None if isinstance(system, LQR) else system,
        ),
    }
    for name, (old, new) in terms.items():
        if old != new:
            raise ValueError(
                f"{file} was not made with this scenario's {name}; put that back, or start "
                "another buyer with --buyer"
            )


def _seen(series: pd.DataFrame, start: str | None, delay: int) -> pd.DataFrame:
    """The rows up to the last that has a value, or those that are seen by ``start``."""
    last = series.last_valid_index()
    if last is None:
        raise ValueError("the series has no values")
    if start is None:
        return series.loc[:last]
    try:
        first = plain(pd.Timestamp(datetime.fromisoformat(start)), "UTC")
    except ValueError:
        raise ValueError(
            f"--start must be a time such as 2024-08-01T06:00, not {start!r}"
        ) from None
    step: Any = pd.DatetimeIndex(regular("the series", series).index).freq
    end = first - (delay + 1) * step
    if end > last or end not in series.index:
        raise ValueError(
            f"a window from {first} needs the series up to {end}, which is not a stamp of it"
        )
    return series.loc[:end]

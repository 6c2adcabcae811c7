"""Uber pickups in New York, April to September 2014: from single trips to hourly counts."""

from collections.abc import Iterable, Iterator
from os import PathLike

import numpy as np
import pandas as pd

from .. import _checks as check
from .downloads import fetch_all

#: The regions meet at the mean position of the April to July pickups.
LATITUDE, LONGITUDE = 40.73975, -73.97435
REGIONS = ("south-west", "north-west", "south-east", "north-east")
RAW_FILES = tuple(f"uber-raw-data-{month}14.csv" for month in ("apr", "may", "jun"))


def read_pickups(
    paths: Iterable[str | PathLike[str]], chunk_rows: int = 200_000
) -> Iterator[pd.DataFrame]:
    """Chunks of raw pickups, with the columns ``hour``, ``lat``, ``lon`` and ``region``.

    The dispatch ``base`` follows, if the file names it.
    """
    chunk_rows = check.count("chunk_rows", chunk_rows)
    for path in paths:
        try:
            base = [name for name in pd.read_csv(path, nrows=0) if name == "Base"]
            with pd.read_csv(
                path,
                usecols=["Date/Time", "Lat", "Lon", *base],
                dtype={"Date/Time": "category", "Lat": "float64", "Lon": "float64"},
                chunksize=chunk_rows,
            ) as chunks:
                for chunk in chunks:
                    yield _located(chunk)
        except ValueError as error:
            cause = str(error).splitlines()[0]
            raise ValueError(
                f"{path} is not a file of raw pickups as published: {cause}"
            ) from error


def _located(chunk: pd.DataFrame) -> pd.DataFrame:
    placed = chunk["Lat"].between(-90, 90) & chunk["Lon"].between(-180, 180)
    blank = chunk["Date/Time"].isna() | ~placed
    if blank.any():
        raise ValueError(f"pickup {chunk.index[blank][0] + 1} has no valid time or position")
    stamps = chunk["Date/Time"].cat  # each distinct minute is parsed once
    hours = pd.to_datetime(stamps.categories, format="%m/%d/%Y %H:%M:%S").floor("h")
    lat, lon = chunk["Lat"], chunk["Lon"]
    region = np.where(lon >= LONGITUDE, 2, 0) + np.where(lat >= LATITUDE, 1, 0)  # as in REGIONS
    located = pd.DataFrame(
        {"hour": hours.take(stamps.codes.to_numpy()), "lat": lat, "lon": lon, "region": region}
    )
    return located.assign(base=chunk["Base"]) if "Base" in chunk else located


def count_pickups(chunks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Pickups per hour and region. Identical rows are separate trips; a quiet hour counts zero."""
    parts = [chunk.groupby(["hour", "region"]).size() for chunk in chunks if len(chunk)]
    if not parts:
        raise ValueError("chunks hold no pickups")
    return _table(pd.concat(parts))


def base_counts() -> dict[str, pd.DataFrame]:
    """April to June, from the raw files: each dispatch base's pickups per hour and region."""
    chunks = read_pickups(fetch_all(RAW_FILES))
    counts = pd.concat(chunk.groupby(["base", "hour", "region"]).size() for chunk in chunks)
    hours = _table(counts.droplevel("base")).index
    return {
        str(base): _table(part.droplevel("base")).reindex(hours, fill_value=0)
        for base, part in counts.groupby(level="base")
    }


def hourly_counts() -> pd.DataFrame:
    """All six months, from the authors' hourly files: a row per hour and a column per region."""
    files = fetch_all(["uber-hourly-train.csv", "uber-hourly-test.csv"])
    rows = pd.concat(map(pd.read_csv, files))
    hours = pd.to_datetime(rows["YYYYMMDD-hh"], format="%Y%m%d-%H")
    return _table(rows.set_index([hours, "Region"])["Base"])


def _table(counts: pd.Series) -> pd.DataFrame:
    table = counts.groupby(level=[0, 1]).sum().unstack(fill_value=0)
    table = table.reindex(columns=range(len(REGIONS)), fill_value=0).asfreq("h", fill_value=0)
    return table.set_axis(list(REGIONS), axis=1).rename_axis("hour")

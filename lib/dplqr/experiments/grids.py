"""Real grids' hourly load, with each operator's own day-ahead forecast as the vendor.

The data is from Ruggles and others, Scientific Data 7, 155 (2020), under CC BY 4.0.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..buyer.buyer import Buyer
from ..controllers.base import LoadController
from ..controllers.battery import Battery
from ..controllers.purchase import Purchase
from ..forecasting.blend import Follower
from ..forecasting.knowledge import Timing
from ..forecasting.windows import Scaling
from ..source import Source
from ..study.evaluation import mean_interval
from .downloads import fetch, fetch_all
from .uber import STORED

#: The grids that were looked at while the settings were chosen, and those that were not.
SEEN = "NYIS", "BPAT", "PSCO", "AZPS"
UNSEEN = "PJM", "MISO", "CISO", "TVA", "SOCO", "FPL"
FLORIDA = "FPL", "FPC", "TEC", "FMPP", "JEA", "TAL", "GVL", "HST", "NSB"
#: Each grid's standard time, in hours from UTC.
OFFSETS = dict.fromkeys(("NYIS", "PJM", *FLORIDA), -5) | dict.fromkeys(("MISO", "SOCO", "TVA"), -6)
OFFSETS |= {"PSCO": -7, "AZPS": -7, "BPAT": -8, "CISO": -8}
#: The hours that a buyer knows when it starts.
HISTORY = 365 * 24
#: The days that the free forecast takes to find its feet.
WARM = 60
#: The days in a block of an interval: eight weeks.
BLOCK = 56
#: The buyer who sees no noise takes an operator's bias to be its median error over so many days.
BIAS_DAYS = 21
#: The customer, in MW, whom Florida's utilities are paid to protect less.
FACTORY = 10.0
PURCHASE = Purchase(24)
#: The stored results, and what tells their rows apart.
TABLES = {
    "shares": ["controller", "method", "grid", "epsilon"],
    "bounds": ["controller", "grid"],
    "flaws": ["grid"],
    "customers": ["mechanism", "grid", "customer"],
    "customer_payments": ["curves", "method", "budget"],
    "payments": ["curves", "method", "budget"],
}
#: For each assumed family of curves, the power of a utility's size to which its price is tied.
CURVES = {"alike": 0.0, "large ask more": 1.0, "small ask more": -0.25}


def read(name: str) -> pd.DataFrame:
    """A grid's ``load`` and ``forecast`` in MW, and the load's ``category``, on whole days."""
    check.choice("name", name, OFFSETS)
    columns = {"cleaned demand (MW)": "load", "forecast demand (MW)": "forecast"}
    table = pd.read_csv(
        fetch(f"eia/{name}.csv"),
        index_col="date_time",
        usecols=["date_time", "category", *columns],
        dtype=dict.fromkeys(columns, float),
        na_values={"forecast demand (MW)": ["MISSING", "EMPTY"]},
    )
    # A stamp in the file is the end of its hour, in UTC. Ours is its start, in standard time.
    table.index = pd.to_datetime(table.index) + pd.Timedelta(hours=OFFSETS[name] - 1)
    first, *_, last = np.flatnonzero(table.index.hour == 0)
    return table.iloc[first:last].rename(columns=columns)


def load(*names: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The load and the forecast that its vendor sells, with a column for each of these grids.

    The vendor takes a forecast under half or over twice the load of a day earlier for a mistake,
    and puts that load in its place. A missing forecast stays missing.
    """
    fetch_all([f"eia/{name}.csv" for name in names if name in OFFSETS])  # one error for them all
    tables = {name: read(name) for name in names}
    series, said = (
        pd.DataFrame({name: table[column] for name, table in tables.items()})
        for column in ("load", "forecast")
    )
    before = series.shift(24)
    return series, said.mask((said < before / 2) | (said > 2 * before), before)


def stored(table: str) -> pd.DataFrame:
    """One of the ``TABLES`` from ``make grids``."""
    check.choice("table", table, TABLES)
    return pd.read_csv(STORED / f"grid_{table}.csv", index_col=TABLES[table]).sort_index()


def battery_for(series: pd.DataFrame) -> Battery:
    """An assumed battery: 5% of the first year's mean load for four hours, at $30 a MWh there."""
    mean = series.iloc[:HISTORY].sum(axis=1).mean()
    return Battery(mean / 20, mean / 5, slope=30 / mean, parts=series.shape[1])


def first_buyer(
    series: pd.DataFrame,
    epsilon: float | Sequence[float],
    mechanism: str = "symbol",
    controller: LoadController | None = None,
) -> Buyer:
    """A buyer that knows the first year, with a source for each column at a fixed ε a release.

    By default it makes the day-ahead purchase of the columns' sum.
    """
    sources = [
        Source(2 * x, 1, 0, scope="release", mechanism=mechanism, name=name, covers=name)
        for name, x in zip(series.columns, np.broadcast_to(epsilon, series.shape[1]), strict=True)
    ]
    controller = controller or Purchase(24, parts=len(sources))
    return Buyer(series.iloc[:HISTORY], controller, sources, budget=0)


def customers_buyer(
    series: pd.DataFrame,
    customer: float,
    mechanism: str = "gaussian",
    epsilon: float | Sequence[float] = 1.0,
) -> Buyer:
    """The same buyer, where a customer of so many MW gives up ε in a year. Any δ is 1e-6."""
    terms = {"mechanism": mechanism, "customer": customer, "per_year": 365}
    sources = [
        Source.from_prices({0: x}, name=name, covers=name, **terms)
        for name, x in zip(series.columns, np.broadcast_to(epsilon, series.shape[1]), strict=True)
    ]
    return Buyer(series.iloc[:HISTORY], Purchase(24, parts=len(sources)), sources, budget=0)


def utilities(series: pd.DataFrame, curves: str, customer: float | None = None) -> list[Source]:
    """Assumed terms for each column: an ε of up to 8, and of 4 for a mean price of $5,000 a day.

    That is for a day's symbol, or with Gaussian noise for a year of a ``customer`` of so many MW.
    """
    check.choice("curves", curves, CURVES)
    prices = series.iloc[:HISTORY].mean().to_numpy() ** CURVES[curves]
    mechanism = "gaussian" if customer else "symbol"
    return [
        Source(8, 4 / price, price, mechanism=mechanism, name=name, covers=name, customer=customer)
        for name, price in zip(series.columns, 5000 * prices / prices.mean(), strict=True)
    ]


def totals(series: pd.DataFrame, forecast: pd.DataFrame) -> tuple[Array, Array, Array]:
    """The (N, 24) total load after the first year, (n, N, 24) forecasts of it, and the free one.

    A utility's forecast of the total is its own, plus the free forecast of the rest.
    """
    free = _free_forecast(series)[HISTORY // 24 :]
    truth, said = (x.to_numpy()[HISTORY:].reshape(free.shape) for x in (series, forecast))
    news = np.nan_to_num(said - free).transpose(2, 0, 1)
    return truth.sum(axis=2), free.sum(axis=2) + news, free.sum(axis=2)


def _free_forecast(series: pd.DataFrame) -> Array:
    """(days, 24, p) forecasts of each column, made at midnight as a buyer makes them."""
    p, origins = series.shape[1], np.arange(0, len(series), 24)
    scaling, timing = Scaling.fit(series.to_numpy()[:HISTORY]), Timing(24, 0, 168, 24)
    follower = Follower(scaling.apply(series.to_numpy()), np.eye(24 * p), timing, 0)
    return scaling.undo(follower.forecast(origins).reshape(-1, 24, p))


def share_of(part: Array, whole: Array) -> tuple[float, float, float]:
    """The ratio of two daily amounts' means, and the ends of its paired 95% interval.

    To first order, the ratio r errs as the mean of ``part - r * whole`` does, divided by the mean
    of ``whole``.
    """
    ratio = part.mean() / whole.mean()
    low, high = mean_interval((part - ratio * whole) / whole.mean(), BLOCK)
    return ratio, ratio + low, ratio + high


def noise_free(series: pd.DataFrame, forecast: pd.DataFrame) -> Array:
    """(N, 24) forecasts of the total after the first year, by a buyer who is sent all as it is.

    It has had the first year's forecasts too. It takes off each operator's median bias, and ignores
    missing or absurd values. Each week it regresses 400 days' surprises on the forecasts of them:
    first with one weight for each operator, and then hour on hour, with a ridge towards those.
    """
    p, free = series.shape[1], _free_forecast(series)[WARM:]
    truth, said = (x.to_numpy().reshape(-1, 24, p)[WARM:] for x in (series, forecast))
    errors, surprises, news = (said - truth).T, (truth - free).sum(axis=2), np.zeros(free.shape)
    moves, gains, weights = np.zeros(surprises.shape), np.full(p, 0.5), np.eye(24)
    for day in range(1, len(free)):
        earlier, kept = slice(max(day - BIAS_DAYS, 0), day), slice(max(day - 400, 0), day)
        bias = [_median_error(own[:, earlier].T) for own in errors]
        found = said[day] - np.transpose(bias) - free[day]
        found = np.where(abs(found) < free[day] / 2, found, 0)
        usual = np.mean((truth[kept] - free[kept]) ** 2, axis=(0, 1))
        news[day] = np.where(np.mean(found**2, axis=0) < 50 * usual, found, 0)
        if day % 7 == 0 and news[kept].any():
            x, y = news[kept].reshape(-1, p), surprises[kept]
            products = x.T @ x
            ridge = np.diag(products.diagonal()) * (p - 1) / len(y)
            gains = np.linalg.lstsq(products + ridge, x.T @ y.ravel())[0]
            x = news[kept] @ gains
            ridge = 30 * np.mean(x**2) * np.eye(24)
            weights = np.linalg.solve(x.T @ x + ridge, x.T @ y + ridge)
        moves[day] = news[day] @ gains @ weights
    return (free.sum(axis=2) + moves)[HISTORY // 24 - WARM :]


def _median_error(errors: Array) -> Array:
    """Of the rows of (N, 24) errors that have no gap, or zero if those are under a week."""
    whole = errors[~np.isnan(errors).any(axis=1)]
    return np.median(whole, axis=0) if len(whole) >= 7 else np.zeros(24)

"""Buy differentially private forecasts for a linear-quadratic controller.

Names load on first use, so that the command line starts at once.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._aliases import ALIASES, AliasImporter

if TYPE_CHECKING:
    from ._api import *  # noqa: F403
    from .reading import SeriesError, SeriesWarning, read_forecasts, read_series
    from .study.report import Report
    from .study.study import Study

__version__ = "0.1.0"
sys.meta_path.append(AliasImporter())

__all__ = [  # noqa: F405
    "LQR",
    "Backtest",
    "CorrelatedFusion",
    "DataUnavailable",
    "Forecaster",
    "FreeForecaster",
    "Fusion",
    "IndependentFusion",
    "LinearForecaster",
    "LinearFusion",
    "Moments",
    "NetworkForecaster",
    "Plan",
    "Report",
    "Schedule",
    "SeriesError",
    "SeriesWarning",
    "SolverError",
    "Source",
    "Study",
    "SymbolCode",
    "allocate",
    "audit",
    "backtest",
    "best_budget",
    "fit_codes",
    "least_budget",
    "mean_interval",
    "noise_shares",
    "read_forecasts",
    "read_series",
    "release",
    "release_counts",
    "rolling_backtest",
    "schedule_releases",
    "score",
    "simulate_counts",
    "simulate_releases",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if f"dplqr.{name}" in ALIASES:
        return importlib.import_module(f"dplqr.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'dplqr' has no attribute {name!r}")
    home = ".reading" if name.startswith(("read_", "Series")) else "._api"
    home = ".study.study" if name in ("Report", "Study") else home
    globals()[name] = value = getattr(importlib.import_module(home, __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)

from .buyer.buyer import Buyer
from .controllers.battery import Battery
from .controllers.lqr import LQR
from .controllers.purchase import Purchase
from .errors import DataUnavailable, SolverError
from .forecasting.free import FreeForecaster
from .forecasting.networks import NetworkForecaster
from .forecasting.regression import Forecaster, LinearForecaster
from .fusion.base import Fusion
from .fusion.correlated import CorrelatedFusion
from .fusion.independent import IndependentFusion
from .fusion.linear import LinearFusion
from .fusion.moments import Moments
from .mechanisms.additive import NoisyForecast
from .mechanisms.auditing import audit
from .mechanisms.composition import compose
from .mechanisms.counts import release_counts, simulate_counts
from .mechanisms.laplace import noise_shares, release
from .mechanisms.schedule import Schedule, schedule_releases
from .mechanisms.symbol import SymbolCode
from .messages import Release, Request
from .paper.laplace import simulate_releases
from .plan import Plan
from .reading import SeriesError, SeriesWarning, read_forecasts, read_series
from .solvers.allocation import allocate, sweep
from .solvers.auction import Sale, auction
from .solvers.budgets import best_budget, least_budget
from .solvers.codes import fit_codes
from .source import Source
from .study.evaluation import Backtest, backtest, mean_interval, score
from .study.replay import Replay, replay
from .study.report import Report
from .study.study import Study
from .vendor.vendor import Vendor

__version__: str
__all__ = [
    "Backtest",
    "Battery",
    "Buyer",
    "CorrelatedFusion",
    "DataUnavailable",
    "Forecaster",
    "FreeForecaster",
    "Fusion",
    "IndependentFusion",
    "LQR",
    "LinearForecaster",
    "LinearFusion",
    "Moments",
    "NetworkForecaster",
    "NoisyForecast",
    "Plan",
    "Purchase",
    "Release",
    "Replay",
    "Report",
    "Request",
    "Sale",
    "Schedule",
    "SeriesError",
    "SeriesWarning",
    "SolverError",
    "Source",
    "Study",
    "SymbolCode",
    "Vendor",
    "allocate",
    "auction",
    "audit",
    "backtest",
    "best_budget",
    "compose",
    "fit_codes",
    "least_budget",
    "mean_interval",
    "noise_shares",
    "read_forecasts",
    "read_series",
    "release",
    "release_counts",
    "replay",
    "schedule_releases",
    "score",
    "simulate_counts",
    "simulate_releases",
    "sweep",
]

"""A study's three kinds of trial: a fixed plan, a fitted plan that learns, and a private buyer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._checks import Array
from ..buyer.archive import Archive
from ..buyer.fitted import plan_of, readers_of
from ..buyer.learner import Learner
from ..buyer.orders import GAP, Orders
from ..buyer.rule import FixedRule
from ..fusion.base import Fusion
from ..fusion.linear import LinearFusion
from ..mechanisms.base import SILENT
from ..plan import Plan
from ..source import Source
from .evaluation import within
from .play import play
from .recording import Recording, Reweighing
from .samples import Samples
from .sellers import Seller
from .trial import Trial, corrected
from .vendors import accounts, seller_of


class Run(NamedTuple):
    """A trial, the vendors' accounts at its end, and the rule that learnt in it, if one did.

    ``forecasts`` gives those that the same releases make, if only the (n,) kept sources are used.
    """

    trial: Trial
    accounts: pd.DataFrame
    learner: Learner | None
    forecasts: Callable[[np.ndarray], Array]


def exact_run(
    samples: Samples,
    fusion: Fusion,
    plan: Plan,
    budget: float,
    seed: int,
    refit: bool = True,
    clip: tuple[float, float] | None = None,
) -> Run:
    """Test a plan that was fitted without noise. Only the linear rule's weights follow the test."""
    if not (refit and isinstance(fusion, LinearFusion)):
        return _fixed_run(samples, fusion, plan, seed, clip)
    learner = _learner(samples, plan.sources, budget, archive=None)
    learner.orders.place(plan.incentives, readers_of(fusion, plan, fusion.moments.mean[2:]))
    learner.start(samples.history)
    run = _run(samples, learner, plan, seed)
    return run._replace(trial=replace(run.trial, latest=plan_of(learner, plan)))


def private_run(
    samples: Samples,
    sources: Sequence[Source],
    budget: float,
    seed: int,
    gap: float = GAP,
    time_limit: float | None = None,
) -> Run:
    """Test a buyer that starts when the test does, and learns from releases alone."""
    learner = _learner(samples, sources, budget, Archive(samples.history))
    learner.start(samples.history)
    learner.orders.fit_laws(learner.season(), learner.dollars)
    first = learner.orders.best_plan(learner.gains, learner.dollars, learner.doubted)
    run = _run(samples, learner, plan_of(learner, first), seed)
    season = learner.season()  # the last plan is for the season that now begins
    learner.gains.rescale(season.regret)
    learner.orders.fit_laws(season, learner.dollars)
    last = learner.orders.best_plan(
        learner.gains, learner.dollars, learner.doubted, gap, time_limit
    )
    return run._replace(trial=replace(run.trial, latest=planned(learner, last)))


def planned(learner: Learner, payments: Plan) -> Plan:
    """Give a learner the payments of a plan for its own problem, and make a whole plan of it."""
    learner.pay(payments.incentives, learner.season())
    return plan_of(learner, payments)


def _learner(
    samples: Samples, sources: Sequence[Source], budget: float, archive: Archive | None
) -> Learner:
    timing = samples.free_forecast.timing
    orders = Orders(sources, budget, samples.forecaster.columns, timing.horizon)
    return Learner(orders, timing, samples.rounds, samples.history.psi, samples.costs, archive)


def _run(samples: Samples, learner: Learner, plan: Plan, seed: int) -> Run:
    free, recording = samples.free_forecast, Recording(learner)
    sellers = _sellers(samples, learner.sources)
    forecast = play(recording, sellers, samples.windows, seed, free.outcomes)
    learner.learn(free.origin, free.outcomes)
    regret = samples.regret(forecast)
    modelled = np.full(len(regret), plan.expected_regret)
    predicted = corrected(modelled, regret, samples.test.origins, samples.refits)
    trial = Trial(plan, plan, forecast, regret, modelled, predicted)
    return Run(trial, accounts(sellers), learner, Reweighing(recording, samples.windows.priors))


def _fixed_run(
    samples: Samples, fusion: Fusion, plan: Plan, seed: int, clip: tuple[float, float] | None
) -> Run:
    sellers = _sellers(samples, plan.sources)
    forecast = samples.bids(within(clip, play(FixedRule(plan), sellers, samples.windows, seed)))
    modelled = np.full(len(forecast), plan.expected_regret)
    trial = Trial(plan, plan, forecast, samples.regret(forecast), modelled, modelled)
    return Run(trial, accounts(sellers), None, partial(_refitted, samples, fusion, plan, seed))


def _refitted(samples: Samples, fusion: Fusion, plan: Plan, seed: int, kept: np.ndarray) -> Array:
    """A fixed plan's forecasts, with the best weights for the sources that are kept."""
    weights = fusion.evaluate(np.where(kept, plan.variances, SILENT)).weights
    offset, on_prior = fusion.completion(weights)
    rule = FixedRule(replace(plan, weights=weights, offset=offset, prior_weights=on_prior))
    return play(rule, _sellers(samples, plan.sources), samples.windows, seed)


def _sellers(samples: Samples, sources: Sequence[Source]) -> list[Seller]:
    sellers, origins, horizon = [], samples.test.origins, samples.free_forecast.timing.horizon
    for i, (source, cover) in enumerate(zip(sources, samples.covers, strict=True)):
        stock = samples.count_tables.get(i, samples.test.forecasts[i][:, cover.entries])
        with check.located(f"source {source.name or i + 1!r}"):
            sellers.append(seller_of(source, stock, origins, horizon, samples.stamps, samples.zone))
    return sellers

"""A study's three kinds of trial: a fixed plan, a fitted plan that learns, and a private buyer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from ..buyer.archive import Archive
from ..buyer.fitted import plan_of, readers_of
from ..buyer.learner import Learner
from ..buyer.orders import GAP, Orders
from ..buyer.rule import FixedRule, Rule
from ..fusion.base import Fusion
from ..fusion.linear import LinearFusion
from ..plan import Plan
from ..source import Source
from .evaluation import within
from .play import play
from .samples import Samples
from .trial import Trial, corrected
from .vendors import accounts, seller_of


class Run(NamedTuple):
    """A trial, the vendors' accounts at its end, and the rule that learnt in it, if one did."""

    trial: Trial
    accounts: pd.DataFrame
    learner: Learner | None


def exact_run(
    samples: Samples,
    fusion: Fusion,
    plan: Plan,
    seed: int,
    refit: bool = True,
    clip: tuple[float, float] | None = None,
) -> Run:
    """Test a plan that was fitted without noise. Only the linear rule's weights follow the test."""
    if not (refit and isinstance(fusion, LinearFusion)):
        return _run(samples, FixedRule(plan), plan, seed, clip)
    learner = _learner(samples, plan.sources, plan.budget, archive=None)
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
    learner.orders.fit_laws(learner.season())
    run = _run(samples, learner, plan_of(learner, learner.orders.best_plan(learner.gains)), seed)
    season = learner.season()  # the last plan is for the season that now begins
    learner.gains.rescale(season.regret)
    learner.orders.fit_laws(season)
    last = learner.orders.best_plan(learner.gains, gap, time_limit)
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


def _run(
    samples: Samples,
    rule: Rule,
    plan: Plan,
    seed: int,
    clip: tuple[float, float] | None = None,
) -> Run:
    free, origins = samples.free_forecast, samples.test.origins
    sellers, horizon = [], free.timing.horizon
    for i, (source, cover) in enumerate(zip(rule.sources, samples.covers, strict=True)):
        stock = samples.count_tables.get(i, samples.test.forecasts[i][:, cover.entries])
        with check.located(f"source {source.name or i + 1!r}"):
            sellers.append(seller_of(source, stock, origins, horizon, samples.stamps, samples.zone))
    forecast = within(clip, play(rule, sellers, samples.windows, seed, free.outcomes))
    rule.learn(free.origin, free.outcomes)
    learner = rule if isinstance(rule, Learner) else None
    if not learner:
        forecast = samples.bids(forecast)
    regret = samples.regret(forecast)
    modelled = np.full(len(origins), plan.expected_regret)
    predicted = corrected(modelled, regret, origins, samples.refits) if learner else modelled
    trial = Trial(plan, plan, forecast, regret, modelled, predicted)
    return Run(trial, accounts(sellers), learner)

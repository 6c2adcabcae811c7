"""The buyer's rule, on arrays: read the releases, combine them, and learn from what happens."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array, Origins
from .._factors import TINY
from .._windows import Windows
from ..forecasting.knowledge import Timing
from ..mechanisms.history import History
from ..source import Source
from .archive import KEPT, Archive, whole
from .costs import MOST_ERRORS, Costs, Dollars
from .gains import MEMORY, GainEstimator, prior_moments
from .hedge import Hedge
from .orders import LEVEL, Orders
from .rounds import Rounds
from .rule import Order, Sent, WithOutcomes
from .standing import SILENCE, TRUSTED, USEFUL, WEEK, Standing, correlations

#: The rounds between reviews of the codes and the payments. Each power of two has one too.
REVIEW = 32
#: If a review can stop all pay, none comes before this round, so that a bias can be learnt first.
PATIENCE = 8
#: No move is longer than this many times the largest recent surprise.
CAP = 1.0
#: Errors of this many times the free forecast's regret, in windows under way, are a failure.
FAILURE = 2.0
#: A window's rows of gains: those of the two candidates, and of the mixture that is played.
FREE, BEST, PLAYED = range(3)


@dataclass(eq=False)
class Lessons:
    """Windows that have been learnt from, with their surprises, and what was known before them."""

    windows: Windows
    gains: GainEstimator
    hedge: Hedge
    standing: Standing
    largest: float
    levels: list[Array]
    evidence: Array


class Learner:
    """A rule that mixes two candidates: the free forecast, and the moves with their best gains.

    Args:
        orders: what it asks of the n sources, and how it reads them.
        timing: the horizon and the delay.
        rounds: when it learns.
        psi: the regret matrix for scaled errors.
        costs: the controller's true costs, if it has any. Ψ then follows the season's loads.
        archive: the past windows on which the orders are reviewed. Orders that were fitted on a
            sample without noise have none, and are never reviewed.

    Attributes:
        dollars: what regret costs in this season, if the controller has a price and a budget.
        largest: the regret of the largest recent surprise.
        pending: the windows that have been forecast and not yet learnt from, or None.
        lessons: the last two stretches of ``MOST_ERRORS`` windows, which can be learnt again.
        healthy: (n,) false for a source that is left out, as it has just failed.
        watched: the step up to which that has been judged.
    """

    def __init__(
        self,
        orders: Orders,
        timing: Timing,
        rounds: Rounds,
        psi: Array,
        costs: Costs | None,
        archive: Archive | None,
    ) -> None:
        self.orders, self.timing, self.rounds = orders, timing, rounds
        self.psi, self.costs, self.archive = psi, costs, archive
        n, fitted = len(orders.sources), archive is None
        self.gains = GainEstimator(prior_moments(n, fitted), scale=1.0)
        self.hedge = Hedge(2, won=MEMORY if fitted else 0)
        self.standing = Standing.fresh(n)
        self.dollars: Dollars | None = None
        self.largest = 0.0
        self.pending: Windows | None = None
        self.lessons: list[Lessons] = []
        self.healthy, self.watched = np.ones(n, bool), 0

    def start(self, history: History) -> None:
        """Size its expectations by the windows so far, and place the first orders unless fitted."""
        self.gains.rescale(self.season().regret if self.archive else history.regret)
        if self.archive:
            self.review(with_laws=True)
        elif self.costs:
            self.dollars = self.costs.dollars(history)
        # A bias must be found quickly if the source would be dropped for it.
        self.orders.start(1 / LEVEL if self.dollars and self.archive else 1)
        self.largest = self._worst(history)

    @property
    def sources(self) -> Sequence[Source]:
        return self.orders.sources

    @property
    def asked(self) -> np.ndarray:
        return self.orders.shares > 0

    @property
    def doubted(self) -> np.ndarray:
        """(n,) who has been dropped or nearly so, and has not yet shown its worth again."""
        return (self.standing.score < TRUSTED) & (self.dollars is not None)

    @property
    def followed(self) -> np.ndarray:
        """(n,) whose moves get a gain."""
        return self.healthy & ~(self.doubted & (self.orders.payments > 0))

    @property
    def played(self) -> Array:
        """(n,) the gains that it would play now, if all the sources that it asks were to answer."""
        reach = self.orders.reach * self.asked * self.followed
        return self.hedge.weights[BEST] * self.gains.best(reach)

    def order(self, i: int, windows: Windows) -> Order:
        return self.orders.order(i, windows)

    def blocks(self, origins: Origins) -> Origins:
        return 1 + np.flatnonzero(np.diff(self.rounds.last(origins - self.timing.delay)))

    def read(self, orders: Orders, windows: Windows, answered: np.ndarray, sent: Sent) -> Windows:
        """The windows, with the moves that the answers to these orders stand for."""
        sent = orders.rescaled(windows, answered, sent)
        moves = orders.moves(windows, answered, sent)
        sizes = np.vecdot(self._times_psi(moves), moves)
        moves *= np.sqrt(np.minimum(CAP**2 * self.largest / np.maximum(sizes, TINY), 1))[..., None]
        return windows.plus(
            moves=moves,
            reach=answered * orders.reach,
            precision=answered * orders.epsilons**2,
            sent=orders.stacked(answered, sent),
            offered=np.tile(orders.offered, (len(windows), 1)),
        )

    def weighed(self, windows: Windows) -> Windows:
        """The windows, with the gains for the moves that have a reach."""
        reach, gains = windows.reach, np.zeros((len(windows), 3, len(self.sources)))
        for pattern in {row.tobytes(): row for row in reach}.values():
            gains[(reach == pattern).all(axis=1), BEST] = self.gains.best(pattern * self.followed)
        gains[:, PLAYED] = self.hedge.weights[BEST] * gains[:, BEST]
        return windows.plus(gains=gains)

    def bids(self, windows: Windows) -> Array:
        """(N, d) what to act on in weighed windows."""
        gains = windows.gains[:, PLAYED]
        forecasts = windows.priors + (gains[:, None] @ windows.moves)[:, 0]
        if self.costs and self.costs.quantile:
            forecasts += [self.margin(each) for each in gains]
        return forecasts

    def margin(self, gains: Array) -> Array:
        """(d,) from a forecast with these gains to the controller's quantile, if it has one.

        It goes by the errors that the gains would have made, where their sources answered.
        """
        errors = [np.zeros((0, len(self.psi)))]
        if not (self.costs and self.costs.quantile):
            return np.zeros(len(self.psi))
        for windows in (lessons.windows for lessons in self.lessons):
            alike = windows[(windows.reach[:, gains != 0] > 0).all(axis=1)]
            errors.append(alike.surprises - gains @ alike.moves)
        earlier = self.archive.history.surprises if self.archive else errors[0]
        return self.costs.margin(np.vstack(errors), earlier)

    def await_outcomes(self, windows: Windows) -> bool:
        """Keep weighed windows, unless an earlier forecast for them had more releases."""
        windows = windows.plus(moves=windows.moves.astype(np.float32))
        if self.pending:
            same = np.isin(self.pending.origins, windows.origins)
            if np.count_nonzero(windows.reach) < np.count_nonzero(self.pending.reach[same]):
                return False
            windows = self.pending[~same] + windows
        self.pending = windows[windows.origins.argsort()]
        return True

    def learn(self, origin: int, outcomes: WithOutcomes) -> None:
        """Go through the rounds whose outcomes are known when a window starts at this origin."""
        seen, recent = origin - self.timing.delay, self.pending
        while self.pending:
            ends = self.pending.origins + self.timing.horizon
            round_end = self.rounds.next(ends[0])
            if round_end > seen:
                break
            count = ends.searchsorted(round_end, "right")
            windows = outcomes(self.pending[:count])
            self._remember(self.pending[:count].plus(surprises=windows.surprises))
            self.pending = self.pending[count:]
            known = np.isfinite(windows.surprises).all(axis=1)
            if known.any():
                self._learn_round(windows[known])
        if recent and self.timing.horizon > self.rounds.period:
            self._watch(recent, self.rounds.last(seen), outcomes)

    def unlearn(self, anew: Windows, origin: int) -> None:
        """Go back to before its lessons, which are then pending again.

        ``anew`` are the archive's windows as a corrected series has them. ``origin`` is the next.
        """
        if self.lessons:
            first = self.lessons[0]
            self.gains, self.hedge, self.largest = first.gains, first.hedge, first.largest
            self.standing = first.standing
            self.orders.take_levels(first.levels, first.evidence)
            origin = min(origin, first.windows.origins[0])
        for lessons in reversed(self.lessons):
            windows = lessons.windows.without("surprises")
            self.pending = windows + self.pending if self.pending else windows
        self.lessons, self.watched = [], 0
        if self.archive:
            self.archive.revise(anew, origin)
            self.review()
            self.largest = min(self.largest, self._worst(self.archive.history))
        else:
            self._suspend()

    def review(self, with_laws: bool = False) -> None:
        """Move the payments to where they now seem to save most."""
        season, orders, payments = self.season(), self.orders, self.orders.payments
        self.dollars = self.costs.dollars(season) if self.costs and orders.budget else None
        orders.resting = self.standing.resting & (self.dollars is not None)
        if orders.budget and (len(self.sources) > 1 or self.dollars):
            # The noise laws change slowly and cost much, so they are renewed ever more rarely.
            if with_laws or _is_power_of_two(self.hedge.rounds) or not orders.laws.any():
                orders.fit_laws(season, self.dollars)
            payments = self._best_payments(season)
        self.pay(payments, season)

    def pay(self, payments: Array, season: History) -> None:
        """Take these payments from now on, with readers that are designed for them."""
        self.psi = season.psi
        self.gains.rescale(season.regret)
        self.orders.design(payments, season)

    def season(self) -> History:
        """The past that is most like the rounds until the next review."""
        assert self.archive
        return self.archive.season(self.rounds, REVIEW, max(self.orders.sizes), self.costs)

    def _best_payments(self, season: History) -> Array:
        orders, resting = self.orders, self.standing.resting
        self.gains.rescale(season.regret)  # the scale that the dollars are for
        payments = orders.best_plan(self.gains, self.dollars, orders.resting).incentives
        if payments[self.doubted].any():  # A trial displaces nobody, if the budget has room.
            others = orders.best_plan(self.gains, self.dollars, self.doubted).incentives
            both = np.maximum(payments, others)
            return both if both.sum() <= orders.budget else payments
        # A budget without a price is there to be spent, so a rest must free it for someone else.
        if payments[resting].any() and orders.wants_more(payments)[~resting].any():
            orders.resting = resting
            payments = orders.best_plan(self.gains, None, resting).incentives
        return payments

    def _suspend(self) -> None:
        """Fitted weights hold only for their own payments, so a resting source's money is saved."""
        self.orders.resting = self.standing.resting & (self.dollars is not None)
        self.orders.place(self.orders.payments, self.orders.readers)

    def _judge(self, windows: Windows, products: Array) -> None:
        """Score the sources that were offered pay. Without a price, any answer will do."""
        orders, offered = self.orders, windows.offered > 0
        standing, marks, crowded = self.standing, np.full(offered.shape, SILENCE), True
        if self.dollars:  # The score says whether to buy at all, and a review chooses how much.
            prices = np.array([source.terms.cheapest for source in self.sources])
            marks = self._marks(windows, products, prices / self.dollars.free)
            standing = standing.declining(~offered.any(axis=0) & (orders.offered == 0))
            crowded = bool(np.maximum(prices, orders.payments).sum() > orders.budget)
        marks, span = np.where(windows.reach > 0, marks, -SILENCE), self._span(windows)
        late = (self.timing.lag - 1) // (span * self.rounds.period)
        self.standing = standing.after(min(span, WEEK) * marks, offered, late, crowded)
        if self.dollars:  # A trial asks whether a source has changed, so its past does not count.
            self.gains.forget(self.standing.resting)

    def _marks(self, windows: Windows, products: Array, shares: Array) -> Array:
        """(N, n) by how much each move's correlation passed what its share of the loss demands."""
        if not self.archive:  # A fitted move may serve only to correct the others.
            return correlations(products, windows.gains[:, BEST]) - np.sqrt(shares)
        # Reviews find out who is redundant, so each source is judged as if it were alone.
        least = np.maximum(shares, USEFUL**2 * windows.reach)
        return correlations(products, np.zeros(windows.reach.shape)) - np.sqrt(least)

    def _span(self, windows: Windows) -> int:
        """The rounds that these windows add to those before them, such as 7 for a weekly one."""
        origins = np.concatenate([lessons.windows.origins for lessons in self.lessons])
        earlier = origins[origins < windows.origins[0]]
        steps = min(windows.origins[0] - earlier[-1], self.timing.horizon) if len(earlier) else 0
        return max(int(steps) // self.rounds.period, 1)

    def _worst(self, history: History) -> float:
        """The regret of its worst surprise. A short past's is raised, as for a heavy tail."""
        worst = np.vecdot(history.surprises @ self.psi, history.surprises).max()
        return float(worst * np.sqrt(max(KEPT / len(history.surprises), 1)))

    def _remember(self, windows: Windows) -> None:
        if self.lessons and len(self.lessons[-1].windows) < MOST_ERRORS:
            self.lessons[-1].windows += windows
            return
        gains, hedge, orders = copy.copy(self.gains), copy.copy(self.hedge), self.orders
        latest = Lessons(
            windows, gains, hedge, self.standing, self.largest, orders.levels, orders.evidence
        )
        self.lessons = [*self.lessons[-1:], latest]

    def _learn_round(self, windows: Windows) -> None:
        vectors = np.concatenate([windows.surprises[:, None], windows.moves], axis=1)
        products = self._times_psi(vectors) @ vectors.mT
        # A forecast's error is its gains times the moves, less the surprise.
        errors = np.full((len(windows), 3, vectors.shape[1]), -1.0)
        errors[..., 1:] = windows.gains
        losses = np.vecdot(errors @ products, errors).sum(axis=0)
        self.hedge.learn(losses[[FREE, BEST]], losses[PLAYED], self.gains.scale * len(windows))
        self.gains.learn(products, windows.reach)
        self.largest = max(self.largest * (1 - 1 / KEPT), products[:, 0, 0].max())
        fresh = Standing.fresh(len(self.sources))  # Without a price, a score counts only silence.
        self.orders.follow_levels(windows, self.standing if self.dollars else fresh)
        resting = self.standing.resting
        self._judge(windows, products)
        changed = (resting != self.standing.resting).any()
        if self.archive:
            self.archive.add(whole(windows))
            rounds = self.hedge.rounds
            waits = self.dollars and rounds * self._span(windows) < PATIENCE
            early = _is_power_of_two(rounds) and not waits
            if changed or early or rounds % REVIEW == 0:
                self.review()
        elif changed:
            self._suspend()

    def _watch(self, windows: Windows, end: int, outcomes: WithOutcomes) -> None:
        """Judge the sources by the steps seen so far of the windows that reach into the last round.

        A window that outlasts a round teaches late, and a failure should not be paid for that long.
        """
        T = self.timing.horizon
        end = min(end, self.rounds.next(windows.origins[-1] + T))
        start = end - self.rounds.period
        windows = windows[(windows.origins < end) & (windows.origins + T > start)]
        if end <= self.watched or not windows:
            return
        self.watched = int(end)
        surprises = outcomes(windows).surprises
        steps = windows.origins[:, None] + np.arange(T).repeat(len(self.psi) // T)
        seen = (steps < end) & np.isfinite(surprises)

        def regret(moves: Array | float) -> float:
            errors = np.where(seen, surprises - moves, 0)
            return np.vecdot(errors @ self.psi, errors).sum()

        usual = self.gains.scale * seen.mean(axis=1).sum()
        limit = FAILURE * max(regret(0), usual)
        gains = self.gains.best(self.orders.reach * self.asked)
        # A source is blamed only if it is that bad by itself, and all together are too.
        alone = np.array([regret(moves) for moves in windows.moves.swapaxes(0, 1)])
        self.healthy = np.minimum(alone, regret(gains @ windows.moves)) <= limit

    def _times_psi(self, vectors: Array) -> Array:
        """``vectors @ psi`` as one product, which is quicker than one for each window."""
        return (vectors.reshape(-1, len(self.psi)) @ self.psi).reshape(vectors.shape)


def _is_power_of_two(number: int) -> bool:
    return number.bit_count() == 1

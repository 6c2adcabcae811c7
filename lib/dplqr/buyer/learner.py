"""The buyer's rule, on arrays: read the releases, combine them, and learn from what happens."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._checks import Array, Origins
from .._factors import TINY
from .._windows import Windows
from ..curves import Curves
from ..forecasting.knowledge import even_stride
from ..fusion.linear import LinearFusion
from ..mechanisms.base import FAINT, Question, Reader
from ..mechanisms.history import History
from ..solvers.allocation import allocate
from ..source import Source
from .costs import Costs
from .cover import Cover
from .free_forecast import KEPT, Rounds
from .gains import MEMORY, GainEstimator
from .hedge import Hedge
from .payments import fusion_of, noise_law, plain

#: The rounds between reviews of the codes and the payments. The first reviews come sooner.
REVIEW = 32
#: Codes are designed on past windows of the same season, but on no fewer than this.
SEASON = 90
#: The rounds over which a source's bias, or its share of the series, is averaged.
LEVEL = 16
#: No move is longer than this many times the largest recent surprise.
CAP = 1.0
#: Errors of this many times the free forecast's regret, in windows under way, are a failure.
FAILURE = 2.0
#: A source is not asked if a share of its ε is less than this.
LEAST = 1e-6

#: For each source, what it sent for the windows that it answered.
Sent = Sequence[Array]

#: Payments seldom change, and their ε is needed in every round.
_bought = lru_cache(maxsize=1024)(lambda source, payment: source.epsilon(payment))


class Learner:
    """Plays a mixture of two candidates: the free forecast, and the moves with their best gains.

    Args:
        past: windows of the buyer's own history, and its Ψ.
        rounds: when it learns.
        sources: the n sources.
        budget: the total paid for each window.
        fitted: payments and readers from a sample without noise. They are then never reviewed.
        columns: the names of the series, for sources that cover only some.
        costs: the controller's true costs, if it has any. Ψ then follows the season's loads.

    Attributes:
        covers: what each source forecasts.
        payments: (n,) for the next window.
        readers: for the next window.
        pending: the windows that have been forecast and not yet learnt from, or None.
        sound: (n,) false for a source that is left out, as it has just failed.
        watched: the step up to which that has been judged.
    """

    def __init__(
        self,
        past: History,
        rounds: Rounds,
        sources: Sequence[Source],
        budget: float,
        fitted: tuple[Array, list[Reader]] | None = None,
        columns: Sequence[str] = (),
        costs: Costs | None = None,
    ) -> None:
        n, self.costs = len(sources), costs
        self.covers = [Cover.of(source, columns, rounds.horizon) for source in sources]
        self.psi, self.rounds, self.sources, self.budget = past.psi, rounds, tuple(sources), budget
        self.pending: Windows | None = None
        self.past = None if fitted else past
        self.skipped, self.laws = False, np.zeros((n, 2))
        self.sound, self.watched = np.ones(n, bool), 0
        if not fitted:
            past = self._season()
        # A short past has not met its worst surprise. Under a heavy tail, that grows as a root.
        every = (self.past or past).surprises
        worst = np.vecdot(every @ past.psi, every).max()
        self.largest = float(worst * np.sqrt(max(KEPT / len(every), 1)))
        # Sources are hoped to be well informed. Fitted ones are hoped to deserve a gain of one.
        hope = np.ones((n + 1, n + 1))
        if fitted:
            hope[1:, 1:] = np.eye(n)
            hope /= 2 * n
            hope[0, 0] = 1
        self.gains, self.hedge = GainEstimator(hope, past.regret), Hedge(2, MEMORY if fitted else 0)
        if fitted:
            self.payments, self.readers = fitted
        else:
            self.payments = Curves(sources, len(past.psi)).trimmed(np.full(n, budget / n))
            self.readers = self._designed(past, [None] * n)
            self.review()
        self.fullest = np.array([LEVEL * s.epsilon(budget) ** 2 for s in sources])
        self.evidence = self.fullest * [np.isfinite(x.level).all() for x in self.readers]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Files of earlier versions lack some parts."""
        n = len(state["sources"])
        vars(self).update(covers=[Cover()] * n, costs=None, sound=np.ones(n, bool), watched=0)
        vars(self).update(state)

    @property
    def sizes(self) -> list[int]:
        """How many entries each source forecasts."""
        return [cover.size(len(self.psi)) for cover in self.covers]

    @property
    def shares(self) -> Array:
        """(n,) the ε to ask for on each entry, symbol or event, or 0 for no request."""
        shares = self._shares()
        return shares * (shares >= LEAST)

    def blocks(self, origins: Origins) -> Origins:
        """The positions among these origins at which the rule may have learnt something new."""
        return 1 + np.flatnonzero(np.diff(self.rounds.last(origins - self.rounds.delay)))

    def question(self, i: int, windows: Windows) -> Question:
        """What source i must be told about these windows."""
        source, own = self.sources[i], self.covers[i].cut(windows)
        return source.channel.question(self.readers[i], own, source.sensitivity)

    def forecast(self, windows: Windows, got: np.ndarray, sent: Sent) -> Array:
        """The (N, d) scaled forecasts of windows of one block, of which (N, n) were answered."""
        N, n, d = *got.shape, len(self.psi)
        moves, kept = np.zeros((N, n, d)), {}
        for i, (source, reader) in enumerate(zip(self.sources, self.readers, strict=True)):
            kept[f"sent{i}"] = values = np.zeros((N, source.channel.size(reader)), np.float32)
            if len(sent[i]):
                answered = windows[got[:, i]]
                numbers = source.channel.numbers(reader, sent[i], self.covers[i].cut(answered))
                moves[got[:, i], i], values[got[:, i]] = (
                    reader.moves(numbers, answered.priors),
                    sent[i],
                )
        sizes = np.vecdot((moves.reshape(-1, d) @ self.psi).reshape(moves.shape), moves)
        moves *= np.sqrt(np.minimum(CAP**2 * self.largest / np.maximum(sizes, TINY), 1))[..., None]

        reach = got * self.reach
        tried = np.zeros((N, 2, n))  # the first candidate is the free forecast
        for pattern in {row.tobytes(): row for row in reach}.values():
            tried[(reach == pattern).all(axis=1), 1] = self.gains.best(pattern * self.sound)
        played = self.hedge.weights @ tried
        cases = windows.plus(
            moves=moves.astype(np.float32),
            gains=np.concatenate([tried, played[:, None]], axis=1),
            reach=reach,
            precision=got * self._epsilons() ** 2,
            **kept,
        )
        if self.pending:  # of two forecasts of one window, the one with more releases is kept
            row = self.pending.origins.searchsorted(cases.origins[0])
            fewer = np.count_nonzero(self.pending.reach[row:]) > got.sum()
            cases = self.pending if fewer else self.pending[:row] + cases
        self.pending = cases
        return windows.priors + (played[:, None] @ moves)[:, 0]

    @property
    def reach(self) -> Array:
        """(n,) that of each source's reader."""
        return np.array([min(max(reader.reach, 1e-12), 1.0) for reader in self.readers])

    @property
    def played(self) -> Array:
        """(n,) the gains that it would play now, if all the sources that it asks were to answer."""
        return self.hedge.weights[1] * self.gains.best(self.reach * (self.shares > 0) * self.sound)

    def learn(self, origin: int, outcomes: Callable[[Windows], Windows]) -> None:
        """Go through the rounds whose outcomes are known when a window starts at this origin."""
        seen, recent = origin - self.rounds.delay, self.pending
        while self.pending:
            ends = self.pending.origins + self.rounds.horizon
            if (end := self.rounds.last(ends[0] - 1) + self.rounds.period) > seen:
                break
            count = ends.searchsorted(end, "right")
            cases, self.pending = outcomes(self.pending[:count]), self.pending[count:]
            if (whole := np.isfinite(cases.surprises).all(axis=1)).any():
                self._round(cases[whole])
        if recent and self.rounds.horizon > self.rounds.period:
            self._watch(recent, self.rounds.last(seen), outcomes)

    def review(self) -> None:
        """Move the payments to where they now seem to save most."""
        payments = self.payments
        if len(self.sources) > 1 and self.budget:
            # The laws change slowly and cost much, so they are renewed ever more rarely.
            problem = self.problem(renew=self.hedge.rounds.bit_count() < 2)
            payments = allocate(*problem, self.budget, gap=1e-3).incentives
        self.pay(payments)

    def pay(self, payments: Array) -> None:
        """Take these payments from now on, with readers that are designed for them."""
        past = self._season()
        self.payments, self.psi = payments, past.psi
        self.gains.rescale(past.regret)
        self.readers = self._designed(past, [reader.level for reader in self.readers])

    def problem(self, renew: bool = True) -> tuple[LinearFusion, list[Source]]:
        """What has been learnt, as the first two arguments of :func:`allocate`."""
        if renew:
            past, paid = self._season(), (0, self.budget / len(self.sources), self.budget)
            for i, (source, cover) in enumerate(zip(self.sources, self.covers, strict=True)):
                design, level = cover.designer(source, past), self.readers[i].level
                self.laws[i] = noise_law(source, design, self.sizes[i], level, paid)
        fusion = fusion_of(self.gains.moments, self.gains.scale, self.laws)
        return fusion, [plain(source) for source in self.sources]

    def _watch(self, cases: Windows, end: int, outcomes: Callable[[Windows], Windows]) -> None:
        """Judge the sources by the steps seen so far of the windows that reach into the last round.

        A window that outlasts a round teaches late, and a failure should not be paid for that long.
        """
        T, period = self.rounds.horizon, self.rounds.period
        end = min(end, self.rounds.last(cases.origins[-1] + T - 1) + period)
        cases = cases[(cases.origins < end) & (cases.origins + T > end - period)]
        if end <= self.watched or not cases:
            return
        surprises = outcomes(cases).surprises
        steps = cases.origins[:, None] + np.arange(T).repeat(len(self.psi) // T)
        seen, self.watched = (steps < end) & np.isfinite(surprises), int(end)
        together = self.gains.best(self.reach * (self.shares > 0)) @ cases.moves
        moves = np.concatenate([0 * together[:, None], together[:, None], cases.moves], axis=1)
        errors = np.where(seen[:, None], surprises[:, None] - moves, 0)
        free, played, *each = np.vecdot(errors @ self.psi, errors).sum(axis=0)
        most = FAILURE * max(free, self.gains.scale * seen.mean(axis=1).sum())
        self.sound = np.minimum(each, played) <= most

    def _round(self, cases: Windows) -> None:
        vectors = np.concatenate([cases.surprises[:, None], cases.moves], axis=1)
        products = (vectors.reshape(-1, len(self.psi)) @ self.psi).reshape(
            vectors.shape
        ) @ vectors.mT
        errors = np.full((*cases.gains.shape[:2], vectors.shape[1]), -1.0)
        errors[..., 1:] = cases.gains
        losses = np.vecdot(errors @ products, errors).sum(axis=0)
        self.hedge.learn(losses[:-1], losses[-1], self.gains.scale * len(cases))
        self.gains.learn(products, cases.reach)
        self.largest = max(self.largest * (1 - 1 / KEPT), products[:, 0, 0].max())
        for i, reader in enumerate(self.readers):
            if reader.level.size and (got := cases.precision[:, i] > 0).any():
                sent, own = getattr(cases, f"sent{i}")[got], self.covers[i].cut(cases[got])
                found = self.sources[i].channel.level(sent, own)
                precision = cases.precision[:, i].mean()
                self.evidence[i] = min(self.evidence[i] + precision, self.fullest[i])
                change = np.nan_to_num(found - reader.level) * precision / self.evidence[i]
                level = np.where(np.isnan(reader.level), found, reader.level + change)
                self.readers[i] = replace(reader, level=level)
        if self.past is not None:
            self._remember(self.past, cases[np.isfinite(cases.before).all(axis=(1, 2))])
            if self.hedge.rounds % REVIEW == 0 or self.hedge.rounds.bit_count() == 1:
                self.review()

    def _remember(self, past: History, cases: Windows) -> None:
        """Add windows that do not overlap. If some must be skipped, take every time of day."""
        last, T = past.windows.origins[-1], self.rounds.horizon
        rows: list[int] = []
        for row, origin in enumerate(cases.origins):
            self.skipped = bool(origin - last < (even_stride(T, past.day) if self.skipped else T))
            if not self.skipped:
                last, rows = origin, [*rows, row]
        if rows:
            kept = past.windows + (cases if len(rows) == len(cases) else cases[rows])
            self.past = History(kept[-KEPT:], past.psi, past.span, past.day)

    def _epsilons(self) -> Array:
        return np.array([*map(_bought, self.sources, self.payments.tolist())])

    def _shares(self) -> Array:
        return self._epsilons() / [*map(Source.shares, self.sources, self.sizes)]

    def _season(self) -> History:
        """The past that is most like the rounds until the next review."""
        past = self.past
        assert past is not None
        fewest = max(SEASON, *self.sizes)  # a covariance needs as many windows as it has entries
        cases = past.windows[self.rounds.in_season(past.windows.origins, REVIEW, fewest)]
        psi = self.costs.psi(cases.priors + cases.surprises) if self.costs else past.psi
        return History(cases, psi, past.span, past.day)

    def _designed(self, past: History, levels: Sequence[Array | None]) -> list[Reader]:
        each = zip(
            self.sources, self.covers, np.maximum(self._shares(), FAINT), levels, strict=True
        )
        return [cover.designer(source, past)(share, level) for source, cover, share, level in each]

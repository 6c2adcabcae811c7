"""What a buyer pays each source and asks of it, and how it reads the answers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._checks import Array
from .._windows import Windows
from ..curves import Curves
from ..curves.kinds import NO_OFFER
from ..forecasting.windows import UNSCALED, Scaling
from ..fusion.linear import LinearFusion
from ..mechanisms.base import FAINT, Reader
from ..mechanisms.history import History
from ..plan import Plan
from ..source import Source
from .costs import Dollars
from .cover import Cover
from .gains import GainEstimator
from .payments import fusion_of, noise_law, plan_within, with_unit_noise
from .rule import Order, Sent
from .standing import Standing

#: The rounds over which a source's bias, or its share of the series, is averaged.
LEVEL = 16
#: On trial, a bias is multiplied by these, if a round speaks for a larger or for a smaller one.
GROWTH, DECAY = 1.25, 0.5
#: A source is not asked if a share of its ε is less than this.
LEAST = 1e-6
#: The gap to which payments are optimal, which is far finer than estimated moments are.
GAP = 1e-3


class Orders:
    """The n sources' payments and readers for the next window. At first all are paid alike.

    Args:
        sources: their terms.
        budget: the most that is paid for each window.
        columns: the names of the series.
        horizon: the steps in a window.

    Attributes:
        covers: what each source forecasts.
        sizes: how many entries that is.
        resting: (n,) who is neither asked nor paid, whatever its payment would be.
        epsilons: (n,) what the payments buy on the sources' curves.
        shares: (n,) the ε to ask for on each entry, symbol or event, or 0 for no request.
        reach: (n,) that of each reader.
        laws: (n, 2) how each source's noise depends on its ε, from :func:`noise_law`.
        evidence: (n,) the sum of ε² over the rounds that each reader's level rests on.
        first_levels: what is known of each level before there is a reader, or None.
    """

    def __init__(
        self, sources: Sequence[Source], budget: float, columns: Sequence[str], horizon: int
    ) -> None:
        n, self._entries = len(sources), len(columns) * horizon
        self.sources, self.budget = tuple(sources), budget
        self.covers = [Cover.of(source, columns, horizon) for source in sources]
        self.sizes = [cover.size(self._entries) for cover in self.covers]
        self.laws, self.evidence = np.zeros((n, 2)), np.zeros(n)
        self.resting = np.zeros(n, bool)
        self.first_levels: list[Array | None] = [None] * n
        self.place(Curves(sources, self._entries).trimmed(np.full(n, budget / n)), [])

    def place(self, payments: Array, readers: Sequence[Reader]) -> None:
        """Take these payments and readers from now on."""
        self.payments, self.readers = payments, list(readers)
        self.epsilons = self._bought(payments)
        # A release is full evidence if it has the ε that all the money now spent would buy.
        whole = np.full(len(payments), payments.sum() or self.budget)
        self._most_evidence = LEVEL * self._bought(whole) ** 2
        divided = self.epsilons / [*map(Source.shares, self.sources, self.sizes)]
        self.shares = np.where((divided >= LEAST) & ~self.resting, self._shares(self.epsilons), 0)
        self.reach = np.clip([reader.reach for reader in readers], 1e-12, 1)

    @property
    def offered(self) -> Array:
        """(n,) the payments in the requests."""
        return self.payments * (self.shares > 0)

    def start(self, trust: float) -> None:
        """Give the first readers' levels this share of full evidence, unless they are unknown."""
        known = [np.isfinite(reader.level).all() for reader in self.readers]
        self.evidence = np.where(known, trust * self._most_evidence, 0)

    def design(self, payments: Array, season: History) -> None:
        """Take these payments, with readers that suit them and the season."""
        shares = np.maximum(self._shares(self._bought(payments)), FAINT)
        readers = [
            self.covers[i].designer(source, season)(shares[i], self._level(i))
            for i, source in enumerate(self.sources)
        ]
        self.place(payments, readers)

    def order(self, i: int, windows: Windows) -> Order:
        """The order to source i for these windows."""
        source, share, own = self.sources[i], self.shares[i], self.covers[i].cut(windows)
        question = source.channel.question(self.readers[i], own, source.sensitivity)
        epsilon = share * source.parts(self.sizes[i])
        return Order(self.payments[i], share, epsilon, question, self._bounds(i, windows))

    def rescaled(self, windows: Windows, answered: np.ndarray, sent: Sent) -> Sent:
        """The releases on the buyer's own scale, from that of each order's bounds."""
        return [
            self._bounds(i, windows[answered[:, i]]).undo(values) if len(values) else values
            for i, values in enumerate(sent)
        ]

    def moves(self, windows: Windows, answered: np.ndarray, sent: Sent) -> Array:
        """The (N, n, d) moves from the free forecast, which are zero where no release came."""
        moves = np.zeros((*answered.shape, self._entries))
        for i, (source, reader) in enumerate(zip(self.sources, self.readers, strict=True)):
            if len(sent[i]):
                own = windows[answered[:, i]]
                numbers = source.channel.numbers(reader, sent[i], self.covers[i].cut(own))
                moves[answered[:, i], i] = reader.moves(numbers, own.priors)
        return moves

    def release_size(self, i: int) -> int:
        """How many values source i sends."""
        return self.sources[i].channel.size(self.readers[i])

    def stacked(self, answered: np.ndarray, sent: Sent) -> np.ndarray:
        """The releases as one (N, n, longest) array, filled up with zeros."""
        longest = max(map(self.release_size, range(len(sent))))
        values = np.zeros((*answered.shape, longest), np.float32)
        for i, releases in enumerate(sent):
            if len(releases):
                values[answered[:, i], i, : releases.shape[1]] = releases
        return values

    @property
    def levels(self) -> list[Array]:
        return [reader.level for reader in self.readers]

    def take_levels(self, levels: Sequence[Array], evidence: Array) -> None:
        """Give the readers these levels. Earlier copies of the orders keep their own."""
        pairs = zip(self.readers, levels, strict=True)
        self.readers = [replace(reader, level=level) for reader, level in pairs]
        self.evidence = evidence

    def follow_levels(self, windows: Windows, standing: Standing) -> None:
        """Move each reader's level towards what a round's releases and outcomes show.

        A wrong bias may be why a source fails, so a low score makes the level move faster.
        """
        levels, evidence = self.levels, self.evidence.copy()
        trust = np.maximum(standing.trust, 1 / 4)
        for i, reader in enumerate(self.readers):
            answered = windows.precision[:, i] > 0
            if not (reader.level.size and answered.any() and self._most_evidence[i]):
                continue
            found = self._shown_level(i, windows[answered])
            precision = windows.precision[:, i].mean()
            evidence[i] = min(evidence[i] + precision, trust[i] * self._most_evidence[i])
            change = np.nan_to_num(found - reader.level) * min(precision / evidence[i], 1)
            levels[i] = np.where(np.isnan(reader.level), found, reader.level + change)
            # Trials are too rare for small steps to find a large bias, or to undo a false one.
            suspect = standing.on_trial[i] and trust[i] < 1 / 2
            if suspect and not self.sources[i].channel.counted:
                levels[i] = levels[i] * (GROWTH if change @ reader.level > 0 else DECAY)
        self.take_levels(levels, evidence)

    def fit_laws(self, season: History, dollars: Dollars | None) -> None:
        """Find how each source's noise would change with its payment."""
        payments = [0, self.budget / len(self.sources), self.budget]
        if dollars:  # Any part of the budget may be spent, but never more than could be saved.
            payments = [min(self.budget, dollars.free) * part for part in (0, 1 / 16, 1 / 4, 1)]
        for i, source in enumerate(self.sources):
            design = self.covers[i].designer(source, season)
            self.laws[i] = noise_law(source, design, self.sizes[i], self._level(i), payments)

    def problem(self, gains: GainEstimator) -> tuple[LinearFusion, list[Source]]:
        """What has been learnt, as the first two arguments of :func:`allocate`."""
        fusion = fusion_of(gains.moments, gains.scale, self.laws)
        return fusion, [with_unit_noise(source) for source in self.sources]

    def best_plan(
        self,
        gains: GainEstimator,
        dollars: Dollars | None,
        absent: np.ndarray,
        gap: float = GAP,
        time_limit: float | None = None,
    ) -> Plan:
        """The certified payments for that problem, without the (n,) sources that are absent."""
        fusion, sources = self.problem(gains)
        for i in np.flatnonzero(absent):
            sources[i] = replace(sources[i], curve=NO_OFFER)
        return plan_within(fusion, sources, self.budget, dollars, gap, time_limit)

    def wants_more(self, payments: Array) -> np.ndarray:
        """(n,) who would sell more ε for the whole budget than for these payments."""
        return self._bought(payments) < self._bought(np.full(len(payments), self.budget))

    def _bounds(self, i: int, windows: Windows) -> Scaling:
        if not self.sources[i].channel.clips:
            return UNSCALED
        bounds = windows.bounds[:, self.covers[i].columns]
        steps = self.sizes[i] // bounds.shape[1]
        return Scaling(np.tile(bounds[..., 0], steps), np.tile(np.ptp(bounds, axis=2), steps))

    def _bought(self, payments: Array) -> Array:
        pairs = zip(self.sources, payments.tolist(), strict=True)
        return np.array([source.terms(payment) for source, payment in pairs])

    def _shares(self, epsilons: Array) -> Array:
        return np.array([*map(Source.share, self.sources, epsilons, self.sizes)])

    def _shown_level(self, i: int, windows: Windows) -> Array:
        channel, cover, reader = self.sources[i].channel, self.covers[i], self.readers[i]
        own = cover.cut(windows)
        informed = channel.informed(reader, own)
        if informed is None:
            return channel.level(windows.sent[:, i, : self.release_size(i)], own)
        # Moves are capped, so one gross error cannot spoil the weeks after it.
        excess = windows.moves[:, i] - reader.moves(informed, windows.priors)
        return reader.level + excess.mean(axis=0)[cover.entries]

    def _level(self, i: int) -> Array | None:
        return self.readers[i].level if self.readers else self.first_levels[i]

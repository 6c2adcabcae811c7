"""The result of an allocation: whom to pay, how to combine what they release, and the regret."""

from dataclasses import dataclass, replace
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array
from ._exchange import Codes, Exchange, recent
from ._labels import by_name
from .curves import Curves, Prices, Rising
from .forecasting.free import FreeForecaster
from .fusion.rules import rebuild
from .mechanisms.base import weighted
from .output.atomic import write_files
from .promises import amount, rounded
from .source import Source, datasets, names_of, together

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Payments and weights for one budget. In a notebook it displays as a table.

    Attributes:
        method: the method that made it.
        budget: the most that may be paid. With a logistic curve for each source, all of it is.
        sources: the n sources.
        incentives: (n,) payments.
        weights: (n, d), or (n, d, d) for the linear rule.
        offset: (d,) added to the weighted releases; it removes their bias.
        prior_weights: (d, d) if the rule was fitted with a prior, else None.
        expected_regret: under the fusion rule's model of the errors.
        marginal_value: the fall in expected regret per unit of further budget, for a small rise.
        lower_bound: no plan with this budget has a lower expected regret; None if not certified,
            which for the global method means that rounding would decide the bound.
        history: for ACS, the expected regret at the start and after each round; else None.
        path: for ACS, the (rounds + 1, n) payments that go with ``history``; else None.
        bounds: (2, d) if the plan was made on values scaled from these bounds to [0, 1], as by
            ``dplqr run``. Then :meth:`combine` works in real units and all else is scaled.
        columns: the names of the p series within each step, if known.
        forecaster: what makes the free forecast from the latest history, if a study made the plan.
        codes: if any source sends symbols or counts, each source's :class:`SymbolCode` or filter,
            and None for the others. Such a source's weights are for the numbers read with it.
        model: the fusion rule's numbers, with which it re-weighs when a release is missing.
        trust: the share of the rule's correction of the free forecast that the weights make.
    """

    method: str
    budget: float
    sources: tuple[Source, ...]
    incentives: Array
    weights: Array
    offset: Array
    prior_weights: Array | None
    expected_regret: float
    marginal_value: float
    lower_bound: float | None = None
    history: Array | None = None
    path: Array | None = None
    bounds: Array | None = None
    columns: tuple[str, ...] | None = None
    forecaster: FreeForecaster | None = None
    codes: Codes = None
    model: dict[str, Any] | None = None
    trust: float = 1.0

    @property
    def gap(self) -> float | None:
        """The share of the expected regret by which the best plan could be better, or None."""
        if self.lower_bound is None:
            return None
        return 1 - self.lower_bound / self.expected_regret if self.expected_regret else 0.0

    @property
    def spent(self) -> float:
        """The total paid."""
        paid = float(self.incentives.sum())
        return paid if paid < self.budget * (1 - 1e-9) else self.budget

    @property
    def tiers(self) -> dict[str, int]:
        """For each source with a price list, which price is paid: 1 is the lowest, and 0 none."""
        return {
            name: int(source.terms.tier(paid))
            for name, source, paid in zip(self.names, self.sources, self.incentives, strict=True)
            if isinstance(source.terms, Prices)
        }

    @property
    def names(self) -> list[str]:
        """The sources' names, or their numbers from 1."""
        return names_of(self.sources)

    @property
    def epsilons(self) -> Array:
        """(n,) the ε on each source's curve. It covers that source's ``scope``."""
        return np.array([s.terms(x) for s, x in zip(self.sources, self.incentives, strict=True)])

    @property
    def epsilon_per_entry(self) -> Array:
        """(n,) the ε of one entry of one release; inf for counts and for a customer's promise."""
        each = self.epsilon_per_release / [s.parts(len(self.offset)) for s in self.sources]
        return np.where(self._per_customer, np.inf, each)

    @property
    def epsilon_per_customer(self) -> Array:
        """(n,) the ε that one customer gives up in 365 days; inf without such a promise."""
        return np.where(self._per_customer, self.epsilons, np.inf)

    @property
    def epsilon_per_release(self) -> Array:
        """(n,) the ε of a whole release, or of one customer in it; inf for counts."""
        pairs = zip(self.sources, self.incentives, strict=True)
        each = [source.release_epsilon(paid, len(self.offset)) for source, paid in pairs]
        return np.where(self._counted, np.inf, each)

    @property
    def epsilon_per_record(self) -> Array:
        """(n,) the ε that a record gives up over its stay in the window.

        It is inf for counts and for a customer's promise. A window that was not stated counts as 1
        here, and :meth:`table` leaves that figure out.
        """
        each = self.epsilon_per_release * [source.window for source in self.sources]
        return np.where(self._per_customer, np.inf, each)

    @property
    def epsilon_per_event(self) -> Array:
        """(n,) the ε that one event gives up. Without counts, that is the ε of its record."""
        each = self.epsilons / [source.per_person for source in self.sources]
        return np.where(self._counted, each, self.epsilon_per_record)

    @property
    def promises(self) -> list[str]:
        """For each source, what its ε protects in words, with the sum over any shared data."""
        d, pairs = len(self.offset), zip(self.sources, self.incentives, strict=True)
        texts = [source.promise(paid, d) for source, paid in pairs]
        for group in datasets(self.sources).values():
            sending = [i for i in group if self.sources[i].terms(self.incentives[i])]
            if len(sending) > 1:
                total = together([self.sources[i] for i in sending], self.incentives[sending], d)
                for i in sending:
                    texts[i] += f" {total}"
        return texts

    @property
    def variances(self) -> Array:
        """(n,) the noise variance on each entry, each count, or each number read from a symbol.

        It is 1e100 for a source that sends nothing.
        """
        return Curves(self.sources, len(self.offset), self.codes).variances(self.incentives)

    @property
    def mean_weights(self) -> Array:
        """(n,) each source's weight, averaged over entries (the diagonal, for the linear rule).

        For symbols and counts it is averaged over the numbers read, and 1 takes them at face value.
        """
        weights = self.weights if self.weights.ndim == 2 else self.weights.diagonal(0, 1, 2)
        means = weights.mean(axis=1)
        for i, code in enumerate(self.codes or ()):
            if code:
                face = code.face_value
                means[i] = np.sum(self.weights[i].T[: len(face)] * face) / (np.sum(face**2) or 1)
        return means

    def release(
        self,
        source: int | str,
        values: ArrayLike,
        prior: ArrayLike | None = None,
        *,
        lower: ArrayLike = 0,
    ) -> Any:
        """What a source sends to follow this plan, with real noise from OpenDP.

        A plan keeps no ledger. Only a :class:`Vendor` enforces a ``window`` or ``per_year``.

        Args:
            source: its position from 0, or its name.
            values: its (d,) forecast, or (N, d) for N releases. A plan from a study also takes a
                table of T steps. It is clipped to the plan's bounds, unless the ε is a customer's.
                A source of counts gives its new counts.
            prior: for a symbol, the free forecast that the controller will combine it with.
            lower: in a plan with no bounds, the public lower end of each entry. A noisy
                forecast is clipped to between this and the source's sensitivity above it.

        Returns:
            A noisy (d,) forecast, a symbol, or noisy counts in the shape given. The source must
            keep those, and send the same ones if it is asked again. At an ε under 1e-12, symbols
            and counts say nothing, and the release is None, as it is from a source that is
            not bought.
        """
        exchange = self._exchange
        i = exchange.position(source)
        return exchange.send(i, self.incentives[i], values, prior, lower)

    def combine(self, releases: Any, prior: ArrayLike | None = None) -> Array:
        """Fuse one release from each source into a (d,) forecast, or N from each into (N, d).

        ``releases`` holds what :meth:`release` gave, in the order of the sources or under their
        names. A forecast may also be a table of T steps, so an array may be (n, T, p). pandas
        objects are lined up by their labels, or refused. None stands for
        a release that did not come, and the others then get the weights that are best without it.
        ``prior`` has the result's shape. It is required if the rule was fitted with one, and has
        no effect otherwise. Counts need :meth:`forecast`.
        """
        exchange = self._exchange
        releases, prior = exchange.lined_up(releases, prior)
        numbers = exchange.read(releases)
        absent = np.zeros(len(self.sources), bool)
        if isinstance(releases, list | tuple):
            absent[:] = [sent is None for sent in releases]
        if prior is None or self.prior_weights is None:
            prior = None
        else:
            prior = exchange.scaled("prior", prior)
            if not absent.all():
                check.array("prior", prior, numbers.shape[1:])
        scaling = exchange.scaling
        if self.bounds is not None:
            if prior is not None:
                scaling.doubt("prior", scaling.undo(prior))
            exchange.doubt(numbers, self.variances)
        # A source that is not bought has no weight, so it is not missed.
        missed = absent.any() and self.epsilons[absent].any()
        plan = self._without(absent) if missed else self
        return scaling.undo(plan.weigh(numbers, prior))

    def weigh(self, numbers: Array, prior: Array | None) -> Array:
        """The scaled forecast, from each source's scaled numbers and the scaled prior."""
        pairs = zip(numbers, self.weights, strict=True)
        fused = sum((weighted(*pair) for pair in pairs), self.offset)
        if self.prior_weights is None:
            return fused
        if prior is None:
            raise ValueError("prior is missing; this plan was fitted with a prior forecast")
        return fused + prior @ self.prior_weights.T

    def forecast(self, history: "pd.DataFrame", releases: Any, start: Any = None) -> "pd.DataFrame":
        """The next T steps, from the series so far and one release from each source, in real units.

        The releases are as for :meth:`combine`, except that a source of counts gives a table of
        its noisy counts, with time stamps. It must have the last ``delay`` steps before ``start``,
        or T if that is more, and the history must reach that much further back.
        ``history`` and ``start`` are as for :meth:`FreeForecaster.predict`.
        """
        if self.forecaster is None:
            raise ValueError(
                "this plan carries no free forecaster; call combine with a prior, or make a new "
                "plan with a Study or dplqr run"
            )
        filters = {i: code for i, code in enumerate(self._codes) if self.sources[i].channel.counted}
        back = max((code.window for code in filters.values()), default=0)
        table, phase = self.forecaster.follow_up(history, start, back)
        expected, prior = table.iloc[:back], table.iloc[back:]
        releases = by_name("releases", releases, self.names)
        if filters and check.shape_of(releases)[:1] == (len(self.sources),):
            releases = list(releases)
            for i in filters:
                if releases[i] is not None:
                    with check.located(f"releases, from {self.names[i]!r}"):
                        releases[i] = recent(releases[i], expected, prior, phase)
        fused = check.array("each release", self.combine(releases, prior), self.offset.shape)
        result = prior.copy()
        result.iloc[:] = fused.reshape(prior.shape)
        return result

    def table(self) -> "pd.DataFrame":
        """One row per source: its payment, its ε figures and its mean weight.

        Counts add an ε per event, and a customer's promise one for a year. NaN marks a promise
        that is not made.
        """
        import pandas as pd

        unknown = [not (s.stated_window or s.channel.counted) for s in self.sources]
        columns = {
            "payment": self.incentives,
            "ε per entry": self.epsilon_per_entry,
            "ε per release": self.epsilon_per_release,
            "ε per record": np.where(unknown, np.nan, self.epsilon_per_record),
            "ε per event": np.where(unknown, np.nan, self.epsilon_per_event),
            "ε per customer": self.epsilon_per_customer,
            "mean weight": self.mean_weights,
        }
        if not any(self._counted):
            del columns["ε per event"]
        if not any(self._per_customer):
            del columns["ε per customer"]
        table = pd.DataFrame(columns, index=pd.Index(self.names, name="source"))
        return table.replace(np.inf, np.nan)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan as versioned JSON, atomically.

        A curve that is a function is kept as one price: the payment, and the ε that it buys. A plan
        with a mechanism of your own cannot be saved. A new file that holds a ``model`` or a
        ``forecaster`` is for its owner alone.
        """
        from .formats.plan import plan_bytes

        path = check.path(path)
        private = [path] if self.model or self.forecaster else []
        write_files({path: plan_bytes(self)}, private)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Plan":
        """Read a plan that :meth:`save` or ``dplqr run --out`` wrote."""
        from .formats.plan import read_plan

        return Plan(**read_plan(check.path(path)))

    @property
    def certificate(self) -> str:
        """The gap in words, and what it takes as given."""
        if self.gap is None and self.method == "global":
            return "not certified, as rounding would decide the bound"
        if self.gap is None:
            return "not certified"
        text = "certified gap " + ("at most 1e-06" if self.gap <= 1e-6 else f"{self.gap:.1e}")
        given = sorted({source.channel.codes for source in self.sources} - {""})
        if given:
            text += f", for these {' and '.join(given)}"
        if any(isinstance(source.terms, Rising) for source in self.sources):
            text += ", if no curve ever falls"
        return text

    @property
    def _counted(self) -> list[bool]:
        return [source.channel.counted for source in self.sources]

    @property
    def _per_customer(self) -> list[bool]:
        return [bool(source.customer) for source in self.sources]

    @property
    def _codes(self) -> tuple[Any, ...]:
        return self.codes or (None,) * len(self.sources)

    @property
    def _exchange(self) -> Exchange:
        d = len(self.offset)
        return Exchange(self.sources, self.names, self._codes, d, self.bounds, self.columns)

    def _without(self, absent: np.ndarray) -> "Plan":
        """A release that did not come is one with boundless noise."""
        if self.model is None:
            raise ValueError(
                "this plan cannot re-weigh for a missing release, as it does not carry its fusion "
                "rule; make a new plan with one of the library's rules"
            )
        absent = absent | (self.epsilons == 0)
        if absent.all() and self.weights.ndim == 2:
            raise ValueError("every release is missing, and only the linear rule has a prior")
        fusion = rebuild(self.model)
        if self.method == "uniform":
            weights = fusion.equal_weights() * len(absent) / max(np.sum(~absent), 1)
        else:
            weights = fusion.evaluate(np.where(absent, 1e120, self.variances)).weights
        if self.weights.ndim == 3 and self.trust and self.method != "uniform":
            # A buyer may have scaled each source's weights by a gain of its own, which stays.
            plain = self.trust * fusion.evaluate(self.variances).weights
            overlap = np.sum(plain * self.weights, axis=(1, 2))
            size = np.sum(plain**2, axis=(1, 2))
            weights *= np.divide(overlap, size, np.ones(len(size)), where=size > 0)[:, None, None]
        weights[absent] = 0

        # The forecast moves from the prior only as far as the rule is trusted.
        offset, on_prior = fusion.completion(weights)
        trust = self.trust
        if on_prior is not None:
            on_prior = trust * on_prior + (1 - trust) * np.eye(len(on_prior))
        return replace(self, weights=trust * weights, offset=trust * offset, prior_weights=on_prior)

    def __repr__(self) -> str:
        return (
            f"Plan({self.method}, budget {amount(self.budget)}, "
            f"expected regret {self.expected_regret:.5g}, {self.certificate})"
        )

    def _repr_html_(self) -> str:
        html = printable(self.table()).to_html(max_rows=40)
        html = html.replace(">", f"><caption>{escape(repr(self))}</caption>", 1)
        lines = [f"{name}: {text}" for name, text in zip(self.names, self.promises, strict=True)]
        return as_text(html + f"<p><small>{'<br>'.join(map(escape, lines[:40]))}</small></p>")


def printable(table: "pd.DataFrame") -> "pd.DataFrame":
    """A plan's table as text, with each ε rounded upwards."""
    text = table.rename_axis(None)
    for name in table.columns:
        text[name] = table[name].map(rounded if "ε" in name else "{:z,.2f}".format)
    return text


def as_text(html: str) -> str:
    """HTML in which MathJax does not typeset a name that holds dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'

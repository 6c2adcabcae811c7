"""A study's answer, as data, as text and in a notebook."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from ..buyer.buyer import Buyer
from ..curves import Logistic, Prices
from ..fusion.base import Fusion
from ..mechanisms.customer import PerCustomer
from ..plan import Plan, as_text, printable
from ..promises import amount, rounded, short
from ..source import Source, datasets
from .worth import Worth, conclusion

#: A report's paragraphs and tables, in their order.
Parts = Iterator[str | pd.DataFrame]
LABELS = {
    "plan": "this plan",
    "acs": "ACS (paper's rule)",
    "uniform": "Uniform",
    "free": "free forecast",
}


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Whom to pay, the evidence, and the verdict. It prints as text and displays as tables.

    Attributes:
        plan: ready to use, in real units. It has the weights and the free forecaster that the
            end of the series leaves. Its expected regret and certificate are those of ``first``.
        first: the plan as it was made before the test, on scaled values. With a private sample
            nothing is known by then, so it is the plan at the end.
        rule: the fusion rule's name.
        stamps: the first stamp of each test window.
        rows: for the plan and each rival, its ``method``, ``budget``, ``expected_regret``,
            ``realised_regret``, and the ``low`` and ``high`` ends of a 95% interval.
        verdict: ``gain``, the saving over the ``best_free`` row, from ``low`` to ``high``; the
            ``sure_gain`` that the intervals leave over both that row and the free forecast; the
            ``cost`` of the payments; whether paying is ``worthwhile``; the names of the sources to
            ``buy`` and to ``drop``; and any ``doubts`` about the data that could reverse that.
        budget: the most that could be paid. If costs are in dollars, a plan's own is what it pays.
        vendors: each source's mean pay and worth, as in :attr:`Replay.vendors`.
        best: with a price, the plan with the least expected regret plus cost; else None.
        sample: ``"exact"`` or ``"private"``.
        exposed: the number of windows whose forecasts were seen without noise.
        accounts: a row for each source, with what :meth:`Vendor.statement` says of the test.
        buyer: under the linear rule, the :class:`Buyer` that was tested, ready to go on.
        problem: the fusion rule and the sources that the payments were chosen for.
        worth: for a battery or a purchase, the real units that ``rows`` and ``verdict`` are in.
            They have no expected regret then, and there is no best budget.
        spent: the mean payment for a window of the test. The verdict counts it.
        trained: whether any source's forecaster was fitted on the series.
    """

    plan: Plan
    first: Plan
    rule: str
    stamps: pd.Index
    rows: list[dict[str, Any]]
    verdict: dict[str, Any]
    budget: float
    vendors: pd.DataFrame
    best: Plan | None
    sample: str = "exact"
    exposed: int = 0
    accounts: pd.DataFrame | None = None
    buyer: Buyer | None = None
    problem: tuple[Fusion, list[Source]] | None = None
    worth: Worth | None = None
    spent: float | None = None
    trained: bool = False

    def table(self) -> pd.DataFrame:
        """The rows, by method."""
        return pd.DataFrame(self.rows).set_index("method")

    def __repr__(self) -> str:
        parts = (x if isinstance(x, str) else x.to_string(col_space=9) for x in self._parts())
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [part for part in self._parts() if len(part)]
        html = (f"<p>{escape(x)}</p>" if isinstance(x, str) else x.to_html() for x in parts)
        return as_text("".join(html))

    def _parts(self) -> Parts:
        plan = self.first
        budget = amount(self.budget)
        if self.worth:
            budget = f"${budget} {self.worth.period}"
        yield f"Plan for a budget of {budget} ({self.rule} rule, {plan.certificate})"
        yield printable(plan.table())
        yield ""
        for name, promise in zip(plan.names, plan.promises, strict=True):
            yield f"{name}:\n{_wrapped(promise, '  ')}"
        yield ""
        yield from self._privacy()
        yield ""
        tested = f"{len(self.stamps):,} held-out windows, {self.stamps[0]} to {self.stamps[-1]}"
        rival = LABELS.get(self.verdict["best_free"], self.verdict["best_free"])
        if self.worth:
            yield from self._in_units(self.worth, tested, rival)
        else:
            yield from self._in_regret(tested, rival)
        yield from self._each_vendor()
        if self.verdict.get("doubts"):
            yield "This verdict may be false, as the data is in doubt:"
            yield from (_wrapped(doubt, "- ") for doubt in self.verdict["doubts"])

    def _in_units(self, worth: Worth, tested: str, rival: str) -> Parts:
        yield f"Lost to forecast errors, in {worth.unit} {worth.period},\non {tested}"
        yield self._regrets().drop(columns="expected")
        yield ""
        epsilons, scope = self._paid_with()
        yield f"Savings are over the best free option ({rival}); ε is for {scope}."
        yield from self._order()
        free = next(row["realised_regret"] for row in self.rows if row["method"] == "free")
        lines = worth.sentences(self.verdict, self.budget, epsilons, free, self.spent)
        yield from map(_wrapped, lines)

    def _each_vendor(self) -> Parts:
        unit = "regret"
        if self.worth:
            unit = f"{'dollars' if self.worth.price else self.worth.unit} {self.worth.period}"
        yield ""
        yield _wrapped(
            f"What would have been lost without each vendor, in {unit}. They are taken away one at "
            "a time, the least profitable first, so that no forecast counts twice."
        )
        cells = self.vendors[["paid", "worth", "low", "high"]].map(short)
        cells.insert(0, "bought", self.vendors["bought"].map("{:.0%}".format))
        cells["95% interval"] = cells.pop("low") + " to " + cells.pop("high")
        yield cells.rename_axis(None)
        advice = [("Buy from", self.verdict["buy"]), ("Drop", self.verdict["drop"])]
        yield _wrapped(" ".join(f"{verb} {', '.join(names)}." for verb, names in advice if names))
        if (self.vendors["low"][self.vendors["verdict"] == "drop"] > 0).any():
            yield "To be kept, a vendor must surely cover its pay, and still be in use at the end."

    def _paid_with(self) -> tuple[list[float], str]:
        """The largest ε that each source and dataset sold at, and what that covers."""
        sources, each = self.first.sources, list(self._given_up()["per_release"])
        channels = [x.channel for x in sources if isinstance(x.channel, PerCustomer)]
        if len(channels) < len(sources):
            return each, "one release"
        # The savings are for every day of a year, and a shorter test has spent only a part of it.
        yearly = [float(x.whole_year(each[i])) for i, x in enumerate(channels)]
        sums = [sum(yearly[i] for i in group) for group in datasets(sources).values()]
        return yearly + sums, "one customer over 365 days"

    def _in_regret(self, tested: str, rival: str) -> Parts:
        plan = self.first

        def difference(value: float) -> str:
            """One that is under a millionth of the regret is none."""
            return short(value if abs(value) > 1e-6 * plan.expected_regret else 0, 2)

        when = "Before" if self.sample == "exact" else "At the end of"
        yield f"{when} the test, its expected regret was {short(plan.expected_regret)}."
        if all(isinstance(x.terms, Logistic) for x in plan.sources):  # others may rise in jumps
            yield f"Further budget lowers that by {difference(plan.marginal_value)} per unit."
        if self.best is not None:
            yield (
                f"At this price the best budget is {short(self.best.budget, 2)}, for an expected "
                f"regret of {short(self.best.expected_regret)}."
            )
        yield ""
        yield f"Regret on {tested}"
        yield self._regrets()
        yield ""
        saving, low, high = (difference(self.verdict[key]) for key in ("gain", "low", "high"))
        yield f"The saving over the best free option ({rival}) is {saving} ({low} to {high})."
        yield from self._order()
        spent = plan.budget if self.spent is None else self.spent
        yield _wrapped(conclusion(self.verdict, plan.budget, spent, None))

    def _regrets(self) -> pd.DataFrame:
        """The rows, as they are printed."""
        cells = {}
        for row in self.rows:
            expected = row["expected_regret"]
            cells[LABELS.get(row["method"], row["method"])] = {
                "expected": "-" if expected is None else short(expected),
                "realised": short(row["realised_regret"]),
                "95% interval": f"{short(row['low'])} to {short(row['high'])}",
            }
        return pd.DataFrame.from_dict(cells, orient="index")

    @property
    def coverage(self) -> str:
        """What the sample leaves uncovered, in words."""
        if self.exposed:
            return (
                f"ε does not cover the sample: the plan was fitted on {self.exposed:,} windows of "
                'forecasts without noise. With sample = "private" it needs none.'
            )
        if self.sample == "exact":
            return "The plan was fitted on noisy counts from before the test, at equal payments."
        return (
            "The buyer learnt from releases alone, and saw no forecast without noise. The payments "
            "above are those that it ended with."
        )

    def _privacy(self) -> Parts:
        words = _wrapped(self.coverage)
        if self.trained:
            words += "\nThe records that a forecaster was fitted on are not covered."
        if self.accounts is None:
            yield words
            return
        accounts = self._given_up()
        delta = accounts["delta"].max()
        if delta:
            words = f"The table's figures hold with a δ of {rounded(delta)}.\n{words}"
        sellers = sum(self.accounts["releases"] > 0)
        if sellers > 1 and not any(source.dataset for source in self.first.sources):
            words += "\nIf sources read the same data their ε add; give them one dataset to see it."
        names = {"per_release": "ε/release", "per_forecast": "ε/forecast", "total": "in total"}
        if "per_customer" in accounts:
            names["per_customer"] = "ε/365 days"
            words = f"Where there is an ε for 365 days, the whole row is for one customer.\n{words}"
        table = accounts[[*names]].map(rounded).rename(columns=names).rename_axis(None)
        table.insert(0, "releases", accounts["releases"].map("{:,.0f}".format).to_numpy())
        title = "The most ε given up in the test. The total is for a secret in every release."
        yield from (title, table, words)

    def _given_up(self) -> pd.DataFrame:
        """The accounts, and their sums over the sources that share a dataset."""
        assert self.accounts is not None
        groups = datasets(self.first.sources)
        sums = {
            f"all that read {name!r}": self.accounts.iloc[rows].sum(skipna=False)
            for name, rows in groups.items()
        }
        return pd.concat([self.accounts, pd.DataFrame(sums).T]) if sums else self.accounts

    def _order(self) -> Parts:
        """The tier to buy from each price list, in words."""
        plan, orders = self.first, []
        currency = "$" if self.worth else ""
        for name, source, paid in zip(plan.names, plan.sources, plan.incentives, strict=True):
            prices = source.terms
            if isinstance(prices, Prices):
                price = f"{currency}{amount(paid)} for ε = {rounded(prices(paid))}"
                tier = f"tier {prices.tier(paid)} ({price})" if prices.tier(paid) else "nothing"
                orders.append(f"{tier} from {name}")
        if orders and plan.epsilons.any():
            paid_for = {name for name, x in zip(plan.names, plan.incentives, strict=True) if x}
            advised = self.verdict["worthwhile"] and paid_for.isdisjoint(self.verdict["drop"])
            start = "Buy" if advised else "The best choice for this budget is"
            yield _wrapped(f"{start} {'; '.join(orders)}.")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 80, initial_indent=indent, subsequent_indent=" " * len(indent))

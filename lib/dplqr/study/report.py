"""A study's answer, as data, as text and in a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from ..buyer.buyer import Buyer
from ..curves import Logistic, Prices
from ..fusion.base import Fusion
from ..plan import Plan, as_text, printable
from ..promises import rounded
from ..source import Source, datasets
from .verdict import MARGIN
from .worth import Worth, short, unpaid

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
            nothing is known by then, so it is the plan at the end. Its sources' ``window`` then
            includes the releases that a vendor's correction carries a record into.
        rule: the fusion rule's name.
        stamps: the first stamp of each test window.
        rows: for the plan and each rival, its ``method``, ``budget``, ``expected_regret``,
            ``realised_regret``, and the ``low`` and ``high`` ends of a 95% interval.
        verdict: the ``gain`` over the ``best_free`` row, with its ``low`` and ``high`` ends; the
            ``sure_gain`` that the intervals leave over both that row and the free forecast; the
            ``cost`` of the payments; whether paying is ``worthwhile``; and, if there are any,
            the ``doubts`` about the data that could reverse that.
        best: with a price, the plan with the least expected regret plus cost; else None.
        sample: ``"exact"`` or ``"private"``.
        exposed: the number of windows whose forecasts were seen without noise.
        accounts: a row for each source, with what :meth:`Vendor.statement` says of the test.
        buyer: under the linear rule, the :class:`Buyer` that was tested, ready to go on.
        problem: the fusion rule and the sources that the payments were chosen for.
        worth: for a battery or a purchase, the real units that ``rows`` and ``verdict`` are in.
            They have no expected regret then, and there is no best budget.
        spent: the mean payment for a window of the test. It is the budget if all curves are
            logistic, and the verdict counts it.
        trained: whether any source's forecaster was fitted on the series.
    """

    plan: Plan
    first: Plan
    rule: str
    stamps: pd.Index
    rows: list[dict[str, Any]]
    verdict: dict[str, Any]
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
        return "\n".join(
            x if isinstance(x, str) else x.to_string(col_space=9) for x in self._parts()
        )

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{escape(x)}</p>" if isinstance(x, str) else x.to_html()
            for x in self._parts()
            if len(x)
        )
        return as_text("".join(parts))

    def _parts(self) -> list[str | pd.DataFrame]:
        plan, stamps = self.first, self.stamps
        regrets = pd.DataFrame(
            {
                "expected": "-"
                if row["expected_regret"] is None
                else short(row["expected_regret"]),
                "realised": short(row["realised_regret"]),
                "95% interval": f"{short(row['low'])} to {short(row['high'])}",
            }
            for row in self.rows
        ).set_axis([LABELS.get(row["method"], row["method"]) for row in self.rows])

        def small(value: float) -> str:
            """A difference in regret. One that is under a millionth of the regret is none."""
            return short(value if abs(value) > 1e-6 * plan.expected_regret else 0, 2)

        when = "Before" if self.sample == "exact" else "At the end of"
        budget = f"${plan.budget:,.10g} {self.worth.period}" if self.worth else f"{plan.budget:g}"
        tested = f"{len(stamps):,} held-out windows, {stamps[0]} to {stamps[-1]}"
        rival = LABELS.get(self.verdict["best_free"], self.verdict["best_free"])
        parts: list[str | pd.DataFrame] = [
            f"Plan for a budget of {budget} ({self.rule} rule, {plan.certificate})",
            printable(plan.table()),
            "",
            *(
                f"{name}:\n{textwrap.fill(text, 80, initial_indent='  ', subsequent_indent='  ')}"
                for name, text in zip(plan.names, plan.promises, strict=True)
            ),
            "",
            *self._privacy(),
            "",
        ]
        if worth := self.worth:
            free = next(row["realised_regret"] for row in self.rows if row["method"] == "free")
            epsilons = [] if self.accounts is None else [*self._given_up()["per_release"]]
            lines = worth.sentences(self.verdict, plan.budget, epsilons, free, self._spent)
            return [
                *parts,
                f"Lost to forecast errors, in {worth.unit} {worth.period},\non {tested}",
                regrets.drop(columns="expected"),
                "",
                f"Savings are over the best free option ({rival}); ε is for one release.",
                *(textwrap.fill(line, 80) for line in [*self._orders(), *lines]),
                *self._doubts(),
            ]
        parts.append(f"{when} the test, its expected regret was {short(plan.expected_regret)}.")
        if all(isinstance(x.terms, Logistic) for x in plan.sources):  # others may rise in jumps
            parts.append(f"Further budget lowers that by {small(plan.marginal_value)} per unit.")
        if self.best is not None:
            parts.append(
                f"At this price the best budget is {short(self.best.budget, 2)}, for an expected "
                f"regret of {short(self.best.expected_regret)}."
            )
        gain, low, high = (small(self.verdict[key]) for key in ("gain", "low", "high"))
        return [
            *parts,
            "",
            f"Regret on {tested}",
            regrets,
            "",
            f"The gain over the best free option ({rival}) is {gain} ({low} to {high}).",
            *(textwrap.fill(line, 80) for line in self._orders()),
            textwrap.fill(self._sentence(), 80),
            *self._doubts(),
        ]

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

    def _privacy(self) -> list[str | pd.DataFrame]:
        words = textwrap.fill(self.coverage, 80)
        if self.trained:
            words += "\nThe records that a forecaster was fitted on are not covered."
        if self.accounts is None:
            return [words]
        accounts, sources = self._given_up(), self.first.sources
        if delta := accounts["delta"].max():
            words = f"The table's figures hold with a δ of {rounded(delta)}.\n{words}"
        if sum(self.accounts["releases"] > 0) > 1 and not any(x.dataset for x in sources):
            words += "\nIf sources read the same data their ε add; give them one dataset to see it."
        names = {"per_release": "ε/release", "per_forecast": "ε/forecast", "total": "in total"}
        table = accounts[[*names]].map(rounded).rename(columns=names).rename_axis(None)
        table.insert(0, "releases", accounts["releases"].map("{:,.0f}".format).to_numpy())
        return ["The most ε given up in the test", table, words]

    def _given_up(self) -> pd.DataFrame:
        """The accounts, and their sums over the sources that share a dataset."""
        assert self.accounts is not None
        groups = datasets(self.first.sources)
        sums = {f"all that read {x!r}": self.accounts.iloc[i].sum() for x, i in groups.items()}
        return pd.concat([self.accounts, pd.DataFrame(sums).T]) if sums else self.accounts

    @property
    def _spent(self) -> float:
        return self.first.budget if self.spent is None else self.spent

    def _orders(self) -> list[str]:
        """The tier to buy from each price list, in words."""
        plan, orders = self.first, []
        for name, source, paid in zip(plan.names, plan.sources, plan.incentives, strict=True):
            if isinstance(prices := source.terms, Prices):
                price = f"{'$' * bool(self.worth)}{paid:,.10g} for ε = {rounded(prices(paid))}"
                tier = f"tier {prices.tier(paid)} ({price})" if prices.tier(paid) else "nothing"
                orders.append(f"{tier} from {name}")
        start = "Buy" if self.verdict["worthwhile"] else "The best choice for this budget is"
        return [f"{start} {'; '.join(orders)}."] if orders and plan.epsilons.any() else []

    def _doubts(self) -> list[str]:
        doubts = self.verdict.get("doubts", [])
        lines = [textwrap.fill(x, 80, initial_indent="- ", subsequent_indent="  ") for x in doubts]
        return ["This verdict may be false, as the data is in doubt:", *lines] if lines else []

    def _sentence(self) -> str:
        budget, sure, cost = self._spent, self.verdict["sure_gain"], self.verdict["cost"]
        if budget == 0:
            return unpaid(self.first.budget)
        if sure == 0:
            return "Paying is not worthwhile: it does not reliably beat what is free."
        if sure > (cost or 0) and not self.verdict["worthwhile"]:
            return f"Paying is not worthwhile: the gain may be under {MARGIN:.0%} of the regret."
        if cost is None:
            return (
                f"Paying is worthwhile if a unit of payment costs less than "
                f"{short(sure / budget, 2)} in regret; set price to say."
            )
        if self.verdict["worthwhile"]:
            return f"Paying is worthwhile: the gain covers the cost of {short(cost)}."
        return f"Paying is not worthwhile: the gain may not cover the cost of {short(cost)}."

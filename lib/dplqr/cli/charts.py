"""A scenario's two figures."""

import time
import warnings

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ..fusion.base import Fusion
from ..output.theme import STYLES, THEME, log_axis, png_bytes
from ..plan import Plan
from ..promises import amount
from ..solvers.allocation import allocate
from ..solvers.budgets import budget_range
from ..source import Source
from ..study.report import LABELS, Report

#: The evenly spaced budgets on the curve.
POINTS = 21
#: The share of the chart's height by which the curve may lie above the least regret.
TOLERANCE = 0.01


def charts(report: Report, time_limit: float) -> dict[str, bytes]:
    """``plan.png`` and ``regret.png``. A dollar sign in a name is not read as mathematics."""
    with mpl.rc_context(THEME | {"text.parse_math": False}):
        figures = {"plan.png": _plan_chart(report, time_limit), "regret.png": _regret_chart(report)}
        with warnings.catch_warnings(record=True) as glyphs:
            warnings.filterwarnings("always", "Glyph")
            files = {name: png_bytes(figure) for name, figure in figures.items()}
    if any("Glyph" in str(warning.message) for warning in glyphs):
        note = "plan.png's font lacks some letters of the names; its numbers follow plan.csv's rows"
        warnings.warn(note, stacklevel=2)
    return files


def _plan_chart(report: Report, time_limit: float) -> Figure:
    """Whom to pay, and what other budgets would buy."""
    plan, colour = report.first, STYLES[report.rule]["color"]
    figure = Figure(figsize=(8, max(3, 0.25 * len(plan.names))))
    paid, bought = figure.subplots(1, 2)

    names = [name if len(name) <= 30 else f"{name[:15]}…{name[-14:]}" for name in plan.names]
    labels = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    paid.barh(range(len(labels)), plan.incentives, tick_label=labels, color=colour)
    paid.invert_yaxis()
    paid.set(title="Whom to pay", xlabel="payment", xlim=(0, None))

    assert report.problem is not None
    budgets, regrets = regret_curve(plan, *report.problem, time_limit)
    style = "steps-post" if all(source.curve for source in plan.sources) else "default"
    bought.plot(budgets, regrets, color=colour, drawstyle=style)
    bought.plot(plan.budget, plan.expected_regret, "ko", label=LABELS["plan"])
    bought.set(title="What a budget buys", xlabel="budget", ylabel="expected regret")
    bought.set_ylim(0, 1.1 * regrets[0] or 1)
    bought.legend()
    for ax in (paid, bought):
        ax.xaxis.set_major_formatter(lambda value, _: amount(value))
        ax.locator_params("x", nbins=4)  # room for millions
    if report.worth:
        paid.set_xlabel(f"payment in dollars {report.worth.period}")
        bought.set_xlabel(f"budget in dollars {report.worth.period}")
    return figure


def _regret_chart(report: Report) -> Figure:
    """Each method's regret in the test, with its interval."""
    figure = Figure(figsize=(8, 3))
    ax = figure.subplots()
    for k, row in enumerate(report.rows):
        method = report.rule if k == 0 else row["method"]
        colour = STYLES.get(method, STYLES["free"])["color"]
        ax.plot([row["low"], row["high"]], [k, k], color=colour)
        ax.plot(row["realised_regret"], k, "o", color=colour)
    labels = [LABELS.get(row["method"], row["method"]) for row in report.rows]
    ax.set_yticks(range(len(labels)), labels)
    ax.invert_yaxis()
    lost = f"loss in {report.worth.unit} {report.worth.period}" if report.worth else "regret"
    ax.set_xlabel(f"held-out {lost}, with 95% intervals")
    lows = [row["low"] for row in report.rows]
    if 0 < 20 * min(lows) < max(lows):
        log_axis(ax, "x")
    return figure


def regret_curve(
    plan: Plan, fusion: Fusion, sources: list[Source], time_limit: float
) -> tuple[list[float], list[float]]:
    """Rising budgets, with the plan's own among them, and the expected regret that each buys.

    Proving a small gap is most of a search's cost. So each search stops once it is within
    ``TOLERANCE`` of the chart's height, which is a wide gap where the curve is low.
    """
    budgets = _budgets(plan.budget, fusion, sources)
    deadline = time.monotonic() + time_limit
    regrets: list[float] = []
    for k, budget in enumerate(budgets):
        if budget == plan.budget:
            regrets.append(plan.expected_regret)
            continue
        gap = TOLERANCE
        if regrets and regrets[-1] > 0:  # More money never raises the regret above the last.
            gap = min(TOLERANCE * regrets[0] / regrets[-1], 1)
        seconds = max(deadline - time.monotonic(), 0) / (len(budgets) - k)
        found = allocate(fusion, sources, budget, gap=gap, time_limit=seconds)
        regrets.append(min([found.expected_regret, *regrets]))
    return budgets, regrets


def _budgets(own: float, fusion: Fusion, sources: list[Source]) -> list[float]:
    """From the least budget to twice the plan's own, or to where the sources' curves level off."""
    least, most = budget_range(fusion, sources)
    top = 2 * own
    if not own:
        payments = np.linspace(0, most, 1001)
        for source in sources:
            levelled = source.terms(payments) > 0.95 * source.terms(most)
            top += payments[np.argmax(levelled)]
    evenly = np.linspace(least, min(top, most), POINTS)
    return sorted({own, *evenly[~np.isclose(evenly, own, atol=0)].tolist()})

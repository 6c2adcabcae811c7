"""A scenario's two figures."""

import warnings

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ..fusion.base import Fusion
from ..output.theme import STYLES, THEME, log_axis, png_bytes
from ..plan import Plan
from ..solvers.allocation import sweep
from ..solvers.budgets import budget_range
from ..source import Source
from ..study.report import LABELS, Report


def charts(report: Report, time_limit: float) -> dict[str, bytes]:
    """``plan.png`` and ``regret.png``. A dollar sign in a name is not read as mathematics."""
    look = STYLES[report.rule]
    with mpl.rc_context(THEME | {"text.parse_math": False}):
        assert report.problem is not None
        plan, curve = report.first, _curve(report.first.budget, *report.problem, time_limit)
        first = Figure(figsize=(8, max(3, 0.25 * len(plan.names))))
        paid, worth = first.subplots(1, 2)
        names = [name if len(name) <= 30 else f"{name[:15]}…{name[-14:]}" for name in plan.names]
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
        paid.barh(range(len(names)), plan.incentives, tick_label=names, color=look["color"])
        paid.invert_yaxis()
        paid.set(title="Whom to pay", xlabel="payment", xlim=(0, None))
        worth.plot(
            [p.budget for p in curve],
            [p.expected_regret for p in curve],
            color=look["color"],
            drawstyle="steps-post" if all(source.curve for source in plan.sources) else "default",
        )
        worth.plot(plan.budget, plan.expected_regret, "ko", label=LABELS["plan"])
        worth.set(
            title="What a budget buys",
            xlabel="budget",
            ylabel="expected regret",
            ylim=(0, 1.1 * curve[0].expected_regret or 1),
        )
        worth.legend()
        if report.worth:
            paid.set_xlabel(f"payment in dollars {report.worth.period}")
            worth.set_xlabel(f"budget in dollars {report.worth.period}")

        second = Figure(figsize=(8, 3))
        ax = second.subplots()
        for k, row in enumerate(report.rows):
            colour = (look if k == 0 else STYLES.get(row["method"], STYLES["free"]))["color"]
            ax.plot([row["low"], row["high"]], [k, k], color=colour)
            ax.plot(row["realised_regret"], k, "o", color=colour)
        methods = [LABELS.get(row["method"], row["method"]) for row in report.rows]
        ax.set_yticks(range(len(methods)), methods)
        ax.invert_yaxis()
        lost = f"loss in {report.worth.unit} {report.worth.period}" if report.worth else "regret"
        ax.set_xlabel(f"held-out {lost}, with 95% intervals")
        lows = [row["low"] for row in report.rows]
        if 0 < 20 * min(lows) < max(lows):
            log_axis(ax, "x")
        with warnings.catch_warnings(record=True) as glyphs:
            warnings.filterwarnings("always", "Glyph")
            files = {"plan.png": png_bytes(first), "regret.png": png_bytes(second)}
    if any("Glyph" in str(warning.message) for warning in glyphs):
        note = "plan.png's font lacks some letters of the names; its numbers follow plan.csv's rows"
        warnings.warn(note, stacklevel=2)
    return files


def _curve(budget: float, fusion: Fusion, sources: list[Source], time_limit: float) -> list[Plan]:
    """Plans from no budget to twice this one's, or to where the curves level off."""
    least, most = budget_range(fusion, sources)
    tries = np.linspace(0, most, 1001)
    top = 2 * budget or sum(
        tries[np.argmax(s.terms(tries) > 0.95 * s.epsilon(most))] for s in sources
    )
    points, gap = (21, 1e-3) if fusion.effort < 1e8 else (9, 1e-2)  # the eye asks for no more
    budgets = np.linspace(least, min(top, most), points)
    return sweep(fusion, sources, budgets, gap=gap, time_limit=time_limit)

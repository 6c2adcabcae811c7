"""The paper's six panels, apart and together, and the frontier."""

from typing import Any, Literal

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .. import _checks as check
from ..output.theme import PALETTE, STYLES, THEME, log_axis
from .base import BUDGETS, Results, Sample


def plot_expected(ax: Axes, results: Results) -> None:
    """Expected regret against the budget, one curve per method."""
    for method, plans in results.plans.items():
        behind = {"markersize": 9, "zorder": 1.9} if method == "global" else {}
        look: dict[str, Any] = STYLES[method] | behind
        ax.plot(BUDGETS, [plan.expected_regret for plan in plans], **look)
    ax.set(xlabel="budget ρ", ylabel="expected regret")
    log_axis(ax)
    ax.legend()


def plot_boxes(ax: Axes, results: Results, field: Literal["regret", "error"] = "regret") -> None:
    """Each test window's regret or forecast error, against the budget.

    Boxes show the quartiles, and whiskers the 5th and 95th percentiles.
    """
    _sample(results)
    labels = {"regret": "realised regret", "error": "forecast error (scaled)"}
    check.choice("field", field, labels)
    frame = pd.concat(
        pd.DataFrame({"budget": f"{b:g}", "method": STYLES[m]["label"], "y": getattr(test, field)})
        for m, tests in results.tests.items()
        for b, test in zip(BUDGETS, tests, strict=True)
    )
    colours = {style.get("label"): style["color"] for style in STYLES.values()}
    sns.boxplot(
        frame.reset_index(),
        x="budget",
        y="y",
        hue="method",
        palette=colours,
        ax=ax,
        whis=(5, 95),
        showfliers=False,
        width=0.7,
        linecolor="black",
        linewidth=0.7,
        saturation=1,
    )
    ax.set(xlabel="budget ρ", ylabel=labels[field])
    log_axis(ax)
    ax.legend(title=None, ncols=3, loc="upper right")


def plot_weights(ax: Axes, results: Results) -> None:
    """Each source's mean weight under ACS and Global, against the budget."""
    looks: dict[str, dict[str, Any]] = {
        "acs": {"marker": "o", "markersize": 9, "fillstyle": "none", "linewidth": 1},
        "global": {"marker": "x", "markersize": 6, "markeredgewidth": 1.5, "linestyle": ""},
    }
    shown = [method for method in looks if method in results.plans]
    names = next(iter(results.plans.values()))[0].names
    for method in shown:
        ax.set_prop_cycle(color=PALETTE)
        ax.plot(BUDGETS, [plan.mean_weights for plan in results.plans[method]], **looks[method])
    keys = [Line2D([], [], color=PALETTE[i % len(PALETTE)], label=x) for i, x in enumerate(names)]
    keys += [Line2D([], [], color="black", label=STYLES[m]["label"], **looks[m]) for m in shown]
    ax.set(xlabel="budget ρ", ylabel="mean weight", ylim=(-0.05, 1.15))
    ax.legend(handles=keys, ncols=5, loc="upper center", columnspacing=1, handlelength=1.5)


def plot_forecasts(ax: Axes, results: Results, budget: float) -> None:
    """A stretch of the truth, and each method's blend for it, at one of the paper's budgets."""
    sample = _sample(results)
    if budget not in BUDGETS:
        raise ValueError(f"budget is {budget!r} but must be one of 0, 0.5, ..., 5")
    ax.plot(sample.excerpt(sample.truth), linewidth=2, **STYLES["truth"])
    for method, tests in results.tests.items():
        stretch = sample.excerpt(tests[BUDGETS.index(budget)].forecast)
        apart = {"linestyle": ""} if method == "global" else {"marker": "", "linewidth": 1.2}
        ax.plot(stretch, **STYLES[method] | apart)
    ax.set(title=f"Forecasts at ρ = {budget:g}", xlabel=sample.axes[0], ylabel=sample.axes[1])
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    ax.legend(ncols=4, loc="upper center")


def six_panels(results: Results) -> Figure:
    """The paper's figure. Without test windows, only the two panels that need none."""
    with mpl.rc_context(THEME):
        figure = Figure(figsize=(13, 12 if results.sample else 4.2))
        if results.sample is None:
            expected, weights = figure.subplots(1, 2)
        else:
            (expected, regrets), (weights, errors), traces = figure.subplots(3, 2)
            plot_boxes(regrets, results, "regret")
            plot_boxes(errors, results, "error")
            for ax, budget in zip(traces, (1, 4), strict=True):
                plot_forecasts(ax, results, budget)
        plot_expected(expected, results)
        plot_weights(weights, results)
        for letter, ax in zip("abcdef", figure.axes, strict=False):
            ax.set_title(f"({letter}) {ax.get_title() or ax.get_ylabel().capitalize()}")
    return figure


def plot_frontier(ax: Axes, table: pd.DataFrame) -> None:
    """Regret against ε for each mechanism, with the interval of its saving as a band.

    It draws no legend. It fits a figure of 4.4 by 4.9 inches, with a one-column legend above.
    """
    for mechanism, rows in table.groupby(level="mechanism", sort=False):
        epsilons, look = rows.index.get_level_values("epsilon"), STYLES[str(mechanism)]
        high, low = (rows["free"] - rows[end] for end in ("low", "high"))
        ax.fill_between(epsilons, low, high, color=look["color"], alpha=0.08, linewidth=0)
        ax.plot(epsilons, rows["regret"], **look)
    clean = table["noise_free"].groupby(level="mechanism").first()
    for label, regret, side, points in [
        ("free forecast", table["free"].iloc[0], "bottom", 3),
        ("forecasts with no noise", clean["symbol"], "bottom", 3),
        ("exact counts, seen at once", clean["counts"], "top", -7),
    ]:
        ax.axhline(regret, **STYLES["free"])
        edge = ax.get_yaxis_transform()
        ax.annotate(label, (1, regret), (0, points), edge, "offset points", ha="right", va=side)
    ax.set(xlabel="ε that each source gives up", ylabel="realised regret", ylim=(0, 0.92))
    log_axis(ax, "x")


def _sample(results: Results) -> Sample:
    if results.sample is None:
        raise ValueError("results has no test windows; this panel needs them")
    return results.sample

"""The paper's six panels, and the frontier."""

import matplotlib as mpl
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..output.theme import PALETTE, STYLES, THEME, log_axis, png_bytes
from .base import BUDGETS, Results

__all__ = [
    "PALETTE",
    "STYLES",
    "THEME",
    "log_axis",
    "plot_expected",
    "plot_frontier",
    "png_bytes",
    "six_panels",
]


def plot_expected(ax: Axes, results: Results) -> None:
    """Expected regret against the budget, one curve per method."""
    for method, plans in results.plans.items():
        ax.plot(BUDGETS, [plan.expected_regret for plan in plans], **STYLES[method])
    ax.set(xlabel="budget ρ", ylabel="expected regret")
    log_axis(ax)
    ax.legend()


def plot_frontier(ax: Axes, table: pd.DataFrame) -> None:
    """Regret against ε for each mechanism, with the interval of its saving as a band."""
    for mechanism, rows in table.groupby(level="mechanism", sort=False):
        epsilons, look = rows.index.get_level_values("epsilon"), STYLES[str(mechanism)]
        high, low = (rows["free"] - rows[end] for end in ("low", "high"))
        ax.fill_between(epsilons, low, high, color=look["color"], alpha=0.08, linewidth=0)
        ax.plot(epsilons, rows["regret"], **look)
    clean = table["noise_free"].groupby(level="mechanism").first()
    for label, regret, side in [
        ("free forecast", table["free"].iloc[0], "bottom"),
        ("forecasts with no noise", clean["symbol"], "top"),
        ("exact counts, seen at once", clean["counts"], "bottom"),
    ]:
        ax.axhline(regret, **STYLES["free"])
        height = regret + (0.005 if side == "bottom" else -0.015)
        ax.text(
            1, height, label, ha="right", va=side, size="small", transform=ax.get_yaxis_transform()
        )
    ax.set(xlabel="ε that each source gives up", ylabel="realised regret", ylim=(0, 0.92))
    log_axis(ax, "x")


def six_panels(results: Results) -> Figure:
    """The paper's figure. Without test windows, only the two panels that need none."""
    with mpl.rc_context(THEME):
        figure = Figure(figsize=(9, 9.5 if results.sample else 3.4))
        if results.sample is None:
            expected, weights = figure.subplots(1, 2)
        else:
            (expected, regrets), (weights, errors), traces = figure.subplots(3, 2)
            _boxes(regrets, results, "regret", "realised regret")
            _boxes(errors, results, "error", "forecast error (scaled)")
            for ax, budget in zip(traces, (1, 4), strict=True):
                ax.plot(results.sample.excerpt(results.sample.truth), zorder=3, **STYLES["truth"])
                for method, tests in results.tests.items():
                    stretch = results.sample.excerpt(tests[BUDGETS.index(budget)].forecast)
                    ax.plot(stretch, **STYLES[method] | {"marker": "", "linewidth": 1.2})
                xlabel, ylabel = results.sample.axes
                ax.set(title=f"Forecasts at ρ = {budget}", xlabel=xlabel, ylabel=ylabel)
                ax.margins(y=0.2)
                ax.legend(ncols=4, loc="upper center", columnspacing=1)
        plot_expected(expected, results)
        expected.set_title("Expected regret")
        _weights(weights, results)
        for letter, ax in zip("abcdef", figure.axes, strict=False):
            ax.set_title(f"({letter}) {ax.get_title()}")
    return figure


def _weights(ax: Axes, results: Results) -> None:
    shown = [method for method in ("acs", "global") if method in results.plans]
    for method, line in zip(shown, ("o-", "--"), strict=False):
        plans = results.plans[method]
        ax.set_prop_cycle(color=PALETTE)
        labels = plans[0].names if method == shown[0] else None
        ax.plot(BUDGETS, [plan.mean_weights for plan in plans], line, label=labels)
    title = "Weights: ACS (solid), Global (dashed)" if len(shown) == 2 else "Weights"
    ax.set(title=title, xlabel="budget ρ", ylabel="mean weight", ylim=(0, 1.15))
    ax.legend(ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)


def _boxes(ax: Axes, results: Results, field: str, label: str) -> None:
    """Quartiles, with whiskers at the 5th and 95th percentiles."""
    frame = pd.concat(
        pd.DataFrame(
            {"budget": f"{b:g}", "method": STYLES[m]["label"], label: getattr(test, field)}
        )
        for m, tests in results.tests.items()
        for b, test in zip(BUDGETS, tests, strict=True)
    )
    colours = {style.get("label"): style["color"] for style in STYLES.values()}
    sns.boxplot(
        frame.reset_index(),
        x="budget",
        y=label,
        hue="method",
        palette=colours,
        ax=ax,
        whis=(5, 95),
        showfliers=False,
        linewidth=0.7,
        saturation=1,
    )
    ax.set(title=label.capitalize(), xlabel="budget ρ")
    log_axis(ax)
    ax.legend(title=None)

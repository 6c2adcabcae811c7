"""The explorers, for the built book and for notebooks alike."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import dplqr
from ceiling import ceiling
from dplqr.experiments import arima, frontier, grids, uber
from dplqr.output.theme import STYLES
from grid_days import NAMES

BUDGETS = np.arange(51) / 10
METHODS = ("uniform", "acs", "global")
PLACES = (
    {"median": "Median of the ten"} | NAMES | {"Florida": "Florida's nine utilities"}
)


def plans_data() -> dict[str, Any]:
    """Payments, ε, weights and regret for each experiment, method and budget."""
    experiments = {"uber": uber.rerun(with_series=False), "arima": arima.published()}
    data: dict[str, Any] = {"budgets": BUDGETS.tolist(), "plans": {}}
    data["methods"] = {method: STYLES[method] for method in METHODS}
    for name, experiment in experiments.items():
        fusion = experiment.fusion()
        data["plans"][name] = {
            method: [
                {
                    "regret": round(plan.expected_regret, 5),
                    "sources": plan.names,
                    "payments": plan.incentives.round(4).tolist(),
                    "epsilons": plan.epsilons.round(4).tolist(),
                    "weights": plan.mean_weights.round(4).tolist(),
                }
                for plan in dplqr.sweep(fusion, experiment.sources, BUDGETS, method)
            ]
            for method in METHODS
        }
    return data


def frontier_data() -> dict[str, Any]:
    """Each mechanism's colour and its points."""
    return {
        name: {"color": STYLES[name]["color"], "points": rows.to_dict("records")}
        for name, rows in frontier.stored().reset_index().groupby("mechanism")
    }


def grids_data() -> dict[str, Any]:
    """The shares kept by grid, controller and method; the methods' colours; and the ceiling."""
    mechanisms = ["symbol", "piecewise", "number", "laplace"]
    table = grids.stored("shares").loc[:, mechanisms, :].reset_index()
    shares: dict[str, Any] = {place: {} for place in PLACES}
    columns = ["epsilon", "share", "share_low", "share_high", "saving"]
    for (place, controller, method), rows in table[table.grid.isin(PLACES)].groupby(
        ["grid", "controller", "method"]
    ):
        points = json.loads(rows[columns].to_json(orient="records"))
        shares[place].setdefault(controller, {})[method] = points
    return {
        "shares": shares,
        "names": PLACES,
        "colors": {method: STYLES[method]["color"] for method in table.method},
        "ceiling": [(x, round(ceiling(x), 4)) for x in np.arange(33) / 4],
    }


def page(name: str) -> str:
    """The explorer "plans", "grids" or "frontier", as HTML that loads nothing from elsewhere."""
    form, style, chart, script = (
        Path(__file__).with_name(file).read_text(encoding="utf-8")
        for file in (f"{name}.html", "explorer.css", "chart.js", f"{name}.js")
    )
    makers = {"plans": plans_data, "grids": grids_data, "frontier": frontier_data}
    data = json.dumps(makers[name](), separators=(",", ":")).replace("<", "\\u003c")
    # The braces keep one explorer's names from the other's, and from a second run's.
    start = (
        f"const data = {data}, form = document.currentScript.previousElementSibling;"
    )
    return f"<style>{style}</style>{form}<script>{{{start}\n{chart}{script}}}</script>"

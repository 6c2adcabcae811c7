"""The ``{explorer}`` directive: plans computed during the build, or the stored ``frontier``."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import dplqr
from dplqr.experiments import arima, frontier, uber
from dplqr.output.theme import STYLES

BUDGETS = np.arange(51) / 10
METHODS = ("uniform", "acs", "global")


def explorer_data() -> dict[str, Any]:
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


class Explorer(SphinxDirective):
    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        (name,) = self.arguments or ["explorer"]
        page = Path(__file__).with_name(f"{name}.html").read_text(encoding="utf-8")
        content = {"explorer": explorer_data, "frontier": frontier_data}[name]()
        data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
        page += (
            f'<script type="application/json" id="{name}-data">{data}</script>'
            '<script src="../_static/chart.js"></script>'
            f'<script src="../_static/{name}.js"></script>'
        )
        return [nodes.raw("", page, format="html")]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("explorer", Explorer)
    return {"parallel_read_safe": True}

"""What ``dplqr run`` prints and writes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._progress import step
from ..buyer.storage import buyer_bytes
from ..formats.plan import plan_bytes
from ..output.atomic import write_files
from ..output.files import csv_bytes, forecast_csv, refuse_overwriting
from ..plan import Plan
from ..study.report import Report
from ..study.study import Study
from .inputs import note_used, open_study, read_files
from .settings import load_scenario
from .understood import as_text


def run(path: Path, budget: float | None, as_json: bool, out: Path | None) -> str:
    """Answer a scenario, write its files, and return what to print."""
    scenario = load_scenario(path, budget)
    frames, understood = read_files(scenario)
    study = open_study(scenario, frames)
    note_used(understood, scenario, study)
    frames.clear()  # a vendor's table can be large, and the study has what it needs
    report = study.run(
        scenario.budget,
        price=scenario.price,
        rule=scenario.rule,
        gap=scenario.gap,
        time_limit=scenario.time_limit,
    )
    plan, files = report.first, {}
    if out is not None:
        files = {out / k: data for k, data in _files(study, report, scenario.time_limit).items()}
    read = [path, scenario.file, *(vendor.file for vendor in scenario.vendors)]
    refuse_overwriting(read, files)
    inputs = {file.resolve() for file in read if file}
    if out is not None and inputs & {out.resolve(), *out.resolve().parents}:
        raise ValueError(f"--out {out} is within a folder of input files; choose another")
    write_files(files, private=[x for x in files if x.name in ("buyer.npz", "plan.json")])
    if not as_json:
        lines = [as_text(file, zone=not scenario.utc) for file in understood]
        return "\n".join([*lines, "", str(report), *(f"wrote {file}" for file in files)])
    accounts = report.accounts
    assert accounts is not None
    content = {
        "files": understood,
        "budget": plan.budget,
        "spent": report.spent,
        "rule": scenario.rule,
        "delay": scenario.delay,
        "every": scenario.every,
        "sample": scenario.sample,
        "coverage": report.coverage,
        "expected_regret": plan.expected_regret,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "certificate": plan.certificate,
        "marginal_value": plan.marginal_value,
        "sources": _sources(plan),
        "accounts": accounts.reset_index().to_dict("records"),
        "rows": report.rows,
        "verdict": report.verdict,
        "best_budget": None if report.best is None else report.best.budget,
        "worth": report.worth and vars(report.worth),
    }
    return json.dumps(content, indent=2)


def _sources(plan: Plan) -> list[dict[str, Any]]:
    table = plan.table().rename(columns=lambda name: name.replace("ε", "epsilon").replace(" ", "_"))
    table = table.astype(object).where(table.notna(), None)
    table["mechanism"] = [str(source.mechanism) for source in plan.sources]
    table["promise"] = plan.promises
    if tiers := plan.tiers:
        table["tier"] = np.array([tiers.get(name) for name in plan.names], object)
    return [{str(k): v for k, v in row.items()} for row in table.reset_index().to_dict("records")]


def _files(study: Study, report: Report, time_limit: float) -> dict[str, bytes]:
    from .charts import charts

    step("making the files")
    prior = study.samples.outlook
    buyer = {"buyer.npz": buyer_bytes(report.buyer.parts)} if report.buyer else {}
    return {
        **buyer,
        "plan.json": plan_bytes(vars(report.plan)),
        "plan.csv": csv_bytes(_sources(report.first)),
        "regret.csv": csv_bytes(report.rows),
        "prior.csv": forecast_csv(prior, map(str, prior.index)),
    } | charts(report, time_limit)

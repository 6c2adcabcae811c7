"""``dplqr run``: test a scenario, and print and write what was found."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from .._progress import step
from ..buyer.storing import to_bytes
from ..formats.plan import plan_bytes
from ..output.atomic import write_files
from ..output.files import csv_bytes, dated_csv, refuse_overwriting
from ..plan import Plan
from ..study.report import Report
from ..study.study import Study
from .inputs import open_study, read_files
from .scenario import Scenario, load_scenario
from .understood import as_text, describe_files


def run(path: Path, budget: float | None, as_json: bool, out: Path | None) -> str:
    """Answer a scenario, write its files, and return what to print."""
    scenario = load_scenario(path, budget)
    series, offers = read_files(scenario)
    study = open_study(scenario, series, offers)
    understood = describe_files(study, series, offers)
    del series, offers  # A vendor's table can be large, and the study has what it needs.
    report = study.run(
        scenario.budget,
        price=scenario.regret_per_payment,
        rule=scenario.plan.rule,
        gap=scenario.plan.gap,
        time_limit=scenario.plan.time_limit,
    )
    files = {}
    if out is not None:
        inputs, buyer = [path, *scenario.paths], out / "buyer.npz"
        if report.buyer:
            report.buyer.state.inputs = [str(each.resolve()) for each in inputs]
        contents = _files(study, report, scenario.plan.time_limit)
        files = {out / name: content for name, content in contents.items()}
        refuse_overwriting(inputs, [*files, buyer])
        write_files(files, private=[buyer, out / "plan.json"])
        if not report.buyer:  # That of an earlier run would pass for this one's.
            buyer.unlink(missing_ok=True)
    if as_json:
        return json.dumps({"files": understood} | _summary(scenario, report), indent=2)
    lines = [as_text(file, zone=not scenario.utc) for file in understood]
    lines += ["", str(report)]
    lines += [f"wrote {file}" for file in files]
    return "\n".join(lines)


def _summary(scenario: Scenario, report: Report) -> dict[str, Any]:
    """The report as plain values."""
    plan = report.first
    assert report.accounts is not None
    return {
        "budget": report.budget,
        "spent": report.spent,
        "rule": scenario.plan.rule,
        "delay": scenario.series.delay,
        "every": scenario.every,
        "sample": scenario.plan.sample,
        "coverage": report.coverage,
        "expected_regret": plan.expected_regret,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "certificate": plan.certificate,
        "marginal_value": plan.marginal_value,
        "sources": _sources(plan),
        "accounts": _records(report.accounts),
        "vendors": _records(report.vendors),
        "rows": report.rows,
        "verdict": report.verdict,
        "best_budget": report.best.budget if report.best else None,
        "worth": vars(report.worth) if report.worth else None,
    }


def _records(table: pd.DataFrame) -> list[Any]:
    """A table's rows with their labels. JSON has no NaN, so that becomes null."""
    return table.astype(object).where(table.notna(), None).reset_index().to_dict("records")


def _sources(plan: Plan) -> list[dict[str, Any]]:
    """A row of plain values for each source."""
    table = plan.table().rename(columns=lambda name: name.replace("ε", "epsilon").replace(" ", "_"))
    rows, tiers = _records(table), plan.tiers
    for row, source, promise in zip(rows, plan.sources, plan.promises, strict=True):
        row["mechanism"] = str(source.mechanism)
        row["promise"] = promise
        if tiers:
            row["tier"] = tiers.get(row["source"])
    return rows


def _files(study: Study, report: Report, time_limit: float) -> dict[str, bytes]:
    from .charts import charts

    step("making the files")
    buyer = {"buyer.npz": to_bytes(report.buyer.state)} if report.buyer else {}
    return {
        **buyer,
        "plan.json": plan_bytes(report.plan),
        "plan.csv": csv_bytes(_sources(report.first)),
        "vendors.csv": csv_bytes(_records(report.vendors)),
        "regret.csv": csv_bytes(report.rows),
        "prior.csv": dated_csv(study.samples.outlook, " "),
    } | charts(report, time_limit)

"""A wrong argument gets a ValueError that names it, and a right one is taken in any form."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.study import study
from scenarios import study_of, weekly_series

SERIES = weekly_series(0, 500, width=1)
STUDY = study_of(SERIES)
PLAN = STUDY.run(3).plan


@pytest.mark.parametrize("value", [pd.NA, np.array([1, 2])])
@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("scope", lambda x: dplqr.Source(1, 1, 1, scope=x)),
        ("rule", lambda x: STUDY.run(1, rule=x)),
        ("refit", lambda x: STUDY.trials([1], refit=x)),
        ("progress", lambda x: dplqr.allocate(STUDY.fusion(), PLAN.sources, 1, progress=x)),
        ("scaled", lambda x: dplqr.Buyer(SERIES, STUDY.system, PLAN.sources, 1, scaled=x)),
        ("lead", lambda x: dplqr.read_forecasts(SERIES, lead=x)),
        ("path", PLAN.save),
        ("path", dplqr.Buyer.load),
    ],
)
def test_a_value_with_no_truth(name, call, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        call(value)


@pytest.mark.parametrize("start", [True, "abc", 3, pd.NaT, ""])
def test_a_start_that_is_no_time(start):
    with pytest.raises(ValueError, match="start must be a time"):
        PLAN.forecast(SERIES, [None], start)


def test_a_plan_file_whose_first_stamp_is_no_time(tmp_path):
    PLAN.save(file := tmp_path / "plan.json")
    content = json.loads(file.read_text())
    content["forecaster"]["since"] = "x"
    file.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="forecaster.since: Invalid isoformat"):
        dplqr.Plan.load(file)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_business_hours_stay_business_hours(unit):
    hours = pd.date_range("2024-01-01 09:00", periods=500, freq="bh").as_unit(unit)
    assert [*study_of(SERIES.set_axis(hours), season=8).series.index] == [*hours]


def test_too_many_sources_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(study, "prepare", lambda *_: pytest.fail("the work began"))
    system, vendor = dplqr.LQR(np.eye(11), 1, -1, 1, 1, 24), (dplqr.Source(1, 1, 1), "linear")
    with pytest.warns(UserWarning, match="Keep at most 22 of the 23 sources"):
        large = dplqr.Study(weekly_series(0, 2000, 11), system, [vendor] * 23, test=0.3)
    with pytest.raises(ValueError, match="Keep at most 22 of the 23 sources"):
        large.run(1)


def test_the_papers_rule_takes_more_sources(monkeypatch):
    monkeypatch.setattr(dplqr._checks, "MAX_JOINT_ENTRIES", 2)
    with pytest.warns(UserWarning, match="use the paper's rule"):
        large = study_of(SERIES)
    assert large.run(3, rule="paper").rows == STUDY.run(3, rule="paper").rows


@pytest.mark.needs("opendp")
@pytest.mark.parametrize(
    ("epsilon", "top", "shares"), [(1e-200, 1e150, [1, 1]), (1, 1e150, [1, 1e-200])]
)
def test_noise_that_would_overflow(epsilon, top, shares):
    with pytest.raises(ValueError, match="overflows"):
        dplqr.release([0, 0], epsilon, (0, top), shares=shares)


def test_a_mechanism_that_is_a_plain_dataclass():
    @dataclass
    class Normal(dplqr.NoisyForecast):
        spread: float = 1.0

        def variance(self, epsilon, sensitivity, entries):
            return (self.spread / epsilon) ** 2

        def perturb(self, values, epsilon, sensitivity, rng):
            return values + rng.normal(0, self.spread / epsilon, values.shape)

    sources = [dplqr.Source(50, 2, 1, mechanism=Normal(size)) for size in (1e3, 1)]
    vendors = [(source, "linear") for source in sources]
    report = dplqr.Study(SERIES, STUDY.system, vendors, test=0.3).run(2)
    assert report.first.variances[0] > 1e4 * report.first.variances[1]


def test_a_run_tries_no_curve_far_past_its_budget():
    def curve(payment):
        assert payment < 1e3
        return payment**0.5

    vendor = dplqr.Source.from_curve(curve), "linear"
    report = dplqr.Study(SERIES, STUDY.system, [vendor], test=0.3).run(2)
    assert "paying nothing" in report.table().index and "Further budget" not in str(report)

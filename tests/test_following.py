"""Following a plan: what a source sends, and what happens when it sends nothing."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dplqr
from dplqr.cli import main
from problems import RULES, sample, scalar_psi
from scenarios import counted_parts

PSI = scalar_psi(4)
TRUTH, FORECASTS, PRIOR = sample(np.random.default_rng(0))
SOURCES = [
    dplqr.Source(20, 2, 0.3, name="a"),
    dplqr.Source(90, 3, 1, scope="release"),
    dplqr.Source(9, 1, 1),
]
OPENDP = pytest.mark.needs("opendp")


@OPENDP
@pytest.mark.parametrize("sensitivity", [0.5, 1, 2])
def test_each_entry_gets_the_stated_epsilon_whatever_its_width(sensitivity):
    widths, source = np.array([10_000, 100, 10, 1]), dplqr.Source(60, 1, 0, sensitivity)
    plan = dplqr.allocate(dplqr.LinearFusion.fit(PSI, TRUTH, FORECASTS[:1]), [source], 0)
    plan = replace(plan, bounds=np.array([widths, 2 * widths]))
    sent = plan.release(0, np.tile(1.2 * widths, (600, 1)))
    assert plan.epsilon_per_entry[0] == 30
    for noise in (sent / widths - 1.2).T:
        assert stats.kstest(noise, stats.laplace(0, sensitivity / 30).cdf).pvalue > 1e-9
    assert plan.variances[0] == pytest.approx(2 * (sensitivity / 30) ** 2)
    with pytest.warns(UserWarning, match="clipped; check its units"):
        plan.release(0, np.zeros(4))


@OPENDP
def test_a_plan_without_bounds_takes_a_lower_end():
    plan = dplqr.allocate(fit(RULES[0], FORECASTS[:1]), [dplqr.Source(1e9, 1, 0)], 0)
    sent = plan.release(0, [-0.3, -0.2, 0.1, 0.7], lower=-0.5)
    np.testing.assert_allclose(sent, [-0.3, -0.2, 0.1, 0.5], atol=1e-5)


def fit(rule, forecasts):
    prior = {"prior": PRIOR} if rule is dplqr.LinearFusion else {}
    options = {} if rule is dplqr.IndependentFusion else {"shrinkage": 0.01}
    return rule.fit(PSI, TRUTH, forecasts, **prior, **options)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kept", [[0, 2], [1]])
def test_without_a_release_the_plan_is_that_of_the_other_sources(rule, kept, tmp_path):
    dplqr.allocate(fit(rule, FORECASTS), SOURCES, 2).save(tmp_path / "plan.json")
    plan = dplqr.Plan.load(tmp_path / "plan.json")
    same = [dplqr.Source(2 * plan.epsilon_per_entry[i], 1, 0) for i in kept]
    alone = dplqr.allocate(fit(rule, FORECASTS[kept]), same, 0)
    for rows in (slice(None), 3):
        releases = [FORECASTS[i, rows] if i in kept else None for i in range(3)]
        expected = alone.combine(FORECASTS[kept][:, rows], PRIOR[rows])
        np.testing.assert_allclose(plan.combine(releases, PRIOR[rows]), expected, atol=1e-7)


def test_with_no_release_only_a_prior_can_help():
    fusion = dplqr.LinearFusion.fit(PSI, TRUTH, FORECASTS, PRIOR, keep_prior=True)
    np.testing.assert_allclose(dplqr.allocate(fusion, SOURCES, 2).combine([None] * 3, PRIOR), PRIOR)
    uniform = dplqr.allocate(fit(dplqr.IndependentFusion, FORECASTS), SOURCES, 2, "uniform")
    np.testing.assert_allclose(uniform.combine([None, *FORECASTS[1:]]), FORECASTS[1:].mean(axis=0))
    with pytest.raises(ValueError, match="every release is missing"):
        uniform.combine([None] * 3)


@pytest.mark.parametrize(
    ("source", "message"), [(3, "at most 2"), (-1, "at least 0"), ("b", "one of 'a', 'source 2'")]
)
def test_an_unknown_source_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        dplqr.allocate(fit(RULES[0], FORECASTS), SOURCES, 2).release(source, PRIOR[0])


MIXED = """
budget = 4
[series]
file = "total.csv"
delay = 12
[plan]
sample = "exact"
[system]
horizon = 3
[split]
test = 0.3
[[sources]]
name = "base"
counts = "base.csv"
per_person = 2
max_epsilon = 1
steepness = 3
midpoint = 1
[[sources]]
name = "sign"
mechanism = "symbol"
forecaster = "linear"
window = 6
max_epsilon = 6
steepness = 3
midpoint = 1
[[sources]]
name = "plain"
forecaster = "linear"
window = 3
scope = "entry"
max_epsilon = 10
steepness = 3
midpoint = 1
"""


@pytest.fixture
def scenario(tmp_path):
    parts = counted_parts(0, 1500)
    sum(parts).to_csv(tmp_path / "total.csv")
    parts[0].astype(int).to_csv(tmp_path / "base.csv")
    (tmp_path / "scenario.toml").write_text(MIXED)
    return tmp_path / "scenario.toml"


@OPENDP
def test_three_mechanisms_from_a_scenario_to_tomorrows_forecast(scenario, tmp_path, capsys):
    assert main(["run", str(scenario), "--json", "--out", str(tmp_path / "out")]) == 0
    answer = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    counts, symbol, laplace = answer["sources"]
    assert answer["gap"] <= 1e-3 and "codebooks and count filters" in answer["certificate"]
    assert "any 2 events together" in counts["promise"] and counts["epsilon_per_release"] is None
    assert "whole release" in symbol["promise"] and "one entry" in laplace["promise"]
    assert symbol["epsilon_per_record"] == 6 * symbol["epsilon_per_entry"]
    regrets = {row["method"]: row["realised_regret"] for row in answer["rows"]}
    assert regrets["plan"] < 0.7 * regrets["free"]

    plan = dplqr.Plan.load(tmp_path / "out/plan.json")
    plan.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "out/plan.json").read_bytes()
    base, *_ = parts = counted_parts(0, 1500)
    history, start = sum(parts), base.index[-1] + base.index.freq
    prior = plan.forecaster.predict(history, start)
    sent = [plan.release("base", base), plan.release(1, prior + 20, prior), plan.release(2, prior)]
    assert isinstance(sent[0], pd.DataFrame) and type(sent[1]) is int and sent[2].shape == (6,)
    assert plan.forecast(history, sent, start).index.equals(prior.index)
    shuffled = plan.combine([None, sent[1], prior.iloc[::-1, ::-1]], prior)
    np.testing.assert_allclose(shuffled, plan.combine([None, sent[1], prior], prior))
    with pytest.raises(ValueError, match="prior is missing"):
        plan.release("sign", prior)
    stale = prior.shift(-50, freq="h")
    with pytest.raises(ValueError, match="but the forecast is for"):
        plan.release("sign", stale, prior)
    with pytest.raises(ValueError, match="release of 'plain' is for"):
        plan.forecast(history, [None, None, stale], start)
    unwilling = replace(plan, sources=tuple(replace(s, midpoint=30) for s in plan.sources))
    assert unwilling.release(0, base) is unwilling.release(1, prior, prior) is None


def test_rows_only_where_something_happened(scenario, tmp_path, capsys):
    base = pd.read_csv(tmp_path / "base.csv")
    base[base.index % 5 != 3].to_csv(tmp_path / "base.csv", index=False)
    assert main(["run", str(scenario)]) != 0
    assert 'set missing = "zero"' in capsys.readouterr().err
    scenario.write_text(MIXED.replace("per_person = 2", 'missing = "zero"'))
    assert main(["run", str(scenario)]) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("per_person = 2", "window = 2", "window does not apply to counts"),
        ("per_person = 2", 'mechanism = "symbol"', "go only with each other"),
        ("per_person = 2", 'forecaster = "linear"', "only one of them"),
        ("per_person = 2", 'issued = "x"', "applies only to a source with a file"),
        ('mechanism = "symbol"', 'mechanism = "counts"', "go only with each other"),
        ("window = 6", 'window = 6\nscope = "entry"', "remove scope"),
        ("window = 3", "window = 3\nper_person = 2", "only to a source of counts"),
        ("[plan]", '[plan]\nrule = "paper"', "need the linear rule"),
    ],
)
def test_settings_that_do_not_go_together(scenario, capsys, old, new, message):
    scenario.write_text(MIXED.replace(old, new))
    assert main(["run", str(scenario)]) != 0
    assert message in capsys.readouterr().err


def test_no_huge_number_in_a_plan_file_gets_past_as_an_overflow(scenario, tmp_path):
    assert main(["run", str(scenario), "--out", str(tmp_path / "out")]) == 0
    content, tried = json.loads((path := tmp_path / "out/plan.json").read_text()), 0

    def places(node):
        keys = node if isinstance(node, dict) else range(min(len(node), 3))
        for key in keys:
            if isinstance(node[key], dict | list):
                yield from places(node[key])
            elif type(node[key]) in (int, float):
                yield node, key

    for node, key in list(places(content)):
        value, node[key] = node[key], 10**400
        path.write_text(json.dumps(content))
        with pytest.raises(ValueError, match="is not a usable plan") as refusal:
            dplqr.Plan.load(path)
        assert "int too large" not in str(refusal.value), key
        node[key], tried = value, tried + 1
    assert tried > 100

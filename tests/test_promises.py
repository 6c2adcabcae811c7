"""Each printed ε against a count of the releases that a changed input really reaches."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dplqr
from dplqr.mechanisms import MECHANISMS
from dplqr.promises import rounded
from dplqr.study import study as study_module
from scenarios import weekly_series

SERIES, BOUNDS, BUDGET = weekly_series(0, 900, 1), (0, 100), 3
#: The step whose data changes. The test starts at 300.
STEP = 480
NUMBER = r"([\d,]*\.?\d+(?:e[-+]\d+)?)"


class Private(dplqr.LinearForecaster):
    """Reads its own copy of the series, in which one step may differ from the public one."""

    change = 0

    def predict(self, past):
        return super().predict(
            past + self.change * np.isclose(past, SERIES.iloc[STEP, 0] / 100, 0, 1e-13)
        )


def forecasts(kind, size, horizon, changed):
    """A forecaster with that window, or a table that is issued once in so many steps."""
    if kind == "forecaster":
        model = Private(size)
        model.change = 0.2 * (changed == "record")
        return model
    issued = np.arange(0, 900, size).repeat(size + horizon)
    target = issued + np.resize(range(size + horizon), len(issued))
    issued, target = issued[target < 900], target[target < 900]
    reached = {
        "record": (issued == STEP) & (target == STEP + horizon - 1),
        "step": target == STEP,
        None: 0,
    }[changed]
    values = SERIES.to_numpy()[target, 0] + np.random.default_rng(0).normal(0, 1, len(target))
    times = {"issued": SERIES.index[issued], "target": SERIES.index[target]}
    return pd.DataFrame(times | {"zone 0": values + 20 * reached})


def drawn(seed):
    """Two sources that read the same data, and a study's settings."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    vendors = []
    for name in "ab":
        options = {"mechanism": pick("laplace", "gaussian", "symbol"), "dataset": "meters"}
        options |= {"scope": pick("entry", "release", "record"), "window": pick(None, 1, 2, 9)}
        source = dplqr.Source(rng.uniform(2, 9), 2, 1, name=name, **options)
        vendors.append((source, pick("forecaster", "table"), pick(1, 4, 24)))
    settings = {"every": pick(1, 1, 3), "sample": pick("exact", "private"), "bounds": BOUNDS}
    return vendors, pick(1, 2, 5), settings | {"test": SERIES.index[300]}


def studied(vendors, horizon, settings, changed=None):
    pairs = [(source, forecasts(*kind, horizon, changed)) for source, *kind in vendors]
    return dplqr.Study(SERIES, dplqr.LQR(1, 1, -1, 1, 1, horizon), pairs, **settings)


def sent(study, monkeypatch):
    """For each source, the values that its mechanism was given, and the ε of each release."""
    found = defaultdict(lambda: ([], []))
    with monkeypatch.context() as patch:
        for kind in {type(x) for x in MECHANISMS.values()}:

            def simulate(self, question, values, epsilon, rng, real=kind.simulate):
                given, spent = found[rng.bit_generator.seed_seq.spawn_key]
                given.extend(values)
                each = values.shape[1] if self is MECHANISMS["laplace"] else 1
                spent.extend([epsilon * each] * len(values))
                return real(self, question, values, epsilon, rng)

            patch.setattr(kind, "simulate", simulate)
        study.trials([BUDGET])
    return [[*map(np.array, found[key])] for key in sorted(found)]


def printed(pattern, text):
    return [float(x.replace(",", "")) for x in re.findall(pattern.replace("#", NUMBER), text)]


def check_promises(vendors, horizon, settings, monkeypatch):
    report = (study := studied(vendors, horizon, settings)).run(BUDGET, gap=1e-6)
    before, plan, text = sent(study, monkeypatch), report.first, str(report)
    record, step = (
        [
            (np.abs(old - new) > 1e-9).any(axis=1)
            for (old, _), (new, _) in zip(
                before, sent(studied(vendors, horizon, settings, x), monkeypatch), strict=True
            )
        ]
        for x in ("record", "step")
    )
    # A promise is for the plan's payments. The accounts are for those made during the test.
    releases = plan.epsilon_per_release
    if settings["sample"] == "exact":
        np.testing.assert_allclose(releases, [epsilons.max() for _, epsilons in before])
    counts, accounts = np.sum(record, axis=1), []
    for i, (promise, (source, kind, _)) in enumerate(zip(plan.promises, vendors, strict=True)):
        own, known = (
            promise.split(" The 2 sources")[0],
            kind == "forecaster" or source.stated_window,
        )
        assert all(x >= releases[i] * (1 - 1e-9) for x in printed("release gives up #", own))
        assert all(x >= counts[i] for x in printed(r"(?:over the|used) #", own))
        claims = printed(r"ε = #(?: with δ = \S+)? protects a record", own)
        claims += printed("times, gives up #", own)
        rows = re.findall(rf"^{source.name}  +(.*)", text, re.MULTILINE)
        claims += printed("#", rows[0].split()[3])
        assert bool(claims) == bool(known)
        assert all(x >= counts[i] * releases[i] * (1 - 1e-9) for x in claims)
        assert all(
            x >= counts[i] * plan.sources[i].channel.delta * (1 - 1e-9)
            for x in printed(r"times, gives up \S+ with δ = #", own)
            + printed("δ = # protects a record", own)
        )
        spent = before[i][1]
        accounts.append([len(spent), spent.max(), spent[step[i]].sum(), spent.sum()])
        assert (printed("#", rows[1]) >= np.multiply(accounts[-1], 1 - 1e-9)).all()
    assert printed("from each gives up ε = #", plan.promises[0])[0] >= releases.sum() * (1 - 1e-9)
    assert all(x >= counts @ releases * (1 - 1e-9) for x in printed("a record gives up #", promise))
    together = printed("#", re.search("all that read 'meters'(.*)", text)[1])
    assert (together >= np.sum(accounts, axis=0) * (1 - 1e-9)).all()
    return counts, report


@pytest.mark.filterwarnings("ignore:source")
@pytest.mark.parametrize("seed", range(20))
def test_no_printed_promise_is_under_the_count(seed, monkeypatch):
    check_promises(*drawn(seed), monkeypatch)


def test_the_forecasters_window_counts_and_the_check_can_fail(monkeypatch):
    source = dplqr.Source(4, 1, 0, scope="record", dataset="meters", window=1)
    vendors = [(replace(source, name=name), "forecaster", 24) for name in "ab"]
    case = vendors, 2, {"test": SERIES.index[300], "sample": "exact", "bounds": BOUNDS}
    counts, report = check_promises(*case, monkeypatch)
    assert counts.tolist() == [24, 24] and "over the 24 release(s)" in report.plan.promises[0]
    assert "fitted on are not covered" in str(report)
    monkeypatch.setattr(study_module, "with_reach", lambda source, *_: source)
    with pytest.raises(AssertionError):
        check_promises(*case, monkeypatch)


def test_an_unknown_window_stays_unknown(tmp_path):
    source = replace(dplqr.Source(4, 1, 0, scope="record"), name="a")
    dplqr.allocate(dplqr.IndependentFusion([[1]], [[[1]]]), [source], 1).save(tmp_path / "plan")
    plan = dplqr.Plan.load(tmp_path / "plan")
    assert source.window == 1 and "record" not in plan.promises[0]
    assert plan.table()["ε per record"].isna().all()


def test_an_event_in_counts_and_in_forecasts():
    counts = dplqr.Source.from_prices({1: 3}, mechanism="counts", per_person=2, dataset="rides")
    symbol = dplqr.Source.from_prices({1: 2}, mechanism="symbol", window=5, dataset="rides")
    text = dplqr.source.together([counts, symbol], np.ones(2), 4)
    assert "ε = 3.5 of one event, and all that use the event give up 11.5." in text
    system = dplqr.LQR(1, 1, -1, 1, 1, 2)
    table = dplqr.Buyer(SERIES, system, [symbol, symbol], 2).table()
    assert table["ε per dataset"].tolist() == [4, 4]


def test_every_view_of_a_plan_rounds_an_epsilon_up():
    source = dplqr.Source.from_prices({1: 1.5612}, window=878)
    report = studied([(source, "table", 1)], 1, {"test": 0.3}).run(1)
    for text in (str(report), report._repr_html_(), report.plan._repr_html_()):
        assert "1.57" in text and "1,380" in text and not re.search(r"\b1\.56|137\d", text)
    for epsilon in 10 ** np.random.default_rng(0).uniform(-20, 20, 500):
        assert epsilon <= float(rounded(epsilon).replace(",", "")) <= 1.01 * epsilon

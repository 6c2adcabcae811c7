"""A promise to each customer on its way through plans, buyers, studies and the commands."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dp_accounting import get_sigma_gaussian
from scipy import special

import dplqr
from dplqr.cli import main
from dplqr.mechanisms.customer import PerCustomer
from parties import COUNTS, SERIES, START, SYMBOL, buyer_of, counted, informed, turn, vendor_of
from problems import RULES, sample, scalar_psi
from scenarios import offers, weekly_series

#: The second series is a hundred times as wide as the first.
LOAD = SERIES * [1, 100]
SAID = informed(SERIES, 0.2) * [1, 100]
MECHANISMS = ["gaussian", "laplace"]
EACH = pytest.mark.parametrize("mechanism", MECHANISMS)


def source_of(mechanism, **terms):
    """Noise of about a tenth of a surprise, at a window every six hours."""
    size = {"gaussian": 1e-3, "laplace": 5e-5}[mechanism]
    usual = {"mechanism": mechanism, "customer": size, "per_year": 1460, "name": mechanism}
    return dplqr.Source(2, 2, 1, **usual | terms)


def table_of(said=SAID, horizon=3):
    return offers(said, horizon, lambda y, _, target: y[target])


def variance_of(source, epsilon, entries):
    """Of the noise on each entry, in real units, from the definitions alone."""
    if epsilon == 0:
        return 1e60
    values = source.per_year * entries
    if source.mechanism == "laplace":
        return 2 * (values * source.customer / epsilon) ** 2
    return values * (source.customer * get_sigma_gaussian(epsilon, source.delta)) ** 2


def problem(seed, rule, mechanisms, listed):
    """A rule, sources with noise about as large as their errors, and the ε for each payment."""
    rng = np.random.default_rng(seed)
    truth, forecasts, prior = sample(rng, len(mechanisms), 3)
    extra = [prior, 0.01] if rule is dplqr.LinearFusion else []
    sources, curves = [], []
    for mechanism in mechanisms:
        size = rng.uniform(0.3, 1) / {"gaussian": 140, "laplace": 1500}[mechanism]
        terms = {"mechanism": mechanism, "customer": size}
        if listed:
            prices = dict(zip([1, 2, 3], rng.uniform(0.2, 2, 3).cumsum(), strict=True))
            sources.append(dplqr.Source.from_prices(prices, **terms))
            curves.append(lambda paid, prices=prices: prices.get(min(int(paid), 3), 0))
        else:
            a, b, c = rng.uniform([2, 1, 0.5], [6, 3, 2])
            sources.append(dplqr.Source(a, b, c, **terms))
            curves.append(lambda paid, a=a, b=b, c=c: a * special.expit(b * (paid - c)))
    return rule.fit(scalar_psi(3), truth, forecasts, *extra), sources, curves


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("mechanisms", "listed"),
    [
        (["gaussian"] * 3, False),
        (["laplace"] * 3, False),
        (["gaussian", "laplace", "gaussian"], False),
        (MECHANISMS * 2, True),
    ],
    ids=["gaussian", "laplace", "mixed", "price lists"],
)
def test_the_certified_plan_is_as_good_as_the_best_on_a_grid(rule, mechanisms, listed):
    fusion, sources, curves = problem(RULES.index(rule), rule, mechanisms, listed)
    plan, cells = dplqr.allocate(fusion, sources, 4, gap=1e-3, time_limit=60), 4 if listed else 32
    pairs = list(zip(sources, curves, strict=True))
    table = [[variance_of(x, f(4 * k / cells), 3) for k in range(cells + 1)] for x, f in pairs]
    splits = itertools.product(range(cells + 1), repeat=len(sources))
    grid = [[row[k] for row, k in zip(table, x, strict=True)] for x in splits if sum(x) == cells]
    regrets = fusion.solve(np.array(grid)).regret
    assert plan.gap <= 1e-3 and plan.lower_bound <= regrets.min() * (1 + 1e-5)
    assert plan.expected_regret <= regrets.min() * 1.001 < np.median(regrets)
    own = [variance_of(x, f(y), 3) for (x, f), y in zip(pairs, plan.incentives, strict=True)]
    assert plan.expected_regret == pytest.approx(fusion.solve(np.array([own])).regret[0], 1e-4)
    np.testing.assert_array_equal(plan.epsilon_per_customer, plan.epsilons)


@EACH
def test_six_sources_are_certified_in_good_time(mechanism):
    fusion, sources, _ = problem(0, dplqr.LinearFusion, [mechanism] * 6, listed=False)
    plan = dplqr.allocate(fusion, sources, 5, gap=1e-3, time_limit=120)
    assert plan.gap <= 1e-3
    assert plan.expected_regret <= dplqr.allocate(fusion, sources, 5, "acs").expected_regret * 1.001


def test_both_forms_of_acs_know_a_customers_noise():
    fusion, sources, curves = problem(0, dplqr.IndependentFusion, ["laplace"] * 3, listed=False)
    closed, program = (dplqr.allocate(fusion, sources, 4, x) for x in ("acs", "acs-cvxpy"))
    np.testing.assert_allclose(closed.incentives, program.incentives, atol=1e-2)
    bought = zip(sources, curves, closed.incentives, strict=True)
    wanted = [variance_of(source, curve(paid), 3) for source, curve, paid in bought]
    np.testing.assert_allclose(closed.variances, wanted)


def test_a_replay_equals_real_vendors_that_draw_its_noise(tmp_path, monkeypatch):
    sources = [source_of("gaussian", per_year=4380), source_of("laplace", per_year=4380)]
    sources[1] = replace(sources[1], covers="zone 1", customer=1e-3)
    tables, end = {"gaussian": SAID.copy(), "laplace": SAID}, START + 120
    tables["gaussian"].iloc[START + 50] = np.nan
    buyer = buyer_of(*sources, series=LOAD)
    run = dplqr.replay(buyer, tables, LOAD[: end + 1], every=2, seed=5)

    streams = dict(zip([1e-6, 0], np.random.default_rng(5).spawn(2), strict=True))

    def release(self, question, values, epsilon):
        return self.noise.perturb(values[None], epsilon, self.customer, streams[self.delta])[0]

    monkeypatch.setattr(PerCustomer, "release", release)
    vendors = {"gaussian": vendor_of(sources[0]), "laplace": dplqr.Vendor(sources[1])}
    for now, wanted in zip(range(START, end, 2), run.forecast, strict=True):
        found = turn(buyer, vendors, tables, LOAD[now : now + 2])
        np.testing.assert_allclose(found.to_numpy().ravel(), wanted, rtol=1e-5)
        if now == START + 40:
            buyer.save(tmp_path / "buyer")
            buyer = dplqr.Buyer.load(tmp_path / "buyer")
    for name, vendor in vendors.items():
        assert vendor.statement() == pytest.approx(run.accounts.loc[name].to_dict(), rel=1e-5)
    assert np.ptp(run.payments[:, 1]) > 0.01 and run.regret.sum() < 0.5 * run.free.sum()
    bought = [x.epsilon(y) for x, y in zip(sources, buyer.table()["payment"], strict=True)]
    assert buyer.table()["ε per customer"].tolist() == bought


@pytest.mark.needs("opendp")
@EACH
def test_real_releases_beat_the_free_forecast(mechanism):
    source = source_of(mechanism)
    buyer, vendors, errors = buyer_of(source), {mechanism: vendor_of(source)}, []
    for now in range(START, START + 240, 6):
        free = buyer.predict()
        forecast = turn(buyer, vendors, {mechanism: informed(error=0.2)}, SERIES[now : now + 6])
        errors.append(
            [np.sum((x - SERIES[now : now + 3]).to_numpy() ** 2) for x in (forecast, free)]
        )
    ours, free = np.sum(errors, axis=0)
    assert ours < 0.4 * free


@pytest.mark.needs("opendp")
@EACH
def test_a_tiny_epsilon_for_each_entry_is_still_asked_for(mechanism):
    source = source_of(mechanism, per_year=10**9, customer=1e-12)
    buyer = buyer_of(source)
    (request,) = buyer.ask()
    assert request.epsilon < {"laplace": 1e-8, "gaussian": 1e-4}[mechanism]
    forecast = buyer.predict([vendor_of(source).answer(request, SERIES)])
    errors = [
        abs(x - SERIES[START : START + 3]).sum(axis=None) for x in (forecast, buyer.predict())
    ]
    assert np.sum(errors[0]) < np.sum(errors[1])


def test_windows_that_would_pass_a_year_are_refused():
    source, end = source_of("gaussian", per_year=50), START + 6 * 50
    run = dplqr.replay(buyer_of(source), [SAID], SERIES[:end], 6)
    assert run.accounts["per_customer"].item() == pytest.approx(source.epsilon(3))
    with pytest.raises(ValueError, match="'gaussian': that would make 51 releases .* = 50"):
        dplqr.replay(buyer_of(source), [SAID], SERIES[: end + 6], 6)
    with pytest.raises(ValueError, match="'gaussian': that would make .* per_year = 50"):
        study_of([(source, table_of())]).run(3)
    assert not dplqr.replay(buyer_of(source), [None], SERIES, 6).accounts.any(axis=None)


def test_days_on_a_local_clock_need_one_release_more():
    """Midnight on 10 March 2025 in New York is an hour short of 365 days after that in 2024."""
    days = pd.date_range("2023-06-01", "2025-03-15", tz="America/New_York")
    series, system = SERIES[: len(days)].set_axis(days), dplqr.LQR(np.eye(2), 1, -1, 1, 1, 1)

    def replayed(per_year):
        buyer = dplqr.Buyer(series[:270], system, [source_of("laplace", per_year=per_year)], 3)
        return dplqr.replay(buyer, [series], series)

    with pytest.raises(ValueError, match="would make 366 releases"):
        replayed(365)
    run = replayed(366)
    assert run.accounts["per_customer"].item() == pytest.approx(run.buyer.sources[0].epsilon(3))


def study_of(vendors, series=LOAD, system=None, **settings):
    system = system or dplqr.LQR(np.eye(series.shape[1]), 1, -1, 1, 1, 3)
    return dplqr.Study(series, system, vendors, **{"test": 0.3, "every": 6} | settings)


@pytest.mark.needs("opendp")
@EACH
@pytest.mark.parametrize("sample", ["exact", "private"])
@pytest.mark.parametrize("columns", [["zone 1"], ["zone 0", "zone 1"]], ids=["one", "two"])
def test_a_study_keeps_a_vendors_account_and_leaves_a_plan_in_real_units(
    mechanism, sample, columns, tmp_path
):
    series, source = LOAD[columns][:1300], source_of(mechanism)
    report = study_of([(source, table_of(SAID[columns]))], series, sample=sample).run(3)
    regrets = report.table()["realised_regret"]
    assert regrets["plan"] < 0.3 * regrets["free"]
    text = " ".join(str(report).split())
    assert "protects one customer over any 365 days, in at most 1,460 releases" in text
    assert f"assumes that the customer moves no entry by more than {source.customer:g}" in text
    assert "ε/365 days" in text and "nan" not in text.split() and "inf" not in text.split()

    vendor, (request,) = dplqr.Vendor(source, columns=columns), report.buyer.ask()
    for start in report.stamps:
        stamps = [x.isoformat() for x in pd.date_range(start, periods=3, freq="h")]
        vendor.answer(replace(request, start=stamps[0], stamps=stamps), SAID)
    assert vendor.statement() == pytest.approx(report.accounts.iloc[0].to_dict())

    report.plan.save(tmp_path / "plan.json")
    plan, d = dplqr.Plan.load(tmp_path / "plan.json"), 3 * len(columns)
    assert plan.sources == (source,) and plan.variances == report.plan.variances
    variance = variance_of(source, source.epsilon(3), d)
    narrowest = np.ptp(plan.bounds, axis=0).min()
    assert plan.variances[0] * narrowest**2 == pytest.approx(variance, rel=1e-4)
    noise = (plan.release(0, np.full((1200 // d, d), 1e6)) - 1e6).reshape(-1, len(columns))
    np.testing.assert_allclose(noise.std(axis=0), variance**0.5, rtol=0.3)
    sent = plan.release(0, SAID[columns][1300:1303])
    pd.testing.assert_frame_equal(
        plan.forecast(series, [sent]), report.plan.forecast(series, [sent])
    )
    with pytest.raises(ValueError, match="this plan is for scaled values"):
        report.first.release(0, SAID[columns][1300:1303].to_numpy().ravel())


@EACH
def test_simulated_noise_is_alike_in_real_units_on_series_of_any_width(mechanism):
    source = source_of(mechanism)
    plan = study_of([(source, table_of())]).run(3).plan
    # With these weights, what the controller acts on is the release itself.
    plain = replace(plan, weights=np.eye(6)[None], offset=np.zeros(6), prior_weights=None)
    truth = np.full((4000, 6), -1e4)
    noise = dplqr.backtest(plain, np.eye(6), truth, truth[None]).forecast - truth
    np.testing.assert_allclose(noise.var(axis=0), variance_of(source, source.epsilon(3), 6), 0.1)


@pytest.mark.parametrize("sample", ["exact", "private"])
def test_a_study_mixes_customers_with_other_sources(sample):
    sources = [replace(x, dataset="meters") for x in (*map(source_of, MECHANISMS), SYMBOL)]
    table = table_of(informed())
    vendors = [*((source, table) for source in sources), (COUNTS, counted())]
    report = study_of(vendors, SERIES, sample=sample).run(5)
    assert report.verdict["worthwhile"] and report.first.gap <= 1e-3
    promised = [True, True, False, False]
    assert report.accounts["per_customer"].notna().tolist() == promised
    assert report.plan.table()["ε per customer"].notna().tolist() == promised
    assert report.plan.table()["ε per entry"].notna().tolist() == [False, False, True, False]
    assert "of a customer of 5e-05." in report.plan.promises[0]
    assert "nan" not in str(report).lower().split()


def test_a_short_test_quotes_its_saving_at_the_epsilon_of_a_whole_year():
    series, terms = weekly_series(0, 2400, 1), {"customer": 1e-3, "dataset": "meters"}
    sources = [
        dplqr.Source.from_prices({0: epsilon}, mechanism=mechanism, **terms)
        for epsilon, mechanism in [(1.0, "gaussian"), (4.0, "laplace")]
    ]
    vendors = [(source, table_of(informed(series), 6)) for source in sources]
    alone, both = (study_of(vendors[:n], series, dplqr.Purchase(6)).run(1) for n in (1, 2))
    assert alone.accounts["per_customer"].item() < 0.6
    assert "one customer over 365 days" in str(alone) and "At ε = 1 this vendor saves" in str(alone)
    assert "At ε ≤ 5 these vendors save" in str(both)
    assert "a customer of 0.001 gives up ε = 5 with δ = 1e-06" in both.plan.promises[0]


TERMS = """name = "north"
file = "forecasts.csv"
lead = "1D"
mechanism = "{}"
customer = 0.001
per_year = 400
prices = [[1, 1], [9, 4]]
"""
SCENARIO = """budget = 2
series.file = "load.csv"
purchase.horizon = 6
split.test = 0.3
[[sources]]
name = "other"
forecaster = "linear"
window = 6
mechanism = "symbol"
prices = [[1, 4]]
[[sources]]
"""


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"JSON has no {name}"))


@pytest.mark.needs("opendp")
@EACH
def test_the_commands_take_such_terms_in_both_files(mechanism, tmp_path, monkeypatch, capsys):
    def call(line, status=0):
        found, output = main(line.split()), capsys.readouterr()
        assert found == status, output.err
        return output.err if status else output.out

    monkeypatch.chdir(tmp_path)
    terms, shop = TERMS.format(mechanism), 'version = 1\nledger = "north.db"\n[source]\n'
    SERIES.iloc[:1200, :1].to_csv("load.csv"), informed().iloc[:1300, :1].to_csv("forecasts.csv")
    Path("s.toml").write_text(SCENARIO + terms), Path("v.toml").write_text(shop + terms)
    assert "one customer over any 365 days" in " ".join(call("run s.toml --out out").split())
    summary = strict(call("run s.toml --json"))
    assert [x["epsilon_per_customer"] for x in summary["sources"]] == [None, 1]
    assert [x["per_customer"] is None for x in summary["accounts"]] == [True, False]
    assert dplqr.Plan.load("out/plan.json").sources[1].customer == 0.001

    call("ledger v.toml --create")
    assert strict(call("ledger v.toml --json"))["per_customer"] == 0
    for buyer in ("out/buyer.npz", "new.npz"):
        call(f"ask s.toml --buyer {buyer}")
        assert "for one customer" in call("answer v.toml requests/north.json --out north.json")
        assert "from 1 of 2" in call(f"predict north.json --buyer {buyer} --out next.csv")
        SERIES.iloc[:1206, :1].to_csv("load.csv")
    found, text = strict(call("ledger v.toml --json")), call("ledger v.toml")
    assert found["releases"] == 2 and found["per_customer"] == pytest.approx(found["total"])
    if mechanism == "laplace":
        assert "  0.005 for one customer in any 365 days" in text
    assert "assumed to move no entry by more than 0.001" in text

    Path("plain.toml").write_text(shop + terms.replace("customer = 0.001\nper_year = 400\n", ""))
    assert "assumed to move no entry by more than 0.001" in call("ledger plain.toml")
    for old, new, line, message in [
        ("0.001", "0.002", "ledger bad.toml", "Other terms need a ledger of their own"),
        ("0.001", '"big"', "check bad.toml", "customer must be a number"),
        ("400", "0", "check bad.toml", "per_year must be at least 1"),
        ("customer = 0.001", "", "check bad.toml", "per_year applies only"),
        ("per_year = 400", 'scope = "release"', "check bad.toml", "remove scope"),
    ]:
        Path("bad.toml").write_text(shop + terms.replace(old, new))
        assert message in call(line, 1)
    Path("s.toml").write_text(SCENARIO + terms.replace("0.001", "0.002"))
    call("ask s.toml --buyer new.npz")
    assert dplqr.Buyer.load("new.npz").sources[-1].customer == 0.002

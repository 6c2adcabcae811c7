import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dplqr.experiments import arima, figures, frontier, held_out, pickups, uber
from dplqr.experiments.base import BUDGETS
from dplqr.experiments.downloads import fetch
from dplqr.forecasting.windows import futures
from dplqr.output.theme import THEME
from problems import ROOT

HOURLY = pytest.mark.needs("uber-hourly")


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("arima", arima.published),
        pytest.param("uber", uber.published, marks=pytest.mark.needs("uber-covariances")),
    ],
)
def test_published_values_and_global_optima(name, build):
    reference = pd.read_csv(ROOT / "book/published_regret.csv", index_col=0).loc[name]
    for method, plans in build().run(["uniform", "acs", "acs-cvxpy", "global"]).plans.items():
        tolerance = {"rtol": 1e-3} if "acs" in method else {"rtol": 0, "atol": 5e-6}
        published = reference[method.removesuffix("-cvxpy") + "_expected"]
        np.testing.assert_allclose([p.expected_regret for p in plans], published, **tolerance)


def test_the_true_arima_has_the_autocorrelation_of_its_order():
    steps = pd.Series(np.diff(arima.integrated_series(50_000, theta=0.5)))
    assert steps.autocorr(1) == pytest.approx(0.5 / 1.25, abs=0.02)
    assert steps.autocorr(2) == pytest.approx(0, abs=0.02)


@pytest.mark.filterwarnings("ignore:vert")  # seaborn's own call to Matplotlib
def test_the_panels_draw_the_results():
    results = arima.published().run(["uniform", "acs"])
    expected, regrets, weights, errors, _, forecasts = figures.six_panels(results).axes
    plans, tests = results.plans["acs"], results.tests["acs"]
    assert list(expected.lines[1].get_ydata()) == [plan.expected_regret for plan in plans]
    drawn = np.transpose([line.get_ydata() for line in weights.lines])
    np.testing.assert_array_equal(drawn, [plan.mean_weights for plan in plans])
    blend = results.sample.excerpt(tests[BUDGETS.index(4)].forecast)
    np.testing.assert_array_equal(forecasts.lines[2].get_ydata(), blend)
    for ax, values in [(regrets, tests[-1].regret), (errors, tests[-1].error)]:
        medians = [line.get_ydata()[0] for line in ax.containers[1].medians]
        assert medians[-1] == pytest.approx(np.median(values))
    with pytest.raises(ValueError, match=r"budget is 0\.7"):
        figures.plot_forecasts(forecasts, results, 0.7)
    with pytest.raises(ValueError, match="field"):
        figures.plot_boxes(regrets, results, "forecast")


def test_results_without_test_windows_have_two_panels():
    results = uber.rerun(with_series=False).run(["uniform"])
    ax, _ = figures.six_panels(results).axes
    with pytest.raises(ValueError, match="no test windows"):
        figures.plot_boxes(ax, results)
    with pytest.raises(ValueError, match="no test windows"):
        figures.plot_forecasts(ax, results, 1)


@pytest.mark.parametrize("size", [(4.4, 4.9), (8, 4.7)])
def test_no_label_of_the_frontier_touches_a_curve(size):
    with mpl.rc_context(THEME):
        figure = Figure(figsize=size)
        figures.plot_frontier(ax := figure.subplots(), frontier.stored())
        figure.legend(loc="outside upper center", fontsize=10)
        figure.draw_without_rendering()
    curves = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    assert len(ax.texts) == 3
    for label in ax.texts:
        box = label.get_window_extent().padded(2)
        assert label.get_fontsize() >= 10
        assert not any(curve.intersects_bbox(box, filled=False) for curve in curves)


@pytest.mark.needs("uber-raw", "uber-hourly")
def test_raw_pickups_give_the_hourly_counts_exactly():
    ours = pickups.count_pickups(pickups.read_pickups(map(fetch, pickups.RAW_FILES)))
    assert ours.shape == (2184, 4)
    pd.testing.assert_frame_equal(ours, pickups.hourly_counts()[:2184])


def test_counting_across_chunks_borders_and_quiet_hours(tmp_path):
    rows = ["5/2/2020 0:59:00,40.73975,-73.97435"] * 3 + ["5/2/2020 2:00:00,40.0,-74.0"]
    (path := tmp_path / "raw.csv").write_text("\n".join(["Date/Time,Lat,Lon", *rows]))
    counts = pickups.count_pickups(pickups.read_pickups([path], chunk_rows=2))
    assert counts.to_numpy().tolist() == [[0, 0, 0, 3], [0, 0, 0, 0], [1, 0, 0, 0]]
    path.write_text("Date/Time,Lat,Lon\n5/2/2020 0:59:00,,-74")
    with pytest.raises(ValueError, match="pickup 1 has no valid"):
        pickups.count_pickups(pickups.read_pickups([path]))


@HOURLY
def test_the_split_and_the_scaling_keep_the_test_months_out():
    series, _ = uber.scaled_series()
    hours = pickups.hourly_counts().index
    assert (len(hours), str(hours[uber.TEST[0]])) == (uber.END, "2014-08-01 00:00:00")
    assert uber.FIT[-1] + 5 <= uber.CALIBRATION[0] < uber.CALIBRATION[-1] + 5 <= uber.TEST[0]
    assert (series[: uber.TRAIN_END].max(axis=0) == 1).all()
    assert series.max() == pytest.approx(1.24, abs=0.005)


@HOURLY
def test_stored_moments_belong_to_the_stored_forecasts(tmp_path):
    uber.Networks.load().save(tmp_path)
    networks = uber.Networks.load(tmp_path)
    errors = networks.at(uber.CALIBRATION) - futures(uber.scaled_series()[0], uber.CALIBRATION, 5)
    np.testing.assert_allclose(networks.covariances, [np.cov(e.T) for e in errors], atol=1e-8)
    np.testing.assert_allclose(networks.biases, errors.mean(axis=1), atol=1e-8)
    assert networks.record["seed"] == 0 and "tsai" in networks.record["versions"]


@HOURLY
@pytest.mark.parametrize(("delay", "most"), [(0, 0.5), (24, 0.92)])
def test_the_uber_plans_never_lose_to_what_is_free(delay, most):
    study = held_out.uber_study(delay)
    np.testing.assert_allclose(
        study.samples.test.truth, futures(uber.scaled_series()[0], uber.TEST, 5)
    )
    stored = np.clip(uber.Networks.load().at(uber.TEST), 0, 1)
    np.testing.assert_allclose(study.samples.test.forecasts, stored, atol=1e-12)
    free = study.free["free"].mean()
    assert free == min(regret.mean() for regret in study.free.values()) <= most
    for run in study.trials([0, 1, 5]):
        assert run.regret.mean() <= 1.03 * free
        assert run.regret.mean() == pytest.approx(run.predicted.mean(), rel=0.15)

"""A controller's own regret is what is scored, and a purchase bids the quantile that suits it."""

import threading

import numpy as np
import pytest
from scipy.stats import norm

import dplqr
from desk import LAPLACE, SYMBOL, buyer_of, load, said, trade

SERIES = load(400)
TABLE = said(SERIES, 3)
DATED = TABLE.assign(issued=SERIES.index[0], target=SERIES.index)
LOPSIDED = dplqr.Purchase(24, short=90, long=10)


class Shortfall:
    """It takes one window at a time, and cannot be copied."""

    horizon, regret_matrix = 24, np.eye(24)

    def __init__(self):
        self.lock = threading.Lock()

    def regret(self, forecast, load):
        return sum(max(y - x, 0) for x, y in zip(forecast, load, strict=True))


def dollars(bids, truth, short=90, long=10):
    return np.where(truth > bids, short * (truth - bids), long * (bids - truth)).sum(axis=-1)


def test_a_replay_scores_by_the_controllers_regret(tmp_path):
    buyer = buyer_of(SERIES[: 24 * 60], controller=Shortfall())
    played = dplqr.replay(buyer, [TABLE], SERIES[: 24 * 80], 24)
    np.testing.assert_allclose(played.regret, dollars(played.forecast, played.truth, 1, 0))
    np.testing.assert_allclose(played.free, dollars(played.prior, played.truth, 1, 0))
    played.buyer.save(tmp_path / "buyer.npz")
    assert dplqr.Buyer.load(tmp_path / "buyer.npz").predict().equals(played.buyer.predict())


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_a_study_scores_by_it_too(sample):
    series, options = SERIES[: 24 * 150], {"test": "2024-04-01", "every": 24, "sample": sample}
    study = dplqr.Study(series, Shortfall(), [(SYMBOL, DATED)], **options)
    (trial,), report = study.trials([1]), study.run(1, price=0.1)
    low, high = report.plan.bounds
    truth = series["2024-04-01":].to_numpy().reshape(-1, 24)
    own = dollars(low + (high - low) * trial.forecast, truth, 1, 0)
    np.testing.assert_allclose(trial.regret, own)
    assert report.table().loc["plan", "realised_regret"] == pytest.approx(own.mean())
    assert "worthwhile" in str(report)


def test_a_purchase_counts_dollars_for_each_side():
    purchase = dplqr.Purchase(2, short=90, long=10, hours=0.5)
    assert purchase.regret([10, 20], [14, 19]) == purchase.loss([10, 20], [14, 19]) == 185
    for prices in ({"short": 1}, {"long": 1}, {"price": 1, "short": 1, "long": 1}):
        with pytest.raises(ValueError, match="either price, or both short and long"):
            dplqr.Purchase(**prices)
    with pytest.raises(ValueError, match="long must be"):
        dplqr.Purchase(short=1, long=0)


@pytest.mark.parametrize(("short", "long"), [(90, 10), (20, 60)])
@pytest.mark.parametrize("table", [TABLE, None, TABLE[: 24 * 230]], ids=["all", "none", "half"])
def test_it_bids_near_the_best_margin_in_hindsight(short, long, table):
    controllers = dplqr.Purchase(24, short=short, long=long), dplqr.Purchase(24)
    ours, mean = (
        dplqr.replay(buyer_of(SERIES[: 24 * 60], controller=x), [table], SERIES, 24)
        for x in controllers
    )
    quantile, errors = short / (short + long), mean.truth - mean.forecast
    assert np.mean(ours.truth < ours.forecast) == pytest.approx(quantile, abs=0.025)
    margins = [np.quantile(half, quantile, axis=0) for half in np.split(errors, 2)]
    hindsight = dollars(mean.forecast + np.repeat(margins, 170, axis=0), mean.truth, short, long)
    np.testing.assert_allclose(ours.regret, dollars(ours.forecast, ours.truth, short, long))
    assert ours.regret.sum() < 1.06 * hindsight.sum()
    # For normal errors, the ratio of the two costs is known.
    ratio = norm.pdf(norm.ppf(quantile)) / norm.pdf(0)
    at_the_mean = dollars(mean.forecast, mean.truth, short, long)
    assert ours.regret.sum() / at_the_mean.sum() == pytest.approx(ratio, abs=0.06)
    if table is None:
        np.testing.assert_allclose(ours.regret, ours.free, 1e-5)


def test_the_live_bid_is_the_replayed_one_and_parts_share_the_margin():
    quiet = dplqr.Source.from_prices({1: 1e9}, name="south")
    buyer = buyer_of(SERIES[: 24 * 60], quiet, controller=LOPSIDED)
    played = dplqr.replay(buyer, [TABLE], SERIES[: 24 * 90], 24)
    live = trade(buyer, TABLE, SERIES, 60, 90)
    np.testing.assert_allclose(live.to_numpy().reshape(-1, 24), played.forecast, atol=0.01)

    series = SERIES.assign(wind=5 * load(400, seed=4))
    buyer = buyer_of(series[: 24 * 60], controller=dplqr.Purchase(24, short=90, long=10, parts=2))
    played = dplqr.replay(buyer, [None], series, 24)
    bids, truth = (x.reshape(-1, 2).sum(axis=1) for x in (played.forecast, played.truth))
    assert np.mean(truth < bids) == pytest.approx(0.9, abs=0.025)


@pytest.mark.parametrize("sample", ["private", "exact"])
def test_a_study_gives_every_rival_its_own_quantile(sample):
    noise = load(400, seed=9).assign(issued=SERIES.index[0], target=SERIES.index)
    options = {"test": "2024-07-01", "sample": sample}
    good, useless = (
        dplqr.Study(SERIES, LOPSIDED, [(LAPLACE, x)], **options).run(1) for x in (DATED, noise)
    )
    assert good.verdict["worthwhile"] and not useless.verdict["worthwhile"]
    assert good.worth.unit == "dollars" and "this vendor saves $" in str(good)
    free = useless.table()["realised_regret"]
    assert free["free"] == pytest.approx(free["plan"], rel=0.05)
    assert free["seasonal mean"] == pytest.approx(24 * 100 * 9.6 * norm.pdf(norm.ppf(0.9)), rel=0.1)

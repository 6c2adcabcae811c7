from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import lfilter

import dplqr
from dplqr.forecasting.windows import futures
from problems import RULES, awkward, best_weights_by_cvxpy, random_sources, sample, scalar_psi


def test_independent_weights_match_cvxpy_also_where_signs_bind():
    bound = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        psi, covariances = awkward(rng, 3, 5)
        variances = rng.lognormal(-4, 1, 3)
        fused = dplqr.IndependentFusion(psi, covariances).evaluate(variances)
        regret, _ = best_weights_by_cvxpy(psi, block_diag(*covariances), variances)
        assert fused.regret == pytest.approx(regret, rel=1e-5)
        assert fused.weights.min() >= 0
        np.testing.assert_allclose(fused.weights.sum(axis=0), 1)
        bound += (fused.weights == 0).any()
    assert bound >= 10


@pytest.mark.parametrize("seed", range(8))
def test_correlated_weights_match_cvxpy(seed):
    rng = np.random.default_rng(seed)
    (truth, forecasts, _), variances = sample(rng), rng.lognormal(-7, 1, 3)
    fused = dplqr.CorrelatedFusion.fit(scalar_psi(4), truth, forecasts, 0).evaluate(variances)
    joint = np.cov(np.hstack(list(forecasts - truth)).T)
    regret, weights = best_weights_by_cvxpy(scalar_psi(4), joint, variances)
    assert fused.regret == pytest.approx(regret, rel=1e-5)
    np.testing.assert_allclose(fused.weights, weights, atol=2e-3)


@pytest.mark.parametrize("with_prior", [False, True])
def test_the_linear_rule_is_ridge_regression(with_prior):
    rng = np.random.default_rng(0)
    truth, forecasts, prior = sample(rng)
    prior = prior if with_prior else None
    fusion = dplqr.LinearFusion.fit(scalar_psi(4), truth, forecasts, prior, shrinkage=0)
    plan = dplqr.allocate(fusion, random_sources(rng, 3), 3)
    inputs = np.hstack([*forecasts, *([prior] if with_prior else []), np.ones((400, 1))])
    ridge = np.diag(np.sqrt(399 * np.repeat(plan.variances, 4))) @ np.eye(12, inputs.shape[1])
    fit = np.linalg.lstsq(np.vstack([inputs, ridge]), np.vstack([truth, np.zeros((12, 4))]))[0]
    np.testing.assert_allclose(plan.combine(forecasts, prior), inputs @ fit, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(4))
def test_gradient_and_minorant(rule, seed):
    rng = np.random.default_rng(seed)
    fusion = rule.fit(scalar_psi(4), *sample(rng)[:2])
    here, elsewhere = rng.lognormal(-5, 1, (1, 3)), rng.lognormal(-5, 3, (300, 3))
    fused, step = fusion.solve(here), 1e-5 * np.diag(here[0])
    slopes = (fusion.solve(here + step).regret - fusion.solve(here - step).regret) / (
        2e-5 * here[0]
    )
    np.testing.assert_allclose(fused.gradient[0], slopes, rtol=1e-4, atol=1e-8)

    def bound(fused, at):
        shared, masses = fusion.minorant(fused, here)
        return 1 / (shared + (masses / (at[:, :, None] + fusion.floors)).sum(axis=(1, 2)))

    assert bound(fused, here) == pytest.approx(fused.regret, rel=1e-9)
    least = fusion.solve(elsewhere).regret * (1 + 1e-10)
    assert (bound(fused, elsewhere) <= least).all()
    if rule is not dplqr.LinearFusion:  # weights that are not optimal still give a true bound
        rough = fusion.assess(0.9 * fused.weights + 0.1 * fusion.equal_weights(), here)
        assert (bound(rough, elsewhere) <= least).all()


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("budget", [0, 1, 5])
def test_new_rules_predict_within_five_percent_on_stationary_data(rule, budget):
    rng = np.random.default_rng(1)
    truth, forecasts, prior = sample(rng, size=30_000)
    extra = [prior[:10_000]] if rule is dplqr.LinearFusion else []
    fusion = rule.fit(scalar_psi(4), truth[:10_000], forecasts[:, :10_000], *extra)
    plan = dplqr.allocate(fusion, random_sources(rng, 3, generosity=3), budget)
    test = dplqr.backtest(plan, fusion.psi, truth[10_000:], forecasts[:, 10_000:], prior[10_000:])
    assert test.regret.mean() == pytest.approx(plan.expected_regret, rel=0.05)
    assert np.abs((test.forecast - truth[10_000:]).mean(axis=0)).max() < 0.02


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.parametrize("size", [3, 8, 14])
def test_few_samples_of_near_identical_sources_stay_stable(rule, size):
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        truth, forecasts, _ = sample(rng, n=1, size=2000)
        forecasts = forecasts + rng.normal(0, 1e-6, (3, 2000, 4))
        fusion = rule.fit(scalar_psi(4), truth[:size], forecasts[:, :size])
        plan = dplqr.allocate(fusion, random_sources(rng, 3, generosity=1000), 5)
        fused = dplqr.backtest(plan, fusion.psi, truth[size:], forecasts[:, size:])
        alone = dplqr.score(fusion.psi, truth[size:], forecasts[0, size:])
        ratios.append(fused.regret.mean() / alone.regret.mean())
    assert np.median(ratios) < (2 if size == 3 else 1.5)
    assert max(ratios) < 4


@pytest.mark.parametrize("seed", range(3))
def test_a_slowly_moving_prior_is_not_overfitted(seed):
    """Few independent cases hide in many rows, which the likelihood takes at face value."""
    rng, d = np.random.default_rng(seed), 24
    slow = lfilter([0.01], [1, -0.98], rng.normal(size=(2, 3100, 8)), axis=1)
    smooth = lfilter(np.ones(20) / 20, 1, slow, axis=1)
    prior, surprise = (futures(series, np.arange(50, 3050), 3) for series in smooth)
    truth, psi = prior + surprise, scalar_psi(d)
    forecasts = truth + rng.normal(0, 0.01, (1, 3000, d))
    past = truth[:1500], forecasts[:, :1500], prior[:1500]

    def unpaid(fusion):
        plan = dplqr.allocate(fusion, [dplqr.Source(1e-3, 1, 0)], 0)
        return dplqr.backtest(
            plan, psi, truth[1500:], forecasts[:, 1500:], prior[1500:]
        ).regret.mean()

    alone = dplqr.score(psi, truth[1500:], prior[1500:]).regret.mean()
    assert unpaid(dplqr.LinearFusion(psi, dplqr.Moments.fit(*past))) > 1.15 * alone
    assert unpaid(dplqr.LinearFusion.fit(psi, *past)) < 1.03 * alone


def test_a_small_sample_does_not_make_useless_sources_harmful():
    rng, psi = np.random.default_rng(0), scalar_psi(4)
    truth, _, prior = sample(rng, size=4000)
    _, useless, _ = sample(rng, size=4000)
    quiet = [dplqr.Source(200, 2, 0)] * 3

    def regret(shrinkage):
        fusion = dplqr.LinearFusion.fit(psi, truth[:40], useless[:, :40], prior[:40], shrinkage)
        plan = dplqr.allocate(fusion, quiet, 3, gap=1e-3)
        return dplqr.backtest(plan, psi, truth[40:], useless[:, 40:], prior[40:]).regret.mean()

    alone = dplqr.score(psi, truth[40:], prior[40:]).regret.mean()
    assert regret(shrinkage=None) < 1.03 * alone < regret(shrinkage=0)


def test_a_wrong_prior_is_corrected_unless_it_is_kept():
    truth, forecasts, prior = sample(np.random.default_rng(0), size=2000)
    wrong, sources = 2 * prior + 1, [dplqr.Source(1e-6, 1, 0)] * 3
    for keep, aim in [(False, prior), (True, wrong)]:
        fusion = dplqr.LinearFusion.fit(scalar_psi(4), truth, forecasts, wrong, keep_prior=keep)
        fused = dplqr.allocate(fusion, sources, 0).combine(forecasts, wrong)
        assert np.abs(fused - aim).mean() < 0.02


@pytest.mark.parametrize("ridge", [0, 0.5])
def test_with_the_prior_kept_the_rule_is_a_ridge_regression_on_departures(ridge):
    """With a constant prior and centred errors there is nothing else to regress on."""
    truth, forecasts, _ = sample(np.random.default_rng(0))
    forecasts = forecasts - (forecasts - truth).mean(axis=1, keepdims=True)
    prior = np.broadcast_to(truth.mean(axis=0), truth.shape)
    moments = dplqr.Moments.fit(truth - prior, forecasts - prior, 0 * prior, 0)
    rule = dplqr.LinearFusion(scalar_psi(4), replace(moments, ridges=(np.inf, ridge)))
    departures, errors = np.hstack(list(forecasts - prior)), np.hstack(list(forecasts - truth))
    penalty = np.diag(np.sqrt(ridge * np.sum(errors**2, axis=0)))
    wanted = np.vstack([truth - prior, np.zeros((12, 4))])
    fit = np.linalg.lstsq(np.vstack([departures, penalty]), wanted)[0]
    np.testing.assert_allclose(np.hstack(list(rule.evaluate([0, 0, 0]).weights)), fit.T, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dplqr.IndependentFusion(np.eye(2), np.eye(2)), r"covariances has shape \(2, 2\)"),
        (
            lambda: dplqr.IndependentFusion(np.eye(2), [np.eye(2), -np.eye(2)]),
            r"covariances\[1\] must be",
        ),
        (lambda: dplqr.IndependentFusion(-np.eye(2), [np.eye(2)]), "psi must be positive"),
        (lambda: dplqr.IndependentFusion(np.eye(2), [np.full((2, 2), np.nan)]), "must be finite"),
        (lambda: dplqr.CorrelatedFusion(1, np.ones((1, 1, 1))), "moments must be of type Moments"),
        (lambda: dplqr.LinearFusion.fit(1, [[1]], [[[1]]]), "needs at least 2"),
        (lambda: dplqr.LinearFusion.fit(1, [[1], [2]], [[[1], [3]]], [[1]]), "prior has shape"),
        (lambda: dplqr.CorrelatedFusion.fit(1, [[1], [2]], [[1], [3]]), "forecasts has shape"),
        (lambda: dplqr.CorrelatedFusion.fit(np.eye(2), [[1], [2]], [[[1], [3]]]), "psi has shape"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("seed", range(6))
def test_accurate_sources_on_steady_data_are_not_shrunk_for_nothing(seed):
    rng, sources = np.random.default_rng(seed), [dplqr.Source(20, 2, 1)] * (1 + seed % 3)
    prior = rng.normal(0.5, 0.05, (9000, 4))
    truth = prior + rng.normal(0, 0.1, prior.shape)
    forecasts = truth + rng.normal(0, 0.03, (len(sources), *truth.shape))
    fusion = dplqr.LinearFusion.fit(np.eye(4), truth[:1500], forecasts[:, :1500], prior[:1500])
    plan = dplqr.allocate(fusion, sources, 4)
    later = dplqr.backtest(plan, np.eye(4), truth[1500:], forecasts[:, 1500:], prior[1500:])
    assert later.regret.mean() == pytest.approx(plan.expected_regret, rel=0.1)

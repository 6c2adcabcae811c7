import inspect
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import dplqr
from dplqr.mechanisms import laplace
from problems import scalar_psi

pytestmark = pytest.mark.needs("opendp")


@pytest.mark.parametrize("seed", range(10))
def test_opendps_own_map_certifies_the_furthest_two_forecasts(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    lower, epsilon = rng.normal(0, 100, 6), rng.lognormal(0, 3)
    upper, shares = lower + rng.lognormal(0, 3, 6), rng.uniform(size=6) if seed % 2 else None
    build, calls = laplace.laplace_measurement, []

    def spy(*args):
        measurement = build(*args)
        return lambda values: calls.append((measurement, values)) or measurement(values)

    monkeypatch.setattr(laplace, "laplace_measurement", spy)
    for extreme in (-1e9, 1e9):
        with pytest.warns(UserWarning, match="100% of the forecast is outside"):
            dplqr.release(np.full(6, extreme), epsilon, (lower, upper), shares=shares)
    (measurement, low), (_, high) = calls
    distance = float(np.abs(np.array(high, np.longdouble) - low).sum())
    assert epsilon * (1 - 1e-12) <= measurement.map(distance) <= epsilon


def test_the_noise_is_laplace_for_the_whole_vector_around_the_clipped_value():
    # Real noise has no seed, so the threshold makes a false alarm rarer than one in a billion.
    with pytest.warns(UserWarning, match="clipped; check its units"):
        noisy = dplqr.release(np.full((1000, 3), 7.0), 1500, bounds=(-1, 1))
    assert noisy.shape == (1000, 3)
    assert stats.kstest(noisy.ravel(), stats.laplace(1, 2 * 3000 / 1500).cdf).pvalue > 1e-9


def test_shares_set_each_entrys_scale():
    noisy = dplqr.release(np.zeros((1500, 3)), 6000, ([0, 0, 0], [1, 10, 4]), shares=[1, 3, 0])
    for column, scale in [(0, 1), (1, 10 / 3)]:
        assert stats.kstest(noisy[:, column], stats.laplace(0, scale).cdf).pvalue > 1e-9
    assert (noisy[:, 2] == 2).all()


def test_releases_take_no_seed_and_never_repeat():
    assert not {"seed", "rng"} & set(inspect.signature(dplqr.release).parameters)
    draws = set()
    for _ in range(5):
        np.random.seed(0)
        draws.add(float(dplqr.release(0.5, 1)))
    assert len(draws) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forecast": [0, np.nan]}, "forecast must be finite"),
        ({"forecast": [0, np.inf]}, "forecast must be finite"),
        ({"epsilon": 0}, "epsilon must be greater than 0"),
        ({"epsilon": np.inf}, "epsilon must be finite"),
        ({"epsilon": 1e-320}, "too small"),
        ({"bounds": (1, 0)}, "bounds are inverted"),
        ({"bounds": (0, np.inf)}, "bounds must be finite"),
        ({"bounds": (0, [1, 1, 1])}, "bounds has shape"),
        ({"bounds": 1}, "bounds must be a pair"),
        ({"shares": [1, -1]}, "shares must not be negative"),
    ],
)
def test_bad_releases_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dplqr.release(**{"forecast": [0.2, 0.4], "epsilon": 1} | change)


@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 10), (0, 1000)],
        [[0, 10], [0, 1000]],
        ((0, 10), (0, 1000)),
        np.array([(0, 10), (0, 1000)]),
        [(0, 10), (5, 1000)],
        [(0, 1000), (0, 10)],
        [(0, 10), (0, 10), (0, 1000)],
    ],
)
def test_a_pair_for_each_entry_is_refused_with_advice_that_works(pairs):
    forecast = np.full(len(pairs), 7.0)
    with pytest.raises(ValueError, match=r"tuple\(numpy.transpose\(pairs\)\)"):
        dplqr.release(forecast, 1e9, pairs)
    sent = dplqr.release(forecast, 1e9, tuple(np.transpose(pairs)))
    np.testing.assert_allclose(sent, 7, atol=0.01)


def test_lower_and_upper_bounds_for_two_entries_keep_their_meaning():
    for bounds in [([0, 1], [5, 10]), np.array([[0, 1], [5, 10]]), [(0, 0), (5, 10)]]:
        np.testing.assert_allclose(dplqr.release([7, 7], 1e9, bounds), [5, 7], atol=0.01)
    with pytest.warns(UserWarning, match="could be a pair for each entry"):
        np.testing.assert_allclose(dplqr.release([7, 7], 1e9, [[0, 1], [5, 10]]), [5, 7], atol=0.01)


def test_without_opendp_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp.prelude", None)
    with pytest.raises(ImportError, match="python[\\d.]*'? -m pip install 'opendp>="):
        dplqr.release([0.5], 1)


def test_shaping_matches_cvxpy():
    weights, ranges = np.random.default_rng(0).uniform(0.2, 2, (2, 6))
    costs, shares = scalar_psi(6).diagonal() * (weights * ranges) ** 2, cp.Variable(6)
    cp.Problem(cp.Minimize(costs @ cp.power(shares, -2)), [cp.sum(shares) == 6]).solve()
    for form in (weights, np.diag(weights)):
        ours = dplqr.noise_shares(scalar_psi(6), form, ranges)
        np.testing.assert_allclose(ours, shares.value / 6, atol=1e-4)

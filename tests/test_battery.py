"""The battery and the purchase, against other solvers, brute force and their own derivatives."""

import signal
from itertools import product

import cvxpy as cp
import numpy as np
import osqp
import pandas as pd
import pytest

import dplqr
from dplqr import Battery, Purchase
from dplqr.controllers import stepwise, storing

HOURS = np.arange(24)
DAY = 10_000 + 2_500 * np.sin((HOURS - 10) * np.pi / 12)


def random_case(seed):
    rng = np.random.default_rng(seed)
    power, horizon = 10 ** rng.uniform(0, 3), int(rng.choice([1, 2, 5, 24, 48]))
    battery = Battery(
        power,
        power * 10 ** rng.uniform(-1, 1.5),
        horizon,
        efficiency=rng.choice([1, 0.85, 0.5]),
        slope=rng.uniform(0.001, 3),
        start=rng.choice([0, 0.3, 0.5, 1]),
        hours=rng.choice([0.25, 1, 2]),
    )
    return battery, power * (1 + rng.uniform(0, 10 ** rng.uniform(-1, 2), (3, horizon)))


def by_clarabel(battery, load):
    """Other variables and another solver."""
    drawn, given = cp.Variable((2, battery.horizon), nonneg=True)
    way, size = battery.efficiency**0.5, battery.energy / battery.power
    held = battery.start * size + battery.hours * cp.cumsum(way * drawn - given / way)
    limits = [drawn <= 1, given <= 1, held >= 0, held <= size, held[-1] == battery.start * size]
    change = cp.sum_squares(drawn - given) + 2 * load / battery.power @ (drawn - given)
    cp.Problem(cp.Minimize(change), limits).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return battery.power * (drawn - given).value


def assert_feasible(battery, actions):
    way, held = battery.efficiency**0.5, battery.start * battery.energy
    for action, said in zip(actions, battery.charge(actions)[1:], strict=True):
        held += battery.hours * (action * way if action > 0 else action / way)
        assert abs(action) <= battery.power and -1e-12 <= held / battery.energy <= 1 + 1e-12
        assert said == pytest.approx(held, abs=1e-12 * battery.energy)
    assert held / battery.energy == pytest.approx(battery.start, abs=1e-12)


@pytest.mark.parametrize("patience", [storing.PATIENCE, 1])
@pytest.mark.parametrize("seed", range(30))
def test_plans_are_feasible_and_match_another_solver(seed, patience, monkeypatch):
    monkeypatch.setattr(storing, "PATIENCE", patience)
    battery, loads = random_case(seed)
    for load, actions in zip(loads, battery.actions(loads), strict=True):
        assert_feasible(battery, actions)
        np.testing.assert_allclose(actions, by_clarabel(battery, load), atol=1e-3 * battery.power)
        np.testing.assert_allclose(actions, battery.actions(load), atol=1e-4 * battery.power)
    assert (battery.regret(loads[::-1], loads) >= -1e-8 * battery.cost(0 * loads, loads)).all()


@pytest.mark.parametrize("efficiency", [1, 0.85])
@pytest.mark.parametrize("power", [0.1, 20])
def test_a_small_battery_gets_a_plan_for_each_of_many_days(power, efficiency):
    loads = (DAY + np.random.default_rng(0).normal(0, 100, (300, 24)).cumsum(axis=1)).round()
    battery = Battery(power, 4 * power, efficiency=efficiency)
    for load, actions in [*zip(loads, battery.actions(loads), strict=True)][::30]:
        assert_feasible(battery, actions)
        assert load @ actions <= load @ by_clarabel(battery, load) + 1e-4 * power * load.mean()


@pytest.mark.parametrize("efficiency", [1, 0.81])
def test_no_plan_on_a_grid_costs_less(efficiency):
    battery, load = Battery(2, 3, 4, efficiency=efficiency), np.array([3.0, 9, 4, 11])
    held = np.array([(1.5, *x, 1.5) for x in product(np.linspace(0, 3, 61), repeat=3)])
    stored, way = np.diff(held), efficiency**0.5
    plans = np.where(stored > 0, stored / way, stored * way)
    least = np.sum((load + plans[abs(plans).max(axis=1) <= 2]) ** 2, axis=1).min()
    assert least - 0.3 < battery.cost(battery.actions(load), load) <= least + 1e-6


@pytest.mark.parametrize("efficiency", [1, 0.8])
@pytest.mark.parametrize(
    "load", [DAY, 0 * DAY, DAY - 10_000, -DAY, DAY * 1e-6, DAY * 1e4, DAY * (HOURS != 7), DAY**0]
)
@pytest.mark.parametrize("size", [(200, 800), (0.005, 0.013), (1e9, 1e12), (1e6, 10), (10, 1e6)])
def test_any_load_and_size_gets_a_feasible_plan(size, load, efficiency):
    battery = Battery(*size, efficiency=efficiency)
    assert_feasible(battery, actions := battery.actions(load))
    assert battery.cost(actions, load) <= (1 + 1e-7) * battery.cost(0 * load, load) + 1e-9


def by_every_direction(battery, load):
    """The least cost, from a convex program for each choice of the steps that charge."""
    actions = cp.Variable(battery.horizon)
    signs, shares = cp.Parameter(battery.horizon), cp.Parameter(battery.horizon)
    begun = battery.start * battery.energy
    held = begun + battery.hours * cp.cumsum(cp.multiply(shares, actions))
    limits = [cp.multiply(signs, actions) >= 0, cp.abs(actions) <= battery.power]
    limits += [held >= 0, held <= battery.energy, held[-1] == begun]
    problem, costs = cp.Problem(cp.Minimize(cp.sum_squares(load + actions)), limits), []
    for choice in product([-1, 1], repeat=battery.horizon):
        signs.value, shares.value = np.array(choice), battery.efficiency ** (np.array(choice) / 2)
        costs.append(problem.solve("CLARABEL"))
    return min(costs) * battery.hours


@pytest.mark.parametrize("seed", range(40))
def test_a_negative_load_gets_the_cheapest_of_all_plans(seed):
    rng = np.random.default_rng(seed)
    battery = Battery(
        rng.uniform(0.5, 5),
        10 ** rng.uniform(-0.5, 1.5),
        int(rng.choice([1, 2, 3, 5, 6, 7])),
        efficiency=rng.choice([0.99, 0.8, 0.3]),
        start=rng.choice([0, 0.3, 0.5, 1]),
        hours=rng.choice([0.5, 1]),
    )
    load = rng.normal(rng.choice([-10, -3, 0]), rng.choice([0, 0.3, 4]), battery.horizon)
    assert_feasible(battery, actions := battery.actions(load))
    least = by_every_direction(battery, load)
    assert battery.cost(actions, load) == pytest.approx(least, rel=1e-6, abs=1e-6)


def test_an_exporter_gains_nothing_from_a_wrong_forecast():
    battery, net = Battery(5, 10, efficiency=0.8), 6 * np.cos(HOURS * np.pi / 12) - 8
    forecasts = net + np.linspace(0, 12, 13)[:, None]
    assert battery.regret(forecasts, np.tile(net, (13, 1))).min() >= -1e-9


def test_a_dip_below_zero_that_makes_no_waste_pay_gets_the_convex_plan():
    battery, load = Battery(3, 20, efficiency=0.8), 6 * np.cos(HOURS * np.pi / 12) + 5
    np.testing.assert_allclose(battery.actions(load), by_clarabel(battery, load), atol=1e-4)


def test_too_many_ways_to_waste_energy_are_refused(monkeypatch):
    monkeypatch.setattr(stepwise, "MAX_COSTS", 100)
    with pytest.raises(ValueError, match=r"load is negative .* shorten the horizon"):
        Battery(5, 10, efficiency=0.8).actions(-8 + 0 * DAY)


def test_an_interrupt_that_osqp_catches_reaches_pythons_handler(monkeypatch):
    def interrupted(solver, real=osqp.OSQP.solve, **options):
        result = real(solver, **options)
        result.info.status_val = osqp.SolverStatus.OSQP_SIGINT
        return result

    battery = Battery(200, 800)
    monkeypatch.setattr(osqp.OSQP, "solve", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            battery.actions(DAY)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        np.testing.assert_allclose(battery.actions(DAY), by_clarabel(battery, DAY), atol=0.2)
    finally:
        signal.signal(signal.SIGINT, before)


def test_without_limits_the_regret_is_the_quadratic_form_and_with_them_far_less():
    errors = np.random.default_rng(0).normal(0, 300, (20, 24))
    huge, real = Battery(1e5, 1e6, slope=0.003), Battery(200, 800, slope=0.003)
    form, truth = np.vecdot(errors @ huge.regret_matrix, errors), np.tile(DAY, (20, 1))
    np.testing.assert_allclose(huge.regret(truth + errors, truth), form, rtol=1e-5)
    np.testing.assert_allclose(huge.regret_matrix_near(truth), huge.regret_matrix, atol=1e-12)
    assert (real.regret(truth + errors, truth) < form / 2).all()


@pytest.mark.parametrize("seed", range(40))
def test_the_local_matrix_gives_the_regret_of_a_small_error(seed):
    battery, (load, *_) = random_case(seed)
    error = 1e-3 * battery.power * np.random.default_rng(seed).normal(size=battery.horizon)
    local, unlimited = (
        error @ psi @ error for psi in (battery.regret_matrix_near(load), battery.regret_matrix)
    )
    found = battery.regret(load + error, load)
    assert found == pytest.approx(
        local, rel=0.02, abs=0.02 * unlimited + 1e-7 * battery.value(load) + 1e-12
    )


def test_parts_are_added_up_in_any_shape():
    parts = np.column_stack([0.3 * DAY, 0.7 * DAY[::-1]])
    table = pd.DataFrame(parts, pd.date_range("2024-01-01", periods=24, freq="h"))
    one, two = Battery(200, 800), Battery(200, 800, parts=2)
    wanted = one.actions(parts.sum(axis=1))
    for given in (table, parts, parts.ravel()):
        np.testing.assert_allclose(two.actions(given), wanted)
    assert two.actions(parts.reshape(1, -1)).shape == (1, 24)
    assert one.actions(table[[0]]).shape == one.actions(table[0]).shape == (24,)
    error, total = parts.ravel(), parts.sum(axis=1)
    assert error @ two.regret_matrix @ error == pytest.approx(total @ one.regret_matrix @ total)
    assert two.regret(table, table[::-1]) == pytest.approx(0, abs=1e-3)  # lined up by the stamps


def test_the_purchase_is_the_papers_regulator_with_nothing_carried_over():
    purchase, lqr = Purchase(24, 20, hours=0.5), dplqr.LQR(0, 1, -1, 1, 1e-12, 24)
    np.testing.assert_allclose(purchase.regret_matrix, lqr.regret_matrix, atol=1e-9)
    forecast = DAY + 100 * (-1) ** HOURS
    np.testing.assert_allclose(purchase.actions(forecast), lqr.actions(0, forecast)[:, 0])
    assert purchase.regret(forecast, DAY) == pytest.approx(24 * 100**2)
    assert purchase.loss(forecast, DAY) == pytest.approx(12 * 100)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Battery(0, 800), "power must be greater than 0"),
        (lambda: Battery(200, np.nan), "energy must be finite"),
        (lambda: Battery("200", 800), "power must be a number"),
        (lambda: Battery(200, 800, 2.5), "horizon must be a whole number"),
        (lambda: Battery(200, 800, efficiency=85), "efficiency must be at most 1"),
        (lambda: Battery(200, 800, start=50), "start must be at most 1"),
        (lambda: Battery(200, 800, 24, parts=300), "horizon times parts"),
        (lambda: Purchase(24, -20), "price must be greater than 0"),
        (lambda: Purchase(24, hours=0), "hours must be greater than 0"),
        (lambda: Battery(200, 800).actions(DAY[:23]), "forecast has shape"),
        (lambda: Battery(200, 800).actions(DAY * np.nan), "forecast must be finite"),
        (lambda: Battery(200, 800).regret([DAY] * 2, [DAY] * 3), "2 windows but load has 3"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()

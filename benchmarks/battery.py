"""Time four years of a battery's plans for New York, against loops over CVXPY."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from dplqr import Battery
from dplqr.experiments import grids

from .jobs import timed


def program(battery: Battery, load: Any) -> tuple[cp.Problem, Any]:
    """A day as one would write it, in units of the battery's power, and its charging power."""
    size, way = battery.energy / battery.power, battery.efficiency**0.5
    if way == 1:
        stored = power = cp.Variable(24)
        limits = [power >= -1, power <= 1]
    else:
        drawn, given = cp.Variable(24, nonneg=True), cp.Variable(24, nonneg=True)
        stored, power, limits = way * drawn - given / way, drawn - given, [drawn <= 1, given <= 1]
    held = size / 2 + cp.cumsum(stored)
    limits += [held >= 0, held <= size, cp.sum(stored) == 0]
    return cp.Problem(cp.Minimize(cp.sum_squares(load + power)), limits), power


def loop(battery: Battery, loads: np.ndarray, compiled: bool) -> np.ndarray:
    """A new problem each day, or one with a parameter. CVXPY chooses the solver."""
    problem, power = program(battery, parameter := cp.Parameter(24))
    plans = []
    for load in loads / battery.power:
        if compiled:
            parameter.value = load
        else:
            problem, power = program(battery, load)
        problem.solve()
        plans.append(power.value * battery.power)
    return np.array(plans)


def measure() -> list[dict[str, Any]]:
    """Median seconds of three turns, without losses and with them."""
    series = grids.load("NYIS")[0]
    loads, rows = series.to_numpy()[grids.HISTORY :].reshape(-1, 24), []
    for efficiency in (1, 0.85):
        battery = replace(grids.battery_for(series), efficiency=efficiency)
        ways = {
            "ours": partial(battery.actions, loads),
            "plain": partial(loop, battery, loads, False),
            "compiled": partial(loop, battery, loads, True),
        }
        turns = [[timed(way) for way in ways.values()] for _ in range(3)]
        ours, *theirs = (battery.cost(plans, loads).sum() for _, plans in turns[0])
        np.testing.assert_allclose(theirs, ours, rtol=1e-5)
        seconds = np.median([[time for time, _ in turn] for turn in turns], axis=0)
        rows.append({"efficiency": efficiency} | dict(zip(ways, seconds, strict=True)))
    return rows

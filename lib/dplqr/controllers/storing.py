"""A battery's quadratic program. OSQP is set up once, and only the load changes between solves."""

import signal

import numpy as np

from .._checks import Array
from .stepwise import exact_charges

#: OSQP's tolerance, as a share of the battery's size and of the load.
TOLERANCE = 1e-8
#: A plan usually takes about a hundred of its iterations. Past this, the exact method is quicker.
PATIENCE = 1_000


def best_charges(loads: Array, power: float, low: float, high: float, way: float) -> Array:
    """The (N, T) charges after each step that give the least sum of squared supply.

    Charges are in MW times steps, counted from the first, to which they return.

    Args:
        loads: (N, T) in MW.
        power: the limit on charging and on discharging.
        low: the charge of an empty battery.
        high: that of a full one.
        way: the share of the energy that is left after going in, or coming out.
    """
    import osqp
    from scipy import sparse

    T = loads.shape[1]
    one = sparse.eye(T)
    stored = one - sparse.eye(T, k=-1)  # each step's change in the charge
    up, down = power * way, power / way
    left = np.arange(T)[::-1]  # in these steps it must be able to get back to where it began
    lows, highs = np.maximum(low, -up * left), np.minimum(high, down * left)
    if way == 1:  # the variables are the charges, and only the load's shape matters
        drawn, rows, least = stored, [stored, one], -power
        loads = loads - loads.mean(axis=1, keepdims=True)
    else:  # the power that is delivered is a variable too, and what is drawn follows from both
        delivered, least = sparse.hstack([0 * one, one]), 0
        taken = sparse.hstack([stored / way, one / way**2])
        drawn, rows = taken - delivered, [taken, delivered, sparse.eye(T, 2 * T)]
    unit = min(power, high - low, abs(loads).max() or 1)
    flows = np.ones(T * (len(rows) - 1))
    bounds = np.append(least * flows, lows) / unit, np.append(power * flows, highs) / unit
    squares, limited = (sparse.csc_matrix(x) for x in (drawn.T @ drawn, sparse.vstack(rows)))
    slopes = np.ascontiguousarray(loads / unit @ drawn)  # OSQP ignores an array's strides

    solver, charges = osqp.OSQP(), np.empty(loads.shape)
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iter": PATIENCE}
    # All terms are near one already. Its own scaling goes by the load, and slows it many times.
    settings |= {"scaling": 0, "rho": 1.0, "adaptive_rho": 0}
    solver.setup(squares, slopes[0], limited, *bounds, verbose=False, **settings)
    for charge, load, slope in zip(charges, loads, slopes, strict=True):
        # Under a negative load, the program could waste energy by charging as it discharges.
        if way == 1 or load.min() >= 0:
            solver.update(q=slope)
            result = solver.solve(raise_error=False)
            if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
                charge[:] = unit * result.x[:T]
                continue
            if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
                signal.raise_signal(signal.SIGINT)  # OSQP has kept a Ctrl-C from Python
        charge[:] = exact_charges(load, power, low, high, way)

    last = np.zeros(len(loads))
    for t in range(T):  # take off what the tolerance has left beyond the limits
        reachable = np.clip(charges[:, t], last - down, last + up)
        charges[:, t] = last = np.clip(reachable, lows[t], highs[t])
    return charges

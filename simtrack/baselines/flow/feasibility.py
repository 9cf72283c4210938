"""The way onto the feasible set: after a step along a curved constraint, or from an infeasible start."""

from contextlib import suppress

import numpy as np
from scipy import optimize, sparse

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.polish import solve_precisely
from simtrack.baselines.flow.programs import VelocityBounds, least_velocity
from simtrack.baselines.flow.smooth_problem import Constraints
from simtrack.safety.solver import SolverError

_ROUNDING = 4 * np.finfo(float).eps
_RESTARTS = 8


def unit_rows(barriers: VelocityBounds, length: float) -> tuple[VelocityBounds, Floats]:
    """The barriers on u / `length` with rows of norm 1, as OSQP needs them; and the norms that they had."""
    norms = np.sqrt(barriers.rows.power(2).sum(axis=1))
    norms[norms == 0] = 1.0
    rows = sparse.csr_array(barriers.rows, copy=True)
    rows.data /= np.repeat(norms, np.diff(rows.indptr))
    return VelocityBounds(rows, barriers.lower / norms / length, barriers.upper / norms / length), norms


def corrected(constraints: Constraints, x: Floats, *, steps: int = 12, halvings: int = 0) -> Floats:
    """`x` after Newton steps of least length toward the feasible set, for as long as they help.

    It goes on to rounding error, since any violation that is left would pass for a gain in the objective.
    """
    misses = constraints.misses(x)
    for _ in range(steps):
        if not (misses.any() and np.isfinite(misses).all()):
            break
        barriers = constraints.barriers(x)
        if (np.abs(misses) <= _ROUNDING * (abs(barriers.rows) @ np.abs(x))).all():
            break
        norms = unit_rows(barriers, 1.0)[1]
        distance = np.abs(misses / norms).max()
        try:
            step = distance * least_velocity(unit_rows(barriers, distance)[0], solve_precisely)
        except SolverError:
            break
        for share in 0.5 ** np.arange(halvings + 1):
            trial = constraints.box.clip(x + share * step)
            left = constraints.misses(trial)
            if np.linalg.norm(left / norms) <= (1 - share / 4) * np.linalg.norm(misses / norms):
                x, misses = trial, left
                break
        else:
            break
    return x


def recovered(constraints: Constraints, x: Floats, tolerance: float) -> Floats:
    """A feasible point near `x`, or else the least infeasible one that was found."""
    random = np.random.default_rng(0)
    best = corrected(constraints, x, steps=100, halvings=12)
    for spread in np.geomspace(1e-3, 3.0, _RESTARTS):
        if constraints.violation(best) <= tolerance:
            break
        # Newton's method is stuck where the linearised constraints vanish or contradict each other.
        trial = constraints.box.clip(best + spread * (1 + np.abs(best)) * random.standard_normal(len(x)))
        with suppress(FloatingPointError):
            trial = corrected(constraints, _least_squares(constraints, trial), steps=30, halvings=12)
            best = min(best, trial, key=constraints.violation)
    return best


def _least_squares(constraints: Constraints, x: Floats) -> Floats:
    def squared_misses(x: Floats) -> tuple[float, Floats]:
        misses = constraints.misses(x)
        if not np.isfinite(misses).all():
            raise FloatingPointError
        return float(misses @ misses) / 2, constraints.barriers(x).rows.T @ misses

    bounds = optimize.Bounds(constraints.box.lower, constraints.box.upper)
    return optimize.minimize(squared_misses, x, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-14).x

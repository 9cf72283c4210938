"""By how much the limits fall short of the demand."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

_ROUNDING = 1e-12
# At the very edge of what a consumption matrix allows, the prices would be infinite.
_MATRIX_SLACK = 1e-3


def overload(problem: Problem) -> float:
    """The least s for which the limits min × (1 − s) and max × (1 + s) can be met fractionally."""
    consumption = problem.consumption
    if problem.has_matrix:
        return _matrix_overload(problem)
    total = 1.0 if consumption is None else float(problem.weights @ consumption)
    least, most, needed = problem.bounds.extremes
    if total > most:
        needed = max(needed, total / most - 1 if most else np.inf)
    if total < least:
        needed = max(needed, 1 - total / least)
    return needed if needed > _ROUNDING else 0.0


def widen_limits(problem: Problem) -> tuple[Problem, float]:
    """The problem with its limits widened just enough to be met, and the overload."""
    needed = overload(problem)
    if needed == 0:
        return problem, 0.0
    if np.isinf(needed):
        unlimited = Bounds(np.zeros(problem.count), np.full(problem.count, np.inf))
        return replace(problem, bounds=unlimited), needed
    slack = _MATRIX_SLACK if problem.has_matrix else 0.0
    return replace(problem, bounds=problem.bounds.widened(needed + slack)), needed


def _matrix_overload(problem: Problem) -> float:
    from scipy.optimize import linprog

    assert problem.consumption is not None
    lower, upper = problem.bounds.lower, problem.bounds.upper
    sizes = problem.weights[:, None] * problem.consumption
    totals = sizes.sum(axis=0)
    if totals.all() and (lower <= upper).all() and (lower / totals).sum() <= 1 <= (upper / totals).sum():
        return 0.0  # every point can be split in the same proportions
    count, facilities = sizes.shape
    unit = totals.max() or 1.0
    loads = sparse.kron(np.ones((1, count)), sparse.eye(facilities)).multiply(sizes.ravel())
    capped = np.isfinite(upper)
    limits = np.concatenate([upper[capped], lower])
    rows = sparse.hstack([sparse.vstack([loads.tocsr()[capped], -loads]), -limits[:, None]])
    served = sparse.hstack([sparse.kron(sparse.eye(count), np.ones((1, facilities))), np.zeros((count, 1))])
    objective = np.append(np.zeros(sizes.size), 1)
    room = np.concatenate([upper[capped], -lower])
    result = linprog(objective, rows * (count / unit), room * (count / unit), served, np.ones(count))
    return np.inf if result.x is None else float(result.x[-1]) * (result.x[-1] > 1e-9)

"""The whole problem's constraints, as SciPy's solvers take them."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

_ROUNDING = 1e-9


def regular(problem: Problem) -> Problem:
    """The same feasible set with independent constraints, which both solvers need.

    When the limits add up to the demand they are all equalities, and the last follows from the others.
    """
    consumption, bounds = problem.consumption_matrix(), problem.bounds
    if np.ptp(consumption, axis=1).any():
        return problem
    total = problem.weights @ consumption[:, 0]
    for loads in (bounds.upper, bounds.lower):
        if abs(loads.sum() - total) <= _ROUNDING * total:
            return replace(problem, bounds=Bounds(np.append(loads[:-1], 0.0), np.append(loads[:-1], np.inf)))
    return problem


def fraction_bounds(energy: WholeEnergy) -> optimize.Bounds:
    """P ≥ 0; the row sums already keep it below 1."""
    return optimize.Bounds(np.where(np.arange(energy.size) < energy.fractions, 0.0, -np.inf), np.inf)


def constraints_of(energy: WholeEnergy) -> list[optimize.LinearConstraint]:
    """The equalities, then the inequalities."""
    equal = energy.lower == energy.upper
    lower = np.where(equal | (energy.lower > 0), energy.lower, -np.inf)
    kinds = [np.flatnonzero(kind) for kind in (equal, ~equal) if kind.any()]
    return [optimize.LinearConstraint(energy.rows[kind], lower[kind], energy.upper[kind]) for kind in kinds]

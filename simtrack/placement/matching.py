"""Which facility goes to which place of a new layout."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.costs import SQUARED_DISTANCE
from simtrack.costs.path import along
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem


def matched(problem: Problem, positions: Floats, places: Floats, loads: Floats | None = None) -> Integers:
    """For each facility the index of its place, with the least squared travel; such paths never meet head-on.

    A facility may take another's place if the two are alike, or differ only in limits that fit the place's
    `loads`.
    """
    from scipy.optimize import linear_sum_assignment

    lower, upper = problem.bounds.lower[:, None], problem.bounds.upper[:, None]
    fits = problem.alike()
    if loads is not None:
        unlimited = replace(problem, bounds=Bounds(np.zeros(problem.count), np.zeros(problem.count)))
        fits |= unlimited.alike() & (lower <= loads * (1 + 1e-9)) & (loads * (1 - 1e-9) <= upper)
    bound = problem.count if problem.has_matrix else problem.fixed
    fits[:bound] = fits[:, :bound] = False
    np.fill_diagonal(fits, True)
    travel = along(SQUARED_DISTANCE, problem.cost.paths).value(positions, places)
    return linear_sum_assignment(np.where(fits, travel, np.inf))[1]

"""A whole assignment: one facility for each point.

Where all points put the same load on a facility, it is the cheapest within the limits, whenever one exists.
Otherwise it is the best found, and misses a limit by less than the largest single load.
"""

from dataclasses import replace

import numpy as np

from simtrack.assignment.repair import repaired
from simtrack.assignment.rounding import rounded
from simtrack.assignment.transport import cheapest_pieces
from simtrack.base.arrays import Floats, Integers
from simtrack.energy import numpy_reference
from simtrack.energy.overload import widen_limits
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

# A limit this close to a whole number of points is that number: 0.11 × 2,000 must give 220.
_ROUNDING = 1e-7


def whole_assignment(
    problem: Problem, locations: Floats, prices: Floats, thorough: bool = False
) -> tuple[Integers, Floats]:
    """Labels (N,), and prices to start the next call from. `thorough` may spend seconds on a MILP.

    Limits that cannot be met are widened as little as possible. A point of no weight goes to the nearest.
    """
    if not problem.weights.all():
        labels, heavy = nearest(problem, locations), problem.weights > 0
        if heavy.any():
            labels[heavy], prices = whole_assignment(problem.among(heavy), locations, prices, thorough)
        return labels, prices
    problem = widen_limits(problem)[0]
    even = in_whole_points(problem)
    pieces = cheapest_pieces(even or problem, locations, prices)
    if even is not None:
        # Whole limits split no point, but the sums of very many leave slivers.
        labels, whole = np.empty(len(problem.points), np.int64), pieces.fractions > 0.5
        labels[pieces.points[whole]] = pieces.facilities[whole]
        return labels, pieces.prices
    labels = rounded(problem, locations, pieces)
    if problem.bounds.limited:
        labels = repaired(problem, locations, labels, pieces.prices, thorough)
    return labels, pieces.prices


def in_whole_points(problem: Problem) -> Problem | None:
    """The problem with limits that are whole numbers of points; None unless every point's load is the same.

    If rounding the limits inward leaves no room, they give way by the least that makes some.
    """
    if problem.has_matrix:
        return None
    sizes = problem.weights if problem.consumption is None else problem.weights * problem.consumption
    size, count = float(sizes[0]), len(sizes)
    if size == 0 or sizes.max() - sizes.min() > 1e-12 * size:
        return None
    lower, upper = problem.bounds.lower / size, np.minimum(problem.bounds.upper / size, count)
    for give in sorted([0.0, *(lower % 1).tolist(), *(-upper % 1).tolist()]):
        least = np.maximum(np.ceil(lower - (give + _ROUNDING)), 0)
        most = np.floor(upper + (give + _ROUNDING))
        if least.sum() <= count <= most.sum() and (least <= most).all():
            break
    return replace(problem, bounds=Bounds(least * size, np.where(most < count, most * size, np.inf)))


def nearest(problem: Problem, locations: Floats) -> Integers:
    """Each point's cheapest facility, whatever the limits."""
    runs = numpy_reference.slices(len(problem.points), len(locations))
    return np.concatenate([problem.cost.value(problem.points[run], locations).argmin(axis=1) for run in runs])

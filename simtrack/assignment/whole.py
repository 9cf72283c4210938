"""A whole assignment: one facility for each point.

Where all points put the same load on a facility, it is the cheapest within the limits, whenever one exists.
Otherwise it is the best found, and misses a limit by less than the largest single load.
"""

from functools import lru_cache

import numpy as np

from simtrack.assignment.repair import repaired
from simtrack.assignment.rounding import rounded
from simtrack.assignment.transport import MOST_POINTS_AT_ONCE, cheapest_pieces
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
    if np.count_nonzero(problem.weights) < len(problem.weights):
        labels, heavy = nearest(problem, locations), problem.weights > 0
        if heavy.any():
            labels[heavy], prices = whole_assignment(problem.among(heavy), locations, prices, thorough)
        return labels, prices
    problem = widen_limits(problem)[0]
    even = in_whole_points(problem)
    pieces = cheapest_pieces(even or problem, locations, prices)
    if even is not None:
        return pieces.whole_labels(len(problem.points)), pieces.prices
    labels = rounded(problem, locations, pieces)
    if problem.bounds.limited:
        labels = repaired(problem, locations, labels, pieces.prices, thorough)
    return labels, pieces.prices


def as_plain_flow(problem: Problem) -> Problem | None:
    """The problem, if any, for which `pieces_at` gives the `whole_assignment` wherever the points are."""
    if 0 < np.count_nonzero(problem.weights) == len(problem.weights) <= MOST_POINTS_AT_ONCE:
        return in_whole_points(widen_limits(problem)[0])
    return None


def in_whole_points(problem: Problem) -> Problem | None:
    """The problem with limits that are whole numbers of points; None unless every point's load is the same.

    If rounding the limits inward leaves no room, they give way by the least that makes some.
    """
    if problem.has_matrix:
        return None
    sizes = problem.weights if problem.consumption is None else problem.weights * problem.consumption
    size, count = float(sizes[0]), len(sizes)
    if size == 0 or sizes[sizes.argmax()] - sizes[sizes.argmin()] > 1e-12 * size:
        return None
    lower, upper = problem.bounds.lower.tolist(), problem.bounds.upper.tolist()
    bounds = _whole_bounds(tuple(lower), tuple(upper), size, count)
    return Problem(problem.points, problem.weights, problem.consumption, bounds, problem.cost, problem.fixed)


@lru_cache(32)
def _whole_bounds(lowest: tuple[float, ...], highest: tuple[float, ...], size: float, count: int) -> Bounds:
    """Those limits in whole points, for `count` points of one `size`. A run asks on every tick."""
    lower, upper = np.divide(lowest, size), np.minimum(np.divide(highest, size), count)
    for give in sorted([0.0, *(lower % 1).tolist(), *(-upper % 1).tolist()]):
        least = np.maximum(np.ceil(lower - (give + _ROUNDING)), 0)
        most = np.floor(upper + (give + _ROUNDING))
        if least.sum() <= count <= most.sum() and (least <= most).all():
            break
    return Bounds(least * size, np.where(most < count, most * size, np.inf))


def nearest(problem: Problem, locations: Floats) -> Integers:
    """Each point's cheapest facility, whatever the limits."""
    runs = numpy_reference.slices(len(problem.points), len(locations))
    return np.concatenate([problem.cost.value(problem.points[run], locations).argmin(axis=1) for run in runs])

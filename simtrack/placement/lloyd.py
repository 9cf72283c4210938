"""Lloyd's step: with the assignment held, each facility goes toward the best place for what it serves.

An assignment is given in pieces: facility `where[p]` serves the weight `served[p]` of point `who[p]`.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths, totals, weighted_sums
from simtrack.base.compiled import compiled
from simtrack.costs.path import PathCost
from simtrack.model.placement import Problem
from simtrack.placement.path_steps import path_centres

# A point nearer than this share of the typical distance pulls no harder, or it would hold a facility fast.
_KINK = 0.1
_MOST_SECANTS = 20
_PATH_STEPS = 6


def lloyd_step(
    problem: Problem, locations: Floats, costs: Floats, who: Integers, where: Integers, served: Floats
) -> tuple[float, Floats]:
    """The cost at `locations`, whose `costs` (N, M) are given, and next locations that cost no more.

    A facility that is fixed, or serves nothing, stays.
    """
    if isinstance(problem.cost, PathCost):
        cost = float(served @ costs[who, where])
        centres = path_centres(problem.cost, problem.points[who], locations, where, served, _PATH_STEPS)[0]
    elif power := problem.cost.power:
        cost, centres = _weighted_means(problem.points, locations, costs, who, where, served, power == 2)
    else:
        cost, _, centres = parabolas(problem, locations, costs, who, where, served)
    centres[: problem.fixed] = locations[: problem.fixed]
    return cost, centres


def parabolas(
    problem: Problem, locations: Floats, costs: Floats, who: Integers, where: Integers, served: Floats
) -> tuple[float, Floats, Floats]:
    """Any smooth cost's total, and the k (M,) and c (M, d) by which it varies as Σ k_j |y_j − c_j|²."""
    points, count = problem.points, problem.count
    paid = totals(where, served * costs[who, where], count)
    slopes = problem.cost.gradient(points, locations)[who, where]
    distances = lengths(points[who] - locations[where])
    spread = served @ distances**2 / served.sum()
    pulls = served * lengths(slopes) / np.maximum(distances, _KINK * spread**0.5 or np.inf)
    stiffness, gradient = totals(where, pulls, count) / 2, weighted_sums(where, slopes, served, count)
    # Weiszfeld's step suits a cost that is concave in the squared distance. Any other may curve more.
    for _ in range(_MOST_SECANTS):
        step = -gradient / np.where(stiffness > 0, 2 * stiffness, np.inf)[:, None]
        after = totals(where, served * problem.cost.value(points, locations + step)[who, where], count)
        squares = np.vecdot(step, step)
        moves = squares > 1e-10 * spread
        secant = (after - paid - np.vecdot(gradient, step)) / np.where(moves, squares, np.inf)
        settled, stiffness = (secant <= 1.2 * stiffness).all(), np.maximum(stiffness, secant)
        if settled:
            break
    step = -gradient / np.where(stiffness > 0, 2 * stiffness, np.inf)[:, None]
    return float(paid.sum()), stiffness, locations + step


@compiled
def _weighted_means(
    points: Floats, locations: Floats, costs: Floats, who: Integers, where: Integers, served: Floats,
    squared: bool,
) -> tuple[float, Floats]:  # fmt: skip
    """The cost, and each facility's centroid or, for plain distance, its next step by Weiszfeld's rule."""
    count, dimension = locations.shape
    cost, pulls, centres = 0.0, np.zeros(count), np.zeros((count, dimension))
    for piece in range(len(who)):
        cost += served[piece] * costs[who[piece], where[piece]]
    for piece in range(len(who)):
        i, j = who[piece], where[piece]
        pull = served[piece] / (1.0 if squared else costs[i, j] + 1e-9 * cost + 1e-300)
        pulls[j] += pull
        for axis in range(dimension):
            centres[j, axis] += pull * (points[i, axis] - locations[j, axis])
    for j in range(count):
        for axis in range(dimension):
            centres[j, axis] = locations[j, axis] + (centres[j, axis] / pulls[j] if pulls[j] > 0 else 0.0)
    return cost, centres

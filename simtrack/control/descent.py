"""Descent at infinite β, where the step becomes: solve the transport problem, move to the centres."""

import numpy as np

from simtrack.control.settle import Layout, Work
from simtrack.energy.compiled import compiled
from simtrack.energy.transport import pieces_at
from simtrack.model.arrays import Floats, Integers
from simtrack.model.cost import DISTANCE, SQUARED_DISTANCE
from simtrack.model.placement import Problem

_STEP_OVERHEAD = 6000
_PATH_WORK = 400
# A descent is given up once this many more steps like its last would not reach the score to beat.
_HOPE = 12


def can_descend(problem: Problem) -> bool:
    """Whether the centres and the transport problem have a quick solution."""
    return problem.cost in (SQUARED_DISTANCE, DISTANCE) and np.ndim(problem.consumption) < 2


def descend(
    problem: Problem,
    locations: Floats,
    prices: Floats,
    tolerance: float,
    to_beat: float = np.inf,
    most_steps: int = 300,
) -> Work[Layout]:
    """Step until the cost falls by less than `tolerance` of itself. The score is the cost."""
    last, weights, squared = np.inf, np.array(problem.weights), problem.cost is SQUARED_DISTANCE
    points = np.array(problem.points)
    for step in range(1, most_steps + 1):
        costs = problem.cost.value(points, locations)
        pieces, paths = pieces_at(problem, costs, prices)
        served = pieces.points, pieces.facilities, pieces.fractions
        cost, centres = _centres(points, weights, costs, *served, locations, problem.fixed, squared)
        prices, converged = pieces.prices, last - cost <= tolerance * cost
        yield _STEP_OVERHEAD + costs.size * (1 + points.shape[1] / 4) + 10 * len(points) + _PATH_WORK * paths
        if converged or step == most_steps or cost - _HOPE * (last - cost) > to_beat:
            break
        last, locations = cost, centres
    return Layout(locations, prices, cost, cost, converged)


@compiled
def _centres(
    points: Floats, weights: Floats, costs: Floats, who: Integers, where: Integers, fractions: Floats,
    locations: Floats, fixed: int, squared: bool,
) -> tuple[float, Floats]:  # fmt: skip
    """The cost, and each facility's centroid or, for plain distance, its next step by Weiszfeld's rule.

    A facility that serves nothing goes to the dearest piece.
    """
    count, dimension = locations.shape
    cost, pulls, centres = 0.0, np.zeros(count), np.zeros((count, dimension))
    paid = np.empty(len(who))
    for piece in range(len(who)):
        paid[piece] = weights[who[piece]] * fractions[piece] * costs[who[piece], where[piece]]
        cost += paid[piece]
    for piece in range(len(who)):
        i, j = who[piece], where[piece]
        pull = weights[i] * fractions[piece] / (1.0 if squared else costs[i, j] + 1e-9 * cost + 1e-300)
        pulls[j] += pull
        for axis in range(dimension):
            centres[j, axis] += pull * (points[i, axis] - locations[j, axis])
    for j in range(count):
        dearest = -1
        if j >= fixed and pulls[j] == 0 and cost > 0:
            dearest = int(np.argmax(paid))
            paid[dearest] = 0
        for axis in range(dimension):
            step = centres[j, axis] / pulls[j] if j >= fixed and pulls[j] > 0 else 0.0
            centres[j, axis] = locations[j, axis] + step if dearest < 0 else points[who[dearest], axis]
    return cost, centres

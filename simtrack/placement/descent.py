"""Descent at infinite β, where the step becomes: solve the transport problem, move to the centres."""

import numpy as np

from simtrack.assignment.transport import pieces_at
from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled
from simtrack.model.placement import Problem
from simtrack.placement.covering import covering_step
from simtrack.placement.settle import Layout, Work

# In the units of `Work`: for a step, and for each point that goes through the flow.
_STEP_OVERHEAD = 6000
_FLOW_WORK = 50
# A descent is given up once this many more steps like its last would not reach the score to beat.
_LOOK_AHEAD = 12
# Weiszfeld steps toward a cell's geometric median.
_MEDIAN_STEPS = 8


def can_descend(problem: Problem) -> bool:
    """Whether the centres and the transport problem have a quick solution."""
    return problem.cost.radial and not problem.has_matrix


def descend(
    problem: Problem,
    locations: Floats,
    prices: Floats,
    tolerance: float,
    to_beat: float = np.inf,
    most_steps: int = 300,
) -> Work[Layout]:
    """Step until the cost falls by less than `tolerance` of itself. The score is the cost."""
    last = Layout(locations, prices, np.inf, np.inf, True)
    for step in range(1, most_steps + 1):
        cost, centres, prices, work = hard_step(problem, locations, prices)
        yield work
        fall = last.cost - cost
        if fall < -1e-9 * cost:  # under limits, a step for coverage can lose
            return last
        converged = fall <= tolerance * cost
        if converged or step == most_steps or cost - _LOOK_AHEAD * fall > to_beat:
            break
        last, locations = Layout(locations, prices, cost, cost, True), centres
    return Layout(locations, prices, cost, cost, converged)


def hard_step(problem: Problem, locations: Floats, prices: Floats) -> tuple[float, Floats, Floats, float]:
    """The cost at `locations`, the next locations, the prices, and the work that it took."""
    points, costs = problem.points, problem.cost.value(problem.points, locations)
    pieces = pieces_at(problem, costs, prices)
    work = (
        _STEP_OVERHEAD
        + costs.size * (1 + points.shape[1] / 4)
        + len(points) * (_FLOW_WORK if problem.bounds.limited else 10)
    )
    served = pieces.points, pieces.facilities, pieces.fractions
    squared = problem.cost.quadratic
    cost, centres = _centres(points, problem.weights, costs, *served, locations, problem.fixed, squared)
    if problem.cost.covers:
        labels = np.empty(len(points), np.int64)
        labels[pieces.points] = pieces.facilities
        busy = np.bincount(pieces.facilities, minlength=problem.count) > 0
        starts = np.where(busy[:, None], locations, centres)
        centres, _, more = covering_step(problem, starts, labels, pieces.prices)
        work = 3 * work + more
    return cost, centres, pieces.prices, work


def centres_of(problem: Problem, locations: Floats, labels: Integers) -> Floats:
    """Each facility's best place for the points that `labels` gives it whole, starting from `locations`."""
    if problem.cost.covers:
        return covering_step(problem, locations, labels, None)[0]
    points, weights = problem.points, problem.weights
    served = np.arange(len(labels)), labels, np.ones(len(labels))
    squared = problem.cost.quadratic
    for _ in range(1 if squared else _MEDIAN_STEPS):
        costs = problem.cost.value(points, locations)
        _, locations = _centres(points, weights, costs, *served, locations, problem.fixed, squared)
    return locations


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

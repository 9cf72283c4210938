"""Descent at infinite β, where the step becomes: solve the transport problem, move to the centres."""

import numpy as np

from simtrack.assignment.transport import pieces_at
from simtrack.base.arrays import Floats, Integers
from simtrack.model.placement import Problem
from simtrack.placement.covering import covering_step
from simtrack.placement.lloyd import lloyd_step
from simtrack.placement.settle import Layout, Work

# In the units of `Work`: for a step, and for each point that goes through the flow.
_STEP_OVERHEAD = 6000
_FLOW_WORK = 50
# A descent is given up once this many more steps like its last would not reach the score to beat.
_LOOK_AHEAD = 12
# Lloyd's steps toward a cell's centre, where one does not reach it.
_CENTRE_STEPS = 8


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
        if fall < -1e-9 * abs(cost):  # under limits, a step for coverage can lose
            return last
        converged = fall <= tolerance * abs(cost)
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
    if problem.cost.paths is not None:
        work += problem.cost.paths.work(len(points), problem.count)
    who, where = pieces.points, pieces.facilities
    served = problem.weights.take(who) * pieces.fractions
    if not problem.cost.covers:
        cost, centres = lloyd_step(problem, locations, costs, who, where, served)
        return cost, _put_to_use(problem, centres, costs, who, where, served), pieces.prices, work
    labels = np.empty(len(points), np.int64)
    labels[who] = where
    starts = _put_to_use(problem, locations, costs, who, where, served)
    centres, _, more = covering_step(problem, starts, labels, pieces.prices)
    return float(served @ costs[who, where]), centres, pieces.prices, 3 * work + more


def centres_of(problem: Problem, locations: Floats, labels: Integers) -> Floats:
    """Each facility's best place for the points that `labels` gives it whole, starting from `locations`."""
    if problem.cost.covers:
        return covering_step(problem, locations, labels, None)[0]
    pieces = np.arange(len(labels)), labels, np.array(problem.weights)
    for _ in range(1 if problem.cost.quadratic or problem.cost.paths else _CENTRE_STEPS):
        costs = problem.cost.value(problem.points, locations)
        locations = _put_to_use(problem, lloyd_step(problem, locations, costs, *pieces)[1], costs, *pieces)
    return locations


def _put_to_use(
    problem: Problem, locations: Floats, costs: Floats, who: Integers, where: Integers, served: Floats
) -> Floats:
    """The locations with each free facility that serves nothing moved to one of the dearest pieces."""
    masses = np.bincount(where, served, problem.count)[problem.fixed :]
    if np.count_nonzero(masses) == len(masses) or not (paid := served * costs[who, where]).any():
        return locations
    idle, locations = problem.fixed + np.flatnonzero(masses == 0), locations.copy()
    locations[idle] = problem.points[who[np.resize(np.argsort(-paid, kind="stable"), len(idle))]]
    return locations

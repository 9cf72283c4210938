"""What the three kinds of deterministic annealing share: Gibbs weights and centroids in turn."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax, softmax

from simtrack.base.arrays import Floats, lengths
from simtrack.baselines.flow.state import State, consumption_matrix, sizes_at
from simtrack.baselines.placers.annealing import Level
from simtrack.model.placement import Problem

MOST_UNKNOWNS = 5_000_000
WHY_NO_MORE = "every step holds several arrays of that size"
_MOST_STEPS = 1000
_HALVINGS = 30


def alternate(level: Level, state: State, pricing: Callable[[Floats], Floats]) -> tuple[State, bool]:
    """Settle from `state`. `pricing` gives, for some locations, what each facility charges a unit of load."""
    problem, locations = level.problem, state.locations
    consumption = consumption_matrix(problem)
    for _ in range(_MOST_STEPS):
        scores = problem.cost.value(problem.points, locations) + pricing(locations) * consumption
        logs = log_softmax(-level.beta * scores, axis=1)
        # In logarithms, a facility far from everything still has a centroid.
        centres = _centres(problem, softmax(logs + np.log(problem.weights)[:, None], axis=0), locations)
        state = State(np.exp(logs), centres)
        level.tell(state)
        moved = problem.weights @ state.assignment @ lengths(centres - locations) ** 2
        # Steps shrink long before the error does, where a split is just beginning.
        if moved <= 0.01 * level.tolerance * sizes_at(problem, state).length ** 2:
            return state, True
        locations = centres
    return state, False


def _centres(problem: Problem, shares: Floats, locations: Floats) -> Floats:
    """Centroids under `shares` (N, M), whose columns sum to 1. For any other cost, a Weiszfeld step."""
    points, cost = problem.points, problem.cost
    if cost.quadratic:
        steps = points[0] - locations + shares.T @ (points - points[0])
    else:
        slopes, distances = cost.gradient(points, locations), lengths(locations[None] - points[:, None])
        pull = (shares * lengths(slopes) / np.where(distances > 0, distances, np.inf)).sum(axis=0)
        steps = -np.einsum("ij,ijk->jk", shares, slopes) / np.where(pull > 0, pull, np.inf)[:, None]
        before = (shares * cost.value(points, locations)).sum(axis=0)
        for _ in range(_HALVINGS):  # a cost steeper than the square makes the step overshoot
            after = (shares * cost.value(points, locations + steps)).sum(axis=0)
            worse = after > before + 1e-12 * abs(before)
            if not worse.any():
                break
            steps[worse] /= 2
    steps[: problem.fixed] = 0
    return locations + steps

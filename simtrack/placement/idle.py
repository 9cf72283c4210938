"""New places for facilities that serve nothing. Their gradient is zero, so no descent would move them."""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.energy.moments import Moments
from simtrack.model.placement import Problem

# A facility with no more than this share of the demand serves nothing.
IDLE_SHARE = 1e-8
# New places are chosen among at most this many points.
_MOST_POINTS = 2000


def rescue_targets(problem: Problem, moments: Moments) -> tuple[Integers, Floats]:
    """The idle facilities that have somewhere to go, and where."""
    if min(moments.masses.tolist()) > IDLE_SHARE:
        return np.empty(0, np.int64), moments.locations[:0]
    return badly_served(problem, moments.locations, moments.masses <= IDLE_SHARE)


def badly_served(problem: Problem, locations: Floats, idle: np.ndarray) -> tuple[Integers, Floats]:
    """Pair the facilities flagged `idle` with the points that gain most from one, each point once."""
    sample = problem.among(slice(None, None, len(problem.points) // _MOST_POINTS + 1))
    waiting = [j for j in np.flatnonzero(idle & (problem.bounds.upper > 0)).tolist() if j >= problem.fixed]
    costs = problem.cost.value(sample.points, locations)
    paid = sample.weights * costs[:, ~idle].min(axis=1, initial=costs.max())
    rescued: list[int] = []
    targets = []
    # No spot needs two facilities.
    spots = len(np.unique(sample.points[sample.weights > 0], axis=0))
    spare = spots - np.count_nonzero(~idle)
    while waiting and paid.max() > 0 and len(rescued) < spare:
        worst = int(paid.argmax())
        rescued.append(waiting.pop(int(costs[worst, waiting].argmin())))
        targets.append(worst)
        from_there = problem.cost.of(rescued[-1:]).value(sample.points, sample.points[[worst]])[:, 0]
        paid = np.minimum(paid, sample.weights * from_there)
        paid[worst] = 0
    return np.array(rescued, np.int64), sample.points[targets]

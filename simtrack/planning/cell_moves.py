"""How neighbours leave a poor minimum together: two swap cells, or one leaves its cell to split another's.

Each robot broadcasts a sketch of its cell. In turn, one tries such moves on the sketches of its nearest
neighbours, and broadcasts a layout that is clearly cheaper. All who hear of it pass it on and go there.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.energy.coarse import cells_of
from simtrack.energy.overload import widen_limits
from simtrack.model.arrays import Floats, lengths, means, totals
from simtrack.model.cost import Cost
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.placement.descent import can_descend, descend
from simtrack.placement.matching import matched
from simtrack.placement.moves import random_move
from simtrack.placement.settle import finish

SKETCH_POINTS = 12
_TRIALS = 3
_TOLERANCE = 3e-3
# A move must save this share of the group's cost, and this much more for each cell radius of the longest
# trip.
_LEAST_SAVING = 0.05
_SAVING_A_RADIUS = 0.05


@dataclass(frozen=True, eq=False, slots=True)
class Sketch:
    """A few merged points that stand for one robot's cell at time `t`, and that robot's limits and speed."""

    t: float
    points: Floats
    velocities: Floats
    weights: Floats
    consumption: Floats
    limits: tuple[float, float]
    speed: float


@dataclass(frozen=True, eq=False, slots=True)
class Proposal:
    """From time `t` to `until`, robots `members` head for `goals` (G, d), which move at `velocities`."""

    t: float
    author: int
    until: float
    members: tuple[int, ...]
    goals: Floats
    velocities: Floats
    saving: float


def sketch_of(
    t: float, cell: Problem, velocities: Floats, limits: tuple[float, float], speed: float
) -> Sketch:
    """`cell` holds the robot's own share of each point's weight."""
    parts, weights = cells_of(cell, SKETCH_POINTS), cell.weights
    assert cell.consumption is not None
    columns = means(parts, np.column_stack([cell.points, velocities, cell.consumption]), weights)
    points, velocities = np.split(columns[:, :-1], 2, axis=1)
    return Sketch(t, points, velocities, totals(parts, weights), columns[:, -1], limits, speed)


def propose(
    t: float,
    dt: float,
    members: list[int],
    positions: Floats,
    sketches: list[Sketch],
    cost: Cost,
    random: np.random.Generator,
) -> Proposal | None:
    """A cheaper layout for the group, if a few random moves find one. The first member is the author."""
    weights, consumption, velocities = (
        np.concatenate([getattr(each, name) for each in sketches])
        for name in ("weights", "consumption", "velocities")
    )
    if len(weights) <= len(members):
        return None
    points = np.concatenate([each.points + (t - each.t) * each.velocities for each in sketches])
    speeds, total = np.array([each.speed for each in sketches]), weights.sum()
    radius = float(np.sqrt(weights @ lengths(points[:, None] - positions).min(axis=1) ** 2 / total))
    # The layout is for the demand as it will be after a trip of about one cell radius.
    lead = radius / speeds.mean() if speeds.all() else np.inf
    bounds = Bounds(*np.transpose([each.limits for each in sketches])).divided(total)
    problem = Problem(
        points + min(lead, 1e30) * velocities, weights / total, consumption, bounds, cost.of(members)
    )
    if not (can_descend(problem) and radius and lead < np.inf):
        return None
    problem = widen_limits(problem)[0]
    now = finish(descend(problem, positions, np.zeros(len(members)), _TOLERANCE))
    best, worth = None, 0.0
    for _ in range(_TRIALS if now.cost > 0 else 0):
        found = finish(
            descend(problem, *random_move(problem, now, random), _TOLERANCE, (1 - _LEAST_SAVING) * now.cost)
        )
        goals, saving = (
            found.locations[matched(problem, positions, found.locations)],
            1 - found.cost / now.cost,
        )
        net = saving - _LEAST_SAVING - _SAVING_A_RADIUS * lengths(goals - now.locations).max() / radius
        if net > worth:
            best, worth = (goals, saving), net
    if best is None:
        return None
    nearest = lengths(problem.points[:, None] - best[0]).argmin(axis=1)
    drifts = means(nearest, velocities, weights, len(members))
    goals = best[0] - lead * drifts
    trip = float((lengths(goals - positions) / speeds).max()) + 8 * dt
    return Proposal(t, members[0], t + trip, tuple(members), goals, drifts, best[1])

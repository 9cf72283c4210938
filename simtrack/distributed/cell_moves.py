"""How neighbours leave a poor minimum together: two swap cells, or one leaves its cell to split another's.

Each robot broadcasts a sketch of its cell. In turn, one tries such moves on the sketches of its nearest
neighbours, and broadcasts a layout that is clearly cheaper. All who hear of it pass it on and go there.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, lengths, means
from simtrack.base.compiled import compiled
from simtrack.base.copying import changed
from simtrack.costs.cost import Cost
from simtrack.energy.overload import widen_limits
from simtrack.model.limits import Bounds
from simtrack.model.local import LocalView
from simtrack.model.placement import Problem, unless_ones
from simtrack.placement.descent import descend
from simtrack.placement.matching import matched
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish

SKETCH_POINTS = 12
# A sketch leaves out the points of which the robot serves less than this share of the most.
_FAINT = 1e-3
_TRIALS = 3
_TOLERANCE = 3e-3
# A move must save this share of the group's cost, and this much more for each cell radius travelled.
_LEAST_SAVING = 0.05
_SAVING_A_RADIUS = 0.05
# Longer trips, in cell radii, count as this long, so that a move which halves the cost is always made.
_LONGEST_TRIP = 9
# The saving must still be there after the time to travel this many cell radii.
_LASTING = 5
# Ticks allowed beyond the trip, for the proposal to spread and the robots to settle.
_ARRIVAL_TICKS = 8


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


def sketch_of(view: LocalView, served: Floats, limits: tuple[float, float], speed: float) -> Sketch | None:
    """The sketch of the cell in which the robot has `served` of each point's weight, unless that is empty."""
    if not len(rows := (served > _FAINT * served.max(initial=0)).nonzero()[0]):
        return None
    columns, d = (view.points, view.velocities, view.consumption[:, None]), len(view.position)
    table = np.concatenate([each.take(rows, 0) for each in columns], axis=1)
    parts, weights = _merged(table, served[rows], d)
    return Sketch(view.t, parts[:, :d], parts[:, d:-1], weights, parts[:, -1], limits, speed)


@compiled
def _merged(table: Floats, weights: Floats, dimension: int) -> tuple[Floats, Floats]:
    """The mean rows and the weights of the cells of `coarse.cells_of`. Each row begins with its point."""
    cells, count, last = np.zeros(len(table), np.int64), 1, 0
    while True:
        centres, masses = np.zeros((count, table.shape[1])), np.zeros(count)
        for i in range(len(table)):
            masses[cells[i]] += weights[i]
        for i in range(len(table)):
            for column in range(table.shape[1]):
                centres[cells[i], column] += weights[i] / masses[cells[i]] * table[i, column]
        if count in (last, SKETCH_POINTS):
            return centres, masses
        scatter, last, least = np.zeros(count * dimension), count, 0.0
        for i in range(len(table)):
            for axis in range(dimension):
                offset = table[i, axis] - centres[cells[i], axis]
                scatter[cells[i] * dimension + axis] += weights[i] * offset * offset
        for _ in range(min(last // 2 + 1, SKETCH_POINTS - last)):
            widest, below, beyond = 0, 0, 0
            for k in range(len(scatter)):
                widest = k if scatter[k] > scatter[widest] else widest
            if scatter[widest] <= least:
                break
            cell, axis, least = widest // dimension, widest % dimension, least or 1e-20 * scatter[widest]
            for k in range(dimension):
                scatter[cell * dimension + k] = 0.0
            for i in range(len(table)):
                below += cells[i] == cell and table[i, axis] <= centres[cell, axis]
            for i in range(len(table) if below else 0):
                if cells[i] == cell and table[i, axis] > centres[cell, axis]:
                    cells[i], beyond = count, 1
            count += beyond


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
    points = np.concatenate([each.points + (t - each.t) * each.velocities for each in sketches])
    velocities = np.concatenate([each.velocities for each in sketches])
    weights = np.concatenate([each.weights for each in sketches])
    speeds, total = np.array([each.speed for each in sketches]), weights.sum()
    bounds = Bounds(*np.transpose([each.limits for each in sketches])).divided(total)
    consumption = unless_ones(np.concatenate([each.consumption for each in sketches]))
    problem = widen_limits(Problem(points, weights / total, consumption, bounds, cost.of(members)))[0]
    radius = float(np.sqrt(problem.weights @ lengths(points[:, None] - positions).min(axis=1) ** 2))
    if len(points) <= len(members) or not (radius and speeds.all()):
        return None
    crossing = radius / speeds.mean()

    def settled(locations: Floats, crossings: float, to_beat: float = np.inf) -> Layout:
        """The minimum near `locations`, for the demand after the time to travel some cell radii."""
        later = changed(problem, points=points + crossings * crossing * velocities)
        return finish(descend(later, locations, np.zeros(len(members)), _TOLERANCE, to_beat))

    def descent(locations: Floats, prices: Floats, to_beat: float) -> Work[Layout]:
        """A minimum whose score is its cost plus the saving that the trip to it requires."""
        yield 1.0
        found = settled(locations, 1, to_beat - _LEAST_SAVING * staying.cost)
        if (score := found.cost + _LEAST_SAVING * staying.cost) >= to_beat:  # whatever the trip
            return Layout(found.locations, found.prices, found.cost, score, found.converged)
        order = matched(problem, positions, found.locations)
        radii = min(lengths(found.locations[order] - positions).max() / radius, _LONGEST_TRIP)
        score += _SAVING_A_RADIUS * radii * staying.cost
        return Layout(found.locations[order], found.prices[order], found.cost, score, found.converged)

    if (staying := settled(positions, 1)).cost <= 0:
        return None
    [best] = finish(search(problem, staying, descent, random, _TRIALS, _TRIALS, size=1))
    if best is staying:
        return None
    goals, saving, required = (
        best.locations,
        1 - best.cost / staying.cost,
        (best.score - best.cost) / staying.cost,
    )
    if settled(goals, _LASTING).cost > (1 - required) * settled(staying.locations, _LASTING).cost:
        return None
    drifts = means(lengths(points[:, None] - goals).argmin(axis=1), velocities, weights, len(members))
    goals = goals - crossing * drifts
    trip = float((lengths(goals - positions) / speeds).max()) + _ARRIVAL_TICKS * dt
    return Proposal(t, members[0], t + trip, tuple(members), goals, drifts, saving)

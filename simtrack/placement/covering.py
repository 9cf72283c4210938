"""The descent's step for coverage: each facility in turn goes where it covers most of what the others leave.

A facility looks within one range of where it is. One that adds little there may also *roam*: go to the best
demand that nobody covers, wherever that is.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled
from simtrack.costs.path import PathCost
from simtrack.model.placement import Problem
from simtrack.placement.path_steps import stepped

# Branch and bound keeps this many boxes of one size, and stops at boxes this small, in ranges.
_BEAM = 24
_RESOLUTION = 2e-3
# A facility keeps what it covers this far inside its range if it can, so that rounding loses no point.
_INSIDE = 0.98
# A gain below this share of a point's weight comes from the prices' breaking of ties.
_LEAST_GAIN = 0.1
# Under limits a facility values its own points at least this much, since others may have no room for them.
_OWN_GAIN = 0.3
# A facility roams to gain this many times more. A gain counts half at this many ranges away.
_ROAMING_FACTOR, _ROAMING_RANGES = 1.5, 6.0
# The most points that are tried as a place to roam to.
_MOST_CANDIDATES = 64


def covering_step(
    problem: Problem, locations: Floats, labels: Integers, prices: Floats | None, roam: bool = False
) -> tuple[Floats, Floats, float]:
    """The next locations, the weight that each facility gains there, and the work that it took.

    With no `prices`, each facility serves its `labels` alone.
    """
    count, points = problem.count, np.array(problem.points.T[None], order="C")
    if isinstance(cost := problem.cost, PathCost):
        locations = np.vstack([locations[: problem.fixed], cost.paths.reached(locations)[0][problem.fixed :]])
        ways = cost.ways(problem.points, locations)
        points = np.array(locations[..., None] + (ways.lengths * ways.leaving).transpose(2, 0, 1), order="C")
    consumption = problem.consumption
    consumption = np.ones(len(labels)) if consumption is None or problem.has_matrix else np.array(consumption)
    rules = prices is None, roam, _OWN_GAIN * problem.bounds.limited, problem.fixed
    demand = points, np.array(problem.weights), consumption, labels
    prices = np.zeros(count) if prices is None else prices
    moved, gained, ranges = locations.copy(), np.zeros(count), cost.ranges(count)
    work = _move_each(*demand, ranges, prices, *rules, moved, gained)
    if not isinstance(cost, PathCost):
        return moved, gained, work

    # The moves were found among the points' images, so each is made for real, and kept only if it pays.
    images, where = points.transpose(0, 2, 1).reshape(-1, 2), np.arange(count).repeat(len(labels))
    moved = stepped(
        cost.paths, locations, moved - locations, np.tile(problem.points, (count, 1)), images, where
    )
    rents = consumption[:, None] * prices
    scores = (ways.lengths > ranges) + rents
    trials = (cost.squares(problem.points, moved) > ranges**2) + rents
    for j in range(count):
        others = np.delete(scores, j, axis=1).min(axis=1, initial=np.inf)
        if rules[0]:
            others = np.where(labels == j, np.inf, -1.0)
        gained[j] = problem.weights @ (np.minimum(scores[:, j], others) - np.minimum(trials[:, j], others))
        if gained[j] < 0 or j < problem.fixed:
            moved[j], gained[j] = locations[j], 0.0
        else:
            scores[:, j] = trials[:, j]
    return moved, gained, work


@compiled
def _move_each(
    views: Floats, weights: Floats, consumption: Floats, labels: Integers, ranges: Floats, prices: Floats,
    alone: bool, roam: bool, own_gain: float, fixed: int, locations: Floats, gained: Floats,
) -> float:  # fmt: skip
    """`views` is (1, d, N), or holds each facility's images of the points.

    A point's gain is what its priced cost would fall by, were it covered by j.
    """
    (_, dimension, size), count = views.shape, len(locations)
    squares, work = np.empty((count, size)), 0.0  # squared distances, in ranges
    for j in range(count):
        _squares(views[min(j, len(views) - 1)], size, locations[j], ranges[j], squares[j])
    offsets, gains, pull = np.empty((dimension, size)), np.empty(size), np.empty(dimension)
    for j in range(fixed, count):
        points, near, total, here = views[min(j, len(views) - 1)], 0, 0.0, 0.0
        pull[:] = 0
        for i in range(size):
            if labels[i] == j:  # a Weiszfeld step on the distance that breaks ties
                share = weights[i] / np.sqrt(np.sqrt(1 + squares[j, i])) ** 3
                total += share
                for axis in range(dimension):
                    pull[axis] += share * (points[axis, i] - locations[j, axis]) / ranges[j]
            if (squares[j, i] > 4 and not roam) or (alone and labels[i] != j):
                continue
            gain = 1.0
            for k in range(0 if alone else count):
                if k != j:
                    gain = min(gain, (squares[k, i] > 1) + (prices[k] - prices[j]) * consumption[i])
            if labels[i] == j and squares[j, i] <= 1:
                gain = max(gain, own_gain)
            if gain >= _LEAST_GAIN:
                gains[near] = gain * weights[i]
                here += gains[near] if squares[j, i] <= 1 else 0.0
                for axis in range(dimension):
                    offsets[axis, near] = (points[axis, i] - locations[j, axis]) / ranges[j]
                near += 1
        start = _roamed(offsets, gains, near if roam else 0, here)
        spot, most, boxes = _best_spot(offsets, gains, near, start)
        for axis in range(dimension):
            pull[axis] = pull[axis] / total - spot[axis] if total > 0 and not start.any() else 0.0
        length, gained[j] = _free_length(offsets, near, spot, pull), most - here
        for axis in range(dimension):
            locations[j, axis] += ranges[j] * (spot[axis] + length * pull[axis])
        _squares(points, size, locations[j], ranges[j], squares[j])
        work += 4 * size + boxes * (40 + near * dimension / 4)
    return work


@compiled
def _roamed(points: Floats, gains: Floats, size: int, here: float) -> Floats:
    """The point whose unit ball holds clearly more gain than is held `here`, or else the origin."""
    dimension = len(points)
    best, most = np.zeros(dimension), _ROAMING_FACTOR * here
    place, squares = np.empty(dimension), np.empty(size)
    for candidate in range(0, size, size // _MOST_CANDIDATES + 1):
        away, held = 0.0, 0.0
        for axis in range(dimension):
            place[axis] = points[axis, candidate]
            away += place[axis] ** 2
        _squares(points, size, place, 1.0, squares)
        for i in range(size):
            held += gains[i] if squares[i] <= 1 else 0.0
        held /= 1 + np.sqrt(away) / _ROAMING_RANGES
        if held > most:
            best, most = place.copy(), held
    return best


@compiled
def _squares(points: Floats, size: int, place: Floats, unit: float, squares: Floats) -> None:
    """Fill `squares` with the squared distances, in `unit`s, from `place` to the first `size` points."""
    for i in range(size):
        squares[i] = 0.0
    for axis in range(len(place)):
        at = place[axis]
        for i in range(size):
            squares[i] += ((points[axis, i] - at) / unit) ** 2


@compiled
def _best_spot(points: Floats, gains: Floats, size: int, start: Floats) -> tuple[Floats, float, int]:
    """The best centre for a unit ball near `start`, which wins ties; the gain in it; and the boxes tried.

    Branch and bound over boxes of centres: no centre in a box reaches a point beyond 1 + its half diagonal.
    It is exact to the resolution unless more boxes than the beam holds could still win.
    """
    dimension = len(points)
    best, most, tried = np.zeros(dimension), -1.0, 0
    boxes, kept = np.zeros((2 * _BEAM, dimension)), np.empty((_BEAM, dimension))
    promise, squares, half = np.empty(2 * _BEAM), np.empty(size), np.ones(dimension)
    count, axis, diagonal = 1, 0, np.sqrt(dimension)
    for a in range(dimension):
        boxes[0, a] = start[a]
    while count and diagonal > _RESOLUTION:
        for box in range(count):
            _squares(points, size, boxes[box], 1.0, squares)
            sure, possible = 0.0, 0.0
            for i in range(size):
                sure += gains[i] if squares[i] <= 1 else 0.0
                possible += gains[i] if squares[i] <= (1 + diagonal) ** 2 else 0.0
            if sure > most * (1 + 1e-9):
                most = sure
                for a in range(dimension):
                    best[a] = boxes[box, a]
            promise[box] = sure + possible if possible > most * (1 + 1e-9) else -1.0
        tried, survivors = tried + count, 0
        while survivors < _BEAM:
            box = 0
            for other in range(count):
                box = other if promise[other] > promise[box] else box
            if promise[box] < 0:
                break
            for a in range(dimension):
                kept[survivors, a] = boxes[box, a]
            promise[box], survivors = -1.0, survivors + 1
        diagonal = np.sqrt(diagonal**2 - 0.75 * half[axis] ** 2)
        half[axis] /= 2
        count = 2 * survivors
        for box in range(count):
            for a in range(dimension):
                boxes[box, a] = kept[box // 2, a]
            boxes[box, axis] += half[axis] if box % 2 else -half[axis]
        axis = (axis + 1) % dimension
    return best, most, tried


@compiled
def _free_length(points: Floats, size: int, spot: Floats, direction: Floats) -> float:
    """The share of `direction`, at most 1, that `spot` can go with no covered point nearing the edge."""
    length = 1.0
    for i in range(size):
        square, along, norm = 0.0, 0.0, 0.0
        for axis in range(len(spot)):
            square += (points[axis, i] - spot[axis]) ** 2
            along += (points[axis, i] - spot[axis]) * direction[axis]
            norm += direction[axis] ** 2
        if square <= 1 and norm > 0:
            room = max(_INSIDE**2 - square, 0.0)
            length = min(length, 0.999 * (along + np.sqrt(along**2 + norm * room)) / norm)
    return length

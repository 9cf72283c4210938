"""Simulated annealing on a whole assignment, compiled.

A limit may be missed, at a penalty that rises until it is met. Each facility follows the centre of its
points, or with candidate sites the best site for them.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, inlined

# The temperature falls by this factor over the sweeps, and is 0 in the cold ones.
_COOLING = 30.0
_SWEEPS, _COLD_SWEEPS = 40, 25
# A point is offered to its nearest few facilities, this many times a sweep.
_NEAREST, _OFFERS = 4, 4
# After each sweep, a facility's penalty rises if it misses a limit, and otherwise falls.
_RISE, _FALL = 1.3, 0.85
# Once cold it only rises, and fast enough that one which fell throughout recovers in a few sweeps.
_COLD_RISE = 3.0


def annealing_work(size: int, count: int, dimension: int) -> float:
    """What `anneal_labels` takes for so many points and facilities, in the units of `Work`."""
    return 200_000 + (_SWEEPS + _COLD_SWEEPS / 2) * size * (25 * _OFFERS + count * (2 + dimension))


@compiled
def anneal_labels(
    demand: tuple[Floats, Floats, Floats, Integers], sites: tuple[Floats, Integers, Floats, Integers],
    squared: bool, fixed: int, lower: Floats, upper: Floats, heat: float, rng: np.random.Generator,
    penalties: Floats, locations: Floats, labels: Integers,
) -> tuple[np.ndarray, Floats, Floats, Integers]:  # fmt: skip
    """The state before each sweep, as `groups.Visits`. The arguments that hold the state are overwritten.

    `demand` is the points, their weights, their loads (N, M) and a random key for each. `sites` is the
    `table`, `kinds` and `places` of `Sites` and the chosen places. If they are empty, facilities stand
    anywhere, and the cost is the straight distance, `squared` or not.
    """
    (points, weights, sizes, keys), (table, kinds, places, chosen) = demand, sites
    (size, dimension), count, sweeps = points.shape, len(locations), _SWEEPS + _COLD_SWEEPS
    costs, nearest = np.empty((size, count)), np.empty((size, min(_NEAREST, count)), np.int64)
    members, filled, loads = np.empty((count, size), np.int32), np.zeros(count, np.int64), np.zeros(count)
    totals, counted = np.zeros((count, len(places))), np.full(size, -1)
    past_labels, past_locations = np.empty((sweeps, size), np.int16), np.empty((sweeps, count, dimension))
    group_costs, group_keys = np.zeros((sweeps, count)), np.zeros((sweeps, count), np.int64)
    best = np.inf
    for sweep in range(sweeps):
        if len(places):
            _follow_sites(table, kinds, weights, labels, fixed, counted, totals, chosen)
        else:
            _follow(points, weights, labels, squared, fixed, locations)
        for j in range(count):
            filled[j], loads[j] = 0, 0.0
            for axis in range(dimension):
                past_locations[sweep, j, axis] = (
                    places[chosen[j], axis] if len(places) else locations[j, axis]
                )
        cost, feasible = 0.0, True
        for i in range(size):
            for j in range(count):
                if len(places):
                    costs[i, j] = weights[i] * table[kinds[j], i, chosen[j]]
                else:
                    square = _square(points, i, locations, j)
                    costs[i, j] = weights[i] * (square if squared else np.sqrt(square))
            j = past_labels[sweep, i] = labels[i]
            members[j, filled[j]] = i
            filled[j] += 1
            loads[j] += sizes[i, j]
            group_costs[sweep, j] += costs[i, j]
            group_keys[sweep, j] += keys[i]
        _rank(costs, nearest)
        for j in range(count):
            cost += group_costs[sweep, j]
            if _miss(loads[j], lower[j], upper[j]) > 0:
                feasible, group_costs[sweep, j] = False, np.inf
                penalties[j] *= _RISE if sweep < _SWEEPS else _COLD_RISE
            elif sweep < _SWEEPS:
                penalties[j] *= _FALL
        if feasible and cost < best * (1 - 1e-6):
            best = cost
        elif feasible and sweep > _SWEEPS + 3:
            break
        temperature = heat * _COOLING ** (-sweep / _SWEEPS) if sweep < _SWEEPS else 0.0
        for _ in range(_OFFERS):
            for a in range(size):
                draw = rng.random() * nearest.shape[1]
                j, k = labels[a], nearest[a, int(draw)]
                if j == k and loads[j] > upper[j]:  # the near facilities may each have a heavy point already
                    k = int(rng.random() * count)
                if j == k:
                    continue
                # Half of the offers are swaps with a member of the other facility.
                pick = int((draw - int(draw)) * 2 * filled[k])
                b = members[k, pick] if pick < filled[k] and labels[members[k, pick]] == k else -1
                change, load_j, load_k = (
                    costs[a, k] - costs[a, j],
                    loads[j] - sizes[a, j],
                    loads[k] + sizes[a, k],
                )
                if b >= 0:
                    change += costs[b, j] - costs[b, k]
                    load_j, load_k = load_j + sizes[b, j], load_k - sizes[b, k]
                change += penalties[j] * (
                    _miss(load_j, lower[j], upper[j]) - _miss(loads[j], lower[j], upper[j])
                )
                change += penalties[k] * (
                    _miss(load_k, lower[k], upper[k]) - _miss(loads[k], lower[k], upper[k])
                )
                if change < 0 or (change < 10 * temperature and rng.random() < np.exp(-change / temperature)):
                    labels[a], loads[j], loads[k] = k, load_j, load_k
                    if b >= 0:
                        labels[b] = j
    end = sweep + 1
    return past_labels[:end], past_locations[:end], group_costs[:end], group_keys[:end]


@compiled
def _follow(
    points: Floats, weights: Floats, labels: Integers, squared: bool, fixed: int, locations: Floats
) -> None:
    """Move each free facility to its points' centroid, or two of Weiszfeld's steps toward their median."""
    count, dimension = locations.shape
    for _ in range(1 if squared else 2):
        steps, pulls = np.zeros((count, dimension)), np.zeros(count)
        distances, mean = np.ones(len(points)), 0.0
        for i in range(0 if squared else len(points)):
            distances[i] = np.sqrt(_square(points, i, locations, labels[i]))
            mean += weights[i] * distances[i]
        for i in range(len(points)):
            j, pull = labels[i], weights[i] / (distances[i] + 1e-3 * mean + 1e-300)
            pulls[j] += pull
            for axis in range(dimension):
                steps[j, axis] += pull * (points[i, axis] - locations[j, axis])
        for j in range(fixed, count):
            for axis in range(dimension if pulls[j] > 0 else 0):
                locations[j, axis] += steps[j, axis] / pulls[j]


@compiled
def _follow_sites(
    table: Floats, kinds: Integers, weights: Floats, labels: Integers, fixed: int, counted: Integers,
    totals: Floats, chosen: Integers,
) -> None:  # fmt: skip
    """Move each free facility to the best place for its points that no other has.

    `totals` (M, S) is what each facility's points would pay at each place, by the labels `counted`.
    """
    for i in range(len(labels)):
        if counted[i] != labels[i]:
            for j, weight in ((counted[i], -weights[i]), (labels[i], weights[i])):
                total, costs = totals[j], table[kinds[j], i]
                for place in range(len(costs) if j >= 0 else 0):
                    total[place] += weight * costs[place]
            counted[i] = labels[i]
    for j in range(fixed, len(chosen)):
        least = totals[j, chosen[j]]
        for place in range(totals.shape[1]):
            if totals[j, place] < least and place not in chosen:
                least, chosen[j] = totals[j, place], place


@compiled
def _rank(costs: Floats, nearest: Integers) -> None:
    """Fill in each point's cheapest few facilities, in order."""
    few = nearest.shape[1]
    for i in range(len(costs)):
        for j in range(costs.shape[1]):
            place = min(j, few)
            while place > 0 and costs[i, j] < costs[i, nearest[i, place - 1]]:
                if place < few:
                    nearest[i, place] = nearest[i, place - 1]
                place -= 1
            if place < few:
                nearest[i, place] = j


@inlined
def _square(points: Floats, i: int, locations: Floats, j: int) -> float:
    square = 0.0
    for axis in range(points.shape[1]):
        square += (points[i, axis] - locations[j, axis]) ** 2
    return square


@inlined
def _miss(load: float, lower: float, upper: float) -> float:
    return max(load - upper, lower - load, 0.0)

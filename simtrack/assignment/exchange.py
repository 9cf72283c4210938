"""Local search on a whole assignment, compiled: move one point to another facility, or swap two.

While a limit is missed, the best exchange gives the most relief per regret. Relief is the fall in the squared
misses, which spreads a miss through full facilities to one that has room. After that it is the one that saves
most. An exchange changes two facilities, so only the pairs that hold one of them are looked at again, and
only if a bound says that they could be best.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, inlined

# The table's layers, each (n, M): a point's load, its weighted cost, and its priced cost above its best.
SIZE, COST, REGRET = range(3)
_EXCHANGES_A_FACILITY = 20
# An exchange that lowers the squared misses by less than this share gives no relief.
_LEAST_RELIEF = 0.01


@compiled
def exchange(
    table: Floats, labels: Integers, loads: Floats, lower: Floats, upper: Floats, allowed: float
) -> None:
    """Improve `labels` (n,) and `loads` (M,) in place. A miss of at most `allowed` counts as none."""
    points, count = table.shape[1:]
    speck = 1e-9 * table[REGRET].sum() / (points * count) + 1e-300
    members, starts = np.empty(points, np.int64), np.empty(count + 2, np.int64)
    extremes = np.empty((count, 3, count))
    # For each pair k < j: its best exchange's score if `known`, and otherwise a bound on that.
    scores, known = np.empty((count, count)), np.empty((count, count), np.bool_)
    misses, changed = np.empty(count), np.ones(count, np.bool_)
    relieving = True
    tops, offers = np.zeros(count), np.empty((4, points + 1))
    groups, state = (members, starts, offers), (loads, lower, upper, allowed)
    for _ in range(_EXCHANGES_A_FACILITY * count + 100):
        _group(labels, members, starts)
        for j in range(count):
            if changed[j]:
                misses[j] = _miss(loads[j], lower[j], upper[j], allowed)
                _extremes(table, members[starts[j] : starts[j + 1]], j, extremes[j])
        for _ in range(2):  # with nothing to gain of one kind, try the other
            _bound(changed, relieving, misses, extremes, speck, scores, known)
            for j in range(1, count):
                tops[j] = scores[j, _highest(scores[j], j)]
            while True:
                first = _highest(tops, count)
                second = _highest(scores[first], first)
                if tops[first] <= 0 or known[first, second]:
                    break
                score, _, _ = _best_between(table, groups, first, second, state, speck, relieving)
                scores[first, second], known[first, second] = score, True
                tops[first] = scores[first, _highest(scores[first], first)]
            if tops[first] > 0:
                break
            relieving, changed[:] = not relieving, True
        if tops[first] <= 0:
            break
        _, leaving, arriving = _best_between(table, groups, first, second, state, speck, relieving)
        for point, source, target in ((leaving, first, second), (arriving, second, first)):
            if point >= 0:
                loads[source] -= table[SIZE, point, source]
                loads[target] += table[SIZE, point, target]
                labels[point] = target
        changed[:] = False
        changed[first] = changed[second] = True


@compiled
def _group(labels: Integers, members: Integers, starts: Integers) -> None:
    """Sort the points by facility: j's are `members[starts[j] : starts[j + 1]]`."""
    starts[:] = 0
    for label in labels:
        starts[label + 2] += 1
    for j in range(2, len(starts)):
        starts[j] += starts[j - 1]
    for point in range(len(labels)):
        members[starts[labels[point] + 1]] = point
        starts[labels[point] + 1] += 1


@compiled
def _extremes(table: Floats, members: Integers, j: int, least: Floats) -> None:
    """Fill `least` (3, M) with the least that moving one of j's members to each facility adds.

    Its layers are the regret for a unit of SIZE, the COST, and the REGRET.
    """
    least[:] = np.inf
    for a in members:
        size, cost, regret = table[SIZE, a, j], table[COST, a, j], table[REGRET, a, j]
        for k in range(least.shape[1]):
            dearer, added = table[COST, a, k] - cost, table[REGRET, a, k] - regret
            rate = added / (table[SIZE, a, k] + 1e-300 if table[SIZE, a, k] > size else size + 1e-300)
            least[SIZE, k] = rate if rate < least[SIZE, k] else least[SIZE, k]
            least[COST, k] = dearer if dearer < least[COST, k] else least[COST, k]
            least[REGRET, k] = added if added < least[REGRET, k] else least[REGRET, k]


@compiled
def _bound(
    changed: np.ndarray, relieving: bool, misses: Floats, extremes: Floats, speck: float, scores: Floats,
    known: np.ndarray,
) -> None:  # fmt: skip
    """Replace the score of each pair that holds a changed facility by an upper bound."""
    layer = REGRET if relieving else COST
    for j in range(len(changed)):
        for k in range(len(changed) if changed[j] else 0):
            there, back = extremes[j, layer, k], extremes[k, layer, j]
            bound = -min(there, back, there + back)
            if relieving:
                bound = (misses[j] + misses[k]) / max(-bound, speck)
                # A unit of load relieves a squared miss by at most twice the miss.
                rate = min(extremes[j, SIZE, k], extremes[k, SIZE, j])
                if bound > 0 and rate > 0:
                    bound = min(bound, 2 * (np.sqrt(misses[j]) + np.sqrt(misses[k])) / rate)
            scores[max(j, k), min(j, k)], known[max(j, k), min(j, k)] = bound, False


@inlined
def _highest(values: Floats, count: int) -> int:
    best, most = 0, -np.inf
    for k in range(count):
        if values[k] > most:
            best, most = k, values[k]
    return best


@compiled
def _best_between(
    table: Floats, groups: tuple[Integers, Integers, Floats], j: int, k: int,
    state: tuple[Floats, Floats, Floats, float], speck: float, relieving: bool,
) -> tuple[float, int, int]:  # fmt: skip
    """The best exchange's score, the point that goes from j to k, and the one that returns; −1 for none."""
    (members, starts, offers), (loads, lower, upper, allowed) = groups, state
    low_j, high_j, low_k, high_k = lower[j], upper[j], lower[k], upper[k]
    before = _miss(loads[j], low_j, high_j, allowed) + _miss(loads[k], low_k, high_k, allowed)
    # What k can send back, side by side so that the loop over it runs in SIMD lanes. The last is nothing.
    layer = REGRET if relieving else COST
    size, cheapest = starts[k + 1] - starts[k], 0.0
    added, to_j, from_k, scores = offers[0], offers[1], offers[2], offers[3]
    added[size], to_j[size], from_k[size] = 0.0, 0.0, 0.0
    for n in range(size):
        b = members[starts[k] + n]
        added[n] = table[layer, b, j] - table[layer, b, k]
        to_j[n], from_k[n] = table[SIZE, b, j], table[SIZE, b, k]
        cheapest = min(cheapest, added[n])
    best, leaving, arriving = 0.0 if relieving else speck, -1, -1
    for m in range(starts[j], starts[j + 1] + 1):
        a, load_j, load_k, price = -1, loads[j], loads[k], 0.0
        if m < starts[j + 1]:
            a = members[m]
            load_j, load_k = load_j - table[SIZE, a, j], load_k + table[SIZE, a, k]
            price = table[layer, a, k] - table[layer, a, j]
        if before <= best * (price + cheapest) if relieving else -(price + cheapest) <= best:
            continue
        better = 0
        for n in range(size + 1):
            after = _miss(load_j + to_j[n], low_j, high_j, allowed)
            after += _miss(load_k - from_k[n], low_k, high_k, allowed)
            total = price + added[n]
            relief = (before - after) / (total if total > speck else speck)
            if relieving:
                score = relief if after < (1 - _LEAST_RELIEF) * before else 0.0
            else:
                score = -total if after <= before else 0.0
            scores[n] = score
            better += score > best
        if better:
            n = _highest(scores, size + 1)
            best, leaving, arriving = scores[n], a, members[starts[k] + n] if n < size else -1
    return best if max(leaving, arriving) >= 0 else 0.0, leaving, arriving


@inlined
def _miss(load: float, lower: float, upper: float, allowed: float) -> float:
    """The square of the amount by which `load` misses its limits."""
    miss = load - upper if load > upper else lower - load
    return miss * miss if miss > allowed else 0.0

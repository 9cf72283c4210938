"""Bringing a whole assignment of unequal points within the limits, and making it cheaper there.

Only points near a boundary are reconsidered: those whose second choice, at the given prices, costs little
more.
"""

import numpy as np
from scipy import sparse

from simtrack.energy import numpy_reference
from simtrack.energy.compiled import compiled, inlined
from simtrack.model.arrays import Floats, Integers
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

_POINTS_A_FACILITY = 12
_MOST_SEARCHED = 1200
_MOST_CHOICES = 20_000
# The MILP stops by its count of nodes, never by the clock, so that results repeat.
_MILP_OPTIONS = {"node_limit": 300, "mip_rel_gap": 0.05}
_GOOD_ENOUGH = 2e-4
_ROUNDING = 1e-10


def repaired(
    problem: Problem, locations: Floats, labels: Integers, prices: Floats, thorough: bool
) -> Integers:
    """Labels that miss the limits by no more than `labels` do. `thorough` follows the search with a MILP."""
    if problem.count == 1:
        return labels
    leads, costs = [], []
    for run in numpy_reference.slices(len(labels), problem.count):
        _, paid, regrets = _table(problem.among(run), locations, prices)
        leads.append(np.partition(regrets, 1, axis=1)[:, 1])
        costs.append(paid[np.arange(len(paid)), labels[run]].sum())
    order = np.argsort(np.concatenate(leads), kind="stable")
    allowed = _ROUNDING * problem.loads(labels).sum()
    reach = _POINTS_A_FACILITY * problem.count
    for _ in range(4 if thorough else 2):
        doubtful = order[: min(reach, _MOST_SEARCHED)]
        labels = _improved(problem, locations, labels, prices, doubtful, None)
        if thorough:
            labels = _improved(problem, locations, labels, prices, order[:reach], _GOOD_ENOUGH * sum(costs))
        if problem.bounds.violation(problem.loads(labels)) <= allowed or reach >= len(order):
            break
        reach *= 4
    return labels


def _table(part: Problem, locations: Floats, prices: Floats) -> tuple[Floats, Floats, Floats]:
    """For each point and facility: the load, the weighted cost, and the priced cost above the best."""
    sizes = part.sizes()
    costs = part.weights[:, None] * part.cost.value(part.points, locations)
    priced = costs + prices * sizes
    return sizes, costs, priced - priced.min(axis=1, keepdims=True)


def _improved(
    problem: Problem,
    locations: Floats,
    labels: Integers,
    prices: Floats,
    doubtful: Integers,
    enough: float | None,
) -> Integers:
    """Reassign the `doubtful` by local search; or by a MILP, unless that can gain no more than `enough`."""
    bounds, loads = problem.bounds, problem.loads(labels)
    sizes, costs, regrets = _table(problem.among(doubtful), locations, prices)
    rows, before, allowed = np.arange(len(doubtful)), labels[doubtful], _ROUNDING * loads.sum()
    missed = max(bounds.violation(loads), allowed)
    if enough is None:
        after = _search(
            sizes, costs, regrets, before.copy(), loads.copy(), bounds.lower, bounds.upper, allowed
        )
    else:
        held = np.where(prices > 0, bounds.upper, bounds.lower)
        gap = regrets[rows, before].sum() + prices @ (held - loads) if missed == allowed else np.inf
        if gap <= enough:
            return labels
        fixed = loads - np.bincount(before, sizes[rows, before], problem.count)
        after = _exact(
            sizes, regrets, prices, before, Bounds(bounds.lower - fixed, bounds.upper - fixed), gap
        )
    trial = labels.copy()
    trial[doubtful] = after
    score = max(bounds.violation(problem.loads(trial)), allowed), costs[rows, after].sum()
    return trial if score < (missed, costs[rows, before].sum()) else labels


def _exact(
    sizes: Floats, regrets: Floats, prices: Floats, labels: Integers, room: Bounds, gap: float
) -> Integers:
    """The MILP over the choices that could close `gap`. It minimises the cost above the fractional bound."""
    from scipy import optimize

    rows, (count, facilities) = np.arange(len(labels)), sizes.shape
    open_to = regrets <= min(gap, np.sort(regrets, axis=None)[:_MOST_CHOICES][-1])
    open_to[rows, labels] = True
    points, choices = open_to.nonzero()
    columns, unit = np.arange(len(points)), sizes.mean() or 1.0
    once = sparse.csr_array((np.ones(len(points)), (points, columns)), (count, len(points)))
    loads = sparse.csr_array((sizes[points, choices] / unit, (choices, columns)), (facilities, len(points)))
    # A last variable, fixed at 1, carries the constant that makes the relative gap mean something.
    constant = prices @ np.where(prices > 0, room.upper, room.lower)
    objective = np.append((regrets - prices * sizes)[points, choices], constant)
    matrix = sparse.hstack([sparse.vstack([once, loads]), np.zeros((count + facilities, 1))])
    least, most = (np.concatenate([np.ones(count), limit / unit]) for limit in (room.lower, room.upper))
    result = optimize.milp(
        objective / (regrets[open_to].mean() or 1.0),
        integrality=np.ones(len(objective)),
        bounds=optimize.Bounds(np.append(np.zeros(len(points)), 1), 1),
        constraints=optimize.LinearConstraint(matrix, least, most),
        options=dict(_MILP_OPTIONS),
    )
    chosen = labels.copy()
    if result.x is not None:
        taken = result.x[:-1] > 0.5
        chosen[points[taken]] = choices[taken]
    return chosen


@compiled
def _search(
    sizes: Floats, costs: Floats, regrets: Floats, labels: Integers, loads: Floats, lower: Floats,
    upper: Floats, allowed: float,
) -> Integers:  # fmt: skip
    """Move one point, or swap two, for the most relief per regret; with none to be had, for the most saving.

    Relief is in squared misses, which spreads a miss through full facilities to one that has room.
    """
    points, count = sizes.shape
    speck = 1e-9 * regrets.sum() / regrets.size + 1e-300
    for _ in range(20 * count + 100):
        best_relief, best_saving, first, second, target = 0.0, speck, -1, -1, -1
        for a in range(points):
            j = labels[a]
            for b in range(-count, a):  # below 0: a plain move, to facility −1 − b
                k = labels[b] if b >= 0 else -1 - b
                if k == j:
                    continue
                load_j, load_k = loads[j] - sizes[a, j], loads[k] + sizes[a, k]
                saving, regret = costs[a, j] - costs[a, k], regrets[a, k] - regrets[a, j]
                if b >= 0:
                    load_j, load_k = load_j + sizes[b, j], load_k - sizes[b, k]
                    saving, regret = (
                        saving + costs[b, k] - costs[b, j],
                        regret + regrets[b, j] - regrets[b, k],
                    )
                old = _miss(loads[j], lower[j], upper[j], allowed) + _miss(
                    loads[k], lower[k], upper[k], allowed
                )
                new = _miss(load_j, lower[j], upper[j], allowed) + _miss(load_k, lower[k], upper[k], allowed)
                relief = (old - new) / max(regret, speck) if new < 0.99 * old else 0.0
                if relief > best_relief or (best_relief == 0 and new <= old and saving > best_saving):
                    best_relief, best_saving, first, second, target = relief, saving, a, b, k
        if first < 0:
            break
        source = labels[first]
        loads[source] -= sizes[first, source]
        loads[target] += sizes[first, target]
        labels[first] = target
        if second >= 0:
            loads[target] -= sizes[second, target]
            loads[source] += sizes[second, source]
            labels[second] = source
    return labels


@inlined
def _miss(load: float, lower: float, upper: float, allowed: float) -> float:
    miss = max(load - upper, lower - load)
    return miss * miss if miss > allowed else 0.0

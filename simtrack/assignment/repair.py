"""Bringing a whole assignment of unequal points within the limits, and making it cheaper there.

Only points near a border are reconsidered: those whose second choice costs little more at the given prices.
"""

import numpy as np
from scipy import sparse

from simtrack.assignment.exchange import COST, REGRET, SIZE, exchange
from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled
from simtrack.energy import numpy_reference
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

# The points reconsidered at first, the most that local search takes, and the most variables of the MILP.
_POINTS_A_FACILITY = 12
_MOST_SEARCHED = 1200
_MOST_CHOICES = 20_000
# The MILP stops by its count of nodes, never by the clock, so that results repeat.
_MILP_OPTIONS = {"node_limit": 300, "mip_rel_gap": 0.05}
# The MILP is skipped if it could save no more than this share of the cost.
_GOOD_ENOUGH = 2e-4
# A miss of this share of the total load counts as none.
_ROUNDING = 1e-10


def repaired(
    problem: Problem, locations: Floats, labels: Integers, prices: Floats, thorough: bool
) -> Integers:
    """Labels that miss the limits by no more than `labels` do. `thorough` follows the search with a MILP."""
    if problem.count == 1:
        return labels
    runs = numpy_reference.slices(len(labels), problem.count)
    leads = [_table(problem.among(run), locations, prices, 1)[1] for run in runs]
    order = np.argsort(np.concatenate(leads), kind="stable")
    allowed = _ROUNDING * problem.loads(labels).sum()
    enough = _GOOD_ENOUGH * float(problem.weights @ problem.costs(locations, labels)) if thorough else 0.0
    reach = _POINTS_A_FACILITY * problem.count
    for _ in range(4 if thorough else 2):
        labels = _improved(problem, locations, labels, prices, order[: min(reach, _MOST_SEARCHED)], None)
        if thorough:
            labels = _improved(problem, locations, labels, prices, order[:reach], enough)
        if problem.bounds.violation(problem.loads(labels)) <= allowed or reach >= len(order):
            break
        reach *= 4
    return labels


def _table(part: Problem, locations: Floats, prices: Floats, rows: int) -> tuple[Floats, Floats]:
    """The table that `exchange` takes, and how far each point's first choice leads its second.

    With `rows` 1, only the leads are of use.
    """
    table, costs = np.empty((3, rows, part.count)), part.cost.value(part.points, locations)
    consumption = np.ones(len(costs)) if part.consumption is None else np.array(part.consumption, order="C")
    arrays = np.array(part.weights), consumption.reshape(len(costs), -1)
    return table, _fill(table, np.ascontiguousarray(costs), *arrays, prices)


def _improved(
    problem: Problem,
    locations: Floats,
    labels: Integers,
    prices: Floats,
    borderline: Integers,
    enough: float | None,
) -> Integers:
    """Reassign the `borderline` by local search; or by a MILP, unless that can gain no more than `enough`."""
    bounds, loads = problem.bounds, problem.loads(labels)
    table = _table(problem.among(borderline), locations, prices, len(borderline))[0]
    sizes, costs, regrets = table
    rows, before = np.arange(len(borderline)), labels[borderline]
    allowed = _ROUNDING * loads.sum()
    missed = max(bounds.violation(loads), allowed)
    if enough is None:
        after = before.copy()
        exchange(table, after, loads.copy(), bounds.lower, bounds.upper, allowed)
    else:
        held = np.where(prices > 0, bounds.upper, bounds.lower)
        gap = regrets[rows, before].sum() + prices @ (held - loads) if missed == allowed else np.inf
        if gap <= enough:
            return labels
        fixed = loads - np.bincount(before, sizes[rows, before], problem.count)
        room = Bounds(bounds.lower - fixed, bounds.upper - fixed)
        after = _exact(sizes, regrets, prices, before, room, gap)
    trial = labels.copy()
    trial[borderline] = after
    score = max(bounds.violation(problem.loads(trial)), allowed), costs[rows, after].sum()
    return trial if score < (missed, costs[rows, before].sum()) else labels


def _exact(
    sizes: Floats, regrets: Floats, prices: Floats, labels: Integers, room: Bounds, gap: float
) -> Integers:
    """The MILP over the choices that could close `gap`. It minimises the cost above the fractional bound."""
    from scipy import optimize

    count, facilities = sizes.shape
    open_to = regrets <= min(gap, np.sort(regrets, axis=None)[:_MOST_CHOICES][-1])
    open_to[np.arange(count), labels] = True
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
def _fill(table: Floats, costs: Floats, weights: Floats, consumption: Floats, prices: Floats) -> Floats:
    """Fill `table` from `costs` (n, M) and `consumption` (n, 1 or M); give the second least regrets."""
    leads, last = np.empty(len(costs)), consumption.shape[1] - 1
    for i in range(len(costs)):
        row, first, second = min(i, table.shape[1] - 1), np.inf, np.inf
        for j in range(len(prices)):
            size, cost = weights[i] * consumption[i, min(j, last)], weights[i] * costs[i, j]
            table[SIZE, row, j], table[COST, row, j] = size, cost
            table[REGRET, row, j] = cost + prices[j] * size
        for j in range(len(prices)):
            if table[REGRET, row, j] < second:
                first, second = min(first, table[REGRET, row, j]), max(first, table[REGRET, row, j])
        for j in range(len(prices)):
            table[REGRET, row, j] -= first
        leads[i] = second - first
    return leads

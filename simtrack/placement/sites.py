"""Placement among candidate sites: the search among minima, with a descent on a table of costs.

The descent knows the cost only by that table, so any `Cost` will do.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from simtrack.assignment.transport import Pieces, cheapest_pieces, pieces_at
from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled
from simtrack.base.errors import InputError
from simtrack.costs import SQUARED_DISTANCE, as_cost
from simtrack.energy.coarse import cells_of, coarsened, merged
from simtrack.model.placement import Problem, Search
from simtrack.placement.moves import facilities_differ, scattered
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, Work, finish

# The table has a row for each point, up to this many or this many a facility. More points share rows.
_MOST_ROWS, _ROWS_A_FACILITY = 4000, 40
_MOST_ENTRIES = 100_000_000
# Points stand in for sites if there are this many for each facility. At most so many are then tabulated.
_FEWEST_SITES_A_FACILITY, _TABULATED_POINTS = 4, 10_000
# The cost is called for this many pairs at a time.
_PAIRS_AT_ONCE = 2_000_000
# The search ends after this many trials with no gain, or this much work, for each facility.
_PATIENCE_A_FACILITY = 40
_WORK_A_FACILITY = 1e8
# In the units of `Work`: for a step, and for each pair whose prices need the free energy.
_STEP_OVERHEAD, _MATRIX_WORK = 30_000, 3000


class Sites:
    """The `places` (S, d) where the facilities of `problem` may stand, one each: `fixed`, then the `sites`.

    `table[kinds[j], i, s]` is what point i of `demand` pays facility j at place s. `demand` is `problem`
    itself, unless its points are so many that they are merged. Every point must have weight.
    """

    def __init__(self, problem: Problem, sites: Floats, fixed: Floats, most_rows: int = _MOST_ROWS) -> None:
        free = np.unique(sites, axis=0)
        free = free[rows_of(free, fixed) < 0]
        if len(free) < (needed := problem.count - len(fixed)):
            others = " besides those of the fixed facilities" * (len(fixed) > 0)
            raise InputError(f"sites has {len(free)} different places{others}, but {needed} must be chosen")
        self.problem, self.places = replace(problem, fixed=len(fixed)), np.concatenate([fixed, free])
        size, most = len(problem.points), max(most_rows, _ROWS_A_FACILITY * problem.count)
        cells = np.arange(size) if size <= most else cells_of(problem, most)
        if size > most and (paths := problem.cost.paths) is not None:
            # No row may span two closed rooms, as no one facility could serve it.
            rooms = paths.walls.locate(problem.points, paths.regions)[1]
            cells = np.unique(cells * (rooms.max() + 1) + rooms, return_inverse=True)[1]
        self.demand = self.problem if size <= most else merged(self.problem, cells)
        ranges = problem.cost.ranges(problem.count)
        _, examples, self.kinds = np.unique(ranges, return_index=True, return_inverse=True)
        shape = len(examples), len(self.demand.points), len(self.places)
        if np.prod(shape) > _MOST_ENTRIES:
            allowed = _MOST_ENTRIES // (shape[0] * shape[1])
            raise InputError(f"sites has {len(free):,} places; with this demand the most is {allowed:,}")
        # A merged point pays the mean of what its points pay, which is not the cost of their centre.
        shares = problem.weights / self.demand.weights[cells]
        self.table, order = np.zeros(shape), np.argsort(cells, kind="stable")
        for run in np.array_split(order, min(size * shape[2] // _PAIRS_AT_ONCE + 1, size)):
            rows, within = np.unique(cells[run], return_inverse=True)
            means = sparse.csr_array((shares[run], (within, np.arange(len(run)))))
            for table, example in zip(self.table, examples, strict=True):
                cost = problem.cost.of([example] * shape[2])
                table[rows] += means @ cost.value(problem.points[run], self.places)

    @cached_property
    def guide(self) -> Problem:
        """The demand with a cost that is quick anywhere, for the search to propose its moves by."""
        cost = self.demand.cost
        plain = as_cost("coverage", cost.ranges(self.demand.count)) if cost.covers else SQUARED_DISTANCE
        return replace(self.demand, cost=plain)

    def nearest(self, locations: Floats) -> Integers:
        """A different place for each facility, (M,), as near to `locations` as may be."""
        return self._matched(cdist(locations, self.places, "sqeuclidean"))

    def pieces(self, chosen: Integers, prices: Floats) -> tuple[Floats, Pieces]:
        """The costs (N, M) at the `chosen` places, and the cheapest fractional assignment."""
        costs = np.ascontiguousarray(self.table[self.kinds, :, chosen].T)
        if self.demand.has_matrix:
            return costs, cheapest_pieces(self.demand, self.places[chosen], prices)
        return costs, pieces_at(self.demand, costs, prices)

    def centres(self, who: Integers, where: Integers, served: Floats) -> Integers:
        """The best places (M,) if facility `where[p]` serves the weight `served[p]` of point `who[p]`."""
        return self._matched(_totals(self.table, self.kinds, who, where, served))

    def descend(self, locations: Floats, prices: Floats, to_beat: float = np.inf) -> Work[Layout]:
        """Move all facilities to the best places for what they serve, or else swap one, while that pays."""
        demand, chosen = self.demand, self.nearest(locations)
        last = Layout(locations, prices, np.inf, np.inf, True)
        pairs = len(demand.points) * demand.count
        while True:
            costs, pieces = self.pieces(chosen, prices)
            yield _STEP_OVERHEAD + self.table.size / 2 + pairs * (_MATRIX_WORK if demand.has_matrix else 10)
            who, where, prices = pieces.points, pieces.facilities, pieces.prices
            served = demand.weights[who] * pieces.fractions
            cost = float(served @ costs[who, where])
            if (ceiling := cost - 1e-9 * abs(cost)) >= last.cost or cost == last.cost:
                return last
            last = Layout(self.places[chosen], prices, cost, cost, True)
            centres = self.centres(who, where, served)
            if served @ self.table[self.kinds[where], who, centres[where]] < ceiling:
                chosen = centres
                continue
            changes = _swaps(self.table, self.kinds, demand.weights, costs)
            changes[: demand.fixed] = changes[:, chosen] = np.inf
            facility, place = np.unravel_index(changes.argmin(), changes.shape)
            if changes[facility, place] >= ceiling - cost:
                return last
            chosen[facility] = place

    def _matched(self, costs: Floats) -> Integers:
        """The places of least total `costs` (M, S), with the fixed facilities at their own."""
        from scipy.optimize import linear_sum_assignment

        fixed = self.problem.fixed
        return np.append(np.arange(fixed), fixed + linear_sum_assignment(costs[fixed:, fixed:])[1])


def points_as_sites(problem: Problem, points: Floats, fixed: Floats) -> Sites | None:
    """Round walls, a table is far quicker than the cost. Its sites are the free places of some `points`."""
    assert problem.cost.paths is not None
    places = np.unique(problem.cost.paths.reached(points)[0], axis=0)
    if len(places) < _FEWEST_SITES_A_FACILITY * problem.count:
        return None
    return Sites(coarsened(problem, _TABULATED_POINTS), places, fixed, len(points))


def best_sites(sites: Sites, settings: Search) -> tuple[Layout, int]:
    """The layout of least fractional cost that was found, and the number of steps taken."""
    problem, rng, steps = sites.problem, np.random.default_rng(settings.seed), 0
    layout = Layout(sites.places[: problem.count], np.zeros(problem.count), np.inf, np.inf, False)
    start = scattered(sites.guide, layout, rng)[0] if settings.start is None else settings.start
    effort = (problem.count - problem.fixed) * (4 if facilities_differ(problem) else 1)
    patience, budget = effort * _PATIENCE_A_FACILITY, effort * _WORK_A_FACILITY

    def count(spent: float) -> None:
        nonlocal steps
        steps += 1
        if steps % 50 == 0:
            settings.progress(min(spent / budget, 0.95))

    layout = finish(sites.descend(start, layout.prices))
    return finish(search(sites.guide, layout, sites.descend, rng, patience, budget), count)[0], steps


def rows_of(positions: Floats, table: Floats) -> Integers:
    """For each of `positions`, the first row of `table` that equals it, or −1."""
    rows = {row: index for index, row in reversed(list(enumerate(map(tuple, table.tolist()))))}
    return np.array([rows.get(tuple(position), -1) for position in positions.tolist()], np.int64)


@compiled
def _totals(table: Floats, kinds: Integers, who: Integers, where: Integers, served: Floats) -> Floats:
    """What each facility's pieces would pay at each place, (M, S)."""
    totals = np.zeros((len(kinds), table.shape[2]))
    for piece in range(len(who)):
        total, costs, weight = totals[where[piece]], table[kinds[where[piece]], who[piece]], served[piece]
        for place in range(len(costs)):
            total[place] += weight * costs[place]
    return totals


@compiled
def _swaps(table: Floats, kinds: Integers, weights: Floats, costs: Floats) -> Floats:
    """The change in cost, with no limits, if one facility alone moved to each place, (M, S).

    This is Whitaker's fast interchange: what all points gain from the place, plus what the facility's lose.
    """
    changes, gains = np.zeros((len(kinds), table.shape[2])), np.zeros((len(table), table.shape[2]))
    for i in range(len(weights)):
        own, first, second, weight = 0, np.inf, np.inf, weights[i]
        for j in range(len(kinds)):
            if costs[i, j] < first:
                own, first, second = j, costs[i, j], first
            elif costs[i, j] < second:
                second = costs[i, j]
        for kind in range(len(table)):
            gain, there = gains[kind], table[kind, i]
            for place in range(len(there)):
                gain[place] += weight * min(there[place] - first, 0.0)
        loss, there = changes[own], table[kinds[own], i]
        for place in range(len(there)):
            loss[place] += weight * max(min(there[place], second) - first, 0.0)
    for j in range(len(kinds)):
        for place in range(table.shape[2]):
            changes[j, place] += gains[kinds[j], place]
    return changes

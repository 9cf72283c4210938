"""Set partitioning: of all the groups of points that a search has met, the cheapest that serve each once.

One trial seldom gets every part of the map right, but each part is right in some trial.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simtrack.base.arrays import Floats, Integers
from simtrack.model.placement import Problem

# The groups that are priced hold at most this many flags, one for each group and point.
_MOST_FLAGS = 30_000_000
# The linear program takes in groups with this many members in all, in each of this many rounds.
_MEMBERS_A_ROUND, _ROUNDS = 5000, 8
# The MILP has groups with this many members in all. It stops by its count of nodes, so that results repeat.
_MILP_MEMBERS = 10_000
_MILP_OPTIONS = {"node_limit": 50, "mip_rel_gap": 1e-4}


class Visits(NamedTuple):
    """K whole assignments: `labels` (K, N), `locations` (K, M, d), and the `costs` (K, M) of their groups.

    A group that misses its limits costs infinity. Groups with the same points have the same `keys` (K, M).
    """

    labels: Integers
    locations: Floats
    costs: Floats
    keys: Integers


def cheapest_partition(problem: Problem, visits: Visits, apart: bool) -> tuple[Floats, Integers] | None:
    """Locations and labels that cost less than the first visit, which must be within the limits; or None.

    Earlier visits are preferred if there are too many. With `apart`, no two facilities share a location.
    """
    from scipy import optimize

    size, count = len(problem.points), problem.count
    alike = problem.alike()
    alike[: problem.fixed] = alike[:, : problem.fixed] = False
    kinds = (alike | np.eye(count, dtype=bool)).argmax(axis=1)
    visit, facility = _distinct(visits, kinds, _MOST_FLAGS // size)
    locations, costs = visits.locations[visit, facility], visits.costs[visit, facility]
    costs = costs * size / (np.abs(visits.costs[0]).sum() or 1.0)
    # A column for each group. The rows are the points, and then the kinds of facility.
    members = sparse.csr_array(visits.labels[visit] == facility[:, None].astype(visits.labels.dtype))
    matrix = sparse.hstack([members, _one_hot(kinds[facility], count)], "csr", float).T
    needed = np.append(np.ones(size), np.bincount(kinds, minlength=count))
    lengths, first = np.diff(matrix.indptr), np.flatnonzero(visit == 0)
    ceiling = costs[first].sum()

    def least(values: np.ndarray, bound: float, most: int) -> Integers:
        """The columns of least value below `bound`, with up to `most` entries in all."""
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values < bound)]
        return order[lengths[order].cumsum() <= most]

    # The linear relaxation, by column generation, tells which groups can be in a cheaper partition.
    taken, entering = first, least(visit, np.inf, _MEMBERS_A_ROUND)
    for _ in range(_ROUNDS):
        taken = np.union1d(taken, entering)
        relaxed = optimize.linprog(
            costs[taken], A_eq=matrix[:, taken], b_eq=needed, options={"presolve": False}
        )
        if not relaxed.success:
            return None
        reduced = costs - relaxed.eqlin.marginals @ matrix
        if not len(entering := least(reduced, -1e-6, _MEMBERS_A_ROUND)):
            break
    if (gap := ceiling - relaxed.fun) < _MILP_OPTIONS["mip_rel_gap"] * size:
        return None
    taken = np.union1d(np.append(first, taken[relaxed.x > 0]), least(reduced, gap, _MILP_MEMBERS))
    rows: list[Any] = [(matrix[:, taken], needed, needed)]
    if apart:
        places = np.unique(locations[taken], axis=0, return_inverse=True)[1].ravel()
        rows.append((_one_hot(places, places.max() + 1).T, 0, 1))
    result = optimize.milp(costs[taken], integrality=1, constraints=rows, options=dict(_MILP_OPTIONS))
    if result.x is None or result.fun > ceiling - 1e-6:
        return None
    chosen = taken.repeat(result.x.round().astype(int))
    order = np.empty(count, np.int64)
    order[np.argsort(kinds, kind="stable")] = chosen[np.argsort(kinds[facility[chosen]], kind="stable")]
    return locations[order], members[order].toarray().argmax(axis=0)


def _distinct(visits: Visits, kinds: Integers, most: int) -> tuple[Integers, Integers]:
    """The visit and the facility of each group within its limits: all of the first visit, and others once."""
    count, costs = len(kinds), visits.costs.ravel()
    valid = np.flatnonzero(np.isfinite(costs))
    keys = (visits.keys + kinds).ravel()[valid]
    order = np.lexsort((costs[valid], keys))
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    earliest = np.minimum.reduceat(valid[order], starts)
    cheapest = valid[order[starts]][np.argsort(earliest)[:most]]
    return np.divmod(np.union1d(np.arange(count), cheapest), count)


def _one_hot(columns: Integers, width: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width)
    )

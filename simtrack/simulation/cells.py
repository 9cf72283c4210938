"""A controller's own cells: of those that sense it, a point goes to the least cost + price × consumption."""

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, totals
from simtrack.base.compiled import compiled
from simtrack.base.vectors import distance
from simtrack.costs.cost import Cost
from simtrack.energy import numpy_reference
from simtrack.geometry.walls import Walls, in_sight
from simtrack.model.frame import Demand

# So many points stay in the processor's nearest cache.
_BLOCK = 512


def cell_loads(
    demand: Demand, positions: Floats, prices: Floats, cost: Cost, reach: float, walls: Walls | None = None
) -> Floats:
    """The loads (M,). A facility competes only for the points within `reach` that no `walls` hide."""
    points, count = demand.positions, len(positions)
    if cost.quadratic and walls is None:
        labels = _nearest_priced(points, demand.consumption, positions, prices, reach)
    else:
        labels = np.empty(len(points), np.int64)
        for rows in numpy_reference.slices(len(points), count):
            priced = cost.value(points[rows], positions) + demand.consumption[rows, None] * prices
            if reach < np.inf or walls is not None:
                priced[~in_sight(points[rows], positions, reach, walls)] = np.inf
            labels[rows] = np.where(np.isinf(priced).all(axis=1), count, priced.argmin(axis=1))
    return totals(labels, demand.weights * demand.consumption, count + 1)[:count]


def in_reach(points: Floats, positions: Floats, reach: float, walls: Walls | None = None) -> Flags:
    """Which points lie within `reach` of at least one of `positions`, with none of the `walls` between."""
    if walls is not None:
        return in_sight(points, positions, reach, walls).sum(axis=1) > 0
    count = len(positions)
    return _nearest_priced(points, np.zeros(len(points)), positions, np.zeros(count), reach) < count


def least_distance(positions: Floats) -> float:
    """The least distance between two of `positions`."""
    return _least_distance(np.array(positions, float, order="C"))


@compiled
def _least_distance(positions: Floats) -> float:
    least = np.inf
    for j in range(len(positions)):
        for k in range(j):
            least = min(least, distance(positions[j], positions[k]))
    return least


def _nearest_priced(
    points: Floats, consumption: Floats, positions: Floats, prices: Floats, reach: float
) -> Integers:
    """Labels (N,) by squared distance. A point that is out of every facility's `reach` gets the label M."""
    labels, columns = np.full(len(points), len(positions)), np.array(points.T, order="C")
    # Copies have one type whatever the caller holds, so one compiled version serves all.
    given = consumption.copy(), positions.copy(), np.array(prices, float), float(reach) ** 2
    _label(columns, *given, labels, np.empty((2, _BLOCK)))
    return labels


@compiled
def _label(
    columns: Floats, consumption: Floats, positions: Floats, prices: Floats, most: float, labels: Integers,
    scratch: Floats,
) -> None:  # fmt: skip
    """The points are `columns` (d, N). A block of them is the inner loop, which fills SIMD lanes."""
    squares, least = scratch[0], scratch[1]
    for first in range(0, len(labels), len(least)):
        size = min(len(least), len(labels) - first)
        used, chosen = consumption[first:], labels[first:]
        for i in range(size):
            least[i], squares[i] = np.inf, 0.0
        for j in range(len(positions)):
            for axis in range(len(columns)):
                column, coordinate = columns[axis][first:], positions[j, axis]
                for i in range(size):
                    squares[i] += (column[i] - coordinate) ** 2
            price = prices[j]
            for i in range(size):
                priced = squares[i] + price * used[i]
                better = (priced < least[i]) & (squares[i] <= most)
                least[i], chosen[i] = priced if better else least[i], j if better else chosen[i]
                squares[i] = 0.0

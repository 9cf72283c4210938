"""A controller's own cells: of those that sense it, a point goes to the least cost + price × consumption."""

import numpy as np

from simtrack.base.arrays import Flags, Floats, totals
from simtrack.base.compiled import compiled
from simtrack.costs.cost import Cost
from simtrack.energy import numpy_reference
from simtrack.geometry.walls import Walls, in_sight
from simtrack.model.frame import Demand


def cell_loads(
    demand: Demand, positions: Floats, prices: Floats, cost: Cost, reach: float, walls: Walls | None = None
) -> Floats:
    """The loads (M,). A facility competes only for the points within `reach` that no `walls` hide."""
    points, count = demand.positions, len(positions)
    labels = np.empty(len(points), np.int64)
    if cost.quadratic and walls is None:
        consumption = np.array(demand.consumption)
        _label(np.ascontiguousarray(points), consumption, positions, prices, reach**2, labels)
    else:
        for rows in numpy_reference.slices(len(points), count):
            priced = cost.value(points[rows], positions) + demand.consumption[rows, None] * prices
            if reach < np.inf or walls is not None:
                priced[~in_sight(points[rows], positions, reach, walls)] = np.inf
            labels[rows] = np.where(np.isinf(priced).all(axis=1), count, priced.argmin(axis=1))
    return totals(labels, demand.weights * demand.consumption, count + 1)[:count]


@compiled
def _label(
    points: Floats, consumption: Floats, positions: Floats, prices: Floats, most: float, labels: np.ndarray
) -> None:
    """Fill `labels` (N,). A point whose squared distances all exceed `most` gets the label M."""
    for i in range(len(points)):
        least, label = np.inf, len(positions)
        for j in range(len(positions)):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - positions[j, axis]) ** 2
            priced = square + prices[j] * consumption[i]
            if priced < least and square <= most:
                least, label = priced, j
        labels[i] = label


def in_reach(points: Floats, positions: Floats, reach: float, walls: Walls | None = None) -> Flags:
    """Which points lie within `reach` of at least one of `positions`, with none of the `walls` between."""
    if walls is not None:
        return in_sight(points, positions, reach, walls).sum(axis=1) > 0
    labels = np.empty(len(points), np.int64)
    consumption, prices = np.zeros(len(points)), np.zeros(len(positions))
    _label(np.ascontiguousarray(points), consumption, positions, prices, reach**2, labels)
    return labels < len(positions)

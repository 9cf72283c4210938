"""Rounding the few split points, so that no load moves by as much as one point.

This is Shmoys and Tardos's scheme. Each facility pours its pieces, largest point first, into slots that hold
one point each. A matching then gives every split point a slot that it was poured into, and fills every full
slot.
"""

import numpy as np

from simtrack.assignment.transport import Pieces
from simtrack.model.arrays import Floats, Integers
from simtrack.model.placement import Problem

_SPECK = 1e-7


def rounded(problem: Problem, locations: Floats, pieces: Pieces) -> Integers:
    """Labels (N,) that cost no more than the pieces do."""
    labels = np.full(len(problem.points), -1)
    whole = pieces.fractions > 1 - _SPECK
    labels[pieces.points[whole]] = pieces.facilities[whole]
    split = np.flatnonzero(labels < 0)
    if not len(split):
        return labels
    from scipy.optimize import linear_sum_assignment

    part = problem.among(split)
    costs = part.weights[:, None] * problem.cost.value(part.points, locations)
    costs = (costs - costs.min()) / (np.ptp(costs) or 1.0)
    poured, fractions = labels[pieces.points] < 0, np.zeros_like(costs)
    fractions[np.searchsorted(split, pieces.points[poured]), pieces.facilities[poured]] = pieces.fractions[
        poured
    ]
    sizes, owners, columns = part.sizes(), [], []
    for facility in np.flatnonzero(fractions.any(axis=0)):
        order = np.argsort(-sizes[:, facility], kind="stable")
        ends = np.empty(len(split))
        ends[order] = fractions[order, facility].cumsum()
        starts = ends - fractions[:, facility]
        for slot in range(int(np.ceil(ends.max()))):
            inside = (fractions[:, facility] > 0) & (starts < slot + 1) & (ends > slot)
            bonus = (len(split) + 1) * (ends.max() > slot + 1 - _SPECK)
            columns.append(np.where(inside, costs[:, facility] - bonus, np.inf))
            owners.append(facility)
    rows, slots = linear_sum_assignment(np.column_stack(columns))
    labels[split[rows]] = np.array(owners)[slots]
    return labels

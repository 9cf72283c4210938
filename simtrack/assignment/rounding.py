"""Rounding the few split points, so that no load moves by as much as one point.

This is Shmoys and Tardos's scheme. Each facility pours its pieces, largest point first, into slots that hold
one point each. A matching gives each split point a slot that it was poured into, and uses every full slot.
"""

import numpy as np

from simtrack.assignment.transport import Pieces
from simtrack.base.arrays import Floats, Integers
from simtrack.model.placement import Problem

# A fraction this close to 1 is whole.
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
    poured = labels[pieces.points] < 0
    split_rows = np.searchsorted(split, pieces.points[poured])
    fractions = np.zeros_like(costs)
    fractions[split_rows, pieces.facilities[poured]] = pieces.fractions[poured]
    # Each facility's pieces, largest point first, as stretches of a line that is cut into slots at 1, 2, …
    order, ends = np.argsort(-part.sizes(), axis=0, kind="stable"), np.empty_like(fractions)
    np.put_along_axis(ends, order, np.take_along_axis(fractions, order, axis=0).cumsum(axis=0), axis=0)
    starts, filled = ends - fractions, ends.max(axis=0)
    owners, slots = np.nonzero(np.arange(np.ceil(filled.max())) < filled[:, None])
    inside = (fractions[:, owners] > 0) & (starts[:, owners] < slots + 1) & (ends[:, owners] > slots)
    bonus = (len(split) + 1) * (filled[owners] > slots + 1 - _SPECK)  # a full slot must get a point
    rows, chosen = linear_sum_assignment(np.where(inside, costs[:, owners] - bonus, np.inf))
    labels[split[rows]] = owners[chosen]
    return labels

"""A problem's canonical form, so that the order, origin and copies of its points do not change the answer."""

from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.placement import Problem


@dataclass(frozen=True, eq=False)
class Canonical:
    """The points that have weight: sorted, with copies merged, and less `origin`.

    `rows` (N,) gives each original point's row here, or −1 if it has no weight.
    """

    problem: Problem
    origin: Floats
    rows: Integers


def canonical(problem: Problem, weights: Floats) -> Canonical:
    """`weights` are as the user gave them: merged first and scaled after, three 1s are exactly a 3."""
    kept = np.flatnonzero(weights)
    keys = problem.points
    if problem.consumption is not None:
        keys = np.column_stack([keys, problem.consumption])
    # Sort by the first coordinate, and by the other keys only where that is tied, which is much quicker.
    order = kept[np.argsort(keys[kept, 0])]
    leading = keys[order, 0]
    same = leading[1:] == leading[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[tied] = order[tied][np.lexsort(keys[order[tied]].T[::-1])]
    first = np.ones(len(order), bool)
    first[tied[1:]] = (keys[order[tied[1:]]] != keys[order[tied[:-1]]]).any(axis=1)
    rows = np.full(len(weights), -1)
    rows[order] = first.cumsum() - 1
    totals = np.bincount(rows[order], weights[order])
    merged = problem.among(order[first])
    # Walls, and a cost of the user's own, depend on where the origin is.
    origin = merged.points[len(totals) // 2] * (problem.cost.radial and problem.cost.paths is None)
    centred = replace(merged, points=merged.points - origin, weights=totals / totals.sum())
    return Canonical(centred, origin, rows)


def sorted_rows(problem: Problem) -> Integers:
    """The rows of the points that have weight, in an order that does not depend on the one they came in."""
    kept = np.flatnonzero(problem.weights)
    return kept[np.lexsort((problem.weights[kept], *problem.points[kept].T))]

"""Fewer corners for a long coast, by adding land and never taking any away.

Each step adds a thin triangle on the water's side. It either fills a nook, which drops the nook's corner, or
joins two convex corners into one. No step is taken where other land lies close ahead, so channels stay open.
"""

from typing import Any

import numpy as np
import shapely

from simtrack.base.arrays import Flags, Floats, lengths
from simtrack.geography.polygons import repaired
from simtrack.geometry.boundary import Boundary
from simtrack.geometry.obstacles import merged
from simtrack.geometry.visibility import VisibilityGraph

_FEWEST_CORNERS = 6
# The rounds stop when three in a row drop less than this share of the corners.
_LEAST_GAIN = 0.01


def simplified(shapes: Any, tolerance: float, channel: float) -> Any:
    """Shapely polygons that cover `shapes` and reach at most `tolerance` beyond them.

    Water is narrowed only where that leaves it at least `channel` wide.
    """
    land = merged(shapes)
    lines = VisibilityGraph(Boundary(land))
    polygons = shapely.get_parts(shapely.remove_repeated_points(land))
    rings, part = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    open_ = np.diff(ring, append=-1) == 0
    # `added` is how far the edge from each corner may lie from the true coast.
    corners, ring, added = corners[open_], ring[open_], np.zeros(open_.sum())
    totals = [np.inf] * 3 + [len(corners)]
    while totals[-1] < (1 - _LEAST_GAIN) * totals[-4]:
        sizes = np.bincount(ring)[ring]
        place = np.arange(len(ring)) - np.searchsorted(ring, ring)
        # Steps in one round are three corners apart, so that no two share an edge.
        turn = (place - len(totals)) % sizes
        k = np.flatnonzero((turn % 3 == 0) & (turn + 3 <= sizes) & (sizes >= _FEWEST_CORNERS))
        before, after, beyond = (k - place[k] + (place[k] + step) % sizes[k] for step in (-1, 1, 2))
        a, b, c, d = corners[before], corners[k], corners[after], corners[beyond]

        nook = _cross(b - a, c - b) <= 0
        across = _cross(b - a, d - c)
        blunt = ~nook & (_cross(c - b, d - c) > 0) & (across > 0) & (np.vecdot(b - a, d - c) > 0)
        extension = np.divide(_cross(c - b, d - c), across, out=np.zeros(len(k)), where=blunt)
        tip = b + (b - a) * extension[:, None]
        start = np.where(nook[:, None], a, b)
        height = np.abs(_cross(c - start, tip - start)) / np.maximum(lengths(c - start), 1e-300)
        total = height + np.maximum(added[k], np.where(nook, added[before], 0))
        taken = (nook | blunt) & (total <= tolerance) & (c != start).any(axis=1)
        # The far bank may come forward as much as this one.
        taken[taken] = _open_ahead(lines, start[taken], c[taken], channel + 2 * tolerance)

        joined = taken & blunt
        added[before[taken]] = np.maximum(added[before[taken]], total[taken])
        corners[after[joined]], added[after[joined]] = tip[joined], np.maximum(added[after], total)[joined]
        corners, ring, added = (np.delete(array, k[taken], axis=0) for array in (corners, ring, added))
        totals.append(len(corners))
    return repaired(shapely.polygons(shapely.linearrings(corners, indices=ring), indices=part))


def _open_ahead(lines: VisibilityGraph, starts: Floats, ends: Floats, depth: float) -> Flags:
    """Whether the outline of a rectangle of this `depth`, to the right of each line, meets no coast."""
    along = (ends - starts) / lengths(ends - starts)[:, None]
    right = along[:, ::-1] * [1, -1]
    starts, ends = starts + lines.standoff * (right + along), ends + lines.standoff * (right - along)
    outline = starts, starts + depth * right, ends + depth * right, ends
    return np.all([lines.clear(outline[side - 1], outline[side]) for side in range(4)], axis=0)


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]

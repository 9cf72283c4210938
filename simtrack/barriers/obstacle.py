"""Clearance: h = distance − margin, from each facility to each disc and to each edge of a polygon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation, distinct_directions, unit_vectors
from simtrack.model.arrays import Floats, lengths
from simtrack.model.obstacles import Disc, Polygon, Wreck


class DiscClearance(DistanceBarrier):
    """Keeps `count` facilities `clearance` from discs, and each its own separation from a wreck."""

    def __init__(self, discs: Sequence[Disc], clearance: float, count: int) -> None:
        self._centres = np.array([disc.center for disc in discs])
        self._radii = np.tile([disc.radius + clearance for disc in discs], (count, 1))
        for column, disc in enumerate(discs):
            if isinstance(disc, Wreck):
                self._radii[:, column] = np.maximum(self._radii[:, column], disc.separations)
        self._directions = distinct_directions(count, self._centres.shape[1])

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        offsets = facilities[:, None] - self._centres
        values = lengths(offsets) - self._radii
        who, _ = near = (values <= reach[:, None]).nonzero()
        if not len(who):
            return None
        normals = unit_vectors(offsets[near], self._directions[who])
        return Linearisation.of_distances(who, None, normals, values[near], self._radii[near])


class PolygonClearance(DistanceBarrier):
    """Keeps facilities `clearance` from polygons. A facility inside one is led out over the nearest edge."""

    def __init__(self, polygons: Sequence[Polygon], clearance: float) -> None:
        self._clearance = clearance
        self._land, self._edges = _outlines(polygons)

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        import shapely

        starts, spans, sizes, outward = self._edges
        offsets = facilities[:, None] - starts
        offsets -= (np.vecdot(offsets, spans) / np.vecdot(spans, spans)).clip(0, 1)[..., None] * spans
        distances = lengths(offsets)
        inside = shapely.contains_xy(self._land, facilities)
        close = distances - self._clearance <= reach[:, None]
        # From inside, the nearest edge is the way out, and only edges that face the facility can be run into.
        way_out = np.zeros_like(close)
        if inside.any():
            way_out[inside, distances[inside].argmin(axis=1)] = True
            facing = (np.vecdot(offsets[inside], outward) > 0) & (distances[inside] >= self._clearance)
            close[inside] = close[inside] & facing | way_out[inside]
        who, edge = near = close.nonzero()
        if not len(who):
            return None
        sign = np.where(way_out[near], -1.0, 1.0)
        clear = distances[near] > 1e-12 * sizes[edge]
        normals = unit_vectors((sign * clear)[:, None] * offsets[near], outward[edge])
        values = sign * distances[near] - self._clearance
        return Linearisation.of_distances(who, None, normals, values, sizes[edge] + self._clearance)


def _outlines(polygons: Sequence[Polygon]) -> tuple[Any, tuple[Floats, ...]]:
    """The polygons' union, and its edges with the inside on their left: starts, spans, widths and normals."""
    import shapely
    from shapely.geometry.polygon import orient

    land = shapely.remove_repeated_points(shapely.union_all([polygon.shape for polygon in polygons]))
    shapely.prepare(land)
    edges = []
    for part in map(orient, shapely.get_parts(land)):
        for corners in (np.array(ring.coords) for ring in (part.exterior, *part.interiors)):
            edges.append(
                (corners[:-1], np.diff(corners, axis=0), np.full(len(corners) - 1, part.area / part.length))
            )
    starts, spans, widths = (np.concatenate(column) for column in zip(*edges, strict=True))
    return land, (starts, spans, widths, spans[:, ::-1] * [1, -1])

"""Separation and clearance as barriers h = distance − margin, which must stay at zero or above.

Each distance here is to a convex thing: another facility, a disc or one edge of a polygon. So h lies above
its tangent, and a velocity with h + dt h' ≥ 0 is safe for the whole tick, not only at its end.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats, Integers, as_amounts, lengths
from simtrack.model.control import Setup
from simtrack.model.obstacles import Disc, Polygon, Wreck, check_dimension

STANDING = -1


@dataclass(frozen=True, eq=False, slots=True)
class Barriers:
    """K barriers, each between facility `first` and facility `second` or something `STANDING`.

    `normals` (K, d) point toward `first`. `sizes` (K,) is the length that makes a value large or small.
    """

    first: Integers
    second: Integers
    normals: Floats
    values: Floats
    sizes: Floats

    def relative(self, vectors: Floats) -> Floats:
        """The first facility's vector less the second's, (K, d), from one for each facility."""
        return vectors[self.first] - vectors[self.second] * (self.second != STANDING)[:, None]

    def rates(self, velocity: Floats) -> Floats:
        """h', (K,), under `velocity` (M, d)."""
        return np.vecdot(self.normals, self.relative(velocity))

    def jacobian(self, rows: Integers, count: int) -> Floats:
        """∂h/∂y of some barriers, (rows, M·d)."""
        matrix = np.zeros((len(rows), count + 1, self.normals.shape[1]))
        matrix[range(len(rows)), self.first[rows]] = self.normals[rows]
        matrix[range(len(rows)), self.second[rows]] = -self.normals[rows]
        return matrix[:, :count].reshape(len(rows), -1)


class Surroundings:
    """What a fleet of `count` facilities must keep away from."""

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        check_dimension(setup.obstacles, dimension)
        self._first, self._second = np.triu_indices(count, 1)
        own = as_amounts(
            "min_separation", 0 if setup.min_separation is None else setup.min_separation, (count,)
        )
        self._margins = np.maximum(own[self._first], own[self._second])
        self._separated = bool(self._margins.any())
        self._clearance = setup.min_clearance
        discs = [obstacle for obstacle in setup.obstacles if isinstance(obstacle, Disc)]
        self._centres = np.array([disc.center for disc in discs])
        self._radii = np.tile([disc.radius + setup.min_clearance for disc in discs], (count, 1))
        for column, disc in enumerate(discs):
            if isinstance(disc, Wreck):
                self._radii[:, column] = np.maximum(self._radii[:, column], disc.separations)
        self._land, self._edges = _outlines(
            [shape for shape in setup.obstacles if isinstance(shape, Polygon)]
        )
        # On one spot no direction is away. These are all different, so that every pair can part at once.
        turns = 2.4 * np.arange(count)[:, None] * (np.arange(dimension) // 2 + 1)
        self._ways_out = np.cos(turns + np.pi / 2 * np.arange(dimension)) * (
            1 + np.arange(count)[:, None] / count
        )

    def near(self, positions: Floats, reach: Floats) -> Barriers | None:
        """The barriers that facilities could touch by moving `reach` (M,); None if there are none."""
        found = []
        if self._separated:
            found.append(self._pairs(positions, reach))
        if len(self._centres):
            found.append(self._discs(positions, reach))
        if self._land is not None:
            found.append(self._polygons(positions, reach))
        some = [barriers for barriers in found if barriers is not None]
        if len(some) < 2:
            return some[0] if some else None
        return Barriers(*(np.concatenate([getattr(part, f.name) for part in some]) for f in fields(Barriers)))

    def _pairs(self, positions: Floats, reach: Floats) -> Barriers | None:
        offsets = positions.take(self._first, axis=0) - positions.take(self._second, axis=0)
        values = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) - self._margins
        near = ((values <= reach[self._first] + reach[self._second]) & (self._margins > 0)).nonzero()[0]
        if not len(near):
            return None
        first, second = self._first[near], self._second[near]
        normals = _unit(offsets[near], self._ways_out[first] - self._ways_out[second])
        return Barriers(first, second, normals, values[near], self._margins[near])

    def _discs(self, positions: Floats, reach: Floats) -> Barriers | None:
        offsets = positions[:, None] - self._centres
        values = lengths(offsets) - self._radii
        who, _ = near = (values <= reach[:, None]).nonzero()
        if not len(who):
            return None
        normals = _unit(offsets[near], self._ways_out[who])
        return Barriers(who, np.full(len(who), STANDING), normals, values[near], self._radii[near])

    def _polygons(self, positions: Floats, reach: Floats) -> Barriers | None:
        import shapely

        starts, spans, sizes, outward = self._edges
        offsets = positions[:, None] - starts
        offsets -= (np.vecdot(offsets, spans) / np.vecdot(spans, spans)).clip(0, 1)[..., None] * spans
        distances = lengths(offsets)
        inside = shapely.contains_xy(self._land, positions)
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
        normals = _unit((sign * clear)[:, None] * offsets[near], outward[edge])
        values = sign * distances[near] - self._clearance
        return Barriers(who, np.full(len(who), STANDING), normals, values, sizes[edge] + self._clearance)


def _unit(vectors: Floats, otherwise: Floats) -> Floats:
    vectors = np.where(vectors.any(axis=1, keepdims=True), vectors, otherwise)
    return vectors / lengths(vectors)[:, None]


def _outlines(polygons: list[Polygon]) -> tuple[Any, tuple[Floats, ...]]:
    """The polygons' union, and its edges with the inside on their left: starts, spans, widths and normals."""
    if not polygons:
        return None, ()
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

"""Clearance: h = distance − margin, from each facility to each disc and to each edge of a polygon."""

from collections.abc import Sequence

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation, distinct_directions
from simtrack.base.arrays import Floats, lengths, unit_vectors
from simtrack.geometry.boundary import Boundary, boundary_of
from simtrack.geometry.obstacles import Disc, Obstacle, Polygon, Wreck, split_off_coast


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
        self._clearance, self._boundaries = clearance, _boundaries(tuple(polygons))

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        parts = [
            part
            for each in self._boundaries
            if (part := clearance_from(each, facilities, reach, self._clearance))
        ]
        return Linearisation.joined(parts) if parts else None


def clearance_from(
    boundary: Boundary, facilities: Floats, reach: Floats, margin: float
) -> Linearisation | None:
    """The few functions that keep each facility `margin` from every edge within its reach."""
    who, edges, normals, distances = boundary.walls(facilities, reach, margin)
    if not len(who):
        return None
    values, sizes = distances - margin, boundary.sizes[edges] + margin
    return Linearisation.of_distances(who, None, normals, values, sizes)


def clearances(obstacles: tuple[Obstacle, ...], positions: Floats) -> Floats:
    """The distance from each position to the nearest obstacle: negative inside, and infinite for none."""
    gaps = np.full(len(positions), np.inf)
    for shape in (*_boundaries(obstacles), *split_off_coast(obstacles)[1]):
        if not isinstance(shape, Polygon):
            gaps = np.minimum(gaps, shape.distance(positions))
    return gaps


def _boundaries(obstacles: tuple[Obstacle, ...]) -> list[Boundary]:
    """The coast's boundary, and that of the other polygons."""
    coast, others = split_off_coast(obstacles)
    return [boundary_of(part) for part in (coast, tuple(p for p in others if isinstance(p, Polygon))) if part]

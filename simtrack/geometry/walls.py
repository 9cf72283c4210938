"""The free space among obstacles, with no margin: what lies in it, and what can be seen across it."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.errors import InputError
from simtrack.geometry.boundary import Boundary
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Disc, Obstacle, merged, polygons_in
from simtrack.geometry.visibility import VisibilityGraph

# Straight pieces to a quarter of a disc. They lie within 0.12% of its radius.
_DISC_PIECES = 16
# The size of a joint between walls that touch, as a share of their extent.
_JOINT = 1e-7


class Walls:
    """The `boundary` of a shapely shape, which is solid or `hollow`, and the `graph` of its corners."""

    def __init__(self, shape: Any, hollow: bool) -> None:
        self.boundary = Boundary(shape, hollow)
        self.graph = VisibilityGraph(self.boundary)

    def __reduce__(self) -> tuple[Any, ...]:
        return Walls, (self.boundary.shape, self.boundary.hollow)

    def __deepcopy__(self, memo: dict) -> "Walls":
        return self

    def locate(self, points: Floats, regions: Sequence[int] = ()) -> tuple[Floats, Integers, Flags]:
        """Each of (N, 2) points, or the nearest free place; the region of that; and which were cut off.

        With `regions`, only those count. A point is cut off if it is free, but in another region.
        """
        boundary, places = self.boundary, np.array(points, float, order="C")
        edges, shares, gaps = boundary.nearest(places)
        solid = boundary.solid(places)
        elsewhere = ~np.isin(boundary.regions[edges], regions) & bool(regions)
        rows, gaps[elsewhere] = np.flatnonzero(elsewhere), np.inf
        for region in regions if len(rows) else ():
            found = boundary.nearest(places[rows], np.full(len(rows), region))
            nearer = found[2] < gaps[rows]
            edges[rows[nearer]], shares[rows[nearer]], gaps[rows[nearer]] = (each[nearer] for each in found)
        if (moved := solid | elsewhere | (gaps < self.graph.standoff / 2)).any():
            places[moved] = self.graph.beside(edges[moved], shares[moved])
        return places, boundary.regions[edges], elsewhere & ~solid

    def gaps(self, lines: Floats) -> Floats:
        """The distance from each of (K, 2, 2) straight lines to the nearest wall."""
        import shapely

        return self._edges.query_nearest(shapely.linestrings(lines), return_distance=True, all_matches=False)[
            1
        ]

    def parting_lines(self, ends: Floats, reach: float) -> tuple[Floats, Floats]:
        """Lines that part the clear line between `ends` (2, 2) from every wall within `reach` of it.

        Gives their normals n (K, 2) and levels c (K,). Ends with n · y > c for all of them see each other.
        """
        import shapely

        link = shapely.linestrings(ends)
        near = self._edges.query(link, "dwithin", reach)
        edges = self.boundary.edges[near].reshape(-1, 2, 2)
        joins = shapely.get_coordinates(shapely.shortest_line(self._edges.geometries[near], link))
        feet, gaps = joins[::2], lengths(offsets := joins[1::2] - joins[::2])
        normals, levels, left = [], [], gaps > 0
        while left.any():
            nearest = np.where(left, gaps, np.inf).argmin()
            normals.append(offsets[nearest] / gaps[nearest])
            levels.append(feet[nearest] @ normals[-1])
            left &= ((edges - feet[nearest]) @ normals[-1]).max(axis=1) > self.graph.standoff
            left[nearest] = False
        return np.reshape(normals, (-1, 2)), np.array(levels)

    @cached_property
    def _edges(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.linestrings(self.boundary.edges.reshape(-1, 2, 2)))


def in_sight(points: Floats, eyes: Floats, reach: float, walls: Walls | None) -> Flags:
    """(N, M): whether each point is within `reach` of each eye, with none of the `walls` between."""
    from scipy.spatial.distance import cdist

    near = cdist(points, eyes) <= reach
    if walls is not None:
        rows, columns = np.nonzero(near)
        near[rows, columns] = walls.graph.clear(walls.locate(eyes)[0][columns], points[rows])
    return near


def linked(positions: Floats, reach: float, walls: Walls | None) -> Flags:
    """(M, M): `in_sight` among facilities, which may stand right against a wall."""
    seen = in_sight(positions if walls is None else walls.locate(positions)[0], positions, reach, walls)
    return seen & seen.T


def check_plane(what: str, obstacles: Sequence[Obstacle], domain: Domain | None) -> None:
    """Refuse obstacles that are not in the plane."""
    sizes = {len(each.center) for each in obstacles if isinstance(each, Disc)}
    if others := (sizes | {domain.box.shape[1]} if obstacles and domain else sizes) - {2}:
        raise InputError(f"{what} needs 2 dimensions, not {max(others)}")


def free_space(obstacles: Sequence[Obstacle], domain: Domain | None) -> tuple[Any, bool] | None:
    """The arguments of `Walls`, or None where every straight way is open."""
    import shapely

    if not obstacles and (domain is None or domain.convex):
        return None
    solid = merged(
        [
            shapely.Point(each.center).buffer(each.radius, _DISC_PIECES)
            if isinstance(each, Disc)
            else each.shape
            for each in obstacles
        ]
    )
    if domain is None:
        return sealed(solid, False), False
    if (free := domain.shape.difference(solid)).is_empty:
        raise InputError("the obstacles leave no room in the domain")
    return sealed(free, True), True


def sealed(shape: Any, hollow: bool) -> Any:
    """The shape with a speck of wall wherever its rings touch at a point, so that no way leads through."""
    import shapely

    shape = shapely.remove_repeated_points(shape)
    corners, ring = shapely.get_coordinates(shapely.get_rings(polygons_in([shape])), return_index=True)
    places, counts = np.unique(corners[1:][np.diff(ring) == 0].view(complex), return_counts=True)
    if counts.max() == 1:
        return shape
    size = _JOINT * np.ptp(corners, axis=0).max() + 1e-11 * np.abs(corners).max()
    joints = shapely.buffer(shapely.points(places[counts > 1].view(float).reshape(-1, 2)), size, quad_segs=1)
    return shape.difference(merged(joints)) if hollow else merged([shape, *joints])


@lru_cache(4)
def sight_walls(obstacles: tuple[Obstacle, ...], domain: Domain | None) -> Walls | None:
    """What blocks a line of sight: the obstacles, and the edge of a domain that is not convex."""
    check_plane("line_of_sight", obstacles, domain)
    space = free_space(obstacles, None if domain is None or domain.convex else domain)
    return space and Walls(*space)

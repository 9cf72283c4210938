"""Shortest ways round obstacles in the plane, over the graph of corners that can see each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.model.arrays import Flags, Floats, lengths
from simtrack.model.control import Setup
from simtrack.model.obstacles import Disc, Obstacle

# Ways pass an obstacle at this share of its width beyond the clearance.
_BERTH = 0.04
_ARCS = 4


@dataclass(frozen=True, eq=False, slots=True)
class Routes:
    """For M facilities: the nearest free `targets`, the next place to head for, and the length of the way."""

    targets: Floats
    waypoints: Floats
    lengths: Floats
    detours: Flags

    def aims(self, positions: Floats, most_share: float) -> Floats:
        """Vectors toward the waypoints, as long as the whole way unless `most_share` of that overshoots."""
        offsets = self.waypoints - positions
        reach = lengths(offsets)
        stretch = np.divide(self.lengths, reach, out=np.ones(len(reach)), where=self.detours & (reach > 0))
        return offsets * np.minimum(stretch, 1.5 / most_share)[:, None]


def router_for(setup: Setup, dimension: int) -> "Router | None":
    """None where there is nothing to route round. Outside the plane, facilities sidestep the balls."""
    return Router(setup.obstacles, setup.min_clearance) if setup.obstacles and dimension == 2 else None


class Router:
    """The graph is built once; a query then costs one visibility test for each facility with a clear way."""

    def __init__(self, obstacles: tuple[Obstacle, ...], clearance: float) -> None:
        import shapely
        from scipy.sparse.csgraph import shortest_path

        cores, berths = zip(*(_outlines(obstacle, clearance) for obstacle in obstacles), strict=True)
        self._solid = shapely.union_all(cores)
        self._berth = shapely.union_all(berths)
        shapely.prepare([self._solid, self._berth])
        corners, before, after = (np.concatenate(part) for part in zip(*map(_corners, berths), strict=True))
        free = ~shapely.intersects_xy(self._solid, corners)
        self._corners, before, after = corners[free], before[free], after[free]
        # A shortest way only grazes a corner: both of its neighbours lie on one side of the way.
        ways = self._corners[None] - self._corners[:, None]
        sides = _cross(ways, before[:, None]) * _cross(ways, after[:, None])
        grazes = sides >= -1e-9 * np.vecdot(ways, ways) * (lengths(before) * lengths(after))[:, None]
        first, second = np.triu(grazes & grazes.T, 1).nonzero()
        clear = self._clear(self._corners[first], self._corners[second])
        graph = np.full(grazes.shape, np.inf)
        graph[first[clear], second[clear]] = lengths(ways[first[clear], second[clear]])
        self._between = shortest_path(graph, directed=False)

    def freed(self, targets: Floats) -> Floats:
        """Each target, or the nearest place clear of the obstacles if it lies in one."""
        import shapely

        inside = shapely.intersects_xy(self._solid, targets)
        if not inside.any():
            return targets
        targets = targets.copy()
        ways_out = shapely.shortest_line(self._berth.boundary, shapely.points(targets[inside]))
        targets[inside] = shapely.get_coordinates(ways_out)[::2]
        return targets

    def route(self, positions: Floats, targets: Floats) -> Routes:
        """A facility with no way to its target heads straight for it, as far as the barriers let it."""
        targets = self.freed(targets)
        waypoints, distances = targets.copy(), lengths(targets - positions)
        detours = ~self._clear(positions, targets)
        for j in np.flatnonzero(detours):
            out, back = self._sight(positions[j]), self._sight(targets[j])
            totals = out + (self._between[:, np.isfinite(back)] + back[np.isfinite(back)]).min(
                axis=1, initial=np.inf
            )
            # The corner that a facility stands on is as good as the next, and leads nowhere.
            totals[out <= 1e-9 * distances[j]] = np.inf
            detours[j] = np.isfinite(totals).any()
            if detours[j]:
                best = np.argmin(totals - 1e-6 * np.minimum(out, distances[j]))
                waypoints[j], distances[j] = self._corners[best], totals[best]
        return Routes(targets, waypoints, distances, detours)

    def _sight(self, place: Floats) -> Floats:
        """The distance to each corner, infinite where it is hidden."""
        clear = self._clear(np.broadcast_to(place, self._corners.shape), self._corners)
        return np.where(clear, lengths(self._corners - place), np.inf)

    def _clear(self, starts: Floats, ends: Floats) -> Flags:
        import shapely

        return ~shapely.intersects(self._solid, shapely.linestrings(np.stack([starts, ends], axis=1)))


def _outlines(obstacle: Obstacle, clearance: float) -> tuple[Any, Any]:
    """A shape just inside what the barrier forbids, and one with few corners just outside it."""
    import shapely

    if isinstance(obstacle, Disc):
        shape, margin, width = shapely.Point(obstacle.center), obstacle.radius + clearance, obstacle.radius
    else:
        shape, margin, width = obstacle.shape, clearance, 2 * obstacle.shape.area / obstacle.shape.length
    berth = _BERTH * width
    outside = (margin + berth) / np.cos(np.pi / (3 * _ARCS))
    wide = shape.simplify(berth / 3).buffer(outside, quad_segs=_ARCS).simplify(berth / 3)
    return shape.buffer(margin * (1 - 1e-3) - 1e-6 * width, quad_segs=16), wide


def _corners(shape: Any) -> tuple[Floats, Floats, Floats]:
    """The convex corners, and the vectors from each to its two neighbours."""
    import shapely
    from shapely.geometry.polygon import orient

    rings = [
        np.array(ring.coords)[:-1]
        for part in shapely.get_parts(shape)
        for ring in shapely.get_rings(orient(part))
    ]
    corners = np.concatenate(rings)
    before, after = (
        np.concatenate([np.roll(ring, shift, axis=0) - ring for ring in rings]) for shift in (1, -1)
    )
    convex = _cross(after, before) > 0
    return corners[convex], before[convex], after[convex]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]

"""Routes in the plane: round the obstacles, within the domain, to the nearest place in reach."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, capped, lengths, unit_vectors
from simtrack.base.errors import InputError
from simtrack.geometry.boundary import Boundary, boundary_of
from simtrack.geometry.domain import Domain
from simtrack.geometry.obstacles import Disc, Obstacle, Polygon, merged, split_off_coast
from simtrack.geometry.visibility import VisibilityGraph

# Straight pieces to a quarter turn, in the margin round a polygon's corner and in a disc.
_CORNER_PIECES = 3
_DISC_PIECES = 8
# A place on another shore must be nearer to the target by this share of the longer way to it.
_TRAVEL = 0.05


@dataclass(frozen=True, eq=False, slots=True)
class Routes:
    """For M facilities: the `targets` that can be reached, where to head next, and the length of the way.

    `detours` flags those that cannot go straight to the target that they were given.
    """

    targets: Floats
    waypoints: Floats
    lengths: Floats
    detours: Flags

    def aims(self, positions: Floats, most_share: float) -> Floats:
        """Vectors toward the waypoints, as long as the whole way unless `most_share` of that overshoots."""
        offsets = self.waypoints - positions
        reach = lengths(offsets)
        stretch = np.divide(self.lengths, reach, out=np.ones(len(reach)), where=self.detours & (reach > 0))
        return offsets * np.minimum(stretch, max(1 / most_share, 1))[:, None]


@lru_cache(4)
def shared_router(*arguments: Any) -> "Router":
    """The `Router` of these arguments, which is built once."""
    return Router(*arguments)


class Router:
    """Shortest ways that keep `clearance` from the obstacles, and `inset` within the domain.

    Free space falls into regions, such as a sea and a lake, with no way from one to another. No answer
    depends on an earlier query.
    """

    def __init__(
        self,
        obstacles: tuple[Obstacle, ...],
        clearance: float,
        domain: Domain | None = None,
        inset: float = 0.0,
    ) -> None:
        self._arguments = obstacles, clearance, domain, inset
        coast, others = split_off_coast(obstacles)
        solid = merged([*_grown_coast(coast, clearance), *(_grown(each, clearance) for each in others)])
        if domain is None:
            self.boundary = Boundary(solid)
        elif (free := _with_margin(domain.shape, -inset).difference(solid)).is_empty:
            raise InputError("the obstacles and the margins leave no room in the domain")
        else:
            self.boundary = Boundary(free, hollow=True)
        self.graph = VisibilityGraph(self.boundary)
        discs = [each for each in others if isinstance(each, Disc)]
        self._centres = np.reshape([disc.center for disc in discs], (-1, 2))
        self._radii = np.array([_outer_radius(disc, clearance) for disc in discs]) + self.graph.standoff

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_router, self._arguments

    def __deepcopy__(self, memo: dict) -> "Router":
        return self

    def locate(self, points: Floats) -> tuple[Floats, Integers]:
        """Each of (N, 2) points, or the nearest free place if it is not free; and the region of that."""
        edges, shares, distances = self.boundary.nearest(points)
        moved = self.boundary.solid(points) | (distances < self.graph.standoff / 2)
        if not moved.any():
            return points, self.boundary.regions[edges]
        places = np.where(moved[:, None], self.graph.beside(edges, shares), points)
        if len(self._radii):
            # Straight out of a disc, so that a place moves smoothly and not from side to side of its polygon.
            offsets = places[:, None] - self._centres
            on = moved & (lengths(offsets) <= self._radii).any(axis=1)
            disc = (lengths(offsets[on]) - self._radii).argmin(axis=1)
            outward = unit_vectors(points[on] - self._centres[disc], np.array([1.0, 0.0]))
            rim = self._centres[disc] + self._radii[disc, None] * outward
            rim_edges, _, gaps = self.boundary.nearest(rim)
            good = ~self.boundary.solid(rim) & (gaps >= self.graph.standoff / 2)
            rows = np.flatnonzero(on)[good]
            places[rows], edges[rows] = rim[good], rim_edges[good]
        return places, self.boundary.regions[edges]

    def freed(self, targets: Floats, fleet: Floats | None = None) -> Floats:
        """Each target, or the nearest free place. With `fleet`, the nearest that some of it can reach."""
        if fleet is None:
            return self.locate(targets)[0]
        regions = np.unique(self.locate(fleet)[1])
        places = np.array([self.within(targets, np.full(len(targets), region)) for region in regions])
        return places[lengths(places - targets).argmin(axis=0), range(len(targets))]

    def within(self, targets: Floats, regions: Integers) -> Floats:
        """Each target, or the nearest place to it in its row of `regions`."""
        places, found = self.locate(targets)
        if (cut_off := found != regions).any():
            places = np.array(places, float)
            places[cut_off] = self.graph.beside(
                *self.boundary.nearest(targets[cut_off], regions[cut_off])[:2]
            )
        return places

    def reachable(self, positions: Floats, targets: Floats, longest: Floats | None = None) -> Floats:
        """Each target, or if its facility cannot get there, a place near it that it can get to.

        That is the nearest, unless a shore on the facility's own side is nearly as near and far less travel.
        Otherwise a target in the middle of a peninsula would send it back and forth between the two sides.
        No way longer than its row of `longest` is looked for.
        """
        starts, regions = self.locate(positions)
        ends = np.array(self.within(targets, regions), float)
        depths = lengths(ends - targets)
        if not len(rows := np.flatnonzero(depths)):
            return ends
        inward = capped(starts[rows] - targets[rows], depths[rows] / 2)
        own_side = self.within(targets[rows] + inward, regions[rows])
        for j, other in zip(rows, own_side, strict=True):
            if lengths(other - ends[j]) > depths[j]:
                most = np.inf if longest is None else longest[j]
                way = self.way_lengths(starts[[j]], other[None], most)[0, 0]
                worth = way + (lengths(other - targets[j]) - depths[j]) / _TRAVEL
                if way < np.inf and self.way_lengths(starts[[j]], ends[[j]], min(worth, most))[0, 0] > worth:
                    ends[j] = other
        return ends

    def clear(self, starts: Floats, ends: Floats) -> Flags:
        """Whether the straight line is open from each of `starts` to the same row of `ends`, once freed."""
        return self.graph.clear(self.freed(starts), self.freed(ends))

    def route(self, positions: Floats, targets: Floats) -> Routes:
        """The way from each position to its target, as `reachable` has it."""
        starts, ends = self.locate(positions)[0], self.reachable(positions, targets)
        waypoints, distances = np.array(ends, float), lengths(ends - positions)
        hidden = ~self.graph.clear(starts, ends)
        for j in np.flatnonzero(hidden):
            if (way := self.graph.way(starts[j], ends[j])) is not None:
                waypoints[j], distances[j] = way[1], _length(way[0])
        return Routes(ends, waypoints, distances, hidden | (ends != targets).any(axis=1))

    def paths(self, starts: Floats, ends: Floats, longest: Floats | None = None) -> list[Floats]:
        """The shortest way from each start to the nearest place in reach of its end, as (K, 2) places.

        Where a detour would be longer than its row of `longest`, the path is the start alone.
        """
        starts, regions = self.locate(starts)
        ends = self.within(ends, regions)
        paths = list(np.stack([starts, ends], axis=1))
        for j in np.flatnonzero(~self.graph.clear(starts, ends)):
            way = self.graph.way(starts[j], ends[j], np.inf if longest is None else longest[j])
            paths[j] = starts[[j]] if way is None else way[0]
        return paths

    def way_lengths(self, starts: Floats, ends: Floats, longest: float = np.inf) -> Floats:
        """(S, E): the length of the way from each start to each end, once freed; infinite for none.

        A detour longer than `longest` counts as none.
        """
        (starts, from_regions), (ends, to_regions) = self.locate(starts), self.locate(ends)
        table = np.full((len(starts), len(ends)), np.inf)
        rows, columns = np.nonzero(from_regions[:, None] == to_regions)
        clear = self.graph.clear(starts[rows], ends[columns])
        table[rows[clear], columns[clear]] = lengths(starts[rows[clear]] - ends[columns[clear]])
        for row, column in zip(rows[~clear], columns[~clear], strict=True):
            if (way := self.graph.way(starts[row], ends[column], longest)) is not None:
                table[row, column] = _length(way[0])
        return table


def _length(path: Floats) -> float:
    return float(lengths(path[1:] - path[:-1]).sum())


@lru_cache(2)
def _grown_coast(coast: tuple[Polygon, ...], clearance: float) -> Any:
    """The coast with its margin, as polygons that lie apart. Wrecks and edits leave it as it is."""
    import shapely

    if not coast:
        return []
    return shapely.get_parts(merged(_with_margin(shapely.get_parts(boundary_of(coast).shape), clearance)))


def _grown(obstacle: Obstacle, clearance: float) -> Any:
    """A shapely polygon that holds all that the obstacle's barrier forbids, and little more."""
    import shapely

    if not isinstance(obstacle, Disc):
        return _with_margin(obstacle.shape, clearance)
    return shapely.Point(obstacle.center).buffer(_outer_radius(obstacle, clearance), quad_segs=_DISC_PIECES)


def _outer_radius(disc: Disc, clearance: float) -> float:
    return (disc.radius + clearance) / np.cos(np.pi / 4 / _DISC_PIECES)


def _with_margin(shapes: Any, clearance: float) -> Any:
    import shapely

    # GEOS draws an arc by chords, and stretches a chord by up to a half to fit the arc.
    margin = clearance / np.cos(1.5 * np.pi / 4 / _CORNER_PIECES)
    return shapely.buffer(shapes, margin, quad_segs=_CORNER_PIECES) if clearance else shapes

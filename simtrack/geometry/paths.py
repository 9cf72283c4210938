"""Distance round walls: the length of the shortest way, for many points and facilities at once.

A way from y to x is straight, or runs from a corner a that y sees to a corner b that x sees:

    distance = |y − a| + D[a, b] + |b − x|

D is found by Dijkstra's method on the visibility graph, a row at a time. What each place sees is remembered.
A place that no way reaches stands for the nearest that one does, and the straight rest is added.
"""

from collections import deque
from functools import lru_cache
from heapq import heappop, heappush
from threading import RLock
from typing import Any, NamedTuple

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths, totals
from simtrack.base.compiled import compiled, inlined
from simtrack.base.errors import InputError
from simtrack.geometry.domain import Domain
from simtrack.geometry.mesh import Mesh
from simtrack.geometry.obstacles import Obstacle, polygons_in
from simtrack.geometry.walls import Walls, check_plane, free_space, sealed

# D grows with the square of the corners, so walls with more than these are simplified.
_EXACT_CORNERS, _MOST_CORNERS = 4_000, 12_000
# The tolerances that are tried in turn, as shares of the walls' extent.
_TOLERANCES = 2.0 ** np.arange(-17, -9.4, 0.5)
# The distance to a place with no way to it, in extents: more than any real way, and yet finite.
_APART = 20.0
# When more places than this are remembered, or more corners seen from them, all are forgotten.
_PLACES, _MOST_SEEN = 130_000, 2**23
# In straight distances: the work for the calls of one step, for a pair, and for a facility and a corner. A
# point is measured against its own facility as if against this many more.
_CALL_WORK, _PAIR_WORK, _CORNER_WORK, _OWN_PAIRS = 400_000, 15, 30, 20
# So many of the last answers are kept, if they hold at most so many numbers.
_RECENT, _MOST_RECENT = 4, 2**21
# Lengths between corners are rounded to this share of the extent.
_GRAIN = 1e-13
# A facility's distances to the corners are found only where needed, in blocks of 2 to this power.
_BLOCK = 7
# Regions are weighed on at most this many points.
_MOST_WEIGHED = 5000


class Ways(NamedTuple):
    """Shortest ways from facilities to points: their `lengths`, and those of their `first_legs`.

    `leaving` and `arriving` are the unit vectors along each at its two ends, with the axis first.
    """

    lengths: Floats
    first_legs: Floats
    leaving: Floats
    arriving: Floats


class _Views(NamedTuple):
    """For each of some places, a row: the free place that stands for it, and the `rest` of the way there.

    Row k sees the corners `seen[spans[k, 0] : spans[k, 1]]`, which are `gaps` away.
    """

    places: Floats
    rests: Floats
    triangles: Integers
    regions: Integers
    cut_off: Flags
    spans: Integers
    seen: Integers
    gaps: Floats


class _Corners:
    """The walls, simplified by `tolerance` if need be, and the distances D between their convex corners."""

    def __init__(self, shape: Any, hollow: bool) -> None:
        self.extent = float(lengths(np.subtract(shape.bounds[2:], shape.bounds[:2])))
        shape, self.tolerance = _simplified(shape, hollow, self.extent)
        self.walls, self.lock = Walls(shape, hollow), RLock()
        self.mesh = Mesh(self.walls)
        self.places = self.mesh.corners
        self.table, self.known = np.empty((len(self.places),) * 2), np.zeros(len(self.places), bool)
        ends, seen, gaps = self.mesh.seen_from(None, self.mesh.find(self.places)[0])
        # Whole multiples of a power of two add up exactly, so no row depends on which were found before it.
        grain = 2 ** np.floor(np.log2(_GRAIN * self.extent))
        self.graph = np.append(0, ends), seen, np.round(gaps / grain) * grain

    def __reduce__(self) -> tuple[Any, ...]:
        return _Corners, (self.walls.boundary.shape, self.walls.boundary.hollow)


class Paths:
    """Distances through the free space, or through those of its `regions` that a fleet can use."""

    _views: _Views
    _count: int
    _filled: int

    def __init__(self, corners: _Corners, regions: tuple[int, ...] = ()) -> None:
        self._corners, self.regions = corners, regions
        self.walls, self.tolerance, self.apart = corners.walls, corners.tolerance, _APART * corners.extent
        self._usable = np.isin(corners.mesh.regions, regions) | (not regions)
        self._recent: deque[tuple[Any, Floats]] = deque(maxlen=_RECENT)
        self._forget()

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self._corners, self.regions)

    def __deepcopy__(self, memo: dict) -> "Paths":
        return self

    def of_fleet(self, positions: Floats) -> "Paths":
        """The paths of the regions that facilities at `positions` are in."""
        return _paths(self._corners, tuple(np.unique(self.walls.locate(positions)[1]).tolist()))

    def of_demand(self, points: Floats, weights: Floats, count: int, fixed: Floats | None = None) -> "Paths":
        """The paths of the regions that `count` facilities are to be placed in, with those of the `fixed`."""
        step = len(points) // _MOST_WEIGHED + 1
        places, regions, _ = self.walls.locate(points[::step])
        chosen = set(busy_regions(points[::step], weights[::step], places, regions, count).tolist())
        if fixed is not None and len(fixed):
            chosen = chosen if len(fixed) < count else set()
            chosen |= set(self.of_fleet(fixed).regions)
        return _paths(self._corners, tuple(sorted(chosen)))

    def reached(self, points: Floats) -> tuple[Floats, Flags, Flags]:
        """The free place that stands for each point; which points no way reaches; and which are cut off."""
        with self._corners.lock:
            rows, views = self._rows(points), self._views
            return views.places[rows], views.rests[rows] > 4 * self.walls.graph.standoff, views.cut_off[rows]

    def distances(self, points: Floats, facilities: Floats, labels: Integers | None = None) -> Floats:
        """(N, M); or with `labels`, (N,) for each point and its own facility."""
        return self._measured(points, facilities, labels, 1)[0]

    def ways(self, points: Floats, facilities: Floats, labels: Integers | None = None) -> Ways:
        """As `distances`, with all that their derivatives need."""
        found = self._measured(points, facilities, labels, 6)
        return Ways(found[0], found[1], found[2:4], found[4:])

    def between(self, starts: Floats, ends: Floats) -> Floats:
        """The distance from each of `starts` (..., 2) to the same row of `ends`."""
        found, starts, ends = np.array(lengths(ends - starts)), starts.reshape(-1, 2), ends.reshape(-1, 2)
        if len(rows := np.flatnonzero(~self.walls.graph.clear(starts, ends))):
            found.flat[rows] = self.distances(ends[rows], starts[rows], np.arange(len(rows)))
        return found

    def work(self, points: int, count: int) -> float:
        """The effort of assigning so many points and finding the centres, in straight distances."""
        return (
            _CALL_WORK
            + _PAIR_WORK * points * (count + _OWN_PAIRS)
            + _CORNER_WORK * count * len(self._corners.places)
        )

    def toward(self, start: Floats, end: Floats, length: float) -> Floats:
        """The place `length` along the way from `start` to `end`, (2,); or its end, if it is shorter."""
        start, end = ends = self.reached(np.array([start, end]))[0]
        graph = self.walls.graph
        if not graph.clear(ends[:1], ends[1:])[0]:
            if (way := graph.way(start, end)) is None:
                return start
            ends = way[0]
        along = np.append(0, lengths(np.diff(ends, axis=0)).cumsum())
        return np.array([np.interp(length, along, column) for column in ends.T])

    def _measured(self, points: Floats, facilities: Floats, labels: Integers | None, fields: int) -> Floats:
        count, corners = len(facilities), self._corners
        # In a tick the pass, the tracker and the judge all ask about the same pairs.
        key = facilities.tobytes(), points.tobytes()
        for asked, found in tuple(self._recent):
            if asked == key and len(found) >= fields:
                return (
                    found[:fields].copy()
                    if labels is None
                    else found[:fields, np.arange(len(points)), labels]
                )
        owners = np.full(len(points), -1)
        if labels is not None:
            used = np.bincount(labels := labels % count, minlength=count) > 0
            facilities, owners, count = facilities[used], (used.cumsum() - 1)[labels], int(used.sum())
        found = np.empty((fields, len(points), count if labels is None else 1))
        with corners.lock:
            rows, views = self._rows(np.concatenate([facilities, points])), self._views
            own, rows = rows[:count], rows[count:]
            _fill(*corners.graph, corners.table, corners.known, views.spans[own], views.seen)
            in_sight = corners.mesh.sight(views.places, views.triangles, rows, own)
            _measure(views, corners.places, corners.table, rows, own, owners, in_sight, self.apart, found)
        if labels is None and found.size <= _MOST_RECENT:
            self._recent.append((key, found.copy()))
        return found if labels is None else found[..., 0]

    def _rows(self, points: Floats) -> Integers:
        """Each point's row of the views, which are added to where it is new."""
        if self._count + len(points) > len(self._given) or self._filled > _MOST_SEEN:
            self._forget(max(_PLACES, 4 * len(points)))
        first, bits = self._count, np.array(points, float, order="C").view(np.int64)
        # Left so by an interruption, the next call would start afresh.
        self._count = len(self._given)
        rows, count = _numbered(bits, self._slots, self._given, first)
        if count > first:
            given, mesh = self._given[first:count].view(float), self._corners.mesh
            places, triangles, cut_off = self._located(given)
            ends, seen, gaps = mesh.seen_from(places, triangles)
            spans = self._filled + np.column_stack([np.append(0, ends[:-1]), ends])
            added = places, lengths(places - given), triangles, mesh.regions[triangles], cut_off, spans
            self._views = _Views(
                *map(_written, self._views, (*added, seen, gaps), [first] * 6 + [self._filled] * 2)
            )
            self._filled += len(seen)
        self._count = count
        return rows

    def _located(self, points: Floats) -> tuple[Floats, Integers, Flags]:
        """As `Walls.locate`, but with each place's triangle. Only points that are in doubt need the walls."""
        mesh, places, cut_off = self._corners.mesh, points.copy(), np.zeros(len(points), bool)
        triangles, free = mesh.find(points)
        if len(rows := np.flatnonzero(~(free & self._usable[triangles]))):
            places[rows], _, cut_off[rows] = self.walls.locate(points[rows], self.regions)
            triangles[rows] = mesh.find(places[rows])[0]
        return places, triangles, cut_off

    def _forget(self, room: int = 0) -> None:
        """Start again, with `room` for so many places. `_slots` is a hash table of those `_given`."""
        self._given, self._slots = (
            np.empty((room, 2), np.int64),
            np.full(2 << room.bit_length(), -1, np.int32),
        )
        self._count = 0
        numbers, whole, self._filled = np.empty(0), np.empty(0, np.int64), 0
        flags, spans = np.empty(0, bool), whole.reshape(0, 2)
        self._views = _Views(numbers.reshape(0, 2), numbers, whole, whole, flags, spans, whole, numbers)


@lru_cache(2)
def paths_among(obstacles: tuple[Obstacle, ...], domain: Domain | None) -> Paths | None:
    """The paths round the obstacles and within the domain, or None if they are all straight."""
    check_plane('distance "path"', obstacles, domain)
    space = free_space(obstacles, domain)
    return space and Paths(_Corners(*space))


def unreachable(share: float) -> str:
    """What to tell the user of a `share` of the demand that no way reaches."""
    return (
        f"{100 * share:.3g}% of the demand is inside an obstacle or cut off; "
        "it is served from the nearest place that a path reaches"
    )


def busy_regions(points: Floats, weights: Floats, places: Floats, regions: Integers, count: int) -> Integers:
    """The regions with at least half a facility's share of the demand, whose free `places` are given."""
    # Demand on land counts for little, as a pond may well be its nearest water.
    shares = totals(regions, weights * np.where((places == points).all(axis=1), 1, 1e-3))
    busy = np.flatnonzero(shares >= min(shares.max(), shares.sum() / (2 * count)))
    return np.intersect1d(busy, regions)


_paths = lru_cache(3)(Paths)


def _simplified(shape: Any, hollow: bool, extent: float) -> tuple[Any, float]:
    """The shape with few enough corners, and the most by which that moves its boundary."""
    import shapely

    if (count := shapely.get_num_coordinates(shape)) <= _EXACT_CORNERS:
        return shape, 0.0
    rings = shapely.get_rings(polygons_in([shape]))
    for tolerance in _TOLERANCES * 2 ** np.ceil(np.log2(extent)):
        # Rings that are no wider than the tolerance are left out. This quick count ignores crossings.
        kept = rings[shapely.length(rings) > np.pi * tolerance]
        if (
            shapely.get_num_coordinates(shapely.simplify(kept, tolerance, preserve_topology=False)).sum()
            <= _EXACT_CORNERS
        ):
            break
    parts = [
        shapely.Polygon(part.exterior, [ring for ring in part.interiors if ring.length > np.pi * tolerance])
        for part in polygons_in([shape])
        if part.exterior.length > np.pi * tolerance
    ]
    simple = shapely.simplify(shapely.MultiPolygon(parts), tolerance)
    if simple.is_empty or shapely.get_num_coordinates(simple) > _MOST_CORNERS:
        raise InputError(
            f"the walls have {count:,} corners, and cannot be simplified to the {_MOST_CORNERS:,} that "
            "paths are measured round; use a smaller part of the map"
        )
    return sealed(simple, hollow), float(tolerance)


def _written(array: Any, rows: Any, start: int) -> Any:
    """`array`, or a longer copy, with `rows` from `start` on."""
    if (end := start + len(rows)) > len(array):
        array, old = np.empty((2 * end, *array.shape[1:]), array.dtype), array
        array[:start] = old[:start]
    array[start:end] = rows
    return array


@compiled
def _numbered(bits: Integers, slots: np.ndarray, given: Integers, count: int) -> tuple[Integers, int]:
    """Each place's row among the `count` that are `given`, to which new ones are added; and the new count."""
    rows, mask = np.empty(len(bits), np.int64), len(slots) - 1
    for i in range(len(bits)):
        x, y = bits[i, 0], bits[i, 1]
        key = (x ^ (x >> 32)) * 6364136223846793005 + y
        slot = ((key ^ (key >> 32)) * 6364136223846793005 >> 32) & mask
        while slots[slot] >= 0 and (given[slots[slot], 0] != x or given[slots[slot], 1] != y):
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot], given[count, 0], given[count, 1] = count, x, y
            count += 1
        rows[i] = slots[slot]
    return rows, count


@compiled
def _fill(
    starts: Integers, neighbours: Integers, gaps: Floats, table: Floats, known: Flags, spans: Integers,
    seen: Integers,
) -> None:  # fmt: skip
    """Find the rows of D for the corners in some `spans` of `seen`.

    Where Dijkstra's search comes to a corner whose row is known, it takes that row whole and goes no further.
    """
    for source in [corner for span in spans for corner in seen[span[0] : span[1]] if not known[corner]]:
        if known[source]:
            continue
        row, queue = table[source], [(0.0, source)]
        row[:] = np.inf
        row[source] = 0.0
        while queue:
            length, corner = heappop(queue)
            if length > row[corner]:
                continue
            if known[corner]:
                _lower(row, table[corner], length, 0, len(row))
                continue
            for k in range(starts[corner], starts[corner + 1]):
                if length + gaps[k] < row[neighbours[k]]:
                    row[neighbours[k]] = length + gaps[k]
                    heappush(queue, (length + gaps[k], neighbours[k]))
        known[source] = True


@compiled
def _measure(
    views: _Views, corners: Floats, table: Floats, rows: Integers, own: Integers, owners: Integers,
    in_sight: Flags, apart: float, found: Floats,
) -> None:  # fmt: skip
    """Fill `found` with the fields of `Ways` or only the first. An owner of −1 is every facility."""
    places, rests, _, regions, _, spans, seen, gaps = views
    # The distance to each corner and the first corner of that way, and the facility that each block is for.
    to_corners, firsts = np.empty(len(corners)), np.empty(len(corners), np.int64)
    done = np.full((len(corners) >> _BLOCK) + 1, -1)
    for j, eye in enumerate(own):
        x, y, column = places[eye, 0], places[eye, 1], min(j, found.shape[2] - 1)
        for i, row in enumerate(rows):
            if owners[i] >= 0 and owners[i] != j:
                continue
            u, v, length, last = places[row, 0], places[row, 1], np.inf, -1
            if not in_sight[j, i] and regions[row] == regions[eye]:
                for k in range(spans[row, 0], spans[row, 1]):
                    if done[seen[k] >> _BLOCK] != j:
                        done[seen[k] >> _BLOCK], start = j, seen[k] >> _BLOCK << _BLOCK
                        stop = min(start + (1 << _BLOCK), len(corners))
                        to_corners[start:stop], firsts[start:stop] = np.inf, -1
                        for m in range(spans[eye, 0], spans[eye, 1]):
                            _lower(to_corners, table[seen[m]], gaps[m], start, stop)
                    through = to_corners[np.uint64(seen[k])] + gaps[k]
                    if through < length:
                        length, last = through, seen[k]
            if last < 0:
                length = np.sqrt((u - x) ** 2 + (v - y) ** 2) + apart * (regions[row] != regions[eye])
            found[0, i, column] = length + rests[row] + rests[eye]
            if len(found) == 1:
                continue
            ax, ay, bx, by = u - x, v - y, u - x, v - y
            if last >= 0:
                if firsts[last] < 0:
                    firsts[last] = _first(table, seen, gaps, spans[eye, 0], spans[eye, 1], last)
                ax, ay = corners[firsts[last], 0] - x, corners[firsts[last], 1] - y
                bx, by = u - corners[last, 0], v - corners[last, 1]
            leg, final = np.sqrt(ax * ax + ay * ay), np.sqrt(bx * bx + by * by)
            if leg == 0:
                ax, bx, leg, final = 1.0, 1.0, 1.0, 1.0
            found[1, i, column] = leg if last >= 0 or rests[row] > 0 else found[0, i, column]
            found[2, i, column], found[3, i, column] = ax / leg, ay / leg
            found[4, i, column], found[5, i, column] = bx / final, by / final


@inlined
def _lower(row: Floats, onward: Floats, gap: float, start: int, stop: int) -> None:
    for corner in range(np.uint64(start), np.uint64(stop)):
        through = gap + onward[corner]
        row[corner] = through if through < row[corner] else row[corner]


@inlined
def _first(table: Floats, seen: Integers, gaps: Floats, start: int, stop: int, last: int) -> int:
    """The first corner of the way from that place to the corner `last`."""
    least, first = np.inf, last
    for k in range(start, stop):
        through = gaps[k] + table[seen[k], last]
        if through < least:
            least, first = through, seen[k]
    return first

"""Free space as triangles, in which all that a place sees is found in one sweep.

This is triangular expansion: the view through each side of the place's triangle is a wedge, and the far
corner of the next triangle splits that wedge in two, until it ends on a wall.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.compiled import compiled, inlined
from simtrack.geometry.boundary import DEPTH, LEAF, box_tree, z_order
from simtrack.geometry.walls import Walls

# Free space with no end is closed this many times its obstacles' extent away.
_HORIZON = 1e6
# On a grid, places lie exactly on the sides of triangles, and rounding would put them in neither. So the
# mesh is shifted in no special direction, by a few times the rounding of its coordinates.
_SHIFT = np.array([17.0, 7.0])
# The columns of a wedge: the side it enters by, the vertices on its rays, and if it holds the far one.
_SIDE, _RIGHT, _LEFT, _SEEN = range(4)
# For each side: the far vertex of its triangle, and the sides beyond the other two, or a wall.
_FAR, _BEYOND_RIGHT, _BEYOND_LEFT = range(3)
_WALL = 2**32 - 1

Wedges = NDArray[np.uint32]


class _Arrays(NamedTuple):
    """`triangles` (T, 3) number `vertices` anticlockwise. Side 3 t + k runs from t's vertex k to the next.

    `onward` has a row for each side. `corners` (V,) numbers the vertices that are convex corners, and is
    otherwise −1. `arms` (C, 4) lie along their edges.
    """

    vertices: Floats
    triangles: Integers
    onward: Wedges
    boxes: Floats
    corners: Integers
    arms: Floats
    standoff: float


class Mesh:
    """The constrained Delaunay triangulation of the free space. `regions` (T,) are the boundary's.

    `corners` (C, 2) stand just off the convex corners, which are the only places where a shortest way bends.
    """

    def __init__(self, walls: Walls) -> None:
        import shapely

        boundary, free = walls.boundary, walls.boundary.shape
        if not boundary.hollow:
            low, high = np.reshape(free.bounds, (2, 2))
            margin = _HORIZON * (high - low).max()
            free = shapely.box(*low - margin, *high + margin).difference(free)
        pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(free))
        places = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
        places = np.where(
            shapely.is_ccw(shapely.get_exterior_ring(pieces))[:, None, None], places, places[:, ::-1]
        )
        places = places[z_order(places.mean(axis=1).clip(*np.reshape(boundary.shape.bounds, (2, 2))))]
        keys, triangles = np.unique(_as_keys(places.reshape(-1, 2)), return_inverse=True)
        triangles = triangles.reshape(-1, 3)
        starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
        across = _rows_of(ends * len(keys) + starts, starts * len(keys) + ends)

        at, self.corners, arms = walls.graph.convex_corners()
        corners = _rows_of(keys, _as_keys(at)) if len(at) else np.full(len(keys), -1)
        self.regions: Integers = boundary.regions[boundary.nearest(places.mean(axis=1))[0]]
        beyond = across.reshape(-1, 3)
        onward = triangles[:, [2, 0, 1]], beyond[:, [1, 2, 0]], beyond[:, [2, 0, 1]]
        shift = np.spacing(np.abs(boundary.edges).max()) * _SHIFT
        self._arrays = _Arrays(
            keys.view(float).reshape(-1, 2) + shift,
            triangles,
            np.stack(onward, axis=-1).reshape(-1, 3).astype(np.uint32),
            box_tree(np.hstack([places.min(axis=1) + shift, places.max(axis=1) + shift])),
            corners,
            arms,
            walls.graph.standoff,
        )

    def find(self, points: Floats) -> tuple[Integers, Flags]:
        """The triangle that each point is deepest in, and whether it is clearly off the walls."""
        return _find(self._arrays, points)

    def seen_from(self, places: Floats | None, triangles: Integers) -> tuple[Integers, Integers, Floats]:
        """The corners at which a shortest way from each place, or else from each corner, may first bend.

        Gives where each place's list ends, the lists in a row, and the distances.
        """
        own = np.arange(len(self.corners)) if places is None else np.full(len(places), -1)
        places = self.corners if places is None else places
        ends, seen = _seen_from(self._arrays, places, triangles, own)
        gaps = lengths(self.corners[seen] - places.repeat(np.diff(ends, prepend=0), axis=0))
        return ends, seen, gaps

    def sight(self, places: Floats, triangles: Integers, points: Integers, eyes: Integers) -> Flags:
        """(M, N): whether each of the rows `eyes` of some places sees each of the rows `points`."""
        return _sight(self._arrays, places, triangles, points, eyes)


def _as_keys(places: Floats) -> Any:
    """Each of (N, 2) places as one complex number, which can be sorted."""
    return np.ascontiguousarray(places, float).view(complex).ravel()


def _rows_of(wanted: Any, keys: Any) -> Integers:
    """Where each of `wanted` is among `keys`, or −1."""
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    return np.where(keys[rows] == wanted, rows, -1)


@compiled
def _find(mesh: _Arrays, points: Floats) -> tuple[Integers, Flags]:
    vertices, triangles, boxes, standoff = mesh.vertices, mesh.triangles, mesh.boxes, mesh.standoff
    found, clear = np.zeros(len(points), np.int64), np.zeros(len(points), np.bool_)
    leaves, stack = len(boxes) // 2, np.empty(DEPTH, np.int64)
    for i in range(len(points)):
        x, y, deepest, stack[0], top = points[i, 0], points[i, 1], -np.inf, 1, 1
        while top and deepest <= standoff:
            top -= 1
            node = stack[top]
            if x < boxes[node, 0] or y < boxes[node, 1] or x > boxes[node, 2] or y > boxes[node, 3]:
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
                continue
            for triangle in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(triangles))):
                depth = np.inf
                for side in range(3):
                    a, b = triangles[triangle, side], triangles[triangle, (side + 1) % 3]
                    length = abs(vertices[a, 0] - vertices[b, 0]) + abs(vertices[a, 1] - vertices[b, 1])
                    depth = min(
                        depth, _turn(vertices, a, vertices[b, 0] - x, vertices[b, 1] - y, x, y) / length
                    )
                if depth > deepest:
                    deepest, found[i] = depth, triangle
        clear[i] = deepest > standoff
    return found, clear


@inlined
def _turn(vertices: Floats, vertex: int, dx: float, dy: float, x: float, y: float) -> float:
    """Above 0 if, seen from (x, y), the direction (dx, dy) is to the left of the vertex."""
    return (vertices[vertex, 0] - x) * dy - (vertices[vertex, 1] - y) * dx


@compiled
def _expand(mesh: _Arrays, x: float, y: float, own: int, wedges: Wedges) -> tuple[Wedges, int]:
    """The wedges by which the view from (x, y), in the triangle `own`, enters others; and their number."""
    count = done = 0
    for side in range(3):
        wedges[count, _SIDE] = beyond = mesh.onward[3 * own + (side + 2) % 3, _BEYOND_RIGHT]
        wedges[count, _RIGHT] = mesh.triangles[own, side]
        wedges[count, _LEFT] = mesh.triangles[own, (side + 1) % 3]
        count += beyond != _WALL
    while True:
        done, count = _split(mesh.vertices, mesh.onward, x, y, wedges, done, count)
        if done == count:
            return wedges, count
        wedges = np.concatenate((wedges, wedges))


@inlined
def _split(
    vertices: Floats, onward: Wedges, x: float, y: float, wedges: Wedges, done: int, count: int
) -> tuple[int, int]:
    """Split the wedges from `done` on, and those that come of them, for as long as there is room.

    Both halves are always written, and kept only if they are open, since a branch here is hard to predict.
    """
    while done < count and count + 2 <= len(wedges):
        row = np.uint64(done)
        side, right, left = wedges[row, _SIDE], wedges[row, _RIGHT], wedges[row, _LEFT]
        far, to_right, to_left = onward[side, _FAR], onward[side, _BEYOND_RIGHT], onward[side, _BEYOND_LEFT]
        dx, dy = vertices[far, 0] - x, vertices[far, 1] - y
        past_right, short_of_left = (
            _turn(vertices, right, dx, dy, x, y) > 0,
            _turn(vertices, left, dx, dy, x, y) < 0,
        )
        wedges[row, _SEEN], row = past_right & short_of_left, np.uint64(count)
        wedges[row, _SIDE], wedges[row, _RIGHT], wedges[row, _LEFT] = (
            to_right,
            right,
            far if short_of_left else left,
        )
        count += past_right & (to_right != _WALL)
        row = np.uint64(count)
        wedges[row, _SIDE], wedges[row, _RIGHT], wedges[row, _LEFT] = (
            to_left,
            far if past_right else right,
            left,
        )
        count += short_of_left & (to_left != _WALL)
        done += 1
    return done, count


@inlined
def _holds(vertices: Floats, wedges: Wedges, wedge: int, dx: float, dy: float, x: float, y: float) -> bool:
    right = _turn(vertices, wedges[wedge, _RIGHT], dx, dy, x, y)
    left = _turn(vertices, wedges[wedge, _LEFT], dx, dy, x, y)
    return (right >= 0) & (left <= 0)


@inlined
def _grazes(arms: Floats, corner: int, dx: float, dy: float, slack: float) -> bool:
    """Whether a line along (dx, dy) through the corner has both of the corner's edges on one side."""
    first = arms[corner, 0] * dy - arms[corner, 1] * dx
    second = arms[corner, 2] * dy - arms[corner, 3] * dx
    return (min(first, second) > -slack) | (max(first, second) < slack)


@compiled
def _seen_from(mesh: _Arrays, places: Floats, within: Integers, own: Integers) -> tuple[Integers, Integers]:
    vertices, triangles, onward, _, corners, arms, standoff = mesh
    ends, seen, wedges = np.empty(len(places), np.int64), [0][:0], np.empty((256, 4), np.uint32)
    for i in range(len(places)):
        x, y, slack = places[i, 0], places[i, 1], 4 * standoff
        wedges, count = _expand(mesh, x, y, within[i], wedges)
        for wedge in range(-3, count):
            if wedge >= 0 and not wedges[wedge, _SEEN]:
                continue
            vertex = (
                triangles[within[i], wedge] if wedge < 0 else np.int64(onward[wedges[wedge, _SIDE], _FAR])
            )
            corner, dx, dy = corners[vertex], vertices[vertex, 0] - x, vertices[vertex, 1] - y
            if corner < 0 or abs(dx) + abs(dy) < slack or not _grazes(arms, corner, dx, dy, slack):
                continue
            if own[i] < 0 or _grazes(arms, own[i], dx, dy, slack):
                seen.append(corner)
        ends[i] = len(seen)
    return ends, np.array(seen)


@compiled
def _sight(mesh: _Arrays, places: Floats, within: Integers, points: Integers, eyes: Integers) -> Flags:
    vertices, triangles = mesh.vertices, mesh.triangles
    seen, wedges = np.zeros((len(eyes), len(points)), np.bool_), np.empty((256, 4), np.uint32)
    # The points of each triangle, as a chain.
    first, following = np.full(len(triangles), -1), np.empty(len(points), np.int64)
    for i, row in enumerate(points):
        following[i], first[within[row]] = first[within[row]], i
    for j, eye in enumerate(eyes):
        x, y = places[eye, 0], places[eye, 1]
        wedges, count = _expand(mesh, x, y, within[eye], wedges)
        for wedge in range(-1, count):
            i = first[within[eye] if wedge < 0 else wedges[wedge, _SIDE] // 3]
            while i >= 0:
                dx, dy = places[points[i], 0] - x, places[points[i], 1] - y
                if wedge < 0 or _holds(vertices, wedges, wedge, dx, dy, x, y):
                    seen[j, i] = True
                i = following[i]
    return seen

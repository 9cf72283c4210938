"""The edges of polygons in a tree of bounding boxes, for queries that cost the logarithm of their number.

Node 1 is the root, node k has the children 2k and 2k + 1, and each leaf holds `LEAF` edges.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.compiled import compiled, inlined
from simtrack.geometry.obstacles import Polygon, contains, merged

LEAF = 4
DEPTH = 64
ANY_REGION = -1
# A continent is wide, but its creeks are not: a polygon's size is at most this many of its mean edges.
_SIZE_IN_EDGES = 10


class Boundary:
    """The boundary of a valid shapely `shape`, which is solid, or with `hollow` is all that is not solid.

    `edges` (E, 4) run from (x, y) to (x, y) with the solid on their left, and `previous` (E,) is the edge
    that ends where each starts. `sizes` (E,) is about half the width of each edge's polygon. `regions` (E,)
    numbers the connected piece of free space that it borders.
    """

    def __init__(self, shape: Any, hollow: bool = False) -> None:
        import shapely

        self.shape, self.hollow = shape, hollow
        parts = shapely.get_parts(shapely.remove_repeated_points(shape))
        rings, part = shapely.get_rings(parts, return_index=True)
        outer = np.diff(part, prepend=-1) > 0
        rings = np.where(shapely.is_ccw(rings) == (outer != hollow), rings, shapely.reverse(rings))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        starts = np.flatnonzero(np.diff(ring) == 0)
        edges, ring = np.hstack([corners[starts], corners[starts + 1]]), ring[starts]
        previous = np.arange(len(edges)) - 1
        previous[np.diff(ring, prepend=-1) > 0] += np.bincount(ring)
        perimeters = shapely.length(parts)
        mean_edges = perimeters / np.bincount(part[ring])
        sizes = np.minimum(shapely.area(parts) / perimeters, _SIZE_IN_EDGES * mean_edges)

        order = z_order((edges[:, :2] + edges[:, 2:]) / 2)
        self.edges: Floats = edges[order]
        self.previous: Integers = np.argsort(order)[previous[order]]
        self.sizes: Floats = sizes[part[ring[order]]]
        self.regions: Integers = _regions(rings, outer == hollow)[ring[order]]
        self.boxes = box_tree(self.edges)

    def __deepcopy__(self, memo: dict) -> "Boundary":
        return self

    def solid(self, points: Floats) -> Flags:
        """Which of (N, 2) points lie in the solid."""
        return contains(self.shape, points, closed=self.hollow) != self.hollow

    def nearest(self, points: Floats, regions: Integers | None = None) -> tuple[Integers, Floats, Floats]:
        """For each point: the nearest edge, the share of its length to the nearest place, and the distance.

        With `regions` (N,), only the edges of each point's own region count.
        """
        regions = np.full(len(points), ANY_REGION) if regions is None else regions
        return _nearest(self.boxes, self.edges, self.regions, np.array(points, float, order="C"), regions)

    def distance(self, points: Floats) -> Floats:
        """The distance from each point to the boundary, negative in the solid."""
        return np.where(self.solid(points), -1, 1) * self.nearest(points)[2]

    def walls(
        self, points: Floats, reach: Floats, margin: float
    ) -> tuple[Integers, Integers, Floats, Floats]:
        """Lines that part each point from the edges in reach of its margin: point, edge, normal, distance.

        Each line touches one edge at its nearest place. An edge that lies wholly behind a nearer one's line
        needs none, so a few lines stand for any number of edges. A point in the solid has a negative
        distance to its nearest edge, and only such other lines as stay `margin` from that way out.
        """
        points = np.array(points, float, order="C")
        inside, margin = self.solid(points), float(margin)
        found = _walls(self.boxes, self.edges, self.sizes, points, inside, reach + margin, margin)
        return found[:, 0].astype(np.int64), found[:, 1].astype(np.int64), found[:, 2:4], found[:, 4]

    def normals(self) -> Floats:
        """Each edge's unit normal into free space, (E, 2)."""
        spans = self.edges[:, 2:] - self.edges[:, :2]
        return spans[:, ::-1] * [1, -1] / lengths(spans)[:, None]


@lru_cache(8)
def boundary_of(polygons: tuple[Polygon, ...], hollow: bool = False) -> Boundary:
    """The boundary of the polygons' union, built once for all that ask."""
    return Boundary(merged([polygon.shape for polygon in polygons]), hollow)


def _regions(rings: Any, enclosing: Flags) -> Integers:
    """Each ring's region: its own number if it encloses free space, else that of the least one round it."""
    import shapely

    regions = np.where(enclosing, np.arange(len(rings)), len(rings))
    basins, islands = np.flatnonzero(enclosing), np.flatnonzero(~enclosing)
    areas = shapely.polygons(rings[basins])
    inner = shapely.point_on_surface(shapely.polygons(rings[islands]))
    basin, island = shapely.STRtree(inner).query(areas, predicate="contains")
    sizes, own = shapely.area(areas)[basin], shapely.area(shapely.polygons(rings[islands]))[island]
    for k in np.argsort(-sizes):
        if sizes[k] > own[k]:
            regions[islands[island[k]]] = basins[basin[k]]
    return regions


def z_order(points: Floats) -> Integers:
    """An order in which near points are mostly near each other."""
    cells = ((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * (2**20 - 1)).astype(np.int64)
    codes = sum((cells >> bit & 1) << 2 * bit for bit in range(20))
    return np.argsort(codes @ np.array([1, 2]), kind="stable")


def box_tree(edges: Floats) -> Floats:
    """Each node's box as (left, bottom, right, top). One with no edges is inside out."""
    leaves = 1 << ((len(edges) - 1) // LEAF).bit_length()
    low, high = np.full((leaves * LEAF, 2), np.inf), np.full((leaves * LEAF, 2), -np.inf)
    low[: len(edges)] = np.minimum(edges[:, :2], edges[:, 2:])
    high[: len(edges)] = np.maximum(edges[:, :2], edges[:, 2:])
    boxes, group = np.zeros((2 * leaves, 4)), LEAF
    while leaves:
        low, high = low.reshape(leaves, group, 2).min(axis=1), high.reshape(leaves, group, 2).max(axis=1)
        boxes[leaves : 2 * leaves] = np.hstack([low, high])
        leaves, group = leaves // 2, 2
    return boxes


@inlined
def _to_box(boxes: Floats, node: int, x: float, y: float) -> float:
    """The squared distance."""
    dx = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return dx * dx + dy * dy


@inlined
def _from_edge(edges: Floats, edge: int, x: float, y: float) -> tuple[float, float, float]:
    """The vector from the edge's nearest place to (x, y), and that place's share of the edge."""
    dx, dy = x - edges[edge, 0], y - edges[edge, 1]
    ex, ey = edges[edge, 2] - edges[edge, 0], edges[edge, 3] - edges[edge, 1]
    share = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey), 0.0), 1.0)
    return dx - share * ex, dy - share * ey, share


@compiled
def _nearest(
    boxes: Floats, edges: Floats, regions: Integers, points: Floats, wanted: Integers
) -> tuple[Integers, Floats, Floats]:
    found, shares, least = np.zeros(len(points), np.int64), np.zeros(len(points)), np.empty(len(points))
    leaves, stack = len(boxes) // 2, np.empty(DEPTH, np.int64)
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        least[i], stack[0], top = np.inf, 1, 1
        while top:
            top -= 1
            node = stack[top]
            if _to_box(boxes, node, x, y) >= least[i]:
                continue
            if node < leaves:
                nearer = 2 * node + (_to_box(boxes, 2 * node + 1, x, y) < _to_box(boxes, 2 * node, x, y))
                stack[top], stack[top + 1] = nearer ^ 1, nearer
                top += 2
                continue
            for edge in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(edges))):
                dx, dy, share = _from_edge(edges, edge, x, y)
                if dx * dx + dy * dy < least[i] and (wanted[i] == ANY_REGION or wanted[i] == regions[edge]):
                    found[i], shares[i], least[i] = edge, share, dx * dx + dy * dy
    return found, shares, np.sqrt(least)


@compiled
def _walls(
    boxes: Floats, edges: Floats, sizes: Floats, points: Floats, inside: Flags, reach: Floats, margin: float
) -> Floats:
    """A row of (point, edge, normal, distance) for each line of `Boundary.walls`."""
    rows = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    leaves, stack = len(boxes) // 2, np.empty(DEPTH, np.int64)
    near, squares = np.empty(len(edges), np.int64), np.empty(len(edges))
    for i in range(len(points)):
        x, y, radius = points[i, 0], points[i, 1], reach[i]
        if inside[i]:
            anywhere = np.full(1, ANY_REGION)
            radius = max(radius, 1.001 * _nearest(boxes, edges, near, points[i : i + 1], anywhere)[2][0])
        count, stack[0], top = 0, 1, 1
        while top:
            top -= 1
            node = stack[top]
            if _to_box(boxes, node, x, y) > radius * radius:
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
                continue
            for edge in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(edges))):
                dx, dy, _ = _from_edge(edges, edge, x, y)
                if dx * dx + dy * dy <= radius * radius:
                    near[count], squares[count] = edge, dx * dx + dy * dy
                    count += 1

        first, out_x, out_y, depth = True, 0.0, 0.0, 0.0
        while count:
            pick = np.argmin(squares[:count])
            edge, distance = near[pick], np.sqrt(squares[pick])
            count -= 1
            near[pick], squares[pick] = near[count], squares[count]
            dx, dy, _ = _from_edge(edges, edge, x, y)
            right_x, right_y = edges[edge, 3] - edges[edge, 1], edges[edge, 0] - edges[edge, 2]
            rounding = 1e-12 * (sizes[edge] + abs(x) + abs(y))
            leaving = inside[i] and first
            nx, ny = (right_x, right_y) if distance <= rounding else (-dx, -dy) if leaving else (dx, dy)
            length = np.hypot(nx, ny)
            nx, ny, first = nx / length, ny / length, False
            if leaving:
                out_x, out_y, depth = -dx, -dy, distance
                rows.append((float(i), float(edge), nx, ny, -distance))
                continue
            if inside[i]:
                faces = dx * right_x + dy * right_y > 0
                if not faces or distance + nx * out_x + ny * out_y <= margin + 0.1 * depth:
                    continue
            rows.append((float(i), float(edge), nx, ny, distance))
            kept = 0
            for k in range(count):
                start = nx * (edges[near[k], 0] - x) + ny * (edges[near[k], 1] - y)
                end = nx * (edges[near[k], 2] - x) + ny * (edges[near[k], 3] - y)
                if max(start, end) + distance > rounding:
                    near[kept], squares[kept] = near[k], squares[k]
                    kept += 1
            count = kept
    table = np.empty((len(rows), 5))
    for k, row in enumerate(rows):
        for column in range(5):
            table[k, column] = row[column]
    return table

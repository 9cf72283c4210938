"""Shortest ways in the plane: A* over the graph of the convex corners that can see each other.

A shortest way bends only at such corners, and only grazes them. A corner's neighbours are found when a search
first reaches it, and are then kept, so the cost follows the waters that are used and not the whole coast.
"""

from heapq import heappop, heappush
from threading import Lock
from typing import NamedTuple

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.compiled import compiled, inlined
from simtrack.geometry.boundary import DEPTH, LEAF, Boundary

# Corners stand off the boundary by this share of its extent: far above rounding, and too little to see.
_STANDOFF = 1e-9
# Room for the neighbours that are kept. When it is used up, all are forgotten.
_NEIGHBOURS_PER_CORNER = 100
_MOST_NEIGHBOURS = 2**23
# A facility passes a corner at this share of its polygon's size, or of the way's length if that is less.
_BERTH = 0.1
# For that it leaves the shortest way by at most this angle, so the way still shortens at 87% of its speed.
_MOST_SWERVE = np.pi / 6
_HALVINGS = 8
_LEGS_AHEAD = 12


class _Arrays(NamedTuple):
    """What the compiled search reads. Corner k is the start of edge k, and only the `convex` ones are used.

    `arms` (E, 4) are the unit vectors from each corner along its two edges. Corner k's neighbours are
    `neighbours[spans[k, 0] : spans[k, 1]]`, or unknown while that starts at −1. `used[0]` is the room taken.
    """

    boxes: Floats
    edges: Floats
    sizes: Floats
    corners: Floats
    arms: Floats
    convex: Flags
    spans: Integers
    neighbours: Integers
    used: Integers
    standoff: float


class VisibilityGraph:
    """Ways through the free space of a boundary. All ends must lie in free space, off the boundary."""

    def __init__(self, boundary: Boundary) -> None:
        edges, normals = boundary.edges, boundary.normals()
        ahead, back = normals[:, ::-1] * [-1, 1], normals[boundary.previous, ::-1] * [1, -1]
        turn = ahead[:, 0] * back[:, 1] - ahead[:, 1] * back[:, 0]
        # The sum of the normals vanishes at a sharp corner, and that of the arms at a flat one.
        outward = normals + normals[boundary.previous] - np.sign(turn)[:, None] * (ahead + back)
        standoff = _STANDOFF * np.ptp(edges[:, :2], axis=0).max() + 1e-13 * np.abs(edges).max()
        corners = edges[:, :2] + standoff * outward / np.maximum(lengths(outward), 1e-300)[:, None]
        self._shore = np.stack([corners, corners[np.argsort(boundary.previous)]], axis=1)
        self._arrays = _Arrays(
            boundary.boxes,
            edges,
            boundary.sizes,
            corners,
            np.hstack([back, ahead]),
            turn > 0,
            np.full((len(edges), 2), -1),
            np.empty(min(_NEIGHBOURS_PER_CORNER * len(edges), _MOST_NEIGHBOURS + len(edges)), np.int64),
            np.zeros(1, np.int64),
            standoff,
        )
        self._lock = Lock()

    @property
    def standoff(self) -> float:
        """How far the corners, and the places of `beside`, stand off the boundary."""
        return self._arrays.standoff

    def convex_corners(self) -> tuple[Floats, Floats, Floats]:
        """Where each convex corner is, the free place just off it, and its `arms`."""
        arrays, convex = self._arrays, self._arrays.convex
        return arrays.edges[convex, :2], arrays.corners[convex], arrays.arms[convex]

    def beside(self, edges: Integers, shares: Floats) -> Floats:
        """The free places next to the boundary, at `shares` of the length of `edges`."""
        start, end = self._shore[edges].transpose(1, 0, 2)
        return start + shares[:, None] * (end - start)

    def clear(self, starts: Floats, ends: Floats) -> Flags:
        """Whether the straight line from each of `starts` to the same row of `ends` meets no edge."""
        return _clear(self._arrays, np.hstack([starts, ends], dtype=float))

    def way(self, start: Floats, end: Floats, longest: float = np.inf) -> tuple[Floats, Floats] | None:
        """The shortest way, (K, 2) with both ends, and the place to head for first.

        None if there is no way within the length `longest`, which also bounds the search.
        """
        with self._lock:
            path, waypoint = _way(self._arrays, *map(float, (*start, *end, longest)))
        return (path, waypoint) if len(path) else None


@inlined
def _crosses(edges: Floats, edge: int, x: float, y: float, dx: float, dy: float) -> bool:
    ax, ay, bx, by = edges[edge, 0] - x, edges[edge, 1] - y, edges[edge, 2] - x, edges[edge, 3] - y
    if (dx * ay - dy * ax > 0) == (dx * by - dy * bx > 0):
        return False
    return (ax * by - ay * bx > 0) != ((ax - dx) * (by - dy) - (ay - dy) * (bx - dx) > 0)


@compiled
def _blocker(boxes: Floats, edges: Floats, stack: Integers, x: float, y: float, u: float, v: float) -> int:
    """An edge that the line from (x, y) to (u, v) crosses, or −1. Those near (x, y) are tried first."""
    dx, dy, leaves = u - x, v - y, len(boxes) // 2
    left, right, bottom, upper = min(x, u), max(x, u), min(y, v), max(y, v)
    stack[0], top = 1, 1
    while top:
        top -= 1
        node = stack[top]
        x0, y0, x1, y1 = boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3]
        if x0 > right or x1 < left or y0 > upper or y1 < bottom:
            continue
        aside = dx * ((y0 - y) + (y1 - y)) - dy * ((x0 - x) + (x1 - x))
        if abs(aside) > (1 + 1e-9) * (abs(dx) * (y1 - y0) + abs(dy) * (x1 - x0)):
            continue
        if node < leaves:
            a, b = 2 * node, 2 * node + 1
            nearer = a + ((boxes[b, 0] - boxes[a, 0]) * dx + (boxes[b, 1] - boxes[a, 1]) * dy < 0)
            stack[top], stack[top + 1] = nearer ^ 1, nearer
            top += 2
            continue
        for edge in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(edges))):
            if _crosses(edges, edge, x, y, dx, dy):
                return edge
    return -1


@compiled
def _clear(graph: _Arrays, lines: Floats) -> Flags:
    clear, stack = np.empty(len(lines), np.bool_), np.empty(DEPTH, np.int64)
    for i in range(len(lines)):
        x, y, u, v = lines[i, 0], lines[i, 1], lines[i, 2], lines[i, 3]
        clear[i] = _blocker(graph.boxes, graph.edges, stack, x, y, u, v) < 0
    return clear


@inlined
def _grazes(arms: Floats, corner: int, dx: float, dy: float, standoff: float) -> bool:
    """Whether a line along (dx, dy) through the corner has both of the corner's edges on one side."""
    first = arms[corner, 0] * dy - arms[corner, 1] * dx
    second = arms[corner, 2] * dy - arms[corner, 3] * dx
    return min(first, second) > -4 * standoff or max(first, second) < 4 * standoff


@inlined
def _passed_over(graph: _Arrays, node: int, corner: int, blocker: int) -> bool:
    """Whether the node's box lies wholly off the lines that graze `corner`, or behind the edge `blocker`."""
    boxes, arms, x, y = graph.boxes, graph.arms, graph.corners[corner, 0], graph.corners[corner, 1]
    if boxes[node, 0] > boxes[node, 2]:
        return True
    inward, outward, hidden, slack = True, True, True, 8 * graph.standoff
    for k in range(4):
        # The box is widened, as its corners stand off their edges.
        dx = boxes[node, 2 * (k & 1)] - x + (slack if k & 1 else -slack)
        dy = boxes[node, 1 + (k & 2)] - y + (slack if k & 2 else -slack)
        first = arms[corner, 0] * dy - arms[corner, 1] * dx
        second = arms[corner, 2] * dy - arms[corner, 3] * dx
        inward = inward and first < -slack and second > slack
        outward = outward and first > slack and second < -slack
        hidden = hidden and _crosses(graph.edges, blocker, x, y, dx, dy)
    return inward or outward or hidden


@compiled
def _explore(graph: _Arrays, stack: Integers, corner: int) -> None:
    """Find and keep the corners that a shortest way can reach from `corner` in a straight line."""
    boxes, edges, corners, arms, convex = graph.boxes, graph.edges, graph.corners, graph.arms, graph.convex
    if graph.used[0] + len(corners) > len(graph.neighbours):
        graph.used[0] = 0
        graph.spans.fill(-1)
    x, y, end, leaves = corners[corner, 0], corners[corner, 1], graph.used[0], len(boxes) // 2
    # Boxes in a row are near each other, so what hid the last corner often hides the next box.
    node, last = 1, corner
    while node:
        passed = _passed_over(graph, node, corner, last)
        if not passed and node < leaves:
            node *= 2
            continue
        first = (node - leaves) * LEAF
        for other in range(first, first if passed else min(first + LEAF, len(edges))):
            dx, dy = corners[other, 0] - x, corners[other, 1] - y
            if not convex[other] or other == corner or not _grazes(arms, corner, dx, dy, graph.standoff):
                continue
            if not _grazes(arms, other, dx, dy, graph.standoff) or _crosses(edges, last, x, y, dx, dy):
                continue
            blocker = _blocker(boxes, edges, stack, x, y, corners[other, 0], corners[other, 1])
            if blocker >= 0:
                last = blocker
            else:
                graph.neighbours[end] = other
                end += 1
        while node & 1:
            node >>= 1
        node += node > 0
    graph.spans[corner, 0], graph.spans[corner, 1], graph.used[0] = graph.used[0], end, end


@inlined
def _to_box(boxes: Floats, node: int, x: float, y: float) -> float:
    dx = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return np.sqrt(dx * dx + dy * dy)


@compiled
def _search(
    graph: _Arrays, stack: Integers, x: float, y: float, u: float, v: float, longest: float
) -> tuple[int, Integers]:
    """The last corner of the shortest way from (x, y) to (u, v), or −1; and the corner before each corner.

    The queue holds corners, and as negative numbers the boxes whose corners the start may see.
    """
    boxes, edges, corners, leaves = graph.boxes, graph.edges, graph.corners, len(graph.boxes) // 2
    sailed, before = np.full(len(corners), np.inf), np.full(len(corners), -1)
    done = np.zeros(len(corners), np.bool_)
    queue = [(0.0, -1)]
    while queue and queue[0][0] <= longest:
        corner = heappop(queue)[1]
        if corner < 0 and -corner < leaves:
            for node in range(-2 * corner, -2 * corner + 2):
                least = _to_box(boxes, node, x, y) + _to_box(boxes, node, u, v)
                if least < np.inf:
                    heappush(queue, (least - 4 * graph.standoff, -node))
        elif corner < 0:
            for k in range((-corner - leaves) * LEAF, min((-corner - leaves + 1) * LEAF, len(edges))):
                cx, cy = corners[k, 0], corners[k, 1]
                if not graph.convex[k] or not _grazes(graph.arms, k, cx - x, cy - y, graph.standoff):
                    continue
                if _blocker(boxes, edges, stack, x, y, cx, cy) < 0:
                    sailed[k], before[k] = np.hypot(cx - x, cy - y), -1
                    heappush(queue, (sailed[k] + np.hypot(cx - u, cy - v), k))
        elif not done[corner]:
            done[corner], cx, cy = True, corners[corner, 0], corners[corner, 1]
            grazes = _grazes(graph.arms, corner, u - cx, v - cy, graph.standoff)
            if grazes and _blocker(boxes, edges, stack, cx, cy, u, v) < 0:
                return corner, before
            if graph.spans[corner, 0] < 0:
                _explore(graph, stack, corner)
            for slot in range(graph.spans[corner, 0], graph.spans[corner, 1]):
                k = graph.neighbours[slot]
                length = sailed[corner] + np.sqrt((corners[k, 0] - cx) ** 2 + (corners[k, 1] - cy) ** 2)
                if length < sailed[k] and not done[k]:
                    sailed[k], before[k] = length, corner
                    heappush(queue, (length + np.hypot(corners[k, 0] - u, corners[k, 1] - v), k))
    return -1, before


@compiled
def _way(graph: _Arrays, x: float, y: float, u: float, v: float, longest: float) -> tuple[Floats, Floats]:
    stack, waypoint = np.empty(DEPTH, np.int64), np.array([u, v])
    corner, before = _search(graph, stack, x, y, u, v, longest)
    if corner < 0:
        return np.empty((0, 2)), waypoint
    backward, first = [(u, v)], -1
    while corner >= 0:
        # The corner that a facility stands on leads nowhere.
        if np.hypot(graph.corners[corner, 0] - x, graph.corners[corner, 1] - y) > 4 * graph.standoff:
            backward.append((graph.corners[corner, 0], graph.corners[corner, 1]))
            first = corner
        corner = before[corner]
    backward.append((x, y))
    path, length = np.empty((len(backward), 2)), 0.0
    for k in range(len(path)):
        path[k, 0], path[k, 1] = backward[-1 - k]
        length += np.hypot(path[k, 0] - path[k - 1, 0], path[k, 1] - path[k - 1, 1]) if k else 0.0
    if first >= 0:
        waypoint[0], waypoint[1] = _waypoint(
            graph, stack, path, first, _BERTH * min(graph.sizes[first], length)
        )
    return path, waypoint


@compiled
def _waypoint(
    graph: _Arrays, stack: Integers, path: Floats, corner: int, berth: float
) -> tuple[float, float]:
    """The far end of a straight run that passes the path's first `corner` at `berth`, or less in a narrows.

    Heading for the corner itself would meet its barrier head-on. The run goes on while the path leads its
    way, so that a bend made of many short edges does not take a tick for each.
    """
    boxes, edges, arms, x, y = graph.boxes, graph.edges, graph.arms, path[0, 0], path[0, 1]
    dx, dy = path[1, 0] - x, path[1, 1] - y
    distance, bearing = np.hypot(dx, dy), np.arctan2(dy, dx)
    side = np.sign((arms[corner, 0] + arms[corner, 2]) * dy - (arms[corner, 1] + arms[corner, 3]) * dx)
    for _ in range(_HALVINGS):
        swerve = side * min(np.arctan(berth / distance), _MOST_SWERVE)
        # With room for twice the swerve, the run keeps to the middle of a channel.
        wide_x = x + distance * np.cos(bearing + 2 * swerve)
        wide_y = y + distance * np.sin(bearing + 2 * swerve)
        if _blocker(boxes, edges, stack, x, y, wide_x, wide_y) < 0:
            cos, sin, run = np.cos(bearing + swerve), np.sin(bearing + swerve), 0.0
            for k in range(1, min(len(path), _LEGS_AHEAD)):
                leg_x, leg_y = path[k, 0] - path[k - 1, 0], path[k, 1] - path[k - 1, 1]
                if leg_x * cos + leg_y * sin < 0.5 * np.hypot(leg_x, leg_y):
                    break
                farther = (path[k, 0] - x) * cos + (path[k, 1] - y) * sin + berth * (k < len(path) - 1)
                u, v = x + farther * cos, y + farther * sin
                if _blocker(boxes, edges, stack, x, y, u, v) >= 0:
                    break
                if _blocker(boxes, edges, stack, u, v, path[k, 0], path[k, 1]) >= 0:
                    break
                run = max(run, farther)
            if run:
                return x + run * cos, y + run * sin
        berth /= 2
    return path[1, 0], path[1, 1]

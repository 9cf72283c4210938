"""Connectivity: h = radio range − length, for each link that must hold.

Where walls block the radio, both ends of a link also keep to one side of lines that part it from the walls.
"""

import numpy as np

from simtrack.barriers.barrier import Barrier
from simtrack.barriers.own import OwnBarrier
from simtrack.base.arrays import Flags, Floats, Integers, lengths, unit_vectors
from simtrack.geometry.walls import Walls, linked

# What events call these barriers.
NAME = "the radio range"
# A link keeps this share of its length from the walls. One with less than a few times that is a last resort.
_BERTH, _SNUG = 0.01, 3.0


class Sides(Barrier):
    """h = `normals` · y − `levels`, for the facilities `who`."""

    def __init__(self, who: Integers, normals: Floats, levels: Floats) -> None:
        self._who, self._normals, self._levels = who, normals, levels

    def value(self, t: float, facilities: Floats) -> Floats:
        return np.vecdot(self._normals, facilities[self._who]) - self._levels

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        return np.eye(len(facilities))[self._who, :, None] * self._normals[:, None]

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.zeros(len(self._who))


class Joined(Barrier):
    """The functions of all its `parts`."""

    def __init__(self, *parts: Barrier) -> None:
        self.parts = parts

    def value(self, t: float, facilities: Floats) -> Floats:
        return np.concatenate([part.value(t, facilities) for part in self.parts])

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        return np.concatenate([part.jacobian(t, facilities) for part in self.parts])

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.concatenate([part.rate(t, facilities) for part in self.parts])


class SpanningTree(Barrier):
    """The radio graph is connected exactly when every link of the minimum spanning tree is within `reach`.

    The links come in order of length, which makes each h continuous when the tree changes. Given `links`,
    it keeps those wherever the fleet is.
    """

    def __init__(self, reach: float, links: tuple[Integers, Integers] | None = None) -> None:
        self._reach, self._links = reach, links

    def value(self, t: float, facilities: Floats) -> Floats:
        first, second = self._links or spanning_tree(facilities)
        return self._reach - lengths(facilities[first] - facilities[second])

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        first, second = self._links or spanning_tree(facilities)
        offsets, rows = facilities[first] - facilities[second], np.arange(len(first))
        slopes = np.zeros((len(first), *facilities.shape))
        slopes[rows, second] = offsets / np.maximum(lengths(offsets), 1e-300)[:, None]
        slopes[rows, first] = -slopes[rows, second]
        return slopes

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.zeros(len(self._links[0]) if self._links else len(facilities) - 1)


class Connectivity(OwnBarrier):
    """`SpanningTree` over the working facilities, for a central controller."""

    def __init__(self, reach: float, walls: Walls | None = None) -> None:
        super().__init__(SpanningTree(reach), name=NAME)
        self._reach, self._walls = reach, walls

    def for_tick(self, facilities: Floats, radii: Floats | None) -> OwnBarrier:
        """The links of one tree. Its longest is no longer than that of the last tick's, so it is as safe."""
        if self._walls is None:
            return OwnBarrier(SpanningTree(self._reach, spanning_tree(facilities, radii)), name=NAME)
        radii = np.zeros(len(facilities)) if radii is None else radii
        return OwnBarrier(_tree_in_sight(self._walls, self._reach, facilities, radii), name=NAME)

    def without(self, failed: Flags, fleet: Floats) -> OwnBarrier:
        return self

    def per_robot(self) -> OwnBarrier:
        return self


class Links(Barrier):
    """Keeps one robot within `reaches` (K,) of `anchors` (K, d), which it sets anew on every tick."""

    def __init__(self) -> None:
        self.anchors, self.reaches = np.empty((0, 1)), np.empty(0)

    def value(self, t: float, facilities: Floats) -> Floats:
        return self.reaches - lengths(self.anchors - facilities)

    def jacobian(self, t: float, facilities: Floats) -> Floats:
        offsets = self.anchors - facilities
        return (offsets / np.maximum(lengths(offsets), 1e-300)[:, None])[:, None]

    def rate(self, t: float, facilities: Floats) -> Floats:
        return np.zeros(len(self.reaches))


def spanning_tree(positions: Floats, radii: Floats | None = None) -> tuple[Integers, Integers]:
    """The two ends of each link of the minimum spanning tree, the shortest link first.

    Between balls of `radii` (M,), a link is as long as their farthest points are apart.
    """
    from scipy.spatial.distance import cdist

    return _least_tree(cdist(positions, positions) + (0 if radii is None else radii + radii[:, None]))


def _tree_in_sight(walls: Walls, reach: float, facilities: Floats, radii: Floats) -> Barrier:
    """A tree of links that no wall blocks. Failing that, the ends of a blocked link head for each other."""
    places = walls.locate(facilities)[0]
    spans, clear = lengths(places[:, None] - places), linked(places, np.inf, walls)
    ranks = (spans + radii + radii[:, None]) / reach
    first, second = np.nonzero(np.triu(clear & (spans <= reach), 1))
    # In order: links with room, those that pass close by a wall, those too long, and those that are blocked.
    gaps = walls.gaps(places[np.column_stack([first, second])]) - np.maximum(radii[first], radii[second])
    room = gaps / (_SNUG * _BERTH * spans[first, second] + 1e-300)
    ranks = np.where(ranks > 1 + 1e-6, 2 + ranks, ranks) + ~clear * (3 + ranks.max())
    ranks[first, second] = np.maximum(ranks[first, second], np.where(room < 1, 2 - room.clip(-1), 0))
    tree = np.column_stack(_least_tree(ranks))
    parts: list[Barrier] = []
    for pair in tree:
        ends = places[pair]
        if clear[*pair]:
            normals, levels = walls.parting_lines(ends, reach)
            berth, spare = _BERTH * spans[*pair], (ends @ normals.T - radii[pair, None]).min(axis=0) - levels
            levels = levels + spare.clip(0, berth)
            parts.append(Sides(pair.repeat(len(levels)), np.tile(normals, (2, 1)), np.tile(levels, 2)))
        else:
            ways = [walls.graph.way(*order) for order in (ends, ends[::-1])]
            ahead = np.array(
                [end if way is None else way[1] for way, end in zip(ways, ends[::-1], strict=True)]
            )
            normals = unit_vectors(ahead - ends, np.ones(2))
            parts.append(Sides(pair, normals, np.vecdot(normals, ahead)))
    first, second = tree[clear[*tree.T]].T
    return Joined(SpanningTree(reach, (first, second)), *parts)


def _least_tree(distances: Floats) -> tuple[Integers, Integers]:
    from scipy.sparse.csgraph import minimum_spanning_tree

    # SciPy takes a zero for a missing link, and adding the same to all links leaves the tree as it is.
    tree = minimum_spanning_tree(np.triu(1 + distances / (distances.max() or 1.0), 1)).tocoo()
    order = np.argsort(tree.data, kind="stable")
    return tree.row[order], tree.col[order]


def algebraic_connectivity(positions: Floats, reach: float, walls: Walls | None = None) -> float:
    """λ₂ of the Laplacian of the graph that links facilities within `reach`; above 0 if it is connected."""
    if len(positions) < 2:
        return np.nan
    links = linked(positions, reach, walls).astype(float)
    second = float(np.linalg.eigvalsh(np.diag(links.sum(axis=1)) - links)[1])
    return second if second > 1e-9 else 0.0

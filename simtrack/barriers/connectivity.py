"""Connectivity: h = radio range − length, for each link that must hold."""

import numpy as np

from simtrack.barriers.barrier import Barrier
from simtrack.barriers.own import OwnBarrier
from simtrack.base.arrays import Flags, Floats, Integers, lengths

# What events call these barriers.
NAME = "the radio range"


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
        return np.zeros(len(facilities) - 1)


class Connectivity(OwnBarrier):
    """`SpanningTree` over the working facilities, for a central controller."""

    def __init__(self, reach: float) -> None:
        super().__init__(SpanningTree(reach), name=NAME)
        self._reach = reach

    def for_tick(self, facilities: Floats, radii: Floats | None) -> OwnBarrier:
        """The links of one tree. Its longest is no longer than that of the last tick's, so it is as safe."""
        return OwnBarrier(SpanningTree(self._reach, spanning_tree(facilities, radii)), name=NAME)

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
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    # SciPy takes a zero for a missing link, and adding the same to all links leaves the tree as it is.
    distances = cdist(positions, positions) + (0 if radii is None else radii + radii[:, None])
    tree = minimum_spanning_tree(np.triu(1 + distances / (distances.max() or 1.0), 1)).tocoo()
    order = np.argsort(tree.data, kind="stable")
    return tree.row[order], tree.col[order]


def algebraic_connectivity(positions: Floats, reach: float) -> float:
    """λ₂ of the Laplacian of the graph that links facilities within `reach`; above 0 if it is connected."""
    if len(positions) < 2:
        return np.nan
    linked = (lengths(positions[:, None] - positions) <= reach).astype(float)
    second = float(np.linalg.eigvalsh(np.diag(linked.sum(axis=1)) - linked)[1])
    return second if second > 1e-9 else 0.0

"""Separation: h = |y_j − y_k| − s for every pair of facilities, or for one facility and each neighbour."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from simtrack.barriers.barrier import DistanceBarrier, Linearisation, distinct_directions
from simtrack.base.arrays import Floats, lengths, unit_vectors


class Separation(DistanceBarrier):
    """A pair keeps the larger of its two `separations` (M,)."""

    def __init__(self, separations: Floats, dimension: int) -> None:
        self._first, self._second = np.triu_indices(len(separations), 1)
        self._margins = np.maximum(separations[self._first], separations[self._second])
        self._directions = distinct_directions(len(separations), dimension)

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        values = pdist(facilities) - self._margins
        near = (values <= 2 * reach.max()).nonzero()[0]
        if len(near):
            reached = values[near] <= reach[self._first[near]] + reach[self._second[near]]
            near = near[reached & (self._margins[near] > 0)]
        if not len(near):
            return None
        first, second = self._first[near], self._second[near]
        offsets = facilities[first] - facilities[second]
        normals = unit_vectors(offsets, self._directions[first] - self._directions[second])
        return Linearisation.of_distances(first, second, normals, values[near], self._margins[near])

    def describe(self, near: Linearisation, row: int) -> str:
        return f"the separation from facility {near.members[row, 1]}"


class NeighbourSeparation(DistanceBarrier):
    """Keeps one facility its `margins` (K,) from the `centres` (K, d) of its neighbours' backup sets.

    A centre may be off by its one of `errors` (K,), which the margin includes.
    """

    def __init__(self, centres: Floats, margins: Floats, errors: Floats) -> None:
        self.centres, self.margins, self.errors = centres, margins, errors

    def near(self, facilities: Floats, reach: Floats) -> Linearisation:
        offsets, own = facilities - self.centres, np.zeros(len(self.centres), np.int64)
        normals = unit_vectors(offsets, distinct_directions(1, offsets.shape[1]))
        part = Linearisation.of_distances(own, None, normals, lengths(offsets) - self.margins, self.margins)
        return replace(part, pairs=part.solid, solid=part.pairs)

    def least_gains(self, place: Floats, step: Floats) -> Floats:
        """The least that a `step` (1, d) from `place` gains on each neighbour, wherever it truly is: (K,)."""
        offsets, size = place - self.centres, float(lengths(step)[0])
        distances = lengths(offsets)
        cosines = np.clip(offsets @ step[0] / np.maximum(distances * size, 1e-300), -1, 1)
        doubt = np.arcsin(np.minimum(self.errors / np.maximum(distances, 1e-300), 1))
        doubt[self.errors > distances] = np.pi
        return size * np.cos(np.minimum(np.arccos(cosines) + doubt, np.pi))

    def describe(self, near: Linearisation, row: int) -> str:
        return "the separation from a neighbour"

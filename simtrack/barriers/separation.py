"""Separation: h = |y_j − y_k| − s for every pair of facilities, or for one facility and each neighbour."""

from dataclasses import replace

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation, distinct_directions
from simtrack.base.arrays import Floats, Integers, lengths, unit_vectors
from simtrack.base.compiled import compiled
from simtrack.base.vectors import distance


class Separation(DistanceBarrier):
    """A pair keeps the larger of its two `separations` (M,)."""

    def __init__(self, separations: Floats, dimension: int) -> None:
        self._separations = np.array(separations)
        self._directions = distinct_directions(len(separations), dimension)

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        facilities = np.array(facilities, float, order="C")
        if not len(pairs := _pairs_within(facilities, np.array(reach, float), self._separations)):
            return None
        first, second = np.divmod(pairs, len(facilities))
        offsets = facilities[first] - facilities[second]
        margins = np.maximum(self._separations[first], self._separations[second])
        normals = unit_vectors(offsets, self._directions[first] - self._directions[second])
        return Linearisation.of_distances(first, second, normals, lengths(offsets) - margins, margins)

    def describe(self, near: Linearisation, row: int) -> str:
        return f"the separation from facility {near.members[row, 1]}"


@compiled
def _pairs_within(facilities: Floats, reach: Floats, separations: Floats) -> Integers:
    """j M + k for each pair j < k that could use up its gap by moving `reach` (M,) each."""
    count, found = len(facilities), 0
    pairs = np.empty(count * (count - 1) // 2, np.int64)
    for j in range(count):
        for k in range(j + 1, count):
            margin = max(separations[j], separations[k])
            farthest = margin + reach[j] + reach[k]
            if margin > 0 and abs(facilities[j, 0] - facilities[k, 0]) <= farthest:
                pairs[found] = j * count + k
                found += distance(facilities[j], facilities[k]) <= farthest
    return pairs[:found]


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

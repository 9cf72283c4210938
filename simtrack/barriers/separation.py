"""Separation: h = |y_j − y_k| − s for every pair of facilities."""

import numpy as np

from simtrack.barriers.barrier import DistanceBarrier, Linearisation, distinct_directions, unit_vectors
from simtrack.model.arrays import Floats


class Separation(DistanceBarrier):
    """A pair keeps the larger of its two `separations` (M,)."""

    def __init__(self, separations: Floats, dimension: int) -> None:
        self._first, self._second = np.triu_indices(len(separations), 1)
        self._margins = np.maximum(separations[self._first], separations[self._second])
        self._directions = distinct_directions(len(separations), dimension)

    def near(self, facilities: Floats, reach: Floats) -> Linearisation | None:
        offsets = facilities.take(self._first, axis=0) - facilities.take(self._second, axis=0)
        values = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) - self._margins
        near = ((values <= reach[self._first] + reach[self._second]) & (self._margins > 0)).nonzero()[0]
        if not len(near):
            return None
        first, second = self._first[near], self._second[near]
        normals = unit_vectors(offsets[near], self._directions[first] - self._directions[second])
        return Linearisation.of_distances(first, second, normals, values[near], self._margins[near])

    def describe(self, near: Linearisation, row: int) -> str:
        return f"the separation from facility {near.members[row, 1]}"

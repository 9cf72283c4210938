"""The demand at one moment, ready to be passed over many times."""

from typing import Any

import numpy as np

from simtrack.energy import kernel, numpy_reference
from simtrack.energy.compiled import in_threads
from simtrack.energy.kernel import POSITION, TILE
from simtrack.energy.moments import Moments, hessian_shape
from simtrack.energy.tiles import pack, tile_order
from simtrack.model.arrays import Floats, Integers
from simtrack.model.cost import SQUARED_DISTANCE
from simtrack.model.placement import Problem

# Chunks are cut by the problem's size alone and summed in order, so no result depends on the threads.
_TILES_A_CHUNK = 200
_MOST_CHUNKS = 16
_MOST_CHUNK_NUMBERS = 2**21
# Tiles are sorted anew once motion has spread them over this many times more facilities.
_STALE = 1.15


class FreeEnergy:
    """Evaluates G for `problem`, whose points move at `velocities` (N, d), or not at all.

    `earlier` is the energy of the tick before. It lends its order and its memory, and is spent.
    """

    def __init__(
        self, problem: Problem, velocities: Floats | None = None, earlier: "FreeEnergy | None" = None
    ) -> None:
        self.problem = problem
        self.velocities = velocities
        self.passes = 0
        self.on_kernel = problem.cost.built_in and not problem.has_matrix
        if not self.on_kernel:
            return
        count, dimension = problem.points.shape
        shape = (-(-count // TILE), POSITION + dimension * (1 if velocities is None else 2), TILE)
        self._order: Integers
        self._tiles: Floats
        self._boxes: Floats
        self._met: int
        self._met_when_sorted: int
        if earlier is not None and not earlier.on_kernel:
            earlier = None
        if earlier and len(earlier._order) == count and earlier._met <= _STALE * earlier._met_when_sorted:
            self._order, self._met_when_sorted = earlier._order, earlier._met_when_sorted
        else:
            self._order, self._met_when_sorted = tile_order(problem.points), 0
        self._met = self._met_when_sorted
        self._tiles = earlier._tiles if earlier and earlier._tiles.shape == shape else np.empty(shape)
        self._boxes = np.empty((shape[0], 2, POSITION + dimension))

        height, width = hessian_shape(problem.count, dimension, True)
        wanted = min(shape[0] // _TILES_A_CHUNK, _MOST_CHUNKS, _MOST_CHUNK_NUMBERS // (height * width))
        chunks = max(wanted - wanted % 2, 1)
        self._chunks = [slice(shape[0] * i // chunks, shape[0] * (i + 1) // chunks) for i in range(chunks)]
        in_threads(self._pack, self._chunks)

    def evaluate(self, locations: Floats, prices: Floats, beta: float, full: bool = True) -> Moments:
        """One pass. A light one, not `full`, takes derivatives in the prices alone."""
        self.passes += 1
        if not self.on_kernel:
            return numpy_reference.sweep(self.problem, self.velocities, locations, prices, beta, full)
        count, dimension = locations.shape
        shape, squared = hessian_shape(count, dimension, full), self.problem.cost is SQUARED_DISTANCE

        def sweep(chunk: slice) -> list[Any]:
            sums, hessian = np.zeros((4, count * (dimension + 1))), np.zeros(shape)
            tiles, boxes = self._tiles[chunk], self._boxes[chunk]
            value, cost, met = kernel.sweep(tiles, boxes, locations, prices, beta, squared, sums, hessian)
            return [value, cost, met, sums, hessian]

        total, *rest = in_threads(sweep, self._chunks)
        for part in rest:
            total = [ours + theirs for ours, theirs in zip(total, part, strict=True)]
        value, cost, self._met, sums, hessian = total
        self._met_when_sorted = min(self._met_when_sorted or self._met, self._met)
        return Moments(locations, prices, beta, value, cost, sums, hessian)

    def _pack(self, chunk: slice) -> None:
        problem = self.problem
        pack(
            self._order[chunk.start * TILE : chunk.stop * TILE],
            _plain(problem.points),
            _plain(problem.weights if problem.weights.strides[0] else problem.weights[:1]),
            _plain(np.ones(1) if problem.consumption is None else problem.consumption),
            _plain(problem.points if self.velocities is None else self.velocities),
            self._tiles[chunk],
            self._boxes[chunk],
        )


def _plain(array: Floats) -> Floats:
    """The array as a read-only contiguous view, so that numba compiles for one kind of array only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view

"""The demand at one moment, ready to be passed over many times."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import in_threads
from simtrack.costs.path import PathCost
from simtrack.energy import kernel, numpy_reference
from simtrack.energy.images import NO_IMAGES, tiled_images
from simtrack.energy.moments import GROWTH, Moments, hessian_shape
from simtrack.energy.tiles import TILE, Tiles, pack, read_only, tile_order
from simtrack.model.placement import Problem

# Chunks are cut by the problem's size alone and summed in order, so no result depends on the threads.
_TILES_A_CHUNK = 200
_MOST_CHUNKS = 8
_MOST_CHUNK_NUMBERS = 2**21
# Tiles are sorted anew once motion has spread them over this many times more facilities.
_STALE = 1.15
# The pass leaves out pieces of a point that are under this share of all the points, and under 1e-7 of it.
_LEAST_PIECE, _LEAST_CUTOFF = 1e-13, 16.2
_ZERO, _ONE = read_only(np.zeros(1)), read_only(np.ones(1))


class FreeEnergy:
    """Evaluates G and its derivatives for `problem`.

    Its points move at `velocities` (N, d), and its weights change at `weight_rates` (N,), which sum to 0.
    `earlier` is the energy of the tick before. It lends its order and its memory, and must not be used again.
    """

    def __init__(
        self,
        problem: Problem,
        velocities: Floats | None = None,
        earlier: "FreeEnergy | None" = None,
        weight_rates: Floats | None = None,
    ) -> None:
        self.problem, self.velocities, self.weight_rates = problem, velocities, weight_rates
        self.passes = 0
        self.on_kernel = problem.cost.radial and not problem.has_matrix
        if not self.on_kernel:
            return
        # The facilities that the tiles met in the last pass, and the fewest since they were sorted.
        self.met = self._fewest_met = 0
        self._order: Integers
        self._tiles: Tiles
        earlier = earlier if earlier is not None and earlier.on_kernel else None
        if (
            earlier
            and len(earlier._order) == len(problem.points)
            and earlier.met <= _STALE * earlier._fewest_met
        ):
            self._order, self.met, self._fewest_met = earlier._order, earlier.met, earlier._fewest_met
        else:
            self._order = tile_order(problem.points)
        self._chunks = _chunks(*problem.points.shape, problem.count)
        self._cutoff = min(
            max(-math.log(_LEAST_PIECE * len(problem.points)), _LEAST_CUTOFF), kernel.MOST_CUTOFF
        )
        self._images, self._imaged = NO_IMAGES, b""
        self._pack(earlier._tiles if earlier else None)

    def evaluate(self, locations: Floats, prices: Floats, beta: float, full: bool = True) -> Moments:
        """One pass. A light one, not `full`, takes derivatives in the prices alone."""
        self.passes += 1
        problem, velocities, rates = self.problem, self.velocities, self.weight_rates
        if not self.on_kernel:
            return numpy_reference.sweep(problem, velocities, locations, prices, beta, full, rates)
        count, dimension = locations.shape
        cost = problem.cost.smoothed(beta).profile(), problem.cost.ranges(count)
        if isinstance(problem.cost, PathCost) and self._imaged != locations.tobytes():
            self._images = tiled_images(problem.cost, problem.points, velocities, self._order, locations)
            self._imaged = locations.tobytes()
        demand = *self._tiles, self._images

        def sweep(chunk: tuple[int, int]) -> list[Any]:
            sums = np.zeros((GROWTH + (rates is not None), count * (dimension + 1)))
            hessian = np.zeros(hessian_shape(count, dimension, full))
            totals = kernel.sweep(
                *chunk, *demand, *cost, locations, prices, beta, self._cutoff, sums, hessian
            )
            return [*totals, sums, hessian]

        total, *rest = in_threads(sweep, self._chunks)
        for part in rest:
            total = [ours + theirs for ours, theirs in zip(total, part, strict=True)]
        value, paid, self.met, sums, hessian = total
        self._fewest_met = min(self._fewest_met or self.met, self.met)
        return Moments(locations, prices, beta, value, paid, sums, hessian)

    def _pack(self, spare: Tiles | None) -> None:
        problem, velocities = self.problem, self.velocities
        count, dimension = self._chunks[-1][1], problem.points.shape[1]
        weights = problem.weights
        equal = not weights.strides[0] or (len(self._chunks) > 1 and weights.min() == weights.max())
        amounts = (
            read_only(weights[:1] if equal else weights),
            _ONE if problem.consumption is None else read_only(problem.consumption),
            _ZERO if self.weight_rates is None else read_only(self.weight_rates),
        )
        shapes = (
            (count, dimension * (1 if velocities is None else 2), TILE),
            (count if max(map(len, amounts)) > 1 else min(count, 2), 3, TILE),
            (count, 2, dimension + 1),
            (count, 4, max(dimension, 5)),
        )
        fits = spare is not None and tuple(array.shape for array in spare) == shapes
        self._tiles = spare if spare and fits else Tiles(*map(np.empty, shapes))
        points = read_only(problem.points)
        sources = self._order, points, points if velocities is None else read_only(velocities), *amounts
        in_threads(lambda chunk: pack(*chunk, *sources, *self._tiles), self._chunks)


@lru_cache(maxsize=8)
def _chunks(points: int, dimension: int, facilities: int) -> list[tuple[int, int]]:
    """The runs of tiles that one thread takes at a time. Each needs a Hessian of its own."""
    tiles, (height, width) = -(-points // TILE), hessian_shape(facilities, dimension, True)
    wanted = min(tiles // _TILES_A_CHUNK, _MOST_CHUNKS, _MOST_CHUNK_NUMBERS // (height * width))
    count = max(wanted - wanted % 2, 1)
    return list(pairwise(tiles * i // count for i in range(count + 1)))

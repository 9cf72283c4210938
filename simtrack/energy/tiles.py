"""Packing points into the kernel's tiles of near neighbours."""

import numpy as np

from simtrack.energy.compiled import compiled
from simtrack.energy.kernel import CONSUMPTION, POSITION, TILE, WEIGHT
from simtrack.model.arrays import Floats, Integers


def tile_order(points: Floats) -> Integers:
    """An order in which each run of `TILE` points lies close together: strips, each sorted along its length.

    Any order gives the same sums; a good one gives them sooner.
    """
    count = len(points)
    if count <= 2 * TILE:
        return np.arange(count)
    widest = np.argsort(-points[:: count // TILE].std(axis=0))
    order = np.argsort(points[:, widest[0]])
    if len(widest) > 1:
        length = TILE * round(np.sqrt(count / TILE))
        along = points[:, widest[1]][order]
        for start in range(0, count, length):
            strip = slice(start, start + length)
            order[strip] = order[strip][np.argsort(along[strip])]
    return order


@compiled
def pack(
    order: Integers, points: Floats, weights: Floats, consumption: Floats, velocities: Floats,
    tiles: Floats, boxes: Floats,
) -> None:  # fmt: skip
    """Fill `tiles`, and `boxes` with the middle and half width of each tile's rows.

    One weight or consumption stands for all. The last tile is padded with weightless copies of a point.
    """
    dimension = points.shape[1]
    moving = tiles.shape[1] > POSITION + dimension
    for index in range(len(tiles)):
        for lane in range(TILE):
            place = index * TILE + lane
            i = order[min(place, len(order) - 1)]
            tiles[index, WEIGHT, lane] = weights[min(i, len(weights) - 1)] if place < len(order) else 0.0
            tiles[index, CONSUMPTION, lane] = consumption[min(i, len(consumption) - 1)]
            for axis in range(dimension):
                tiles[index, POSITION + axis, lane] = points[i, axis]
                if moving:
                    tiles[index, POSITION + dimension + axis, lane] = velocities[i, axis]
        for row in range(CONSUMPTION, POSITION + dimension):
            low = high = tiles[index, row, 0]
            for lane in range(TILE):
                entry = tiles[index, row, lane]
                low, high = (entry if entry < low else low), (entry if entry > high else high)
            boxes[index, 0, row], boxes[index, 1, row] = (low + high) / 2, (high - low) / 2

"""Packing the points into tiles: runs of 64 near neighbours, stored so that the pass runs in SIMD lanes."""

from functools import cache
from math import ceil
from typing import NamedTuple

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, in_threads, inlined

TILE = 64
# The rows of `Tiles.amounts`, and of `Tiles.sums`.
WEIGHT, CONSUMPTION, WEIGHT_RATE = range(3)
TOTALS, OFFSETS, MOMENTUM, RATE_OFFSETS = range(4)
# The columns of the row TOTALS: Σ w, Σ w c, Σ w |x − middle|², Σ ẇ and Σ ẇ c.
TOTAL_WEIGHT, TOTAL_LOAD, SCATTER, TOTAL_RATE, TOTAL_LOAD_RATE = range(5)

# Only so many rows are sorted together, so that gathering them stays within the processor's last cache.
_MOST_SORTED = 2**19
# The sorting grid has at most 2⁸ cells a side, so that its counts stay in the processor's cache.
_MOST_LEVELS = 8
# A cell with more than this share of the points, and more than a few tiles, is sorted again on a finer grid.
_CROWDED = 1 / 200


class Tiles(NamedTuple):
    """T tiles. The last is padded with weightless copies of a point.

    `vectors` (T, d or 2 d, TILE) holds positions, then any velocities. `amounts` is (T, 3, TILE), or only
    the last two tiles' if all points have the same. `boxes` (T, 2, d + 1) is the middle and half width of
    the positions and the consumption. `sums` (T, 4, at least d) is TOTALS, Σ w (x − middle), Σ w κ and
    Σ ẇ (x − middle).
    """

    vectors: Floats
    amounts: Floats
    boxes: Floats
    sums: Floats


def tile_order(points: Floats) -> Integers:
    """An order that keeps neighbours together. Any order gives the same sums; this one gives them sooner."""
    blocks = ceil(len(points) / _MOST_SORTED)
    size = TILE * ceil(len(points) / (TILE * blocks))
    starts = range(0, len(points), size)
    return np.concatenate(
        in_threads(lambda start: start + _curve_order(points[start : start + size]), starts)
    )


def _curve_order(points: Floats) -> Integers:
    """The points in order along a Hilbert curve over their two widest axes."""
    count = len(points)
    if count <= 2 * TILE:
        return np.arange(count)
    sample = np.sort(points[:: count // 1000 + 1], axis=0)
    stray = len(sample) // 500  # a few far points must not stretch the grid
    low, widths = sample[stray], sample[-1 - stray] - sample[stray]
    axes = np.resize(np.argsort(-widths), 2)
    if not widths.any():
        return np.arange(count)
    curve = _hilbert_curve(min(count.bit_length() // 2, _MOST_LEVELS))
    order, ends = np.empty(count, np.int64), np.zeros(curve.size + 1, np.int64)
    _sort_by_cell(read_only(points), axes, low, len(curve) / widths.max(), curve, order, ends)
    sizes = np.diff(ends[:-1], prepend=0)
    for cell in np.flatnonzero((sizes > max(_CROWDED * count, 4 * TILE)) & (sizes < count)):
        crowd = order[ends[cell] - sizes[cell] : ends[cell]]
        crowd[:] = crowd[_curve_order(points[crowd])]
    return order


def read_only(array: Floats) -> Floats:
    """The array as a read-only contiguous view, so that numba compiles for one kind of array only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@cache
def _hilbert_curve(levels: int) -> np.ndarray:
    """Each cell's place along the curve, on a square grid of 2^levels cells a side."""
    if levels == 0:
        return np.zeros((1, 1), np.uint16)
    part = _hilbert_curve(levels - 1)
    return np.block(
        [[part.T, part + part.size], [part[::-1, ::-1].T + 3 * part.size, part + 2 * part.size]]
    ).copy()


@compiled
def _sort_by_cell(
    points: Floats, axes: Integers, low: Floats, scale: float, curve: np.ndarray, order: Integers,
    ends: Integers,
) -> None:  # fmt: skip
    """A counting sort. It fills `order`, and `ends` with where each cell's points end in it."""
    first, second, last = np.uint64(axes[0]), np.uint64(axes[1]), len(curve) - 1.0
    left, bottom, cells = low[first], low[second], np.empty(len(points), np.uint16)
    for i in range(len(points)):
        row = min(max((points[i, first] - left) * scale, 0.0), last)
        column = min(max((points[i, second] - bottom) * scale, 0.0), last)
        cells[i] = curve[np.uint32(row), np.uint32(column)]
        ends[np.uint32(cells[i]) + np.uint32(1)] += 1
    for cell in range(1, len(ends)):
        ends[cell] += ends[cell - 1]
    for i in range(len(points)):
        order[np.uint64(ends[cells[i]])] = i
        ends[cells[i]] += 1


@compiled
def pack(
    start: int, stop: int, order: Integers, points: Floats, velocities: Floats, weights: Floats,
    consumption: Floats, weight_rates: Floats, vectors: Floats, amounts: Floats, boxes: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Fill the tiles from `start` to `stop`. One weight, consumption or rate stands for all."""
    dimension, own = points.shape[1], np.empty((3, TILE))
    # Positions first and velocities after, so that only one array at a time must fit the processor's cache.
    for first in range(0, vectors.shape[1], dimension):
        source = velocities if first else points
        for index in range(start, stop):
            rows, stored = order[index * TILE : (index + 1) * TILE], index - len(vectors) + len(amounts)
            # Short loops let the processor wait for many of the scattered rows at once.
            for axis in range(dimension):
                for i in range(len(rows)):
                    vectors[index, first + axis, i] = source[np.uint64(rows[i]), axis]
                for i in range(len(rows), TILE):
                    vectors[index, first + axis, i] = vectors[index, first + axis, 0]
            if stored >= 0 or index == start:
                for row, amount in enumerate((weights, consumption, weight_rates)):
                    _gather(amount, rows, own, row)
                consumed = _extent(own, CONSUMPTION)
            if first:
                _momentum(vectors[index], own, sums[index])
                continue
            for row in range(3 if stored >= 0 else 0):
                for i in range(TILE):
                    amounts[stored, row, i] = own[row, i]
            boxes[index, 0, dimension], boxes[index, 1, dimension] = consumed
            _summarise(vectors[index], own, boxes[index], sums[index])


@inlined
def _gather(source: Floats, rows: Integers, target: Floats, row: int) -> None:
    for i in range(len(rows)):
        target[row, i] = source[np.uint64(rows[i])] if len(source) > 1 else source[0]
    for i in range(len(rows), TILE):
        target[row, i] = target[row, 0] if row == CONSUMPTION else 0.0


@inlined
def _momentum(vectors: Floats, amounts: Floats, sums: Floats) -> None:
    dimension = len(vectors) // 2
    for axis in range(dimension):
        momentum = 0.0
        for i in range(TILE):
            momentum += amounts[WEIGHT, i] * vectors[dimension + axis, i]
        sums[MOMENTUM, axis] = momentum


@inlined
def _summarise(vectors: Floats, amounts: Floats, box: Floats, sums: Floats) -> None:
    dimension = box.shape[1] - 1
    weight, load, scatter, rate, load_rate = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(TILE):
        weight += amounts[WEIGHT, i]
        load += amounts[WEIGHT, i] * amounts[CONSUMPTION, i]
        rate += amounts[WEIGHT_RATE, i]
        load_rate += amounts[WEIGHT_RATE, i] * amounts[CONSUMPTION, i]
    for axis in range(dimension):
        middle, box[1, axis] = _extent(vectors, axis)
        offset, rate_offset = 0.0, 0.0
        for i in range(TILE):
            offset += amounts[WEIGHT, i] * (vectors[axis, i] - middle)
            scatter += amounts[WEIGHT, i] * (vectors[axis, i] - middle) ** 2
            rate_offset += amounts[WEIGHT_RATE, i] * (vectors[axis, i] - middle)
        box[0, axis], sums[OFFSETS, axis] = middle, offset
        sums[MOMENTUM, axis], sums[RATE_OFFSETS, axis] = 0.0, rate_offset
    sums[TOTALS, TOTAL_WEIGHT], sums[TOTALS, TOTAL_LOAD], sums[TOTALS, SCATTER] = weight, load, scatter
    sums[TOTALS, TOTAL_RATE], sums[TOTALS, TOTAL_LOAD_RATE] = rate, load_rate


@inlined
def _extent(table: Floats, row: int) -> tuple[float, float]:
    """The middle and half width of a row. Pairs are compared first, which halves the chain of comparisons."""
    low = high = table[row, 0]
    for i in range(TILE // 2):
        first, second = table[row, i], table[row, TILE // 2 + i]
        less, more = (first if first < second else second), (first if first > second else second)
        low, high = (less if less < low else low), (more if more > high else high)
    return (low + high) / 2, (high - low) / 2

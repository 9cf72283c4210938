"""Compiled steps on short vectors and small matrices, where a NumPy call costs more than its arithmetic."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled, inlined


@inlined
def dot(first: Floats, second: Floats) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for axis in range(len(first)):
        total += first[axis] * second[axis]
    return total


@inlined
def distance(first: Floats, second: Floats) -> float:
    """The distance between two places."""
    square = 0.0
    for axis in range(len(first)):
        square += (first[axis] - second[axis]) ** 2
    return np.sqrt(square)


@inlined
def shorten(vector: Floats, most: float) -> None:
    """Shorten a vector, in place, to at most `most`."""
    square = 0.0
    for axis in range(len(vector)):
        square += vector[axis] ** 2
    if np.sqrt(square) > most:
        for axis in range(len(vector)):
            vector[axis] *= most * (1 - 1e-15) / np.sqrt(square)


@compiled
def shortened(vectors: Floats, limits: Floats, times: float) -> Floats:
    """Each of `vectors` (M, d), shortened to at most so many `times` its one of `limits` (M,)."""
    vectors = vectors.copy()
    for j in range(len(vectors)):
        shorten(vectors[j], times * limits[j])
    return vectors


@compiled
def eliminate(system: Floats, sides: Floats) -> bool:
    """Turn `sides` (n, k) into `system`⁻¹ `sides`, and say whether the symmetric system is positive definite.

    If so, it needs no pivoting. Its many zeros are skipped, and its upper triangle is overwritten.
    """
    size, definite = len(system), True
    for a in range(size):
        definite &= system[a, a] > 0
        for b in range(a + 1, size):
            if system[a, b] != 0:
                factor = system[a, b] / system[a, a]
                for c in range(np.uint64(b), np.uint64(size)):  # unsigned, so that it runs in SIMD lanes
                    system[b, c] -= factor * system[a, c]
                for k in range(sides.shape[1]):
                    sides[b, k] -= factor * sides[a, k]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            factor = system[a, b]
            if factor != 0:
                for k in range(sides.shape[1]):
                    sides[a, k] -= factor * sides[b, k]
        for k in range(sides.shape[1]):
            sides[a, k] /= system[a, a]
    return definite


def squared_distances(points: Floats, places: Floats) -> Floats:
    """From each of `points` (N, d) to each of `places` (M, d): (N, M)."""
    if points.shape[1] != places.shape[1]:
        raise ValueError(f"points of shape {points.shape} do not fit places of shape {places.shape}")
    squares, points = np.zeros((len(points), len(places))), np.ascontiguousarray(points, float).view()
    points.flags.writeable = False  # so that numba compiles for one kind of array only
    _add_squares(points, np.array(places.T, float, order="C"), squares)
    return squares


@compiled
def _add_squares(points: Floats, columns: Floats, squares: Floats) -> None:
    for i in range(len(points)):
        for axis in range(len(columns)):
            coordinate = points[i, axis]
            for j in range(columns.shape[1]):
                squares[i, j] += (coordinate - columns[axis, j]) ** 2

"""Array types, and the checks that turn what a user passes into them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simtrack.base.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# Squares and their sums must stay finite.
LARGEST_VALUE = 1e100
# BLAS sums up to this many products on one thread. Its other threads would spin on cores that we need.
_MOST_UNTHREADED = 10_000


def as_floats(name: str, value: Any) -> Floats:
    """`value` as a contiguous array of finite float64."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise InputError(f"{name} has masked entries; leave those rows out")
    try:
        array = np.asarray(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    flat = array.ravel()  # the sum of squares clears nearly every array, in one pass
    squares = np.vdot(flat, flat) if len(flat) < _MOST_UNTHREADED else np.einsum("i,i", flat, flat)
    if not squares < LARGEST_VALUE**2 and not np.abs(flat).max() < LARGEST_VALUE:
        index = np.argwhere(~(np.abs(np.atleast_1d(array)) < LARGEST_VALUE))[0]
        where = f"{name}{index.tolist()}" if array.ndim else name
        found = np.atleast_1d(array)[tuple(index)]
        raise InputError(f"{where} is {found}; it must be finite and below {LARGEST_VALUE:g} in size")
    return array


def as_positions(name: str, value: Any, dimension: int | None = None) -> Floats:
    """`value` as one row a position. A flat list is positions on a line."""
    array = as_floats(name, value)
    if array.size == 0 and dimension is not None:
        return np.empty((0, dimension))
    if array.ndim == 1 and dimension in (None, 1):
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0 or dimension not in (None, array.shape[1]):
        raise InputError(f"{name} must have shape (count, {dimension or 'dimension'}), not {array.shape}")
    return array


def as_amounts(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """`value` as non-negative numbers in one of `shapes`. One number fills the first shape."""
    array = as_floats(name, value)
    if array.ndim == 0:
        array = np.full(shapes[0], array)
    if array.shape not in shapes:
        raise InputError(f"{name} must have shape {' or '.join(map(str, shapes))}, not {array.shape}")
    if array.size and array.min() < 0:
        raise InputError(f"{name} must not be negative, but holds {array.min():g}")
    return array


def as_number(name: str, value: Any, *, zero: bool = False) -> float:
    """`value` as one positive number, or zero where that is allowed."""
    if type(value) is float and 0 < value < LARGEST_VALUE:
        return value
    array = as_floats(name, value)
    if array.ndim or array < 0 or (array == 0 and not zero):
        raise InputError(
            f"{name} must be one number, {'zero or more' if zero else 'above zero'}, not {value}"
        )
    return float(array)


def as_whole(name: str, value: Any, least: int) -> int:
    """`value` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def any_of(values: Floats | Flags) -> bool:
    """Whether a short vector is not all zero. For a fleet, this and the next two are quicker than NumPy."""
    return any(values.tolist())


def sum_of(values: Floats) -> float:
    """The sum of a short vector."""
    return sum(values.tolist())


def largest_of(values: Floats) -> float:
    """The largest number in a short vector."""
    return max(values.tolist())


def lengths(vectors: Floats) -> Floats:
    """The Euclidean length along the last axis."""
    return np.sqrt(np.vecdot(vectors, vectors))


def capped(vectors: Floats, most: Floats) -> Floats:
    """Each of `vectors` (M, d) shortened to at most `most` (M,)."""
    sizes = lengths(vectors)
    over = sizes > most
    if not any_of(over):
        return vectors
    return vectors * np.divide(most * (1 - 1e-15), sizes, out=np.ones(len(sizes)), where=over)[:, None]


def totals(labels: Integers, amounts: Floats, count: int = 0) -> Floats:
    """The sum of `amounts` under each label, for at least `count` labels."""
    return np.bincount(labels, amounts, count).astype(np.float64, copy=False)


def means(labels: Integers, vectors: Floats, weights: Floats, count: int = 0) -> Floats:
    """The weighted mean of the rows of `vectors` under each label; zero where a label has no weight."""
    masses = totals(labels, weights, count)
    return weighted_sums(labels, vectors, weights, count) / np.where(masses > 0, masses, 1)[:, None]


def weighted_sums(labels: Integers, vectors: Floats, weights: Floats, count: int = 0) -> Floats:
    """The weighted sum of the rows of `vectors` under each label."""
    return np.column_stack([totals(labels, weights * column, count) for column in vectors.T])


def axis_names(dimension: int) -> list[str]:
    """Column names for coordinates: x, y, z, then x4, x5 and so on."""
    return [*"xyz"[:dimension], *(f"x{axis + 1}" for axis in range(3, dimension))]


def unit_vectors(vectors: Floats, otherwise: Floats) -> Floats:
    """Each row at length 1. A row of zeros takes its direction from `otherwise`."""
    vectors = np.where(vectors.any(axis=1, keepdims=True), vectors, otherwise)
    return vectors / lengths(vectors)[:, None]

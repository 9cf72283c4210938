"""Observations of a fixed size, however many points there are: one row of features for each facility.

A row is made only of what its facility senses. It has no units: speeds are shares of the top speed, lengths
are shares of the distance that it can go in `UNIT_TICKS`, and weights are shares of what is sensed.
"""

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled
from simtrack.base.errors import InputError
from simtrack.model.control import Setup
from simtrack.model.vehicle import State

UNIT_TICKS = 25
NEIGHBOURS = 3
# Features are cut to this size.
BOUND = 10.0
# A row holds vectors and then numbers. These are their places; the first numbers flag the neighbours.
_CELL_CENTRE, _CELL_VELOCITY, _SENSED_CENTRE, _VELOCITY, _MIDDLE, _NEAREST = range(6)
_SPREAD, _SHARE, _LIMITS, _HEADING = (NEIGHBOURS + each for each in (0, 1, 2, 4))


def feature_count(dimension: int) -> int:
    """The length of a row."""
    return (5 + NEIGHBOURS) * dimension + NEIGHBOURS + 7


def top_speeds(setup: Setup, count: int) -> Floats:
    """(M,). An action is a share of these."""
    if setup.max_speed is None:
        raise InputError("facilities.max_speed is needed, because an action is a share of the top speed")
    return np.zeros(count) + setup.max_speed


def features(
    setup: Setup, t: float, dt: float, fleet: State, points: Floats, velocities: Floats, weights: Floats
) -> NDArray[np.float32]:
    """(M, F), for the working facilities. The columns are listed in docs/learning.md."""
    positions, (count, dimension) = fleet.positions, fleet.positions.shape
    middle = positions if setup.domain is None else np.tile(setup.domain.box.mean(axis=0), (count, 1))
    vectors, numbers = np.zeros((count, 5 + NEIGHBOURS, dimension)), np.zeros((count, NEIGHBOURS + 7))
    sensed, speeds = np.zeros(count), top_speeds(setup, count)
    arrays = positions, fleet.velocities, fleet.headings, speeds, middle, points, velocities, weights
    # Copies have one type whatever the caller holds, so one compiled version serves all.
    _fill(*(each.copy() for each in arrays), float(setup.sensing_range), dt, vectors, numbers, sensed)
    _fill_limits(setup, t, sensed, numbers[:, _LIMITS : _LIMITS + 2])
    rows = np.concatenate((vectors.reshape(count, -1), numbers), axis=1)
    return np.minimum(np.maximum(rows, -BOUND), BOUND).astype(np.float32)


def _fill_limits(setup: Setup, t: float, sensed: Floats, shares: Floats) -> None:
    """Fill `shares` (M, 2) with the least and greatest loads over the `sensed` weights, at most 1."""
    totals = sensed.tolist()
    bounds = {total: setup.limits.loads(len(totals), total, t) for total in set(totals)}
    shares[:] = [
        (min(bounds[total].lower[j] / total, 1), min(bounds[total].upper[j] / total, 1)) if total else (0, 1)
        for j, total in enumerate(totals)
    ]


@compiled
def _fill(
    positions: Floats,
    own_velocities: Floats,
    headings: Floats,
    speeds: Floats,
    middle: Floats,
    points: Floats,
    velocities: Floats,
    weights: Floats,
    reach: float,
    dt: float,
    vectors: Floats,
    numbers: Floats,
    sensed: Floats,
) -> None:
    """Fill each row's `vectors` (M, ·, d) and `numbers` (M, ·) but for the limits, and the `sensed` weights.

    A facility's cell holds the points that it senses and that no neighbour in range is nearer to.
    """
    count, dimension = positions.shape
    to_points, apart = _squared_distances(positions, points), _squared_distances(positions, positions)
    for j in range(count):
        unit, mass, spread = UNIT_TICKS * dt * speeds[j], 0.0, 0.0
        for i in range(len(points)):
            if to_points[j, i] > reach**2:
                continue
            own = weights[i]
            for k in range(count):
                if to_points[k, i] < to_points[j, i] and apart[j, k] <= reach**2:
                    own = 0.0
                    break
            sensed[j] += weights[i]
            mass, spread = mass + own, spread + own * to_points[j, i]
            for axis in range(dimension):
                offset = points[i, axis] - positions[j, axis]
                vectors[j, _CELL_CENTRE, axis] += own * offset
                vectors[j, _CELL_VELOCITY, axis] += own * velocities[i, axis]
                vectors[j, _SENSED_CENTRE, axis] += weights[i] * offset
        for axis in range(dimension):
            vectors[j, _CELL_CENTRE, axis] /= (mass or 1.0) * unit
            vectors[j, _CELL_VELOCITY, axis] /= (mass or 1.0) * speeds[j]
            vectors[j, _SENSED_CENTRE, axis] /= (sensed[j] or 1.0) * unit
            vectors[j, _VELOCITY, axis] = own_velocities[j, axis] / speeds[j]
            vectors[j, _MIDDLE, axis] = (middle[j, axis] - positions[j, axis]) / unit
        apart[j, j] = np.inf
        for rank in range(min(NEIGHBOURS, count - 1)):
            k = apart[j].argmin()
            if apart[j, k] <= reach**2:
                numbers[j, rank] = 1
                for axis in range(dimension):
                    vectors[j, _NEAREST + rank, axis] = (positions[k, axis] - positions[j, axis]) / unit
            apart[j, k] = np.inf
        numbers[j, _SPREAD] = np.sqrt(spread / (mass or 1.0)) / unit
        numbers[j, _SHARE] = mass / (sensed[j] or 1.0)
        if not np.isnan(headings[j]):
            numbers[j, _HEADING], numbers[j, _HEADING + 1] = np.cos(headings[j]), np.sin(headings[j])
        numbers[j, -1] = 1


@compiled
def _squared_distances(these: Floats, those: Floats) -> Floats:
    squares = np.zeros((len(these), len(those)))
    for j in range(len(these)):
        for i in range(len(those)):
            for axis in range(these.shape[1]):
                squares[j, i] += (these[j, axis] - those[i, axis]) ** 2
    return squares

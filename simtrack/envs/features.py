"""Observations of a fixed size, however many points there are: one row of features for each facility.

A row is made only of what its facility senses. It has no units: speeds are shares of the top speed, lengths
are shares of the distance that it can go in `UNIT_TICKS`, and weights are shares of what is sensed.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled
from simtrack.base.errors import InputError
from simtrack.costs import SQUARED_DISTANCE
from simtrack.geometry.walls import in_sight, linked
from simtrack.model.control import Setup
from simtrack.model.vehicle import State

UNIT_TICKS = 25
NEIGHBOURS = 3
# Features are cut to this size.
BOUND = 10.0
# A row holds vectors and then numbers. These are their places; the first numbers flag the neighbours.
_CELL_CENTRE, _CELL_VELOCITY, _SENSED_CENTRE, _VELOCITY, _MIDDLE, _NEAREST = range(6)
_SPREAD, _SHARE, _LEAST, _GREATEST, _COSINE, _SINE, _ONE = range(NEIGHBOURS, NEIGHBOURS + 7)


def feature_count(dimension: int) -> int:
    """The length of a row."""
    return (5 + NEIGHBOURS) * dimension + NEIGHBOURS + 7


def top_speeds(setup: Setup, count: int) -> Floats:
    """(M,). An action is a share of these."""
    if setup.max_speed is None:
        raise InputError("facilities.max_speed is needed, because an action is a share of the top speed")
    return np.zeros(count) + setup.max_speed


class Features:
    """The rows of `count` working facilities with one `setup`. The columns are listed in docs/learning.md."""

    def __init__(self, setup: Setup, count: int) -> None:
        self.setup, self.speeds, self._walls = setup, top_speeds(setup, count), setup.sensing_walls
        self._middle = None if setup.domain is None else np.tile(setup.domain.box.mean(axis=0), (count, 1))
        self._loads = replace(setup.limits, min_share=None, max_share=None)
        self._shares = replace(setup.limits, min_load=None, max_load=None)
        self._limits = None if setup.limits.changing else self._limits_at(0.0)

    def rows(
        self, t: float, dt: float, fleet: State, points: Floats, velocities: Floats, weights: Floats
    ) -> NDArray[np.float32]:
        """(M, F)."""
        positions, reach = fleet.positions, float(self.setup.sensing_range)
        to_points, apart = (SQUARED_DISTANCE.squares(each, positions) for each in (points, positions))
        if self._walls is not None:
            to_points[~in_sight(points, positions, reach, self._walls)] = np.inf
            apart[~linked(positions, reach, self._walls)] = np.inf
        middle = positions if self._middle is None else self._middle
        limits = self._limits_at(t) if self._limits is None else self._limits
        # Copies have one type whatever the caller holds, so one compiled version serves all.
        positions, speeds, middle = positions.copy(), self.speeds, middle.copy()
        count, dimension = positions.shape
        rows, sensed = np.zeros((count, feature_count(dimension))), np.zeros(count)
        farthest, units = min(reach**2, sys.float_info.max), UNIT_TICKS * dt * speeds
        demand = points.copy(), velocities.copy(), weights.copy()
        _add_points(to_points, apart, farthest, positions, *demand, rows, sensed)
        own = fleet.velocities.copy(), fleet.headings.copy(), speeds, units, middle, limits
        _complete(apart, farthest, positions, *own, rows, sensed)
        return rows.astype(np.float32)

    def _limits_at(self, t: float) -> Floats:
        """(4, M): the least and the greatest load, and the least and the greatest share."""
        loads, shares = (each.loads(len(self.speeds), 1.0, t) for each in (self._loads, self._shares))
        return np.array([loads.lower, loads.upper, shares.lower, shares.upper])


@compiled
def _add_points(
    to_points: Floats, apart: Floats, farthest: float, positions: Floats, points: Floats, velocities: Floats,
    weights: Floats, rows: Floats, sensed: Floats,
) -> None:  # fmt: skip
    """Add up the `sensed` weights, and in `rows` the weighted sums. The first three are squared distances.

    A facility's cell holds the points that it senses and that no neighbour in range is nearer to.
    """
    count, d = positions.shape
    numbers = (_NEAREST + NEIGHBOURS) * d
    for i in range(len(points)):
        nearest = 0
        for j in range(count):
            if to_points[i, j] < to_points[i, nearest]:
                nearest = j
        for j in range(count):
            if to_points[i, j] > farthest:
                continue
            sensed[j] += weights[i]
            for axis in range(d):
                rows[j, _SENSED_CENTRE * d + axis] += weights[i] * (points[i, axis] - positions[j, axis])
            own = to_points[i, j] == to_points[i, nearest]
            if not own and apart[j, nearest] > farthest:
                own = True
                for k in range(count):
                    own &= to_points[i, k] >= to_points[i, j] or apart[j, k] > farthest
            if own:
                rows[j, numbers + _SHARE] += weights[i]
                rows[j, numbers + _SPREAD] += weights[i] * to_points[i, j]
                for axis in range(d):
                    rows[j, _CELL_CENTRE * d + axis] += weights[i] * (points[i, axis] - positions[j, axis])
                    rows[j, _CELL_VELOCITY * d + axis] += weights[i] * velocities[i, axis]


@compiled
def _complete(
    apart: Floats, farthest: float, positions: Floats, velocities: Floats, headings: Floats, speeds: Floats,
    units: Floats, middle: Floats, limits: Floats, rows: Floats, sensed: Floats,
) -> None:  # fmt: skip
    """Turn the sums in `rows` into features, and add those of the facility and of its neighbours."""
    count, d = positions.shape
    numbers = (_NEAREST + NEIGHBOURS) * d
    for j in range(count):
        mass, total = rows[j, numbers + _SHARE] or 1.0, sensed[j] or 1.0
        for axis in range(d):
            rows[j, _CELL_CENTRE * d + axis] /= mass * units[j]
            rows[j, _CELL_VELOCITY * d + axis] /= mass * speeds[j]
            rows[j, _SENSED_CENTRE * d + axis] /= total * units[j]
            rows[j, _VELOCITY * d + axis] = velocities[j, axis] / speeds[j]
            rows[j, _MIDDLE * d + axis] = (middle[j, axis] - positions[j, axis]) / units[j]
        nearest = j
        for rank in range(NEIGHBOURS):
            apart[j, nearest], nearest = np.inf, 0
            for k in range(count):
                if apart[j, k] < apart[j, nearest]:
                    nearest = k
            if apart[j, nearest] <= farthest:
                rows[j, numbers + rank] = 1.0
                for axis in range(d):
                    offset = positions[nearest, axis] - positions[j, axis]
                    rows[j, (_NEAREST + rank) * d + axis] = offset / units[j]
        rows[j, numbers + _SPREAD] = math.sqrt(rows[j, numbers + _SPREAD] / mass) / units[j]
        rows[j, numbers + _SHARE] /= total
        rows[j, numbers + _GREATEST] = rows[j, numbers + _ONE] = 1.0
        if sensed[j]:
            rows[j, numbers + _LEAST] = min(max(limits[0, j] / total, limits[2, j]), 1.0)
            rows[j, numbers + _GREATEST] = min(min(limits[1, j] / total, limits[3, j]), 1.0)
        if not math.isnan(headings[j]):
            rows[j, numbers + _COSINE] = math.cos(headings[j])
            rows[j, numbers + _SINE] = math.sin(headings[j])
        for column in range(rows.shape[1]):
            rows[j, column] = min(max(rows[j, column], -BOUND), BOUND)

"""The speed limit |u| ≤ max_speed, as linear rows."""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled
from simtrack.base.vectors import dot
from simtrack.model.rows import Rows

_ANGLES = np.radians([15, -15, 45, -45, 75, -75])
# The share of its limit at which a speed calls for more facets, having none, some or all.
_SPEED_THRESHOLDS = np.array([1 - 1e-9, 1 + 1e-4, np.inf])


def inscribed_speed(max_speed: Floats, dimension: int) -> Floats:
    """The speed that the rows allow in every direction."""
    return max_speed * np.cos(_ANGLES[0]) / np.sqrt(max(dimension - 1, 1))


class SpeedRows:
    """Each velocity inside a polytope inscribed in its speed ball: in the plane, a regular 12-gon.

    A vertex is turned toward the command, so that full speed is there and headings do not jump between
    facets. Those at that vertex are taken first, and the rest only if a barrier turns the facility aside.
    """

    def __init__(self, max_speed: Floats, dimension: int) -> None:
        self._max_speed, self._ahead = max_speed, np.zeros((len(max_speed), dimension))
        self.restart()

    def restart(self) -> None:
        self._stage = np.zeros(len(self._max_speed), np.int64)

    def rows(self, velocity: Floats, z: Floats) -> Rows | None:
        if not _take_facets(np.array(velocity, order="C"), self._max_speed, self._stage, self._ahead):
            return None
        matrix, limits = _facets(self._ahead, self._stage, self._max_speed)
        return Rows(matrix, -limits, limits)


@compiled
def _take_facets(velocity: Floats, max_speed: Floats, stage: Integers, ahead: Floats) -> bool:
    """Raise the `stage` of each facility that is too fast, and say if any was. At first, note its heading."""
    broken = False
    for j in range(len(velocity)):
        speed = np.sqrt(dot(velocity[j], velocity[j]))
        if speed / _SPEED_THRESHOLDS[stage[j]] > max_speed[j]:
            for axis in range(0 if stage[j] else velocity.shape[1]):
                ahead[j, axis] = velocity[j, axis] / speed
            stage[j], broken = stage[j] + 1, True
    return broken


@compiled
def _facets(ahead: Floats, stage: Integers, max_speed: Floats) -> tuple[Floats, Floats]:
    """Rows a with |a·u| ≤ limit, and the limits, for polytopes with a vertex at each of `ahead` (M, d).

    Stage 1 has the facets at that vertex, and stage 2 has them all.
    """
    count, dimension = ahead.shape
    heights, row = (0, 2 * (dimension - 1), len(_ANGLES) * (dimension - 1)) if dimension > 1 else (0, 1, 1), 0
    for j in range(count):
        row += heights[stage[j]]
    matrix, limits, row = np.zeros((row, count * dimension)), np.empty(row), 0
    for j in range(count):
        for facet in range(heights[stage[j]]):
            angle, other = _ANGLES[facet // max(dimension - 1, 1)], 1 + facet % max(dimension - 1, 1)
            for axis in range(dimension):
                entry = np.cos(angle) * ahead[j, axis]
                if dimension > 1:
                    # A reflection that takes the first axis to ±ahead takes the others to a basis across it.
                    mirror = ahead[j, axis] + (0.0 if axis else np.copysign(1.0, ahead[j, 0]))
                    across = (axis == other) - ahead[j, other] * mirror / (1 + abs(ahead[j, 0]))
                    entry += np.sin(angle) * np.sqrt(dimension - 1) * across
                matrix[row, j * dimension + axis] = entry / np.cos(_ANGLES[0])
            limits[row], row = max_speed[j], row + 1
    return matrix, limits

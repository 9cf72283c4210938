"""The speed limit |u| ≤ max_speed, as linear rows."""

import numpy as np

from simtrack.base.arrays import Floats, lengths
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
        speeds = lengths(velocity)
        broken = speeds / _SPEED_THRESHOLDS[self._stage] > self._max_speed
        if not broken.any():
            return None
        new = broken & (self._stage == 0)
        self._ahead[new] = velocity[new] / speeds[new, None]
        self._stage += broken
        who = self._stage.nonzero()[0]
        facets = _facets(self._ahead[who])
        at_vertex = np.arange(facets.shape[1]) < 2 * max(velocity.shape[1] - 1, 1)
        owners, facet = (at_vertex | (self._stage[who, None] == 2)).nonzero()
        matrix = np.zeros((len(owners), *velocity.shape))
        matrix[range(len(owners)), who[owners]] = facets[owners, facet]
        limit = self._max_speed[who[owners]]
        return Rows(matrix.reshape(len(limit), -1), -limit, limit)


def _facets(ahead: Floats) -> Floats:
    """Rows a with |a·u| ≤ 1 for the polytope in the unit ball that has a vertex at each of `ahead` (k, d)."""
    count, dimension = ahead.shape
    if dimension == 1:
        return ahead[:, None]
    # A reflection that takes the first axis to ±ahead takes the others to a basis across it.
    mirror = ahead.copy()
    mirror[:, 0] += np.copysign(1, ahead[:, 0])
    across = np.eye(dimension)[1:] - mirror[:, 1:, None] * mirror[:, None] / np.abs(mirror[:, :1, None])
    along, aside = np.cos(_ANGLES)[:, None, None], np.sin(_ANGLES)[:, None, None] * np.sqrt(dimension - 1)
    facets = along * ahead[:, None, None] + aside * across[:, None]
    return facets.reshape(count, -1, dimension) / np.cos(_ANGLES[0])

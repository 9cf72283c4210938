"""The control Lyapunov function (CLF): V = ½ rᵀ H r, for the error r = H⁻¹ g from the tracked minimum.

Near that minimum V is the excess of Φ over it. The QP asks V to fall at the rate 2 × gain.
"""

import numpy as np

from simtrack.base.arrays import Floats, largest_of
from simtrack.base.compiled import compiled
from simtrack.base.vectors import shortened
from simtrack.control.minimum import Minimum
from simtrack.estimation.observation import usable_gain
from simtrack.safety.qp import Objective

# The default gain, times the seconds that a facility needs for one cell radius.
_GAIN = 6.0
# In the QP no facility counts as lighter than this share of the heaviest, or it would be thrown about.
_LEAST_INERTIA = 0.01
# No facility asks for more than this many times its speed limit, or one far facility would swamp the rest.
_MOST_OVERSPEED = 300.0


def clf_gain(given: float | None, travel_time: float, dt: float) -> float:
    """The `given` gain, or else one to suit the `travel_time` of a cell radius. A long `dt` cuts it."""
    usable = usable_gain(given, dt, 0.5)
    return usable if given or not travel_time else min(usable, _GAIN / travel_time)


def clf_objective(
    minimum: Minimum, feedforward: Floats, gain: float, max_speed: Floats, own: Minimum
) -> Objective:
    """The QP's objective for following `minimum`, which moves at `feedforward` during the tick.

    `own` is the minimum of the free energy alone.
    """
    scale = np.maximum(minimum.curvature.scale, _LEAST_INERTIA**0.5 * largest_of(own.curvature.scale))
    feedforward = shortened(feedforward, max_speed, _MOST_OVERSPEED)
    error = shortened(np.ascontiguousarray(minimum.error), max_speed, _MOST_OVERSPEED / gain)
    return Objective(feedforward, error, gain, scale, minimum.metric)


class MidTick:
    """Extrapolates the feedforward to the middle of the tick, which removes the lag on curved paths.

    It takes the smaller of the last two slopes, and none where they disagree, so noise and jumps add nothing.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats, float] | None = None

    def velocity(self, now: Floats, dt: float) -> Floats:
        """The velocity half a tick after it was `now`. Call once a tick."""
        now = np.ascontiguousarray(now)
        last, slopes, elapsed = self._last or (now, np.zeros(now.shape), dt)
        self._last = now, slopes, dt
        return _extrapolated(now, last, elapsed, dt / 2, slopes)


@compiled
def _extrapolated(now: Floats, last: Floats, elapsed: float, ahead: float, slopes: Floats) -> Floats:
    """`now`, so many seconds `ahead`. The older `slopes` are replaced by those since `last`."""
    later = np.empty(now.shape)
    for j in range(len(now)):
        for axis in range(now.shape[1]):
            older, slope = slopes[j, axis], (now[j, axis] - last[j, axis]) / elapsed
            later[j, axis] = now[j, axis] + ahead * min(max(slope, min(older, 0.0)), max(older, 0.0))
            slopes[j, axis] = slope
    return later

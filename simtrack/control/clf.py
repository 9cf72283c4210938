"""The control Lyapunov function (CLF): V = ½ rᵀ H r, for the error r = H⁻¹ g from the tracked minimum.

Near that minimum V is the excess of Φ over it. The QP asks V to fall at the rate 2 × gain.
"""

import numpy as np

from simtrack.base.arrays import Floats, capped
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
    minimum: Minimum, feedforward: Floats, gain: float, max_speed: Floats, heaviest: float
) -> Objective:
    """The QP's objective for following `minimum`, which moves at `feedforward` during the tick.

    `heaviest` is the largest scale of the free energy alone.
    """
    most, scale = _MOST_OVERSPEED * max_speed, minimum.curvature.scale
    scale = np.maximum(scale, np.sqrt(_LEAST_INERTIA) * heaviest)
    return Objective(
        capped(feedforward, most), capped(minimum.error, most / gain), gain, scale, minimum.metric
    )


class MidTick:
    """Extrapolates the feedforward to the middle of the tick, which removes the lag on curved paths.

    It takes the smaller of the last two slopes, and none where they disagree, so noise and jumps add nothing.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats, float] | None = None

    def velocity(self, now: Floats, dt: float) -> Floats:
        """The velocity half a tick after it was `now`. Call once a tick."""
        last, older, elapsed = self._last or (now, np.zeros_like(now), dt)
        slope = (now - last) / elapsed
        self._last = now, slope, dt
        agreed = np.minimum(np.maximum(slope, np.minimum(older, 0)), np.maximum(older, 0))
        return now + dt / 2 * agreed

"""The control Lyapunov function (CLF): V = ½ rᵀ H r, for the error r from the reference.

Near a minimum of the free energy, r = H⁻¹ g and V is the excess over that minimum. The QP asks V to fall at
the rate 2 × gain.
"""

import numpy as np

from simtrack.base.arrays import Floats, capped
from simtrack.energy.curvature import Curvature
from simtrack.energy.moments import Moments
from simtrack.planning.reference import Reference
from simtrack.safety.qp import Objective

# In the QP no facility counts as lighter than this share of the heaviest, or it would be thrown about.
_LEAST_INERTIA = 0.01
# No facility asks for more than this many times its speed limit, or one far facility would swamp the rest.
_MOST_OVERSPEED = 300.0


def lyapunov(moments: Moments, shape: Curvature) -> float:
    """V for the near minimum: ½ gᵀ H⁻¹ g."""
    return abs(float(moments.gradient @ shape.error)) / 2


def clf_objective(reference: Reference, shape: Curvature, gain: float, max_speed: Floats) -> Objective:
    """The QP's objective for following `reference`."""
    most = _MOST_OVERSPEED * max_speed
    scale = np.maximum(shape.scale, np.sqrt(_LEAST_INERTIA) * shape.scale.max())
    feedforward, error = capped(reference.feedforward, most), capped(reference.error, most / gain)
    return Objective(feedforward, error, gain, scale, reference.metric)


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

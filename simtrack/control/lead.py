"""A command is held for a whole tick, over which the minimum's own velocity changes."""

import numpy as np

from simtrack.model.arrays import Floats


class Lead:
    """Carries a velocity forward to the middle of the tick, which removes the lag on curved paths.

    It takes the smaller of the last two slopes, and none where they disagree, so noise and jumps add nothing.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats, float] | None = None

    def mid_tick(self, velocity: Floats, dt: float) -> Floats:
        """Call once a tick."""
        last, older, elapsed = self._last or (velocity, np.zeros_like(velocity), dt)
        slope = (velocity - last) / elapsed
        self._last = velocity, slope, dt
        agreed = np.minimum(np.maximum(slope, np.minimum(older, 0)), np.maximum(older, 0))
        return velocity + dt / 2 * agreed

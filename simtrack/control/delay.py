"""Commands that have been sent but have not yet moved anything."""

from collections import deque

from simtrack.model.arrays import Floats


class DelayLine:
    """Remembers the velocities sent in the last `delay` seconds. Before the first, all stood still."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._sent: deque[tuple[Floats, float]] = deque()

    def ahead(self, positions: Floats) -> Floats:
        """Where the facilities will be when a command sent now takes effect."""
        left = self._delay
        for velocity, duration in reversed(self._sent):
            positions = positions + min(duration, left) * velocity
            left -= duration
        return positions

    def send(self, velocity: Floats, dt: float) -> None:
        """Note a command that is held for `dt`."""
        if self._delay > 0:
            self._sent.append((velocity.copy(), dt))
            while sum(duration for _, duration in self._sent) - self._sent[0][1] >= self._delay:
                self._sent.popleft()

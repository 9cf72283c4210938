"""The paths of points under a law, integrated in long steps as far as they are asked for."""

from bisect import bisect_right

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.world.motions.law import Law, Sum, has_run_away

# A step is halved while the trapezoid rule misses it by more than this share of the distance moved.
# On a circle that allows a third of a radian, where the Runge–Kutta step and the cubic are good to 1e-4.
_BEND = 0.01
# So that no short trip of a timetable falls between two knots.
_LONGEST_STEP_TICKS = 64


class Rollout:
    """Paths from `positions` (N, d) at `tick`. Between the steps they are cubic Hermite curves."""

    def __init__(self, law: Law, positions: Floats, tick: int, dt: float) -> None:
        self._law, self._dt, self.count = law, dt, len(positions)
        self._tick, self._step = tick, 1
        self._times: list[float] = []
        self._pieces: list[Floats] = []
        self._arrive(positions)

    @property
    def steps(self) -> int:
        """How many steps it holds, which is about what a fresh rollout would cost."""
        return len(self._pieces)

    def positions(self, t: float) -> Floats:
        """(N, d) at time `t`."""
        piece, s = self._piece(t)
        return np.dot((1, s, s * s, s**3), piece).reshape(self._x.shape)

    def velocities(self, t: float) -> Floats:
        """(N, d) at time `t`."""
        piece, s = self._piece(t)
        return np.dot((0, 1, 2 * s, 3 * s * s), piece).reshape(self._x.shape)

    def forget_before(self, t: float) -> None:
        """Free the steps that end before `t`."""
        stale = max(bisect_right(self._times, t) - 1, 0)
        del self._times[:stale], self._pieces[:stale]

    def _piece(self, t: float) -> tuple[Floats, float]:
        while not self._pieces or self._tick * self._dt < t:
            self._extend()
        index = max(bisect_right(self._times, t) - 1, 0)
        return self._pieces[index], t - self._times[index]

    def _arrive(self, x: Floats) -> None:
        t = self._tick * self._dt
        self._law.begin(t, x)
        self._x, self._v = x, self._law.velocity(t, x)

    def _extend(self) -> None:
        law, t, x, v = self._law, self._tick * self._dt, self._x, self._v
        while True:
            h = self._step * self._dt
            with np.errstate(over="ignore", invalid="ignore"):
                end = law.move(t, h, x)
            if law.depends_on_position and has_run_away(end):
                # The law runs off to infinity. The paths stop; the true world reports it if it gets there.
                self._law, self._v = Sum([]), np.zeros_like(x)
                return
            slope, v_end = (end - x) / h, law.velocity(t + h, end)
            bend = v + v_end - 2 * slope
            miss, allowed = np.linalg.norm(bend) / 2, _BEND * np.linalg.norm(slope)
            if miss <= allowed or self._step == 1:
                break
            self._step //= 2
        cubic = (x, np.broadcast_to(v, x.shape), (slope - v - bend) / h, bend / h**2)
        self._times.append(t)
        self._pieces.append(np.reshape(cubic, (4, -1)))
        self._tick += self._step
        self._arrive(end)
        # Twice the step misses by four times as much.
        if 4 * miss <= allowed and 2 * h <= min(law.longest_step, _LONGEST_STEP_TICKS * self._dt):
            self._step *= 2

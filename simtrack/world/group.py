"""A group of points that enters, moves by its laws and leaves."""

import numpy as np

from simtrack.model.arrays import LARGEST_VALUE, Floats
from simtrack.model.errors import InputError
from simtrack.model.frame import Demand
from simtrack.world.motions.law import Law, shifted
from simtrack.world.world import Members


class MovingGroup:
    """Points that are all present during the ticks of `stay`, and start at `positions` (N, d)."""

    def __init__(self, members: Members, positions: Floats, law: Law, stay: range, dt: float) -> None:
        self._members, self._law, self._stay, self._dt = members, law, stay, dt
        self._positions = law.place(positions)
        self._spread = _Spreader(positions.shape)
        law.begin(stay.start * dt, self._positions)

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, or None while they are absent."""
        if tick not in self._stay:
            return None
        velocities = self._spread(self._law.velocity(tick * self._dt, self._positions))
        return self._members.at(self._positions, velocities)

    def advance(self, tick: int) -> None:
        """Move on to `tick` from the one before."""
        if tick in self._stay and tick > self._stay.start:
            with np.errstate(over="ignore", invalid="ignore"):
                self._positions = self._law.move((tick - 1) * self._dt, self._dt, self._positions)
            if self._law.depends_on_position:
                self._refuse_runaway(tick * self._dt)
            self._law.begin(tick * self._dt, self._positions)

    def _refuse_runaway(self, t: float) -> None:
        if not max(self._positions.max(), -self._positions.min()) < LARGEST_VALUE**0.5:
            raise InputError(
                f"demand.{self._members.groups[0]}.motion: the points ran off to infinity by t = {t:g}"
            )


class _Spreader:
    """Gives each point a velocity that is the same for all, and reuses the array while it stays the same."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._rest = self._last = np.zeros(shape)

    def __call__(self, velocity: Floats) -> Floats:
        if velocity.ndim == 2:
            return velocity
        if velocity.tolist() != self._last[0].tolist():
            self._last = shifted(self._rest, velocity)
        return self._last

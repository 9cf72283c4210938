"""Each point wanders on its own."""

from typing import Annotated

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.world.motions.law import DEFAULT_CROSSING, Entry, Law, Motion, Steered, Sum
from simtrack.world.section import SPEED, Amount, Period


class RandomWalk(Motion):
    """Velocities with root-mean-square `speed`, whose correlation falls to 1/e in `memory` seconds.

    The velocity is an Ornstein–Uhlenbeck process, so κ exists, and the spreading does not depend on dt.
    """

    speed: Annotated[Amount, SPEED] | None = None
    memory: Period = 2.0

    def law(self, entry: Entry) -> Law:
        speed = entry.size / DEFAULT_CROSSING if self.speed is None else self.speed
        return _OrnsteinUhlenbeck(entry, speed / np.sqrt(entry.dimension), self.memory)


class _OrnsteinUhlenbeck(Steered):
    def __init__(self, entry: Entry, deviation: float, memory: float) -> None:
        self.random, self.dt, self.memory = entry.random, entry.dt, memory
        self.kept = np.exp(-entry.dt / memory)
        self.kick = deviation * np.sqrt(1 - self.kept**2)
        self.coming = self.random.normal(0, deviation, entry.positions.shape)

    def expected(self, t: float, x: Floats, velocities: Floats | None) -> Law:
        return Sum([])

    def begin(self, t: float, x: Floats) -> None:
        self.since, self.velocities = t, self.coming
        self.coming = self.kept * self.velocities + self.random.normal(0, self.kick, x.shape)
        self.accelerations = (self.coming - self.velocities) / self.dt

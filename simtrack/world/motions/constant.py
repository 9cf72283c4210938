"""A straight line at a steady speed."""

from dataclasses import dataclass

from simtrack.base.arrays import Floats
from simtrack.world.motions.law import Entry, Law, Motion, shifted
from simtrack.world.section import Velocity


class Constant(Motion):
    velocity: Velocity

    def law(self, entry: Entry) -> Law:
        return _Translation(entry.vector("velocity", self.velocity))


@dataclass
class _Translation(Law):
    vector: Floats
    depends_on_position = False

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.vector

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        return shifted(x, dt * self.vector)

"""What kind of vehicle the facilities are, and their state."""

from dataclasses import dataclass

from simtrack.model.arrays import Flags, Floats, Integers
from simtrack.model.limits import PerFacility


@dataclass(frozen=True, eq=False, kw_only=True)
class Vehicle:
    """A model's name and its input limits other than the top speed. None is no limit."""

    model: str = "point"
    max_turn_rate: PerFacility | None = None


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """`positions` and `velocities` are (M, d). `headings` (M,) are radians, or NaN for a model with none."""

    positions: Floats
    velocities: Floats
    headings: Floats

    def among(self, rows: Integers | Flags) -> "State":
        """The state of some of the facilities."""
        return State(self.positions[rows], self.velocities[rows], self.headings[rows])

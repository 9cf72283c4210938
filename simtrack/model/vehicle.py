"""What kind of vehicle the facilities are, what disturbs them, and their state."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.model.limits import PerFacility

INPUT_LIMITS = ("max_turn_rate", "max_acceleration", "min_speed", "wheel_base")
# Noise on a position is cut at this many standard deviations along each axis.
NOISE_CUT = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Drift:
    """What a controller knows of the wind or current, which is added to every vehicle's own velocity.

    It is at most `speed`, and within `gust` of the vector `steady`. Over any tick it is within `error` of
    what `at` gives, which is `field(t, x)`, or else `steady`.
    """

    speed: float = 0.0
    steady: Floats | float = 0.0
    gust: float = 0.0
    field: Callable[[float, Floats], Floats] | None = None
    error: float = 0.0

    @classmethod
    def bounded(cls, speed: float) -> "Drift":
        """A drift of which only the largest speed is known."""
        return cls(speed=speed, gust=speed, error=speed)

    @property
    def expected_speed(self) -> float:
        """The most that `at` gives."""
        return float(np.linalg.norm(self.steady)) if self.field is None else self.speed

    def at(self, t: float, positions: Floats) -> Floats:
        """The expected drift at `positions`, (M, d)."""
        return np.zeros_like(positions) + (self.steady if self.field is None else self.field(t, positions))


@dataclass(frozen=True, eq=False, kw_only=True)
class Vehicle:
    """A model's name and its input limits other than the top speed. None is no limit.

    `position_noise` is the standard deviation of each measured coordinate.
    """

    model: str = "point"
    max_turn_rate: PerFacility | None = None
    max_acceleration: PerFacility | None = None
    min_speed: PerFacility | None = None
    wheel_base: PerFacility | None = None
    drift: Drift = Drift()
    position_noise: float = 0.0

    def of(self, rows: Integers | Flags, count: int) -> "Vehicle":
        """The same for some of `count` facilities."""
        stated = {name: limit for name in INPUT_LIMITS if (limit := getattr(self, name)) is not None}
        return replace(self, **{name: np.broadcast_to(each, count)[rows] for name, each in stated.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """`positions` and `velocities` are (M, d). `headings` (M,) are radians, or NaN for a model with none.

    Velocities are through the air or water. `extras` holds what a model adds, by name, with a row a facility.
    """

    positions: Floats
    velocities: Floats
    headings: Floats
    extras: Mapping[str, Floats] = dataclasses.field(default_factory=dict)

    def among(self, rows: Integers | Flags) -> "State":
        """The state of some of the facilities."""
        extras = {name: each[rows] for name, each in self.extras.items()}
        return State(self.positions[rows], self.velocities[rows], self.headings[rows], extras)

    def at(self, positions: Floats) -> "State":
        """The same, at other positions."""
        return State(positions, self.velocities, self.headings, self.extras)

    def where(self, chosen: Flags, others: "State") -> "State":
        """This state for the `chosen` facilities, and that of `others` for the rest."""

        def mixed(these: Floats, those: Floats) -> Floats:
            return np.where(chosen, these.T, those.T).T.copy()

        return State(
            mixed(self.positions, others.positions),
            mixed(self.velocities, others.velocities),
            mixed(self.headings, others.headings),
            {name: mixed(each, others.extras[name]) for name, each in self.extras.items()},
        )


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The K other facilities that one senses now, with their `separations` (K,) and their limits."""

    state: State
    separations: Floats
    failed: Flags
    max_speed: Floats | None
    vehicle: Vehicle
    fleet_size: int

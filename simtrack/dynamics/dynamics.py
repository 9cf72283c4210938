"""What a vehicle model is: its motion, its input limits, its backup manoeuvre and the set that holds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, nan, sqrt
from typing import ClassVar

import numpy as np

from simtrack.base.arrays import Flags, Floats, as_amounts, capped, lengths
from simtrack.base.errors import InputError
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import NOISE_CUT, State


@dataclass(frozen=True, eq=False, slots=True)
class BackupSet:
    """For each vehicle, a ball that it never leaves while it flies its backup manoeuvre toward its home.

    `centres` and `homes` are (M, d), and `radii` (M,).
    """

    centres: Floats
    radii: Floats
    homes: Floats

    def moved_to(self, homes: Floats) -> "BackupSet":
        """The same balls at other `homes`, except where those are NaN."""
        shifts = np.nan_to_num(homes - self.homes)
        return BackupSet(self.centres + shifts, self.radii, self.homes + shifts)

    def where(self, chosen: Flags, others: "BackupSet") -> "BackupSet":
        """These balls for the `chosen` vehicles, and the `others` for the rest."""
        return BackupSet(
            np.where(chosen[:, None], self.centres, others.centres),
            np.where(chosen, self.radii, others.radii),
            np.where(chosen[:, None], self.homes, others.homes),
        )


class Dynamics(ABC):
    """The motion of `count` vehicles. A *control* is their own input, a row for each, held for a tick.

    `advance` is the only integrator: the simulator moves the fleet with it, and controllers predict with it.
    It is for still air. A drift adds its own displacement.
    """

    has_heading = False
    # Whether it can take any velocity within its speed limit at once.
    holonomic = False
    # Whether its velocity is part of its state.
    has_inertia = False
    # The limits that the model must be given, and those that it may be.
    required: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[str, ...]] = ()
    # What it adds to the state, with each one's value at the start. `advance` must carry them on.
    extras: ClassVar[Mapping[str, Floats | float]] = {}

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        vehicle = setup.vehicle
        if self.has_heading and dimension != 2:
            raise InputError(f"a {vehicle.model} needs 2 dimensions, but the facilities have {dimension}")
        self.max_speed, self.drift = input_limit("max_speed", setup.max_speed, count), vehicle.drift
        if self.drift.speed and self.drift.speed >= self.max_speed.min(initial=inf):
            raise InputError(
                f"the drift reaches {self.drift.speed:.3g}, so a facility with max_speed ="
                f" {self.max_speed.min():g} cannot hold its place"
            )
        if np.ndim(self.drift.steady) and np.shape(self.drift.steady) != (dimension,):
            raise InputError(
                f"drift needs {dimension} numbers, as the facilities have {dimension} dimensions"
            )
        # The most by which a measured position is off, and one that is predicted over the delay.
        self.noise = NOISE_CUT * sqrt(dimension) * vehicle.position_noise
        self.position_error = self.noise + self.drift.error * setup.delay
        # How much farther the known drift can carry it before its first command acts.
        unresisted = self.drift.speed if self.has_heading else self.drift.gust * self.has_inertia
        self.start_drift = max(unresisted - self.drift.error, 0) * setup.delay

    @property
    def stops_at_once(self) -> bool:
        """Whether it moves in straight steps and can stay just where it is, so that its ball is a point."""
        return not (self.drift.speed or self.noise)

    def at_rest(self, positions: Floats, headings: PerFacility = 0.0) -> State:
        """The state in which a run starts."""
        angles = np.full(len(positions), headings if self.has_heading else nan, dtype=float)
        extras = {
            name: np.full((len(positions), *np.shape(first)), first, float)
            for name, first in self.extras.items()
        }
        return State(positions, np.zeros_like(positions), angles, extras)

    @abstractmethod
    def advance(self, state: State, control: Floats, dt: float) -> State:
        """The state after `dt`."""

    @abstractmethod
    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        """The displacement over `dt`, divided by `dt`: (M, d)."""

    @abstractmethod
    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        """The control, within the input limits, that best moves the steered point at `velocity` (M, d)."""

    @abstractmethod
    def backup(
        self, state: State, dt: float, homes: Floats | None = None, drift: Floats | float = 0
    ) -> Floats:
        """The control that keeps each vehicle in its backup set, given its home and the expected `drift`.

        With no `homes` it only stops as well as it can.
        """

    @abstractmethod
    def hold_radius(self, dt: float) -> Floats:
        """How far from its home, (M,), noise and drift can take the steered point of a vehicle at rest."""

    def backup_set(self, state: State, dt: float) -> BackupSet:
        """The set for a backup that starts from `state`.

        During a tick a vehicle stays in the ball that changes linearly from one such set to the next.
        """
        homes = self.steered(state)
        return BackupSet(homes, self.hold_radius(dt) + self.body_radius(dt), homes)

    def shrunk(self, held: BackupSet, state: State, dt: float) -> BackupSet:
        """What is left of `held` once its backup has led to `state`."""
        return held

    def body_radius(self, dt: float) -> Floats:
        """How far a vehicle can be from its steered point's straight step, (M,)."""
        return np.full(len(self.max_speed), self.drift.error * dt / 2)

    def steered(self, state: State) -> Floats:
        """The point that a controller steers, (M, d): the position, unless the vehicle cannot stay there."""
        return state.positions

    def placed(self, steered: State) -> State:
        """The state of vehicles whose steered points are the positions of `steered`."""
        return steered

    def slowed(self, control: Floats, factors: Floats, stop: Floats | float = 0) -> Floats:
        """The control that goes only `factors` (M,) of the way from the control `stop` to `control`."""
        return stop + (control - stop) * factors[:, None]

    def admissible(self, state: State, control: Floats, dt: float) -> Floats:
        """`control`, which was made for another state, within the input limits at this one."""
        return control

    def approach_speed(self, distances: Floats, dt: float) -> Floats:
        """The speed from which each vehicle can stop within its one of `distances` (M,)."""
        return distances + inf

    def reversal_time(self, state: State) -> Floats:
        """The seconds, (M,), that each vehicle may need before it can back away from something."""
        return np.zeros(len(self.max_speed))

    def tracking_error(self, error: Floats, feedforward: Floats, gain: float, dt: float) -> Floats:
        """The error (M, d) to steer against at `gain`, for a target that moves at `feedforward`."""
        return capped(error, self.approach_speed(lengths(error), dt) / gain) if self.has_inertia else error

    def set_speed(self, state: State, seconds: float, dt: float) -> Floats:
        """The fastest, (M,), that a backup set's centre and radius together change within `seconds`."""
        return self.max_speed + self.drift.speed

    def set_error(self, dt: float) -> Floats:
        """The most, (M,), by which a vehicle's own backup set differs from one worked out by sensing it."""
        return self.hold_radius(dt) + self.noise

    def buffer(self, dt: float) -> Floats:
        """The room, (M,), that the QP leaves round a backup set, so that its answer seldom fails."""
        return np.full(len(self.max_speed), self.position_error + 2 * self.drift.error * dt)

    def margin(self, dt: float) -> float:
        """The room that the widest vehicle needs round its steered point when it holds its place."""
        return float((self.hold_radius(dt) + self.body_radius(dt) + self.buffer(dt)).max())


def input_limit(name: str, limit: PerFacility | None, count: int) -> Floats:
    """A limit for each of `count` vehicles; infinite where there is none."""
    return np.full(count, inf) if limit is None else as_amounts(name, limit, (count,))

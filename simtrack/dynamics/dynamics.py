"""What a vehicle model is: its motion, its input limits and its backup manoeuvre."""

from abc import ABC, abstractmethod
from math import inf, nan

import numpy as np

from simtrack.model.arrays import Floats, as_amounts
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import State


class Dynamics(ABC):
    """The motion of `count` vehicles. A *control* is their own input, a row for each, held for a tick.

    `advance` is the only integrator: the simulator moves the fleet with it, and controllers predict with it.
    """

    # Whether the vehicle has a heading, and whether it can take any velocity within its speed limit at once.
    has_heading = False
    holonomic = False

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        self.max_speed = input_limit("max_speed", setup.max_speed, count)

    def at_rest(self, positions: Floats, headings: PerFacility = 0.0) -> State:
        """The state in which a run starts."""
        angles = np.full(len(positions), headings if self.has_heading else nan, dtype=float)
        return State(positions, np.zeros_like(positions), angles)

    @abstractmethod
    def advance(self, state: State, control: Floats, dt: float) -> State:
        """The state after `dt`."""

    @abstractmethod
    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        """The displacement over `dt`, divided by `dt`: (M, d)."""

    @abstractmethod
    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        """The control, within the input limits, that best follows `velocity` (M, d)."""

    @abstractmethod
    def backup(self, state: State, dt: float) -> Floats:
        """The control that keeps a safe state safe for ever. It is flown when no other is safe."""

    @abstractmethod
    def slowed(self, control: Floats, factors: Floats) -> Floats:
        """The control that goes the same way, at `factors` (M,) times the speed."""


def input_limit(name: str, limit: PerFacility | None, count: int) -> Floats:
    """A limit for each of `count` vehicles; infinite where there is none."""
    return np.full(count, inf) if limit is None else as_amounts(name, limit, (count,))

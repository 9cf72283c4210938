"""The unicycle: y' = v (cos θ, sin θ) and θ' = ω, with 0 ≤ v ≤ max_speed and |ω| ≤ max_turn_rate.

With a `wheel_base` b it is a differential drive, and neither wheel may pass the top speed:
v + |ω| b / 2 ≤ max_speed.
"""

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.dynamics.dynamics import input_limit
from simtrack.dynamics.holding import Turning, along_arc, facing, wrapped
from simtrack.model.control import Setup
from simtrack.model.vehicle import State


class Unicycle(Turning):
    """The control is (v, ω), (M, 2). The backup manoeuvre is to stop, and to drive back if it is pushed.

    In each tick it turns, and then drives along its new heading. A differential drive does both at once.
    """

    optional = ("max_turn_rate", "wheel_base")

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        super().__init__(setup, count, dimension)
        self.max_turn_rate = input_limit("max_turn_rate", setup.vehicle.max_turn_rate, count)
        self._half_base = None
        if setup.vehicle.wheel_base is not None:
            self._half_base = input_limit("wheel_base", setup.vehicle.wheel_base, count) / 2
            if setup.max_speed is None or not self._half_base.all():
                raise InputError("wheel_base must be above zero, and needs max_speed, the wheels' top speed")
            self.max_turn_rate = np.minimum(
                self.max_turn_rate, self.max_speed * (1 - 1e-15) / self._half_base
            )

    @property
    def stops_at_once(self) -> bool:
        return self._half_base is None and super().stops_at_once

    def advance(self, state: State, control: Floats, dt: float) -> State:
        headings = wrapped(state.headings + dt * control[:, 1])
        velocities = control[:, :1] * facing(headings)
        mean = velocities if self._half_base is None else along_arc(state, control, dt)[0]
        return State(state.positions + dt * mean, velocities, headings, state.extras)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        if self._half_base is None:
            return self.advance(state, control, dt).velocities
        return along_arc(state, control, dt)[0]

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        """Turn toward the velocity as fast as allowed, and drive at its component along the new heading."""
        top = self.max_speed * (1 - 1e-15)
        speeds = np.minimum(lengths(velocity), top)
        off = np.where(speeds > 0, wrapped(np.arctan2(velocity[:, 1], velocity[:, 0]) - state.headings), 0.0)
        turn_rates = np.clip(off / dt, -self.max_turn_rate, self.max_turn_rate)
        speeds = speeds * np.maximum(np.cos(off - dt * turn_rates), 0)
        if self._half_base is not None:
            speeds = np.clip(top - np.abs(turn_rates) * self._half_base, 0, speeds)
        return np.column_stack([speeds, turn_rates])

    def reversal_time(self, state: State) -> Floats:
        return np.pi / np.maximum(self.max_turn_rate, 1e-100)

    def slowed(self, control: Floats, factors: Floats, stop: Floats | float = 0) -> Floats:
        return np.column_stack([control[:, 0] * factors, control[:, 1]])

    def body_radius(self, dt: float) -> Floats:
        # An arc leaves its chord by at most v ω dt² / 8, and the wheels allow v ω ≤ max_speed² / 2b.
        bulge = 0.0 if self._half_base is None else (self.max_speed * dt) ** 2 / (32 * self._half_base)
        return super().body_radius(dt) + bulge

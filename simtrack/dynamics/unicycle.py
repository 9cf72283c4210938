"""The unicycle: y' = v (cos θ, sin θ) and θ' = ω, with 0 ≤ v ≤ max_speed and |ω| ≤ max_turn_rate."""

import numpy as np

from simtrack.dynamics.dynamics import Dynamics, input_limit
from simtrack.model.arrays import Floats, lengths
from simtrack.model.control import Setup
from simtrack.model.errors import InputError
from simtrack.model.vehicle import State


class Unicycle(Dynamics):
    """The control is (v, ω), (M, 2). In each tick the vehicle turns, and then drives along its new heading.

    The backup manoeuvre is to stop. It can turn on the spot, so it needs no wider margins than a point.
    """

    has_heading = True

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        super().__init__(setup, count, dimension)
        if dimension != 2:
            raise InputError(f"a unicycle needs 2 dimensions, but the facilities have {dimension}")
        self.max_turn_rate = input_limit("max_turn_rate", setup.vehicle.max_turn_rate, count)

    def advance(self, state: State, control: Floats, dt: float) -> State:
        headings = wrapped(state.headings + dt * control[:, 1])
        velocities = control[:, :1] * np.column_stack([np.cos(headings), np.sin(headings)])
        return State(state.positions + dt * velocities, velocities, headings)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        return self.advance(state, control, dt).velocities

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        """Turn toward the velocity as fast as allowed, and drive at its component along the new heading."""
        speeds = np.minimum(lengths(velocity), self.max_speed * (1 - 1e-15))
        off = np.where(speeds > 0, wrapped(np.arctan2(velocity[:, 1], velocity[:, 0]) - state.headings), 0.0)
        turn_rates = np.clip(off / dt, -self.max_turn_rate, self.max_turn_rate)
        return np.column_stack([speeds * np.maximum(np.cos(off - dt * turn_rates), 0), turn_rates])

    def backup(self, state: State, dt: float) -> Floats:
        return np.zeros_like(state.positions)

    def slowed(self, control: Floats, factors: Floats) -> Floats:
        return np.column_stack([control[:, 0] * factors, control[:, 1]])


def wrapped(angles: Floats) -> Floats:
    """The same angles, from −π up to π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi

"""The fixed-wing aircraft: y' = v e(θ) and θ' = ω, with min_speed ≤ v ≤ max_speed and |ω| ≤ max_turn_rate.

Its tightest circle to the left has the radius R = min_speed / max_turn_rate and the centre c = y + R n(θ),
where n is to the left of e. Then c' = (v − R ω) e: the centre moves as a unicycle does, and can stop while
the aircraft keeps turning. So controllers steer the centre, and the aircraft circles it when it is at rest.
"""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.dynamics.dynamics import input_limit
from simtrack.dynamics.holding import Turning, along_arc, facing, wrapped
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import State

# The centre closes on its target at no more than this many times the turn rate. More would only add loops.
_GAIN = 1.5


class FixedWing(Turning):
    """The control is (v, ω), (M, 2). The backup manoeuvre is to circle to the left."""

    required = ("min_speed", "max_speed", "max_turn_rate")

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        super().__init__(setup, count, dimension)
        self.min_speed = input_limit("min_speed", setup.vehicle.min_speed, count)
        self.max_turn_rate = input_limit("max_turn_rate", setup.vehicle.max_turn_rate, count)
        if not (self.min_speed.all() and self.max_turn_rate.all()):
            raise InputError("a fixed-wing needs min_speed and max_turn_rate above zero")
        if (self.min_speed > self.max_speed).any():
            raise InputError("min_speed is above max_speed")
        self.turn_radius = self.min_speed / self.max_turn_rate

    @property
    def stops_at_once(self) -> bool:
        return False

    def at_rest(self, positions: Floats, headings: PerFacility = 0.0) -> State:
        state = super().at_rest(positions, headings)
        return replace(state, velocities=self.min_speed[:, None] * facing(state.headings))

    def advance(self, state: State, control: Floats, dt: float) -> State:
        mean, headings = along_arc(state, control, dt)
        return State(state.positions + dt * mean, control[:, :1] * facing(headings), headings, state.extras)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        return along_arc(state, control, dt)[0]

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        """Move the centre at the velocity's component along the heading, and turn toward the velocity.

        Any turn but the tightest to the left moves the centre forward. So where the velocity is slow or
        points behind, the aircraft keeps turning left.
        """
        speeds = np.minimum(lengths(velocity), self.max_speed)
        off = wrapped(np.arctan2(velocity[:, 1], velocity[:, 0]) - state.headings)
        forward = speeds * np.maximum(np.cos(off), 0)
        # At flying speed the centre may run faster than asked, or no right turn could be made.
        allowed = forward * (1 + np.minimum(speeds / self.min_speed, 1) ** 2)
        turn_rates = np.maximum(off / dt, (self.min_speed - allowed) / self.turn_radius)
        turn_rates = np.clip(turn_rates, -self.max_turn_rate, self.max_turn_rate)
        airspeeds = np.clip(forward + self.turn_radius * turn_rates, self.min_speed, self.max_speed)
        return np.column_stack([airspeeds, turn_rates])

    def steered(self, state: State) -> Floats:
        return state.positions + self._to_centre(state)

    def placed(self, steered: State) -> State:
        return steered.at(steered.positions - self._to_centre(steered))

    def body_radius(self, dt: float) -> Floats:
        # The centre's own arc leaves its chord by at most its speed × ω dt² / 8.
        bulge = (self.max_speed + self.min_speed) * self.max_turn_rate * dt**2 / 8
        return super().body_radius(dt) + self.turn_radius + bulge

    def tracking_error(self, error: Floats, feedforward: Floats, gain: float, dt: float) -> Floats:
        """After a slow target the aircraft loops, and its centre falls behind in each, so it aims ahead.

        After a fast one it flies straight, to the right of its centre, so the centre aims to the left.
        """
        straight = np.clip((lengths(feedforward) / self.min_speed - 0.7) / 0.4, 0, 1)
        left = facing(np.arctan2(feedforward[:, 1], feedforward[:, 0]) + np.pi / 2)
        ahead = feedforward * ((1 - straight) / self.max_turn_rate)[:, None]
        error = error - ahead - left * (straight * self.turn_radius)[:, None]
        return error * np.minimum(_GAIN * self.max_turn_rate / gain, 1)[:, None]

    def reversal_time(self, state: State) -> Floats:
        return 2 * np.pi / self.max_turn_rate

    def buffer(self, dt: float) -> Floats:
        return super().buffer(dt) + self.min_speed * dt

    def set_speed(self, state: State, seconds: float, dt: float) -> Floats:
        return super().set_speed(state, seconds, dt) + self.min_speed

    def _to_centre(self, state: State) -> Floats:
        return self.turn_radius[:, None] * facing(state.headings + np.pi / 2)

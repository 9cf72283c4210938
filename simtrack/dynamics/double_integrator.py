"""The double integrator: y' = v and v' = u, with |u| ≤ max_acceleration and |v| ≤ max_speed."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, capped, lengths
from simtrack.base.errors import InputError
from simtrack.dynamics.dynamics import BackupSet, Dynamics, input_limit
from simtrack.dynamics.holding import homing_radius, homing_speed
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import State

# A target is approached with this share of the acceleration. The rest is for turning, and for its motion.
_APPROACH = 0.8


class DoubleIntegrator(Dynamics):
    """The control is the acceleration, (M, d).

    The backup manoeuvre is to brake in a straight line, and its set is the ball that has that line as a
    diameter. Under gusts it brakes only to the homing speed V. From there it steers p = y + τ v home, with
    u = (q − v) / τ and τ = 2 V / max_acceleration. That gives p' = q, so p holds its place as a point does,
    and y follows within τ × gust. Here v is over the ground, as far as the steady drift tells.
    """

    has_inertia = True
    required = ("max_acceleration",)

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        super().__init__(setup, count, dimension)
        self.max_acceleration = input_limit("max_acceleration", setup.vehicle.max_acceleration, count)
        if not self.max_acceleration.all():
            raise InputError("max_acceleration must be above zero")
        self._homing = homing_speed(self.drift.gust, self.max_speed - np.linalg.norm(self.drift.steady))

    @property
    def stops_at_once(self) -> bool:
        return False

    def at_rest(self, positions: Floats, headings: PerFacility = 0.0) -> State:
        state = super().at_rest(positions)
        return replace(state, velocities=state.velocities - self.drift.steady)

    def advance(self, state: State, control: Floats, dt: float) -> State:
        positions = state.positions + dt * self.mean_velocity(state, control, dt)
        return State(positions, state.velocities + dt * control, state.headings, state.extras)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        return state.velocities + dt / 2 * control

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        return capped((capped(velocity, self.max_speed) - state.velocities) / dt, self.max_acceleration)

    def admissible(self, state: State, control: Floats, dt: float) -> Floats:
        return self.control_for(state, state.velocities + dt * control, dt)

    def backup(
        self, state: State, dt: float, homes: Floats | None = None, drift: Floats | float = 0
    ) -> Floats:
        ground = state.velocities + self.drift.steady
        if homes is None or not self.drift.gust:
            return capped(-ground / dt, self.max_acceleration)
        lag = self._lag(dt)[:, None]
        homeward = capped((homes - state.positions - lag * ground) / dt, self._homing)
        braking = (capped(ground, self._homing) - ground) / dt
        fast = lengths(ground) > self._homing * (1 + 1e-9)
        control = np.where(fast[:, None], braking, (homeward - ground) / (lag + dt / 2))
        return capped(control, self.max_acceleration)

    def backup_set(self, state: State, dt: float) -> BackupSet:
        ground = state.velocities + self.drift.steady
        speeds = lengths(ground)
        run = self._run(speeds, dt)
        way = ground * (run / np.where(speeds > 0, speeds, 1))[:, None]
        radii = run / 2 + self._stray(speeds, dt) + self.body_radius(dt)
        return BackupSet(state.positions + way / 2, radii, state.positions + way)

    def shrunk(self, held: BackupSet, state: State, dt: float) -> BackupSet:
        run = self._run(np.maximum(lengths(state.velocities + self.drift.steady), self._homing), dt)
        half = held.homes - held.centres
        left = capped(half, run / 2)
        return BackupSet(held.homes - left, held.radii - lengths(half - left), held.homes)

    def hold_radius(self, dt: float) -> Floats:
        return self._stray(self._homing, dt)

    def body_radius(self, dt: float) -> Floats:
        return super().body_radius(dt) + self.max_acceleration * dt**2 / 8

    def buffer(self, dt: float) -> Floats:
        return super().buffer(dt) + self.max_acceleration * dt**2 + self._lag(dt) * self._homing / 2

    def approach_speed(self, distances: Floats, dt: float) -> Floats:
        braking = _APPROACH * self.max_acceleration
        return np.sqrt((braking * dt / 2) ** 2 + 2 * braking * distances) - braking * dt / 2

    def reversal_time(self, state: State) -> Floats:
        return (
            np.where(self.max_speed < np.inf, self.max_speed, lengths(state.velocities))
            / self.max_acceleration
        )

    def set_speed(self, state: State, seconds: float, dt: float) -> Floats:
        # While it speeds up, the end of its braking line runs ahead at twice its speed.
        speeds = np.minimum(lengths(state.velocities) + self.max_acceleration * seconds, self.max_speed)
        return 2 * (speeds + 2 * self.drift.speed + self._homing) + self.max_acceleration * dt

    def set_error(self, dt: float) -> Floats:
        if not self.drift.gust:
            return super().set_error(dt)
        stray = self._stray(self.max_speed + self.drift.speed, dt)
        return 2 * stray - self.hold_radius(dt) + self.noise + 1.5 * self._lag(dt) * self._homing

    def _lag(self, dt: float) -> Floats:
        return np.maximum(2 * self._homing / self.max_acceleration, dt / 2)

    def _run(self, speeds: Floats, dt: float) -> Floats:
        """The distance to the home. Braking takes whole ticks, so the last one is gentler."""
        excess = np.maximum(speeds - self._homing, 0)
        last = excess % (self.max_acceleration * dt)
        braking = (excess**2 - last**2 + 2 * self._homing * excess) / (2 * self.max_acceleration)
        return braking + last * dt / 2 + self._lag(dt) * (speeds - excess)

    def _stray(self, speeds: Floats, dt: float) -> Floats:
        """How far noise and gusts can take it from its braking line."""
        gust, error = self.drift.gust, self.position_error
        if not gust:
            return np.full(len(speeds), error)
        seconds = np.maximum(speeds - self._homing, 0) / self.max_acceleration
        braked = error + gust * seconds + (2 * gust + self._homing) * dt
        return np.maximum(braked, homing_radius(self._homing, gust, error, dt)) + self._lag(dt) * gust

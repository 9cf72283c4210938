"""The plant: the true state of the vehicles, and the controls that are on their way to them."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.dynamics import dynamics_for
from simtrack.dynamics.dynamics import BackupSet
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import NOISE_CUT, State
from simtrack.safety.layer import SafetyLayer
from simtrack.world.streams import Use, stream


class Plant:
    """The fleet's `state` now. A control acts `setup.delay` after it is sent; `pending` are those that wait.

    `sensed` is the state as the vehicles measure it. `drift(t, x)` is the true wind or current. A facility
    that has `failed` stands still. Arrays are replaced and never changed, so frames may keep them.
    """

    def __init__(
        self,
        setup: Setup,
        start: Floats,
        headings: PerFacility,
        dt: float,
        drift: Callable[[float, Floats], Floats] | None = None,
    ) -> None:
        self._dynamics = dynamics_for(setup, *start.shape)
        self.dt, self._drift = dt, drift
        self._tick = 0
        self._noise, self._random = setup.vehicle.position_noise, stream(setup.seed, Use.POSITION_NOISE)
        self.state = self._dynamics.at_rest(start, headings)
        self.failed = np.zeros(len(start), bool)
        self.pending = deque(self._idle(self.state, round(setup.delay / dt)))
        # Where each vehicle would hold now, and after each pending control. A new controller keeps to them.
        self.homes = deque([np.full_like(start, np.nan)] * (len(self.pending) + 1))
        self._measure()

    @property
    def sensed(self) -> State:
        """The state with this tick's noise on the positions."""
        return self.state.at(self.state.positions + self._errors) if self._noise else self.state

    @property
    def rest_sets(self) -> BackupSet:
        """The room that each facility would need if it started from rest where it is."""
        rest = self._dynamics.at_rest(self.state.positions, self.state.headings)
        return self._dynamics.backup_set(rest, self.dt).moved_to(self._homes_at_rest(self.state))

    def send(self, control: Floats | None, homes: Floats | None = None) -> Floats:
        """Queue a control, or None if no facility works. Gives the tick's mean ground velocity."""
        self.pending.append(self._dynamics.backup(self.state, self.dt) if control is None else control)
        failed = self.failed[:, None]
        self.homes.append(np.where(failed, self.homes[-1], np.nan if homes is None else homes))
        velocity = self._dynamics.mean_velocity(self.state, self.pending[0], self.dt)
        if self._drift is not None:
            velocity = velocity + self._mean_drift(self.state, self.pending[0], self._tick)
        return np.where(failed, 0.0, velocity) if np.count_nonzero(failed) else velocity.copy()

    def advance(self) -> None:
        """Move on by one tick."""
        self.state = self._moved(self.state, self.pending.popleft(), self._tick)
        self.homes.popleft()
        self._tick += 1
        self._measure()

    def put(self, facility: int, position: Floats, failed: bool) -> None:
        """Put a facility at rest at `position`. It keeps its extras, and loses the controls on their way."""
        chosen = np.arange(len(self.failed)) == facility
        positions = np.where(chosen[:, None], position, self.state.positions)
        rest = replace(self._dynamics.at_rest(positions, self.state.headings), extras=self.state.extras)
        rest = replace(rest, velocities=np.zeros_like(positions)) if failed else rest
        self.state = rest.where(chosen, self.state)
        self.failed = np.where(chosen, failed, self.failed)
        kept = self._homes_at_rest(self.state)
        self.homes = deque(np.where(chosen[:, None], kept, each) for each in self.homes)
        idle = self._idle(self.state, len(self.pending))
        self.pending = deque(
            np.where(chosen[:, None], *pair) for pair in zip(idle, self.pending, strict=True)
        )

    def brake(self, setup: Setup, t: float, working: Setup) -> None:
        """Slow the pending controls wherever they would cross a barrier.

        `setup` is the whole fleet's, and `working` that of the facilities that have not failed.
        """
        if not self.pending or self.failed.all():
            return
        # To a vehicle that stops at once, a failed one is like any other that has stopped.
        everyone = self._dynamics.stops_at_once
        rows, state = ~self.failed | everyone, self.state
        setup = replace(setup if everyone else working, pending=(), homes=self.homes[0][rows])
        safety = SafetyLayer(setup, *state.positions[rows].shape)
        for tick, control in enumerate(tuple(self.pending)):
            self.pending[tick] = braked = control.copy()
            braked[rows] = safety.braked(state.among(rows), control[rows], t + tick * self.dt, self.dt)
            state = self._moved(state, braked, self._tick + tick)
            self.homes[tick + 1] = homes = self.homes[tick].copy()
            homes[rows] = safety.homes

    def _homes_at_rest(self, state: State) -> Floats:
        """The present homes, but NaN for a vehicle that is farther from its own than it strays at rest."""
        away = lengths(self._dynamics.steered(state) - self.homes[0]) > self._dynamics.hold_radius(self.dt)
        return np.where(away[:, None], np.nan, self.homes[0])

    def _idle(self, state: State, ticks: int) -> list[Floats]:
        """The controls that vehicles fly before any command has reached them."""
        dynamics, dt = self._dynamics, self.dt
        controls = []
        for tick in range(self._tick, self._tick + ticks):
            drift = dynamics.drift.at(tick * dt, state.positions)
            controls.append(dynamics.backup(state, dt, None, drift))
            state = dynamics.advance(state, controls[-1], dt)
            state = state.at(state.positions + dt * drift)
        return controls

    def _moved(self, state: State, control: Floats, tick: int) -> State:
        after = self._dynamics.advance(state, control, self.dt)
        if self._drift is not None:
            after = after.at(after.positions + self.dt * self._mean_drift(state, control, tick))
        return state.where(self.failed, after) if np.count_nonzero(self.failed) else after

    def _mean_drift(self, state: State, control: Floats, tick: int) -> Floats:
        """The drift over a tick, by the midpoint rule."""
        assert self._drift is not None
        t, half = tick * self.dt, self.dt / 2
        in_still_air = self._dynamics.advance(state, control, half).positions
        return self._drift(t + half, in_still_air + half * self._drift(t, state.positions))

    def _measure(self) -> None:
        if self._noise:
            deviations = self._random.standard_normal(self.state.positions.shape)
            self._errors = self._noise * deviations.clip(-NOISE_CUT, NOISE_CUT)

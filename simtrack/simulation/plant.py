"""The plant: the true state of the vehicles, and the controls that are on their way to them."""

from collections import deque
from dataclasses import replace

import numpy as np

from simtrack.control.safety import SafetyLayer
from simtrack.dynamics import dynamics_for
from simtrack.model.arrays import Floats
from simtrack.model.control import Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import State


class Plant:
    """The fleet's `state` now. A control acts `setup.delay` after it is sent; `pending` are those that wait.

    A facility that has `failed` stands still. Arrays are replaced and never changed, so frames may keep them.
    """

    def __init__(self, setup: Setup, start: Floats, headings: PerFacility, dt: float) -> None:
        self._dynamics, self._dt = dynamics_for(setup, *start.shape), dt
        self.state, self.failed = self._dynamics.at_rest(start, headings), np.zeros(len(start), bool)
        self.pending: deque[Floats] = deque()
        state = self.state
        for _ in range(round(setup.delay / dt)):
            self.pending.append(self._dynamics.backup(state, dt))
            state = self._dynamics.advance(state, self.pending[-1], dt)

    def send(self, control: Floats | None) -> Floats:
        """Queue a control, or None if no facility works. Gives the mean velocity over the coming tick."""
        self.pending.append(self._dynamics.backup(self.state, self._dt) if control is None else control)
        velocity = self._dynamics.mean_velocity(self.state, self.pending[0], self._dt)
        return np.where(self.failed[:, None], 0.0, velocity)

    def advance(self) -> None:
        """Move on by one tick."""
        self.state = self._moved(self.state, self.pending.popleft())

    def put(self, facility: int, position: Floats, failed: bool) -> None:
        """Put a facility at rest at `position`. The controls on their way to it are lost."""
        chosen = np.arange(len(self.failed)) == facility
        positions = np.where(chosen[:, None], position, self.state.positions)
        rest = self._dynamics.at_rest(positions, self.state.headings)
        self.state, self.failed = _mixed(chosen, rest, self.state), np.where(chosen, failed, self.failed)
        backup = self._dynamics.backup(self.state, self._dt)
        self.pending = deque(np.where(chosen[:, None], backup, control) for control in self.pending)

    def brake(self, setup: Setup, t: float) -> None:
        """Slow the pending controls wherever they would cross a barrier of the whole fleet's `setup`."""
        if not self.pending:
            return
        safety, state = SafetyLayer(replace(setup, pending=()), *self.state.positions.shape), self.state
        for tick, control in enumerate(tuple(self.pending)):
            self.pending[tick] = safety.braked(state, control, t + tick * self._dt, self._dt)
            state = self._moved(state, self.pending[tick])

    def _moved(self, state: State, control: Floats) -> State:
        after = self._dynamics.advance(state, control, self._dt)
        return _mixed(self.failed, state, after) if self.failed.any() else after


def _mixed(chosen: np.ndarray, these: State, others: State) -> State:
    return State(
        np.where(chosen[:, None], these.positions, others.positions),
        np.where(chosen[:, None], these.velocities, others.velocities),
        np.where(chosen, these.headings, others.headings),
    )

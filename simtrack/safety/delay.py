"""The delay predictor: where the fleet will be when a command that is sent now takes effect."""

from collections import deque

from simtrack.base.arrays import Floats
from simtrack.dynamics.dynamics import Dynamics
from simtrack.model.control import Setup
from simtrack.model.vehicle import State

# Durations that differ by less than this share of the delay differ by rounding alone.
_ROUNDING = 1e-9


class DelayPredictor:
    """Remembers the controls of the last `setup.delay` seconds. Before those, the fleet flew its backup."""

    def __init__(self, setup: Setup) -> None:
        self._delay = setup.delay
        self._sent = deque((control, setup.delay / len(setup.pending)) for control in setup.pending)
        self._span = self._delay if self._sent else 0.0

    def predict(self, dynamics: Dynamics, state: State, t: float, dt: float) -> State:
        """The state after the delay, from the `state` at time `t`."""

        def advanced(control: Floats | None, seconds: float) -> State:
            drift = dynamics.drift.at(t, state.positions) if dynamics.drift.speed else 0.0
            control = dynamics.backup(state, seconds, None, drift) if control is None else control
            after = dynamics.advance(state, control, seconds)
            return after.at(after.positions + seconds * drift) if dynamics.drift.speed else after

        rounding, idle = _ROUNDING * self._delay, self._delay - self._span
        while idle > rounding:
            step = dt if idle > dt - rounding else idle
            state, t, idle = advanced(None, step), t + step, idle - step
        spent = -idle if idle < -rounding else 0.0  # the oldest control has already acted for this long
        for control, duration in self._sent:
            state, t, spent = advanced(control, duration - spent), t + duration - spent, 0.0
        return state

    def record(self, control: Floats, dt: float) -> None:
        """Note a control that is held for `dt`."""
        if self._delay > 0:
            self._sent.append((control.copy(), dt))
            self._span += dt
            while self._span - self._sent[0][1] >= self._delay * (1 - _ROUNDING):
                self._span -= self._sent.popleft()[1]

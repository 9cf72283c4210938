"""The single integrator: y' = u, with |u| ≤ max_speed."""

from simtrack.base.arrays import Floats, capped
from simtrack.dynamics.dynamics import Dynamics
from simtrack.dynamics.holding import homing_radius, homing_speed
from simtrack.model.vehicle import State


class Point(Dynamics):
    """The control is the velocity, (M, d). The backup manoeuvre is to stop, and to return if it is pushed."""

    holonomic = True

    def advance(self, state: State, control: Floats, dt: float) -> State:
        return State(state.positions + dt * control, control, state.headings, state.extras)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        return control

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        return capped(velocity, self.max_speed)

    def backup(
        self, state: State, dt: float, homes: Floats | None = None, drift: Floats | float = 0
    ) -> Floats:
        offsets = (state.positions if homes is None else homes) - state.positions
        return capped(capped(offsets / dt, self._homing_speed()) - drift, self.max_speed)

    def hold_radius(self, dt: float) -> Floats:
        return homing_radius(self._homing_speed(), self.drift.error, self.position_error, dt)

    def _homing_speed(self) -> Floats:
        return homing_speed(self.drift.error, self.max_speed - self.drift.expected_speed)

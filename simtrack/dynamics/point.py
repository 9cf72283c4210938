"""The single integrator: y' = u, with |u| ≤ max_speed."""

import numpy as np

from simtrack.dynamics.dynamics import Dynamics
from simtrack.model.arrays import Floats, capped
from simtrack.model.vehicle import State


class Point(Dynamics):
    """The control is the velocity, (M, d). The backup manoeuvre is to stop."""

    holonomic = True

    def advance(self, state: State, control: Floats, dt: float) -> State:
        return State(state.positions + dt * control, control, state.headings)

    def mean_velocity(self, state: State, control: Floats, dt: float) -> Floats:
        return control

    def control_for(self, state: State, velocity: Floats, dt: float) -> Floats:
        return capped(velocity, self.max_speed)

    def backup(self, state: State, dt: float) -> Floats:
        return np.zeros_like(state.positions)

    def slowed(self, control: Floats, factors: Floats) -> Floats:
        return control * factors[:, None]

"""The safety layer: from an objective to a control that keeps the input limits and the barriers.

The tracker, the safety filter and every other controller end their tick here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simtrack.barriers.rows import BUFFER, SAFETY_RATE, BarrierRows, braking_factors, stopping_factors
from simtrack.barriers.safe_set import NearBarriers, SafeSet
from simtrack.control.delay import DelayPredictor
from simtrack.control.qp import Objective, TickQP
from simtrack.control.solver import SolverError
from simtrack.control.warm_start import warm_start
from simtrack.dynamics import dynamics_for
from simtrack.dynamics.speed import SpeedRows
from simtrack.model.arrays import Floats, capped, lengths
from simtrack.model.control import Event, Setup, Status
from simtrack.model.rows import Constraint
from simtrack.model.vehicle import State
from simtrack.planning.deadlock import Circling, RightOfWay, in_the_way, sidestep

# A facility touches a barrier within this share of the barrier's size.
_TOUCH = 0.05


@dataclass(frozen=True, eq=False, slots=True)
class Decision:
    """The vehicles' `control`, and the mean `velocity` (M, d) that it gives.

    `solved` (M, d) and `z` are the QP's velocity and price rates; `z` is None if the QP failed.
    """

    velocity: Floats
    control: Floats
    solved: Floats
    z: Floats | None
    status: Status
    events: tuple[Event, ...]


class SafetyLayer:
    """The vehicles, barriers and delay of `count` facilities. Call `predict`, then `decide`, once a tick.

    `touching` says whether a facility was at a barrier on the last tick.
    """

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        self.dynamics = dynamics_for(setup, count, dimension)
        self.touching = False
        self._safe_set, self._delay = SafeSet(setup, count, dimension), DelayPredictor(setup, self.dynamics)
        self._limited, self._time = setup.max_speed is not None, setup.start_time + setup.delay
        # On a line nothing can pass.
        self._breaks_deadlocks = setup.safety == "full" and dimension > 1
        self._right_of_way, self._circling = RightOfWay(self.dynamics.max_speed), Circling(count, dimension)
        self._qp, self._recovering = TickQP(), False

    def predict(self, state: State, dt: float) -> State:
        """The state in which the next control will find the fleet."""
        return self._delay.predict(state, dt)

    def nearest(self, state: State, velocity: Floats, dt: float, aims: Floats | None = None) -> Decision:
        """The safe control nearest to `velocity` (M, d)."""
        allowed = capped(velocity, self.dynamics.max_speed)
        objective = Objective(allowed, np.zeros_like(velocity), 0.0, np.ones(velocity.size), None)
        return self.decide(state, objective, dt, (), aims)

    def decide(
        self,
        state: State,
        objective: Objective,
        dt: float,
        constraints: Sequence[Constraint],
        aims: Floats | None,
    ) -> Decision:
        """Solve the QP under `constraints`, the barriers and the speed limits, for the predicted `state`.

        `aims` (M, d) lead from each facility to its target; None means that it goes as far as it can.
        """
        positions, max_speed = state.positions, self.dynamics.max_speed
        near, fastest = self._near(positions, objective.nominal_velocity, dt)
        rows = None if near is None else BarrierRows(near, max_speed, dt)
        if self._breaks_deadlocks:
            objective = self._unblocked(objective, near, rows, aims, dt)
        solved, z, events = self._solve(objective, constraints, rows)

        # The solver is only as exact as its tolerance, so its answer is checked. No facility may outrun the
        # reach for which its barriers were gathered, or cross one of them.
        solved = capped(solved, np.minimum(max_speed, fastest / SAFETY_RATE))
        if near is not None:
            solved = solved * stopping_factors(near, solved, dt)[:, None]
        control = self.dynamics.control_for(state, solved, dt)
        if not self.dynamics.holonomic:
            control = self.braked(state, control, self._time, dt)
        self._delay.record(control, dt)
        self._time += dt

        crossed = near is not None and bool(near.linear.values.min() < 0)
        if near is not None and crossed and not self._recovering:
            events = (near.worst(near.linear.values), *events)
        self._recovering = crossed
        self.touching = near is not None and bool((near.linear.values < _TOUCH * near.linear.sizes).any())
        status: Status = "fallback" if z is None else "relaxed" if crossed else "ok"
        velocity = self.dynamics.mean_velocity(state, control, dt).copy()
        return Decision(velocity, control, solved, z, status, events)

    def braked(self, state: State, control: Floats, t: float, dt: float) -> Floats:
        """`control` with each facility slowed, never turned, so that its step at `t` crosses no barrier."""
        velocity = self.dynamics.mean_velocity(state, control, dt)
        near = self._safe_set.near(t, state.positions, lengths(velocity) * (dt / SAFETY_RATE))
        return control if near is None else self.dynamics.slowed(control, braking_factors(near, velocity, dt))

    def _near(self, positions: Floats, nominal: Floats, dt: float) -> tuple[NearBarriers | None, float]:
        """The barriers whose rows could bind, and the greatest speed for which that holds."""

        def within(speed: float) -> NearBarriers | None:
            reach = np.minimum(self.dynamics.max_speed, speed) * (dt / SAFETY_RATE)
            return self._safe_set.near(self._time, positions, reach)

        fastest = 2 * float(lengths(nominal).max())
        if (near := within(fastest)) is None:
            return None, fastest
        # A barrier that is crossed, or that closes in, calls for a speed of its own.
        linear = near.linear
        needed = SAFETY_RATE * (BUFFER * linear.sizes - linear.values) / dt - linear.rates
        if ((needed > 0) & ((linear.values < 0) | (linear.rates < 0))).any():
            fastest += 2 * float(needed.max())
            near = within(fastest)
        return near, fastest

    def _solve(
        self, objective: Objective, constraints: Sequence[Constraint], rows: BarrierRows | None
    ) -> tuple[Floats, Floats | None, tuple[Event, ...]]:
        """The QP's velocity and z. If it fails: the velocity that only recovers, None, and an event."""
        max_speed, shape = self.dynamics.max_speed, objective.error.shape
        every = [*constraints, *([] if rows is None else [rows])]
        if self._limited:
            every.append(SpeedRows(max_speed, shape[1]))
        guess = warm_start(objective, max_speed)
        while True:
            try:
                return *self._qp.solve(objective, every, guess), ()
            except SolverError as error:
                if rows is None or not rows.relax():
                    failure = Event("fallback", f"{error}; the facilities stop tracking")
                    return np.zeros(shape) if rows is None else rows.recovery, None, (failure,)
            for constraint in every:
                constraint.restart()

    def _unblocked(
        self,
        objective: Objective,
        near: NearBarriers | None,
        rows: BarrierRows | None,
        aims: Floats | None,
        dt: float,
    ) -> Objective:
        """The objective, changed so that facilities get past each other."""
        if aims is None:
            circling = self._circling.flags(None if near is None else near.linear, objective.nominal_velocity)
        if near is None or rows is None:
            return objective
        linear = near.linear
        blocking = in_the_way(linear, aims)
        if aims is None:
            blocking &= ~np.append(circling, False)[linear.members].any(axis=1)
        elif (yielding := self._right_of_way.yielding(linear, blocking, near.positions, dt)) is not None:
            feedforward, error = (
                objective.feedforward * ~yielding[:, None],
                objective.error * ~yielding[:, None],
            )
            objective = replace(objective, feedforward=feedforward, error=error, metric=None)
        if not blocking.any():
            return objective
        nominal = capped(objective.nominal_velocity, self.dynamics.max_speed)
        return replace(
            objective, feedforward=objective.feedforward + sidestep(linear, rows.least, nominal, blocking)
        )

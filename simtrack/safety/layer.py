"""The safety layer: from an objective to a control that keeps the input limits and the barriers.

The tracker, the safety filter and every other controller end their tick here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simtrack.barriers.margins import Margins
from simtrack.barriers.rows import SAFETY_RATE, BarrierRows, braking_factors, least_slopes, stopping_factors
from simtrack.barriers.safe_set import NearBarriers, SafeSet
from simtrack.barriers.separation import NeighbourSeparation
from simtrack.base.arrays import Floats, capped, lengths
from simtrack.dynamics import dynamics_for
from simtrack.dynamics.speed import SpeedRows
from simtrack.model.control import Event, Setup, Status
from simtrack.model.rows import Constraint
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.backup import BackupCheck
from simtrack.safety.deadlock import Circling, RightOfWay, in_the_way, sidestep
from simtrack.safety.delay import DelayPredictor
from simtrack.safety.drift import widened_to_fit
from simtrack.safety.neighbours import neighbour_barriers, sensed_barrier
from simtrack.safety.qp import Answer, Objective, TickQP
from simtrack.safety.solver import SolverError
from simtrack.safety.warm_start import warm_start

# A facility touches a barrier within this share of the barrier's size.
_TOUCH = 0.05
_ROUNDING = 1e-9

# The barrier against a facility's neighbours, and the wider one that the QP keeps.
Others = tuple[NeighbourSeparation, NeighbourSeparation]


@dataclass(frozen=True, eq=False, slots=True)
class Decision:
    """The vehicles' `control`, and the mean `velocity` (M, d) that it gives.

    `answer` is the QP's, within the speed limits, or None if it failed. `lyapunov` is the V of its CLF row.
    """

    velocity: Floats
    control: Floats
    answer: Answer | None
    lyapunov: float
    status: Status
    events: tuple[Event, ...]


class SafetyLayer:
    """The vehicles, barriers and delay of `count` facilities. Call `predict`, then `decide`, once a tick.

    The QP chooses a velocity over the ground for each vehicle's backup set, which for a vehicle that stops at
    once is its position. `touching` says whether a facility was at a barrier on the last tick.
    """

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        self.dynamics = dynamics_for(setup, count, dimension)
        self.touching = False
        self._setup, self._delay = setup, DelayPredictor(setup)
        self._safe_set = SafeSet(setup, count, dimension)
        self._limited, self._time = setup.max_speed is not None, setup.start_time + setup.delay
        # On a line nothing can pass.
        self._breaks_deadlocks = setup.safety == "full" and dimension > 1
        self._right_of_way, self._circling = RightOfWay(self.dynamics.max_speed), Circling(count, dimension)
        self._qp, self._check = TickQP(), BackupCheck(self._safe_set, setup.homes)
        self._margins = Margins()
        self._margins.use(setup, count, dimension)

    @property
    def homes(self) -> Floats | None:
        """Where the vehicles would hold after the last control, (M, d)."""
        return self._check.homes

    def predict(self, state: State, dt: float) -> State:
        """The state in which the next control will find the fleet, at the points that controllers steer."""
        self._measured = state.positions
        now, known = self._time - self._setup.delay, self.dynamics.drift
        if (drift := widened_to_fit(known, now, state.positions, self.dynamics.max_speed.min())) is not known:
            self._setup = replace(self._setup, vehicle=replace(self._setup.vehicle, drift=drift))
            self.dynamics = dynamics_for(self._setup, *state.positions.shape)
        state = self._delay.predict(self.dynamics, state, now, dt)
        return state.at(self.dynamics.steered(state))

    def planning_setup(self, dt: float) -> Setup:
        """The setup for routes and plans, with the margin that the vehicles need."""
        return replace(self._setup, margin=self._setup.margin + self.dynamics.margin(dt))

    def approaching(self, objective: Objective, ends: Floats, dt: float) -> Objective:
        """`objective` slowed so that each vehicle can stop where its plan `ends`, (M, d) from where it is."""
        if not self.dynamics.has_inertia:
            return objective
        most = self.dynamics.approach_speed(lengths(ends), dt)
        shares = np.minimum(most / np.maximum(lengths(objective.nominal_velocity), 1e-100), 1)[:, None]
        return replace(objective, feedforward=shares * objective.feedforward, error=shares * objective.error)

    def nearest(
        self,
        state: State,
        velocity: Floats,
        dt: float,
        aims: Floats | None = None,
        neighbours: Neighbours | None = None,
    ) -> Decision:
        """The safe control nearest to `velocity` (M, d)."""
        allowed = capped(velocity, self._ground_speeds(state.positions, velocity))
        objective = Objective(allowed, np.zeros(velocity.shape), 0.0, np.ones(velocity.size), None)
        return self.decide(state, objective, dt, (), aims, neighbours)

    def decide(
        self,
        state: State,
        objective: Objective,
        dt: float,
        constraints: Sequence[Constraint],
        aims: Floats | None,
        neighbours: Neighbours | None = None,
    ) -> Decision:
        """Solve the QP under `constraints`, the barriers and the speed limits, for the predicted `state`.

        `aims` (M, d) lead from each facility to its target; None means that it goes as far as it can. A fleet
        of one that decides for itself passes the `neighbours` that it senses.
        """
        dynamics, state = self.dynamics, self.dynamics.placed(state)
        others = (
            None
            if neighbours is None
            else neighbour_barriers(self._setup, dynamics, state, neighbours, self._time, dt)
        )
        at_once, centres, radii = dynamics.stops_at_once and others is None, state.positions, None
        if not at_once:
            sets = dynamics.backup_set(state, dt)
            centres, radii = sets.centres, sets.radii + dynamics.buffer(dt)
        if objective.gain and not at_once:
            error = dynamics.tracking_error(objective.error, objective.feedforward, objective.gain, dt)
            objective = replace(objective, error=error)
        max_speed = self._ground_speeds(state.positions, objective.nominal_velocity)
        reversal = dynamics.reversal_time(state)
        near, fastest = self._near(
            centres, radii, others, max_speed, objective.nominal_velocity, reversal, dt
        )
        rows = None if near is None else BarrierRows(near, max_speed, dt, reversal)
        if self._breaks_deadlocks:
            objective = self._unblocked(objective, near, rows, aims, dt)
        answer, events = self._solve(objective, constraints, rows, max_speed)
        # If the QP fails, the fleet only backs out of crossed barriers.
        solved = answer.velocity if answer else np.zeros_like(centres) if rows is None else rows.recovery
        self.touching = near is not None and bool((near.linear.values < _TOUCH * near.linear.sizes).any())

        # The solver is only as exact as its tolerance and knows nothing of inertia, so its answer is checked.
        # No facility may outrun the reach for which its barriers were gathered, or cross one of them.
        max_speed = self._ground_speeds(state.positions, solved)
        solved = capped(solved, np.minimum(max_speed, fastest / SAFETY_RATE))
        if at_once:
            if near is not None:
                solved = solved * stopping_factors(near, solved, dt)[:, None]
            control = dynamics.control_for(state, solved, dt)
            if not dynamics.holonomic:
                control = self.braked(state, control, self._time, dt)
            velocity = dynamics.mean_velocity(state, control, dt).copy()
            self._check.homes = state.positions + dt * velocity
        else:
            control, velocity = self._flown(state, solved, rows, others, dt)
            near, events = self._check.near, events + self._check.events
        events = self._crossings(near, neighbours) + events
        self._delay.record(control, dt)
        self._time += dt

        crossed = self._margins.crossed
        status: Status = "fallback" if answer is None else "relaxed" if crossed else "ok"
        answer = answer and answer._replace(velocity=solved)
        return Decision(velocity, control, answer, objective.lyapunov, status, events)

    def braked(self, state: State, control: Floats, t: float, dt: float) -> Floats:
        """`control` with each facility slowed so that its step at `t`, from its true place, is safe."""
        dynamics = self.dynamics
        if not dynamics.stops_at_once:
            return self._check.checked(dynamics, state, dynamics.admissible(state, control, dt), t, dt)
        velocity = dynamics.mean_velocity(state, control, dt)
        near = self._safe_set.near(t, state.positions, lengths(velocity) * (dt / SAFETY_RATE))
        return control if near is None else dynamics.slowed(control, braking_factors(near, velocity, dt))

    def _crossings(self, near: NearBarriers | None, neighbours: Neighbours | None) -> tuple[Event, ...]:
        """Check the margins where the fleet was measured. With no delay, safe backup sets vouch for them."""
        if not (self._setup.delay or self._margins.crossed or (near is not None and near.crossed)):
            return ()
        sensed = None if neighbours is None else sensed_barrier(self._setup, neighbours)
        now = max(self._time - self._setup.delay, 0.0)
        return self._margins.check(now, self._measured, self.dynamics.noise, neighbours=sensed)

    def _flown(
        self, state: State, solved: Floats, rows: BarrierRows | None, others: Others | None, dt: float
    ) -> tuple[Floats, Floats]:
        """The checked control for the velocity `solved`, and its mean velocity over the ground.

        A vehicle that is to stand still, as all are when the QP fails, flies its backup.
        """
        dynamics, speeds = self.dynamics, lengths(solved)
        drift = dynamics.drift.at(self._time, state.positions)
        control = self._check.checked(
            dynamics,
            state,
            dynamics.control_for(state, solved - drift, dt),
            self._time,
            dt,
            holding=speeds <= _ROUNDING * speeds.max(),
            escape=None if rows is None else rows.recovery,
            neighbours=None if others is None else others[0],
        )
        return control, dynamics.mean_velocity(state, control, dt) + drift

    def _ground_speeds(self, positions: Floats, velocity: Floats) -> Floats:
        """The top speed over the ground, (M,), in the direction of `velocity`."""
        max_speed = self.dynamics.max_speed
        if not (self.dynamics.drift.speed and self.dynamics.drift.expected_speed):
            return max_speed
        drift = self.dynamics.drift.at(self._time, positions)
        along = np.vecdot(drift, velocity) / np.maximum(lengths(velocity), 1e-300)
        return along + np.sqrt(np.maximum(max_speed**2 - np.vecdot(drift, drift), 0) + along**2)

    def _near(
        self,
        centres: Floats,
        radii: Floats | None,
        others: Others | None,
        max_speed: Floats,
        nominal: Floats,
        reversal: Floats,
        dt: float,
    ) -> tuple[NearBarriers | None, float]:
        """The barriers whose rows could bind, and the greatest speed for which that holds."""

        def within(speed: float) -> NearBarriers | None:
            reach = np.minimum(max_speed, speed) * (dt / SAFETY_RATE)
            return self._safe_set.near(
                self._time, centres, reach, radii, None if others is None else others[1]
            )

        fastest = 2 * float(lengths(nominal).max())
        if (near := within(fastest)) is None:
            return None, fastest
        # A barrier that is crossed, or that closes in, calls for a speed of its own.
        linear = near.linear
        needed = least_slopes(linear, dt, reversal)
        if ((needed > 0) & ((linear.values < 0) | (linear.rates < 0))).any():
            fastest += 2 * float(needed.max())
            near = within(fastest)
        return near, fastest

    def _solve(
        self,
        objective: Objective,
        constraints: Sequence[Constraint],
        rows: BarrierRows | None,
        max_speed: Floats,
    ) -> tuple[Answer | None, tuple[Event, ...]]:
        """The QP's answer, or None and an event if it fails."""
        every = [*constraints, *([] if rows is None else [rows])]
        if self._limited:
            every.append(SpeedRows(max_speed, objective.error.shape[1]))
        guess = warm_start(objective, max_speed)
        while True:
            try:
                return self._qp.solve(objective, every, guess), ()
            except SolverError as error:
                if rows is None or not rows.relax():
                    return None, (Event("fallback", f"{error}; the facilities stop tracking"),)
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
            going = ~yielding[:, None]
            feedforward, error = going * objective.feedforward, going * objective.error
            objective = replace(objective, feedforward=feedforward, error=error, metric=None)
        if not blocking.any():
            return objective
        nominal = capped(objective.nominal_velocity, self.dynamics.max_speed)
        return replace(
            objective, feedforward=objective.feedforward + sidestep(linear, rows.least, nominal, blocking)
        )

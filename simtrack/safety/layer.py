"""The safety layer: from an objective to a control that keeps the input limits and the barriers.

The tracker, the safety filter and every other controller end their tick here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simtrack.barriers.margins import Margins
from simtrack.barriers.rows import BARRIER_GAIN, BarrierRows, braking_factors, least_slopes, stopping_factors
from simtrack.barriers.safe_set import ROUNDING, NearBarriers, SafeSet
from simtrack.base.arrays import Floats, capped, largest_of, lengths
from simtrack.dynamics import dynamics_for
from simtrack.dynamics.speed import SpeedRows
from simtrack.model.control import Event, Setup, Status
from simtrack.model.rows import Constraint
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.backup import BackupCheck
from simtrack.safety.deadlock import DeadlockBreaker
from simtrack.safety.delay import DelayPredictor
from simtrack.safety.drift import ground_speeds, widened_to_fit
from simtrack.safety.errands import ERRAND_GAIN, as_errands, errand_velocities, with_errands
from simtrack.safety.neighbours import NeighbourBarriers, neighbour_barriers, sensed_barrier
from simtrack.safety.qp import Answer, Objective, TickQP
from simtrack.safety.routes import router_of
from simtrack.safety.solver import SolverError
from simtrack.safety.warm_start import warm_start


@dataclass(eq=False, slots=True)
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
    once is its position. The barriers' `gain` is α dt.
    """

    def __init__(self, setup: Setup, count: int, dimension: int, gain: float = BARRIER_GAIN) -> None:
        self.dynamics = dynamics_for(setup, count, dimension)
        self._setup, self._delay = setup, DelayPredictor(setup)
        self._safe_set, self._gain, self._usual_gain = SafeSet(setup, count, dimension), gain, gain
        self._limited, self._time = setup.max_speed is not None, setup.start_time + setup.delay
        can_pass = setup.safety == "full" and dimension > 1
        self._deadlocks = DeadlockBreaker(self.dynamics.max_speed, dimension) if can_pass else None
        self._qp, self._backup = TickQP(), BackupCheck(self._safe_set, setup.homes)
        self._errands: Floats | None = None
        self._margins = Margins()
        self._margins.use(setup, count, dimension)

    @property
    def homes(self) -> Floats | None:
        """Where the vehicles would hold after the last control, (M, d)."""
        return self._backup.homes

    def predict(self, state: State, dt: float, errands: Floats | None = None) -> State:
        """The state in which the next control will find the fleet, at the points that controllers steer.

        On this tick, a facility whose row of `errands` (M, d) is not NaN heads there, whatever else is asked.
        """
        self._measured, self._errands = state.positions, as_errands(errands, state.positions)
        hurried = self._errands is not None and self.dynamics.holonomic and self.dynamics.stops_at_once
        self._gain = ERRAND_GAIN if hurried else self._usual_gain
        now, known = self._time - self._setup.delay, self.dynamics.drift
        if (drift := widened_to_fit(known, now, state.positions, self.dynamics.max_speed)) is not known:
            self._setup = replace(self._setup, vehicle=replace(self._setup.vehicle, drift=drift))
            self.dynamics = dynamics_for(self._setup, *state.positions.shape)
        state = self._delay.predict(self.dynamics, state, now, dt)
        return state.at(self.dynamics.steered(state))

    def planning_setup(self, dt: float) -> Setup:
        """The setup for routes and plans, with the margin that the vehicles need."""
        return replace(self._setup, margin=self._setup.margin + self.dynamics.margin(dt))

    def nearest(
        self,
        state: State,
        velocity: Floats,
        dt: float,
        aims: Floats | None = None,
        neighbours: Neighbours | None = None,
    ) -> Decision:
        """The safe control nearest to `velocity` (M, d)."""
        allowed = capped(velocity, self._top_speeds(state, velocity))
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
        if self._errands is not None:
            router = router_of(self.planning_setup(dt), state.positions.shape[1])
            velocity, ways = errand_velocities(state.positions, self._errands, router, dynamics, dt)
            velocity = capped(velocity, self._top_speeds(state, velocity))
            objective, aims = with_errands(objective, aims, self._errands, velocity, ways)
            # A capacity row would drive a facility off its way to shed load. The prices alone hold the loads.
            constraints = ()
        others = None
        if neighbours is not None:
            others = neighbour_barriers(self._setup, dynamics, state, neighbours, self._time, dt)
        stops_at_once = dynamics.stops_at_once and others is None
        if objective.gain and not stops_at_once:
            error = dynamics.tracking_error(objective.error, objective.feedforward, objective.gain, dt)
            objective = replace(objective, error=error)

        # The rows: ∂h/∂y u + ∂h/∂t ≥ −α h for each barrier within reach, and the speed limits.
        max_speed = self._top_speeds(state, objective.nominal_velocity)
        barriers, reach_speed = self._barrier_rows(state, objective.nominal_velocity, max_speed, others, dt)
        speed_limits = SpeedRows(max_speed, objective.error.shape[1]) if self._limited else None

        # The QP. If it fails, the fleet only backs out of crossed barriers.
        if self._deadlocks is not None:
            objective = self._deadlocks.unblocked(objective, barriers, aims, dt, self._errands is not None)
        answer, events = self._solve(objective, constraints, barriers, speed_limits, max_speed)
        wanted = answer.velocity if answer else barriers.recovery if barriers else 0 * state.positions

        # The check: the solver is only as exact as its tolerance, and knows nothing of inertia.
        wanted = capped(wanted, np.minimum(self._top_speeds(state, wanted), reach_speed))
        if stops_at_once:
            near = None if barriers is None else barriers.near
            wanted = wanted if near is None else wanted * stopping_factors(near, wanted, dt)[:, None]
            control, velocity = self._straight_step(state, wanted, dt)
        else:
            control, velocity = self._step_with_backup(state, wanted, barriers, others, dt)
            near, events = self._backup.near, events + self._backup.events

        events = self._crossings(near, neighbours) + events
        status: Status = "fallback" if answer is None else "relaxed" if self._margins.crossed else "ok"
        self._delay.record(control, dt)
        self._time += dt
        answer = answer and answer._replace(velocity=wanted)
        return Decision(velocity, control, answer, objective.lyapunov, status, events)

    def braked(self, state: State, control: Floats, t: float, dt: float) -> Floats:
        """`control` with each facility slowed so that its step at `t`, from its true place, is safe."""
        dynamics = self.dynamics
        if not dynamics.stops_at_once:
            return self._backup.checked(dynamics, state, dynamics.admissible(state, control, dt), t, dt)
        velocity = dynamics.mean_velocity(state, control, dt)
        if (near := self._safe_set.near(t, state.positions, lengths(velocity) * (dt / self._gain))) is None:
            return control
        return dynamics.slowed(control, braking_factors(near, velocity, self._gain, dt))

    def _top_speeds(self, state: State, velocity: Floats) -> Floats:
        dynamics = self.dynamics
        return ground_speeds(dynamics.max_speed, dynamics.drift, self._time, state.positions, velocity)

    def _barrier_rows(
        self, state: State, nominal: Floats, max_speed: Floats, others: NeighbourBarriers | None, dt: float
    ) -> tuple[BarrierRows | None, float]:
        """The rows that could bind, and the speed at which a step could reach a barrier that has none."""
        dynamics, centres, radii = self.dynamics, state.positions, None
        if others is not None or not dynamics.stops_at_once:
            sets = dynamics.backup_set(state, dt)
            centres, radii = sets.centres, sets.radii + dynamics.buffer(dt)

        def binding_at(speed: float) -> NearBarriers | None:
            reach = np.minimum(max_speed, speed) * (dt / self._gain)
            return self._safe_set.near(self._time, centres, reach, radii, others.wider if others else None)

        speed, reversal = 2 * largest_of(lengths(nominal)), dynamics.reversal_time(state)
        if (near := binding_at(speed)) is not None:
            # A barrier that is crossed, or that closes in, calls for a speed of its own.
            needed = least_slopes(near.linear, self._gain, dt, reversal)
            if ((needed > 0) & ((near.linear.values < 0) | (near.linear.rates < 0))).any():
                speed += 2 * float(needed.max())
                near = binding_at(speed)
        rows = None if near is None else BarrierRows(near, self._gain, max_speed, dt, reversal)
        return rows, speed / self._gain

    def _solve(
        self,
        objective: Objective,
        constraints: Sequence[Constraint],
        barriers: BarrierRows | None,
        speed_limits: SpeedRows | None,
        max_speed: Floats,
    ) -> tuple[Answer | None, tuple[Event, ...]]:
        """The QP's answer, or None and an event if it fails even with the barriers relaxed."""
        every = [each for each in (*constraints, barriers, speed_limits) if each is not None]
        guess = warm_start(objective, max_speed)
        while True:
            try:
                return self._qp.solve(objective, every, guess), ()
            except SolverError as error:
                if barriers is None or not barriers.relax():
                    return None, (Event("fallback", f"{error}; the facilities stop tracking"),)
            for constraint in every:
                constraint.restart()

    def _straight_step(self, state: State, wanted: Floats, dt: float) -> tuple[Floats, Floats]:
        """The control and the velocity of vehicles that stop at once. One that must turn is checked again."""
        control = self.dynamics.control_for(state, wanted, dt)
        if not self.dynamics.holonomic:
            control = self.braked(state, control, self._time, dt)
        velocity = self.dynamics.mean_velocity(state, control, dt).copy()
        self._backup.homes = state.positions + dt * velocity
        return control, velocity

    def _step_with_backup(
        self,
        state: State,
        wanted: Floats,
        rows: BarrierRows | None,
        others: NeighbourBarriers | None,
        dt: float,
    ) -> tuple[Floats, Floats]:
        """The control nearest to `wanted` that leaves a safe backup, and its mean velocity over the ground.

        A vehicle that is to stand still, as all are when the QP fails, flies its backup.
        """
        dynamics, speeds = self.dynamics, lengths(wanted)
        drift = dynamics.drift.at(self._time, state.positions)
        control = self._backup.checked(
            dynamics,
            state,
            dynamics.control_for(state, wanted - drift, dt),
            self._time,
            dt,
            holding=speeds <= ROUNDING * speeds.max(),
            escape=None if rows is None else rows.recovery,
            neighbours=None if others is None else others.required,
        )
        return control, dynamics.mean_velocity(state, control, dt) + drift

    def _crossings(self, near: NearBarriers | None, neighbours: Neighbours | None) -> tuple[Event, ...]:
        """Check the margins where the fleet was measured. With no delay, safe backup sets vouch for them."""
        if not (self._setup.delay or self._margins.crossed or (near is not None and near.crossed)):
            return ()
        sensed = None if neighbours is None else sensed_barrier(self._setup, neighbours)
        now = max(self._time - self._setup.delay, 0.0)
        return self._margins.check(now, self._measured, self.dynamics.noise, neighbours=sensed)

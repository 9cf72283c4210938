"""`clf-cbf-full` while the demand moves: one whole QP (13) a tick, centred on the feedforward.

    minimise |z' − z'_ff|² + q δ²    subject to    ∇F·z' + ∂F/∂t ≤ −μ F + δ    and the barriers

The assignment is part of the state z, so it is carried from tick to tick, a row for each point's id.
"""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from scipy.special import softmax

from simtrack.base.arrays import Floats, as_number
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError
from simtrack.baselines.controllers.rival import Rival
from simtrack.baselines.flow.programs import clf_cbf_velocity
from simtrack.baselines.flow.state import WholeState, interior, refuse_above
from simtrack.baselines.flow.whole_energy import STIFFNESS, WholeEnergy
from simtrack.baselines.flow.whole_qp import LONGEST_STEP, MOST_UNKNOWNS, WHY_NO_MORE, restored, solve_whole
from simtrack.energy import numpy_reference
from simtrack.energy.curvature import TRACKING_FLOOR, Curvature, curvature
from simtrack.energy.moments import Moments
from simtrack.energy.prices import solve_prices
from simtrack.estimation.observation import Observation, usable_gain
from simtrack.model.control import Command, Event, Feedforward, Setup
from simtrack.model.placement import Problem
from simtrack.placement.idle import badly_served
from simtrack.safety.solver import SolverError

_NUDGE = 0.01  # the share of the tracker's feedback that is added at a saddle
_IDLE_SHARE = 0.02  # of an even share


class FullController(Rival):
    """`gain` is the rate at which the most loaded facility closes its error; lighter ones are slower."""

    def __init__(
        self,
        setup: Setup,
        *,
        feedforward: str = "exact",
        gain: float | None = None,
        beta: float | None = None,
    ) -> None:
        gain = None if gain is None else as_number("gain", gain)
        super().__init__(setup, gain=gain, beta=None if beta is None else as_number("beta", beta))
        self._feedforward = one_of("feedforward", feedforward, get_args(Feedforward))
        self._ids: Any = None
        self._rows: dict[Any, Floats] = {}

    def step(
        self,
        facilities: Floats,
        points: Floats,
        dt: float,
        *,
        ids: Any = None,
        weight_rates: Floats | None = None,  # a controller is given these only if it names them
        **demand: Any,
    ) -> Command:
        """As `Tracker.step`. Without `ids`, points are known by their order while N stays the same."""
        self._ids = ids
        command = super().step(facilities, points, dt, weight_rates=weight_rates, **demand)
        if command.soft_loads is None:
            self._rows = {}
            return replace(command, soft_loads=np.zeros(len(command.velocity)))
        return command

    def command(self, problem: Problem, seen: Observation) -> Command:
        refuse_above(MOST_UNKNOWNS, "clf-cbf-full", problem, WHY_NO_MORE)
        positions, gain = seen.positions, usable_gain(self.gain, seen.dt, 1.0)
        beta = self.next_beta(problem, seen, gain)
        if problem.cost.covers:
            problem = replace(problem, cost=problem.cost.smoothed(beta))
        # The prices serve the feedforward and the points that are new; the feedback never sees them.
        moments = solve_prices(self.energy(problem, seen), positions, self.prices, beta).moments
        self.prices = moments.prices
        names = self._names(len(problem.points))
        assignment = interior(numpy_reference.assignment(problem, positions, self.prices, beta))
        for row, name in enumerate(names):
            if len(known := self._rows.get(name, ())) == problem.count:
                assignment[row] = known
        try:
            command, assignment = self._steer(problem, seen, moments, WholeState(assignment, positions), gain)
        except SolverError as error:
            self._rows = {}
            events = (*seen.events, Event("fallback", str(error)))
            loads = moments.loads * seen.total_weight
            return Command(0 * positions, loads, "fallback", beta=beta, events=events)
        self._rows = dict(zip(names, assignment, strict=True))
        return command

    def _names(self, count: int) -> list[Any]:
        if self._ids is None:
            return [(count, row) for row in range(count)]
        ids = np.asarray(self._ids)
        if ids.shape != (count,) or len(set(ids.tolist())) != count:
            raise InputError(f"ids must be {count} different values, one a point")
        return ids.tolist()

    def _steer(
        self, problem: Problem, seen: Observation, moments: Moments, state: WholeState, gain: float
    ) -> tuple[Command, Floats]:
        """The command, and the assignment one tick on."""
        energy = WholeEnergy(problem, moments.beta, state)
        state = restored(energy, state)  # points that enter or leave make the loads jump
        z = energy.pack(state)
        rate = LONGEST_STEP / seen.dt  # α and μ, and the QP's unit of time
        # A tick cannot adapt its length, and would make the fractions below this floor oscillate.
        floor = energy.stable_floor(gain * seen.dt / STIFFNESS)
        value = energy.evaluate(z)[0]
        slopes = energy.along_rows(z, energy.evaluate(z, floor)[1])
        curved = curvature(moments, TRACKING_FLOOR)
        assignment_rate, feedforward, drift = self._anticipate(problem, seen, moments, curved, state)
        centre = energy.pack_rates(assignment_rate, feedforward) / rate

        height = energy.height(value)
        fall = height + float(slopes @ centre) + drift / (energy.unit * rate)
        slack_weight = gain / (rate * STIFFNESS * height)
        answer = clf_cbf_velocity(slopes, fall, slack_weight, energy.barriers(z).around(centre), solve_whole)

        u = centre + answer.u
        velocity = rate * energy.unpack_rates(u)[1]
        if curved.saddle:  # facilities on one spot feel the same pull, and would never part
            velocity -= _NUDGE * gain * curved.error.reshape(velocity.shape)
        # The pull on a facility goes with its mass, so one that serves next to nothing would hardly move.
        light = moments.masses < _IDLE_SHARE * np.minimum(1 / problem.count, problem.bounds.upper)
        idle, places = badly_served(problem, state.locations, light)
        velocity[idle] = gain * (places - state.locations[idle])
        command = Command(
            velocity,
            state.loads(problem) * seen.total_weight,
            feedforward=feedforward,
            free_energy=value * energy.unit,
            beta=moments.beta,
            events=seen.events,
        )
        return command, energy.unpack(z + LONGEST_STEP * min(energy.longest_step(z, u), 1.0) * u).assignment

    def _anticipate(
        self, problem: Problem, seen: Observation, moments: Moments, curved: Curvature, state: WholeState
    ) -> tuple[Floats, Floats, float]:
        """P' and y' of the moving minimum, and ∂F/∂t. Differences over the tick keep P inside (0, 1)."""
        assignment, positions, dt = state.assignment, state.locations, seen.dt
        if self._feedforward == "none" or (seen.velocities is None and seen.weight_rates is None):
            return np.zeros_like(assignment), np.zeros_like(positions), 0.0
        velocity = curved.feedforward if self._feedforward == "exact" else moments.momentum / curved.scale**2
        price_rate = curved.price_rates(velocity)
        price_rate[curved.binding] += curved.drift
        velocity = velocity.reshape(positions.shape)

        cost = problem.cost.value
        later = problem.points if seen.velocities is None else problem.points + dt * seen.velocities
        now = cost(problem.points, positions)
        change = cost(later, positions + dt * velocity) - now + dt * price_rate * problem.consumption_matrix()
        moved = softmax(np.log(assignment) - moments.beta * change, axis=1)
        drift = problem.weights @ np.vecdot(assignment, cost(later, positions) - now) / dt
        if seen.weight_rates is not None:
            drift += seen.weight_rates @ np.vecdot(assignment, now + np.log(assignment) / moments.beta)
        return (moved - assignment) / dt, velocity, float(drift)

"""What keeps any controller's command within the speed limits and the barriers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simtrack.control.barriers import STANDING, Barriers, Surroundings
from simtrack.control.deadlock import RightOfWay, in_the_way, sidestep
from simtrack.control.qp import Objective, TickQP
from simtrack.control.rows import BUFFER, SAFETY_RATE, Family, SafetyRows, SpeedRows
from simtrack.control.solver import SolverError
from simtrack.control.warm_start import within_speed
from simtrack.model.arrays import Floats, as_amounts, capped, lengths
from simtrack.model.control import Event, Setup, Status

# A command is cut to this many times the speed limit before the QP, lest one far facility swamp the rest.
EAGERNESS = 300.0
_TOUCH = 0.05


@dataclass(frozen=True, eq=False, slots=True)
class Decision:
    """A safe velocity (M, d), and the QP's z."""

    velocity: Floats
    z: Floats | None = None
    status: Status = "ok"
    events: tuple[Event, ...] = ()


class Safety:
    """The speed and safety side of the QP, for `count` facilities.

    `touching` says whether a facility was at a barrier on the last tick.
    """

    def __init__(self, setup: Setup, count: int, dimension: int) -> None:
        self.limited = setup.max_speed is not None
        self.max_speed = (
            as_amounts("max_speed", setup.max_speed, (count,)) if self.limited else np.full(count, np.inf)
        )
        self._surroundings = Surroundings(setup, count, dimension)
        self._qp, self._right_of_way = TickQP(), RightOfWay(self.max_speed)
        self._recovering = False
        self.touching = False

    def filtered(self, positions: Floats, wish: Floats, dt: float, targets: Floats | None = None) -> Decision:
        """The safe velocity nearest to `wish`."""
        objective = Objective(
            capped(wish, self.max_speed), np.zeros_like(wish), 0.0, np.ones(wish.size), None
        )
        return self.decide(positions, objective, dt, (), None if targets is None else targets - positions)

    def decide(
        self,
        positions: Floats,
        objective: Objective,
        dt: float,
        families: Sequence[Family],
        aims: Floats | None,
    ) -> Decision:
        """Solve the QP with `families` and the safety and speed rows. If it fails, only recover.

        `aims` (M, d) lead from each facility to its target; None means as far as it can go.
        """
        wish = objective.wish
        fastest = 2 * float(lengths(wish).max())
        barriers = self._surroundings.near(
            positions, np.minimum(self.max_speed, fastest) * (dt / SAFETY_RATE)
        )
        crossed = barriers is not None and barriers.values.min() < 0
        if crossed:
            assert barriers is not None
            fastest += 2 * SAFETY_RATE * (BUFFER * barriers.sizes - barriers.values).max() / dt
            barriers = self._surroundings.near(
                positions, np.minimum(self.max_speed, fastest) * (dt / SAFETY_RATE)
            )
        families, still, failure = [*families], np.zeros_like(positions), None
        if barriers is not None:
            rows = SafetyRows(barriers, self.max_speed, dt)
            families.append(rows)
            still = rows.recovery
            objective = self._unblocked(objective, rows, positions, aims, dt)
        if self.limited:
            families.append(SpeedRows(self.max_speed, positions.shape[1]))
        try:
            velocity, z = self._qp.solve(objective, families, _head_start(objective, self.max_speed))
        except SolverError as error:
            velocity, z, failure = still, None, Event("fallback", f"{error}; the facilities stop tracking")
        # No facility may outrun the reach for which its barriers were gathered.
        velocity = capped(velocity, np.minimum(self.max_speed, fastest / SAFETY_RATE))
        events: tuple[Event, ...] = ()
        if barriers is not None:
            velocity = _guarded(barriers, velocity, dt)
            if crossed and not self._recovering:
                events = (_crossing(barriers),)
        self._recovering = crossed
        self.touching = barriers is not None and bool((barriers.values < _TOUCH * barriers.sizes).any())
        if failure is not None:
            return Decision(velocity, None, "fallback", (*events, failure))
        return Decision(velocity, z, "relaxed" if crossed else "ok", events)

    def _unblocked(
        self, objective: Objective, rows: SafetyRows, positions: Floats, aims: Floats | None, dt: float
    ) -> Objective:
        if positions.shape[1] == 1:  # on a line nothing can pass
            return objective
        blocking = in_the_way(rows.barriers, aims)
        if aims is not None:
            objective = self._right_of_way.granted(objective, rows.barriers, blocking, positions, dt)
        if not blocking.any():
            return objective
        aside = sidestep(rows, capped(objective.wish, self.max_speed), blocking)
        return replace(objective, feedforward=objective.feedforward + aside)

    def guarded(self, positions: Floats, velocity: Floats, dt: float) -> Floats:
        """`velocity` with each facility slowed, never turned, so that no barrier is crossed."""
        barriers = self._surroundings.near(positions, lengths(velocity) * (dt / SAFETY_RATE))
        if barriers is None:
            return velocity
        # Braking early leaves the gap that a facility needs to slide along a barrier.
        least = SAFETY_RATE * np.minimum(BUFFER / 2 * barriers.sizes - barriers.values, 0) / dt
        paired = barriers.second != STANDING
        first = np.vecdot(barriers.normals, velocity[barriers.first])
        second = -np.vecdot(barriers.normals, velocity[barriers.second]) * paired
        closing, opening = (
            np.minimum(first, 0) + np.minimum(second, 0),
            np.maximum(first, 0) + np.maximum(second, 0),
        )
        allowed = np.divide(2 * least - opening, closing, out=np.ones(len(least)), where=closing < 0)
        factors = np.ones(len(velocity))
        np.minimum.at(factors, barriers.first[first < 0], allowed[first < 0])
        np.minimum.at(factors, barriers.second[second < 0], allowed[second < 0])
        return _guarded(barriers, velocity * factors[:, None], dt)


def _head_start(objective: Objective, max_speed: Floats) -> Floats:
    wish = objective.wish
    allowed = capped(wish, max_speed)
    if allowed is wish or objective.metric is None:
        return allowed
    return within_speed(wish, objective.error, objective.gain, objective.scale, objective.metric, max_speed)


def _guarded(barriers: Barriers, velocity: Floats, dt: float) -> Floats:
    """The last word, exact where the solver is not: a facility that would cross a barrier stops."""
    # Recovery may stall within the solver's tolerance, which must not freeze a facility.
    gaps = np.where(barriers.values < 0, 1e-2 * BUFFER * barriers.sizes, 0.9 * barriers.values)
    while (crossing := dt * barriers.rates(velocity) < -gaps).any():
        stopped = np.zeros(len(velocity) + 1, bool)
        stopped[barriers.first[crossing]] = stopped[barriers.second[crossing]] = True
        velocity = velocity * ~stopped[:-1, None]
    return velocity


def _crossing(barriers: Barriers) -> Event:
    worst = barriers.values.argmin()
    other = barriers.second[worst]
    what = "an obstacle's margin" if other == STANDING else f"the separation from facility {other}"
    return Event(
        "relaxed", f"{-barriers.values[worst]:.3g} inside {what}; recovering", int(barriers.first[worst])
    )

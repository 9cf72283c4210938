"""Two classic patrols: a lawnmower sweep, and ergodic control. Both ignore the load limits."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from simtrack.base.arrays import Floats, Integers, capped, lengths
from simtrack.baselines.controllers.rival import Rival
from simtrack.estimation.observation import Observation
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem

# With no range, a facility is taken to cover this share of the ground's longest side. With no top speed,
# it goes this share of its range in a tick.
_RANGE, _PACE = 0.05, 0.25
_MOST_LANES, _MOST_MODES = 10_000, 2_500
# The ergodic controller takes the spectrum of the demand anew after so many ticks.
_SPECTRUM_TICKS = 25


def _ground(setup: Setup, problem: Problem, dt: float) -> tuple[Floats, float, Floats]:
    """The box to patrol, (2, d), the least range, and the speeds (M,)."""
    points = problem.points
    box = np.array([points.min(axis=0), points.max(axis=0)]) if setup.domain is None else setup.domain.box
    reach = setup.sensing_range if setup.range is None else float(np.min(setup.range))
    reach = reach if reach < np.inf else _RANGE * np.ptp(box, axis=0).max() or 1.0
    speed = _PACE * reach / dt if setup.max_speed is None else setup.max_speed
    return box + np.c_[[-1, 1]] * reach * (box[0] == box[1]), reach, np.full(problem.count, speed, float)


class Lawnmower(Rival):
    """One closed tour, in lanes two ranges wide. The fleet follows it evenly spaced, at its least speed."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tour: Floats | None = None
        self._gone: Floats = np.empty(0)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        super().reconfigure(setup, kept)
        if len(kept) != len(self._gone):
            self._tour = None

    def command(self, problem: Problem, seen: Observation) -> Command:
        if self._tour is None:
            box, reach, speeds = _ground(self.setup, problem, seen.dt)
            self._tour, self._speed = _lanes(box, reach), speeds.min()
            self._along = np.append(0, lengths(np.diff(self._tour, axis=0)).cumsum())
            slots = self._along[-1] * np.arange(problem.count) / problem.count
            self._gone = slots[linear_sum_assignment(cdist(seen.positions, self._places(slots)))[1]]
        self._gone = (self._gone + self._speed * seen.dt) % self._along[-1]
        targets = self._places(self._gone)
        velocity = (self._places(self._gone + self._speed * seen.dt) - targets) / seen.dt
        return Command((targets - seen.positions) / seen.dt, feedforward=velocity, targets=targets)

    def _places(self, gone: Floats) -> Floats:
        assert self._tour is not None
        return np.column_stack(
            [np.interp(gone % self._along[-1], self._along, axis) for axis in self._tour.T]
        )


def _lanes(box: Floats, reach: float) -> Floats:
    """The corners of a tour of the box in lanes along its longest side, and straight back to the first."""
    sides = np.ptp(box, axis=0)
    longest, *others = np.argsort(-sides, kind="stable")
    inset = min(reach, sides[longest]) / 3
    tour = np.tile(box[0], (2, 1)).astype(float)
    tour[:, longest] = box[:, longest] + [inset, -inset]
    for axis in others:
        count = int(min(np.ceil(sides[axis] / (2 * reach)), _MOST_LANES ** (1 / len(others))))
        step = np.eye(len(sides))[axis] * sides[axis] / count
        tour = np.concatenate([tour[:: (-1) ** k] + (k + 0.5) * step for k in range(count)])
    return np.vstack([tour, tour[0]])


class Ergodic(Rival):
    """Spectral multiscale coverage (Mathew and Mezić 2011), with modes down to the size of a range.

    At top speed, it steers the cosine spectrum of the time spent so far toward that of the demand. For a
    stale density φ that is the spectrum of √φ, which is the share of time that gives the least mean age.
    """

    takes = Rival.takes | {"ages"}

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._ticks, self._density = 0, np.empty(0)

    def step(
        self, facilities: Floats, points: Floats, dt: float, *, ages: Any = None, **more: Any
    ) -> Command:
        if ages is not None:
            # A cell in range weighs nothing, so its density is remembered.
            known = self._density if len(self._density) == len(ages) else np.zeros(len(ages))
            self._density = np.divide(more["weights"], ages, out=known, where=ages > 0)
            more |= {"weights": np.sqrt(self._density), "weight_rates": None}
        return super().step(facilities, points, dt, **more)

    def command(self, problem: Problem, seen: Observation) -> Command:
        box, reach, speeds = _ground(self.setup, problem, seen.dt)
        if not self._ticks:
            self._corner, sides = box[0], np.ptp(box, axis=0)
            counts = np.ceil(sides / reach).clip(2, _MOST_MODES ** (1 / len(sides))).astype(int)
            modes = np.indices(counts).reshape(len(sides), -1).T
            self._waves, self._excess = np.pi * modes / sides, np.zeros(len(modes))
            # The Sobolev weights, over the squared norms of the cosines.
            scaled = 1 + lengths(self._waves * sides.max()) ** 2
            self._weights = scaled ** (-(len(sides) + 1) / 2) * 2.0 ** np.count_nonzero(modes, axis=1)
        if self._ticks % _SPECTRUM_TICKS == 0:
            parts = np.array_split(np.arange(len(problem.points)), len(problem.points) // 256 + 1)
            self._wanted = sum(
                problem.weights[rows] @ np.cos(self._phases(problem.points[rows])).prod(axis=2)
                for rows in parts
            )
        self._ticks += 1
        phases = self._phases(seen.positions)
        values = np.cos(phases).prod(axis=2)
        self._excess += seen.dt * (values - self._wanted).sum(axis=0)
        descent = np.einsum(
            "k,jk,jka,ka->ja", self._weights * self._excess, values, np.tan(phases), self._waves
        )
        return Command(capped(descent / (lengths(descent)[:, None] + 1e-300) * 2 * speeds[:, None], speeds))

    def _phases(self, places: Floats) -> Floats:
        return (places - self._corner)[:, None] * self._waves

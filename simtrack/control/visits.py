"""Looking and patrolling as anchors of the spring, so that limits and barriers hold throughout."""

from dataclasses import replace

import numpy as np

from simtrack.assignment.whole import whole_assignment
from simtrack.base.arrays import Floats, Integers, means
from simtrack.base.errors import InputError
from simtrack.control.spring import TIGHTEST, Pull
from simtrack.control.sweeps import Sweeper
from simtrack.energy.overload import widen_limits
from simtrack.estimation.observation import Observation
from simtrack.model.control import Setup
from simtrack.model.placement import Problem


class Visits:
    """Sends each of `count` facilities on the runs that its `Sweeper` chooses, within its own priced cell."""

    def __init__(self, setup: Setup, count: int, explore: float) -> None:
        self._setup, self._count, self._explore = setup, count, explore
        self._sweepers: list[Sweeper] = []
        self._neglect: Floats | None = None
        self._posts: tuple[Floats, Floats] | None = None
        self.patrols = False

    def watch(self, uncertainty: Floats | None, ages: Floats | None) -> None:
        """Take in this tick's arrays, (N,) each. With `ages` the fleet `patrols`, and otherwise it looks."""
        if self.patrols != (ages is not None):
            self.patrols, self._sweepers = ages is not None, []
        given = ages if self.patrols else uncertainty
        self._neglect = None if given is None else np.asarray(given, float)

    def pull(self, pull: Pull, seen: Observation, prices: Floats) -> Pull:
        """The planned `pull`, but with each facility that is on a run pinned to its aim."""
        problem, positions, count = seen.problem, seen.positions, self._count
        assert problem is not None
        if self._neglect is None:
            return pull
        name = "ages" if self.patrols else "uncertainty"
        if np.shape(self._neglect) != problem.weights.shape:
            raise InputError(f"{name} must have shape {problem.weights.shape}, not {np.shape(self._neglect)}")
        if not self._sweepers:
            self._sweepers = [
                Sweeper(self._setup, j, positions.shape, self._explore, self.patrols) for j in range(count)
            ]
        if due := [j for j, sweeper in enumerate(self._sweepers) if sweeper.due(seen.time)]:
            labels = self._cells(problem, positions, prices)
            for j in due:
                cell = (each[labels == j] for each in (problem.points, problem.weights, self._neglect))
                self._sweepers[j].choose(seen.time, seen.dt, positions[j], *cell)
        aims = np.array([sweeper.aim for sweeper in self._sweepers])
        sent = np.isfinite(aims[:, 0])
        return replace(
            pull,
            strengths=np.where(sent, TIGHTEST, pull.strengths),
            places=np.where(sent[:, None], aims, pull.places),
            goals=np.where(sent[:, None], aims, pull.goals),
            pinned=pull.pinned | sent,
            plans=None if pull.plans is None else np.where(sent[:, None, None], np.nan, pull.plans),
        )

    def _cells(self, problem: Problem, positions: Floats, prices: Floats) -> Integers:
        """Each point's facility, by cost and price.

        A patrol's cell would roam with it. So load limits share out the density itself, not times its age,
        among posts that lie in the middles of their cells.
        """
        ages, limited = self._neglect, problem.bounds.lower.any() or np.isfinite(problem.bounds.upper).any()
        if self.patrols and limited and ages is not None and problem.weights[ages > 0].any():
            posts, prices = self._posts or (positions, np.zeros(self._count))
            density = np.divide(problem.weights, ages, out=np.zeros(len(ages)), where=ages > 0)
            ground = widen_limits(replace(problem, weights=density / density.sum()))[0]
            labels, prices = whole_assignment(ground, posts, prices)
            middles = means(labels, problem.points, np.ones(len(labels)), self._count)
            self._posts = np.where(np.isin(range(self._count), labels)[:, None], middles, positions), prices
            return labels
        used = 1.0 if problem.consumption is None else problem.consumption[:, None]
        return (problem.cost.value(problem.points, positions) + used * prices).argmin(axis=1)

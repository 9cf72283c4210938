"""The outer loop that the paper's methods share: settle, nudge, double β.

The free facilities start at the demand's centre, or at a given start. P is the Gibbs assignment there, tilted
until it is within the limits. A given list of βs is followed as it is. One β is annealed up to, unless there
is a start. The constants below are ours, and have no unit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.baselines.flow.state import WholeState, feasible_state, sizes_at
from simtrack.model.placement import Problem, Search, SoftPlacement, Stage
from simtrack.placement.idle import IDLE_SHARE, badly_served

_GROWTH = 2.0
# Sharpness is β × cost.
_FIRST_SHARPNESS = 0.4  # squared distance first splits at ½ or above
_START_SHARPNESS = 4.0  # keeps a given start in its valley
_LAST_SHARPNESS = 300.0  # the entropy no longer matters
_NO_COST = 1e-8  # as a share of the cost from the demand's centre
_MOST_LEVELS = 60
_NUDGE = 0.02  # in typical distances


class CutShort(Exception):
    """Ends a solve with the state that it has reached. A `Search.progress` may raise it."""


@dataclass(frozen=True, eq=False)
class Level:
    """One β to settle at, from `state`, calling `tell` after each step."""

    problem: Problem
    beta: float
    state: WholeState
    last: bool
    tell: Callable[[WholeState], None]

    @property
    def tolerance(self) -> float:
        """Settled means that a step lowers F by no more than this share of the cost."""
        return 1e-7 if self.last else 1e-5


def anneal(problem: Problem, search: Search, settle: Callable[[Level], bool]) -> SoftPlacement:
    """Run `settle`, which says whether it converged, at each β in turn from a feasible start."""
    run, random = _Run(problem, search), np.random.default_rng(search.seed)
    stages = []
    for beta, last in run.levels():
        cut_short = False
        try:
            converged = settle(Level(problem, beta, _nudged(problem, run.state, random), last, run.tell))
        except CutShort:
            converged, cut_short = False, True
        stages.append(Stage(beta, run.state.locations, run.state.cost(problem)))
        if cut_short:
            break
    state = run.state
    loads, cost = state.loads(problem), stages[-1].cost
    return SoftPlacement(
        state.locations, lambda: state.assignment, cost, loads, converged, run.steps, (*stages,)
    )


class _Run:
    """The latest state, the count of steps, and the schedule of β."""

    def __init__(self, problem: Problem, search: Search) -> None:
        self._problem, self._search = problem, search
        self._done, self.steps = 0.0, 0
        locations = np.tile(problem.weights @ problem.points, (problem.count, 1))
        spread = _nearest_cost(problem, locations[:1])
        self._no_cost = _NO_COST * spread
        if search.start is None:
            locations[: problem.fixed] = search.fixed
            self._first = _FIRST_SHARPNESS / (spread or 1.0)
        else:
            locations = search.start
            self._first = _START_SHARPNESS / (max(_nearest_cost(problem, locations), 1e-4 * spread) or 1.0)
        self.state = feasible_state(problem, locations, min([self._first, *(search.betas or ())]))

    def tell(self, state: WholeState) -> None:
        if self.steps == self._search.max_iterations:
            raise CutShort
        self.state, self.steps = state, self.steps + 1
        self._search.progress(self._done)

    def levels(self) -> Iterator[tuple[float, bool]]:
        """Each β, and whether it is expected to be the last."""
        rising, given = self._first * _GROWTH ** np.arange(_MOST_LEVELS), self._search.betas
        if given is not None:
            lead_in = self._search.start is None and len(given) == 1
            betas = [*rising[rising < given[0]], *given] if lead_in else given
            for index, beta in enumerate(betas):
                self._done = index / len(betas)
                yield float(beta), index == len(betas) - 1
            return
        for index, beta in enumerate(rising):
            left = self._levels_left(beta)
            self._done = max(self._done, index / (index + left + 1))
            yield float(beta), not left
            if not left and not self._levels_left(_GROWTH * beta):
                return

    def _levels_left(self, beta: float) -> float:
        cost = sizes_at(self._problem, self.state).cost
        if cost <= self._no_cost or not self._no_cost:
            return 0.0
        return max(float(np.log(_LAST_SHARPNESS / (beta * cost)) / np.log(_GROWTH)), 0.0)


def _nearest_cost(problem: Problem, locations: Floats) -> float:
    nearest = problem.cost.value(problem.points, locations).argmin(axis=1)
    return sizes_at(problem, WholeState(nearest[:, None] == np.arange(len(locations)), locations)).cost


def _nudged(problem: Problem, state: WholeState, random: np.random.Generator) -> WholeState:
    """Part facilities on one spot, which feel the same pull, and move idle ones, which feel none."""
    offsets = _NUDGE * sizes_at(problem, state).length * random.standard_normal(state.locations.shape)
    offsets[: problem.fixed] = 0
    locations = state.locations + offsets
    if (idle := problem.weights @ state.assignment < IDLE_SHARE).any():
        rescued, targets = badly_served(problem, locations, idle)
        locations[rescued] = targets
    return replace(state, locations=locations)

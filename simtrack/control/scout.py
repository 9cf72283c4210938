"""Looking for a better minimum while tracking, a little on each tick.

The budget is counted in work, never in seconds, so a run repeats exactly on any machine.
"""

from dataclasses import dataclass, replace

import numpy as np

from simtrack.control.descent import can_descend, descend
from simtrack.control.matching import matched
from simtrack.control.moves import random_move, scattered
from simtrack.control.routing import Router
from simtrack.control.settle import Layout, Work, settle
from simtrack.energy.coarse import coarsened
from simtrack.energy.landscape import Landscape
from simtrack.energy.moments import Moments
from simtrack.energy.overload import relieved
from simtrack.energy.transport import pieces_at
from simtrack.energy.whole import in_whole_points
from simtrack.model.arrays import Floats, lengths
from simtrack.model.cost import SQUARED_DISTANCE
from simtrack.model.placement import Problem

import os


def _E(n, d):
    return float(os.environ.get(n, d))


_WORK_A_TICK = _E("WORK", 100_000)
_TRIALS_A_ROUND = int(_E("TRIALS", 6))
_LEAST_SAVING = _E("SAVING", 0.01)
# How far ahead the demand is read, as a share of the time that a facility needs to cross its cell.
_FORESIGHT = _E("FORE", 1.0)
# How long a saving is expected to last, as a share of the time that the demand takes to shift by a cell.
_LIFETIME = _E("LIFE", 1.0)
_POINTS_A_FACILITY = 30
_MOST_POINTS = 4000
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False, slots=True)
class Outlook:
    """One tick as the scout sees it: the fleet `here`, and the `locations` and `prices` it is following."""

    landscape: Landscape
    here: Moments
    locations: Floats
    prices: Floats
    gain: float


@dataclass(frozen=True, eq=False, slots=True)
class Proposal:
    """A layout worth the trip, each place under its facility, and the share of the cost that it saves."""

    locations: Floats
    prices: Floats
    saving: float


def cell_radius(moments: Moments) -> float:
    """The typical distance from a point to its facility, or the softness of a border if that is more."""
    return float(np.sqrt(2 * (abs(moments.cost) + 1 / moments.beta) / (moments.stiffness.sum() or 1.0)))


class Scout:
    """Works in rounds. Each tries a few moves on the demand as it will soon be, and weighs the best."""

    def __init__(self, seed: int, max_speed: Floats, router: Router | None) -> None:
        self._rng, self._max_speed, self._router = np.random.default_rng(seed), max_speed, router
        self._now: Outlook
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._round: Work[Proposal | None] | None = None
        self._rival: Layout | None = None
        self._credit = self._rival_age = 0.0

    def look(self, outlook: Outlook, dt: float) -> Proposal | None:
        """Do one tick's work; give a proposal if a round has just ended with one."""
        problem = outlook.landscape.problem
        if problem.count == 1 or not self._max_speed.all():
            return None
        self._now = outlook
        self._rival_age += dt
        self._credit = min(self._credit, 0) + _WORK_A_TICK + 4 * len(problem.points)
        while self._credit > 0:
            self._round = self._round or self._one_round()
            try:
                self._credit -= next(self._round)
            except StopIteration as stop:
                self._round = None
                return stop.value
        return None

    def _one_round(self) -> Work[Proposal | None]:
        now = self._now
        crossing = cell_radius(now.here) / self._max_speed.mean() + 1 / now.gain
        sketch = _sketch(_sample(now.landscape, _FORESIGHT * crossing))
        yield 20_000 + 60 * min(len(now.landscape.problem.points), _MOST_POINTS)
        incumbent = best = yield from self._descend(sketch, now.locations, now.prices)
        if self._rival is not None:
            rival = yield from self._descend(sketch, self._rival.locations, self._rival.prices)
            best = min(best, rival, key=lambda layout: layout.score)
        if best.score > (1 - _LEAST_SAVING) * incumbent.score:
            self._rival_age = 0.0
        for trial in range(_TRIALS_A_ROUND):
            move = scattered if trial == 0 and len(sketch.weights) < 100 else random_move
            found = yield from self._descend(sketch, *move(sketch, best, self._rng), best.score)
            best = min(best, found, key=lambda layout: layout.score)
        self._rival = None if best is incumbent else best
        if best.score >= (1 - _LEAST_SAVING) * incumbent.score:
            return None
        return (yield from self._weighed(sketch, incumbent, best))

    def _descend(
        self, sketch: Problem, locations: Floats, prices: Floats, to_beat: float = np.inf
    ) -> Work[Layout]:
        """A minimum of the cost, scored where the obstacles would let the facilities stand."""
        yield 15_000 + 2 * sketch.count * len(sketch.weights)
        layout = yield from descend(sketch, locations, prices, _TOLERANCE, to_beat, 30)
        places = layout.locations if self._router is None else self._router.freed(layout.locations)
        return (
            layout
            if places is layout.locations
            else replace(layout, score=_cost(sketch, places, layout.prices))
        )

    def _weighed(self, sketch: Problem, incumbent: Layout, best: Layout) -> Work[Proposal | None]:
        """Whether the saving, over the time it is likely to last, outweighs serving badly on the way.

        A saving that has already lasted counts for that long again, so a lasting one is taken in the end.
        """
        now = self._now
        positions, saving = now.here.locations, incumbent.score - best.score
        pieces = pieces_at(sketch, sketch.cost.value(sketch.points, best.locations), best.prices)[0]
        sizes = sketch.sizes()[pieces.points, 0] * pieces.fractions
        loads = np.bincount(pieces.facilities, sizes, sketch.count)
        order = matched(now.landscape.problem, positions, best.locations, loads)
        goal, prices = best.locations[order], best.prices[order]
        ways = (
            lengths(goal - positions) if self._router is None else self._router.route(positions, goal).lengths
        )
        trip = float((ways / self._max_speed).max()) + 1 / now.gain
        covered = np.minimum(
            self._max_speed * trip / 2 / np.maximum(ways, 1e-300), 1 - np.exp(-now.gain * trip / 2)
        )
        midway = _cost(sketch, positions + covered[:, None] * (goal - positions), prices)
        before = _cost(sketch, positions, now.here.prices)
        loss = trip * ((min(before, incumbent.score) + 4 * midway + best.score) / 6 - incumbent.score)
        yield 40_000 + 10 * sketch.count * len(sketch.weights)
        if saving * (_LIFETIME * _steadiness(now) + self._rival_age) <= loss:
            return None

        # The sketch is coarse and by now a little old. The verdict is the tracker's own free energy.
        now = self._now
        if now.landscape.problem.count != sketch.count:
            return None
        crossing = cell_radius(now.here) / self._max_speed.mean() + 1 / now.gain
        landscape, beta = Landscape(_sample(now.landscape, _FORESIGHT * crossing)), now.here.beta
        if _E("VERIFY", 1):
            old = yield from settle(landscape, now.locations, now.prices, beta, _TOLERANCE, 6)
            new = yield from settle(landscape, goal, prices, beta, _TOLERANCE, 6)
            if self._router is None and new.score > old.score - _LEAST_SAVING * abs(old.cost) / 2:
                return None
            goal, prices = new.locations, new.prices
        self._rival = None
        return Proposal(goal, prices, saving / incumbent.score)


def _sample(landscape: Landscape, ahead: float) -> Problem:
    """Up to some thousands of the points that have weight, where they will be after `ahead` seconds."""
    problem = landscape.problem
    rows = np.flatnonzero(problem.weights)
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    sample = problem.among(rows)
    points = (
        sample.points if landscape.velocities is None else sample.points + ahead * landscape.velocities[rows]
    )
    return relieved(replace(sample, points=points, weights=sample.weights / sample.weights.sum()))[0]


def _sketch(sample: Problem) -> Problem:
    """A small problem that descends quickly. It only proposes, so it may stand in for a cost that does not."""
    if not can_descend(sample):
        consumption = sample.consumption
        consumption = (
            consumption.mean(axis=1) if consumption is not None and consumption.ndim == 2 else consumption
        )
        sample = relieved(replace(sample, cost=SQUARED_DISTANCE, consumption=consumption))[0]
    most = _POINTS_A_FACILITY * sample.count
    return (in_whole_points(sample) or sample) if len(sample.points) <= 3 * most else coarsened(sample, most)


def _cost(problem: Problem, locations: Floats, prices: Floats) -> float:
    costs = problem.cost.value(problem.points, locations)
    pieces = pieces_at(problem, costs, prices)[0]
    return float(problem.weights[pieces.points] * pieces.fractions @ costs[pieces.points, pieces.facilities])


def _steadiness(now: Outlook) -> float:
    """The time that the demand takes to shift within itself by a cell; 0 when its velocities do not say."""
    velocities = now.landscape.velocities
    churn = (
        0.0 if velocities is None else np.sqrt(velocities[:: len(velocities) // 256 + 1].var(axis=0).sum())
    )
    return min(cell_radius(now.here) / churn, 100 / now.gain) if churn else 100 / now.gain

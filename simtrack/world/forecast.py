"""The demand ahead of time, for a planner: as the scenario's model predicts it, or as it will truly be."""

from bisect import bisect_right
from collections.abc import Callable
from math import ceil, inf
from typing import Literal

import numpy as np

from simtrack.base.choices import one_of
from simtrack.base.copying import independent
from simtrack.model.frame import Demand
from simtrack.world.clock import last_tick
from simtrack.world.prediction import Prediction, Predictor
from simtrack.world.world import World

# Enough for 50 facilities to have 80 points each.
MOST_POINTS = 4000
# The true future is stored at every tick up to this many coordinates, and at fewer ticks beyond.
_STORED_COORDINATES = 2_000_000
# The future of demand that sees the fleet is worked out afresh this often in a horizon.
_RENEWALS = 8
# Left alone, such demand may grow without end. It is followed until it has this many times the points.
_MOST_GROWTH = 4


class Forecaster:
    """Forecasts of one world. Call `update` once a tick, and ask its result for any times ahead.

    "model" rolls the motion laws and the timetable forward from the sensed demand, and sees no future
    noise, fix or event. "perfect" is the true future, which goes on past the run's end. Neither changes
    the world. A group of more than `most_points` is thinned, and keeps its total weight and load.
    Demand that sees the fleet has no one future: "perfect" gives the one in which the fleet stands still.
    """

    def __init__(
        self, world: World, kind: Literal["model", "perfect"], most_points: int = MOST_POINTS
    ) -> None:
        self._world, self._most_points = world, most_points
        self._perfect = one_of("forecast", kind, ("model", "perfect")) == "perfect"
        self._edits = -1
        self._predictors: dict[int, Predictor] = {}
        self._future: _TrueFuture | None = None
        self._made = self._horizon = self._farthest_asked = 0.0

    def update(self, sensed: Demand) -> Callable[[float], Prediction]:
        """Take in this tick's sensed demand. Returns f(seconds_ahead) -> (points, weights, consumption).

        f holds until the next update. The arrays that it returns are shared, and must not be changed.
        """
        world = self._world
        self._horizon, self._farthest_asked = self._farthest_asked or self._horizon, 0.0
        reacts = self._perfect and any(group.reacts for group in world.groups.values())
        if self._edits != world.edits or (reacts and world.t - self._made >= self._horizon / _RENEWALS):
            self._edits, self._made = world.edits, world.t
            if self._perfect:
                self._future = _TrueFuture(world, self._most_points, _MOST_GROWTH if reacts else inf)
            else:
                self._predictors = {
                    n: group.predictor(self._most_points, world.removed) for n, group in world.groups.items()
                }
        if self._future is not None:
            self._future.forget_before(world.tick)
        for number, predictor in self._predictors.items():
            predictor.update(world.tick, _part(sensed, world.groups[number].ids), self._horizon)
        return self._at

    def _at(self, seconds_ahead: float) -> Prediction:
        seconds_ahead = max(float(seconds_ahead), 0.0)
        self._farthest_asked = max(self._farthest_asked, seconds_ahead)
        if self._future is not None:
            return self._future.at(self._world.t + seconds_ahead)
        parts = [part for each in self._predictors.values() if (part := each.at(seconds_ahead)) is not None]
        return _joined(parts, self._world.dimension)


class _TrueFuture:
    """A copy of the world that runs ahead, each tick once, and the thinned demand that it has passed."""

    def __init__(self, world: World, most_points: int, growth: float) -> None:
        self._ahead, self._now = independent(world), world.tick
        self._thinners = {number: group.thinner(most_points) for number, group in world.groups.items()}
        self._most_points = most_points
        self._ticks: list[int] = []
        self._stored: list[tuple[Prediction, np.ndarray]] = []
        self._store()
        self._limit = growth * max(len(self._ahead.demand().ids), most_points)

    def forget_before(self, tick: int) -> None:
        self._now = tick
        self._run_to(tick)
        stale = bisect_right(self._ticks, tick) - 1
        del self._ticks[:stale], self._stored[:stale]

    def at(self, t: float) -> Prediction:
        dt = self._ahead.dt
        self._run_to(tick := last_tick(t, dt))
        index = bisect_right(self._ticks, tick) - 1
        (points, weights, consumption), velocities = self._stored[index]
        return points + (t - self._ticks[index] * dt) * velocities, weights, consumption

    def _run_to(self, tick: int) -> None:
        ahead = self._ahead
        # A user's κ may have a state, so the demand is asked for on every tick, as in the true world.
        while len(ahead.demand().ids) <= self._limit and ahead.tick < tick:
            ahead.advance()
            stride = ceil((tick - self._now) * self._stored[-1][1].size / _STORED_COORDINATES)
            if ahead.tick - self._ticks[-1] >= stride:
                self._store()

    def _store(self) -> None:
        ahead = self._ahead
        parts = [demand := ahead.demand()]
        if len(demand.ids) > self._most_points:
            parts = [thin(_part(demand, ahead.groups[n].ids)) for n, thin in self._thinners.items()]
        samples = [(part.positions, part.weights, part.consumption) for part in parts]
        sample = _joined(samples, ahead.dimension)
        self._ticks.append(ahead.tick)
        self._stored.append((sample, np.concatenate([part.velocities for part in parts])))


def _part(demand: Demand, ids: range) -> Demand:
    """The points whose ids are in a range."""
    first, stop = demand.ids.searchsorted((ids.start, ids.stop))
    return demand if stop - first == len(demand.ids) else demand.among(slice(first, stop))


def _joined(parts: list[Prediction], dimension: int) -> Prediction:
    if len(parts) == 1:
        return parts[0]
    nothing = (np.empty((0, dimension)), np.empty(0), np.empty(0))
    points, weights, consumption = map(np.concatenate, zip(nothing, *parts, strict=True))
    return points, weights, consumption

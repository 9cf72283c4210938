"""The prediction of one group from what is sensed of it, on a few points that stand for many."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.sampling import sample_rows
from simtrack.model.frame import Demand
from simtrack.world.clock import last_tick
from simtrack.world.motions.law import Law, fading_time
from simtrack.world.rollout import Rollout

# Positions (N, d), weights (N,) and consumption (N,).
Prediction = tuple[Floats, Floats, Floats]

# Velocities are checked against the motion that followed them this often in a horizon, but not too often.
_CHECKS, _LEAST_TICKS_APART = 4, 10
# The share of the earlier checks that each new one keeps.
_KEPT = 0.8
# Predicted paths are integrated afresh at most this often in a horizon, for at most one step a tick on
# average, and only once the sensed points have strayed from them by this share of the group's size.
_RENEWALS = 8
_STRAYED = 0.01


class Predictor(Protocol):
    """Predicts one group from what is sensed of it and from what the scenario states about it."""

    def update(self, tick: int, sensed: Demand, horizon: float) -> None:
        """Take in the group's sensed points. `horizon` is about how many seconds ahead `at` will be asked."""

    def at(self, seconds_ahead: float) -> Prediction | None:
        """The group that long after the last update, or None if it is absent then."""


class VelocityPredictor:
    """The sensed points go on at their velocities, which fade as past ones did, and within a horizon."""

    def __init__(self, stay: range, dt: float, most_points: int) -> None:
        self._stay, self._dt, self._thin = stay, dt, Thinner(most_points)
        self._earlier: tuple[float, Demand] | None = None
        # Σ v·Δx and Σ v·v Δt over the checks: how far points went along their velocities, and would have.
        self._went = self._promised = 0.0

    def update(self, tick: int, sensed: Demand, horizon: float) -> None:
        """Take in the group's sensed points."""
        self._t, self._now = tick * self._dt, self._thin(sensed)
        lag = max(horizon / _CHECKS, _LEAST_TICKS_APART * self._dt)
        if self._earlier is None or self._t - self._earlier[0] >= lag:
            if self._earlier is not None:
                self._check(*self._earlier)
            self._earlier = self._t, self._now
        share = min(max(self._went / self._promised, 0), 1) if self._promised else 1.0
        # Inverts share = (1 − exp(−u)) / u for u = lag / memory: exactly at both ends, and to 10% between.
        self._memory = min(lag * share / (1 - share**2) if share < 1 else np.inf, max(horizon, lag))

    def at(self, seconds_ahead: float) -> Prediction | None:
        """The group that long after the last update, or None once it has left."""
        now = self._now
        if now.velocities is None or last_tick(self._t + seconds_ahead, self._dt) not in self._stay:
            return None
        points = now.positions + fading_time(seconds_ahead, self._memory) * now.velocities
        return points, now.weights, now.consumption

    def _check(self, t: float, then: Demand) -> None:
        _, old, new = np.intersect1d(then.ids, self._now.ids, assume_unique=True, return_indices=True)
        if then.velocities is not None:
            velocities, moved = then.velocities[old], self._now.positions[new] - then.positions[old]
            self._went = _KEPT * self._went + float(np.vdot(velocities, moved))
            self._promised = _KEPT * self._promised + float(np.vdot(velocities, velocities)) * (self._t - t)


class LawPredictor:
    """Predicts x(t + s) = p(t + s) + (x − p(t)) + (v − p'(t)) τ (1 − exp(−s / τ)).

    x and v are as sensed at t. The paths p follow the predictable part of the laws from an earlier sensing,
    or from `at_entry`, so that one integration serves many ticks. τ is the memory of their random part.
    A coupled law moves the whole group, with each point that was missed where its earlier path has led.
    """

    def __init__(self, law: Law, at_entry: Demand, stay: range, dt: float, most_points: int) -> None:
        self._law, self._stay, self._dt, self._most_points = law, stay, dt, most_points
        self._first_id = at_entry.ids[0]
        self._start(at_entry, stay.start)
        self._entered = self._stale = False
        self._count = 0
        self._t = 0.0
        self._weights: Floats | None = self._points.weights
        self._offsets: Floats | None = None
        self._surplus: Floats | None = None

    def update(self, tick: int, sensed: Demand, horizon: float) -> None:
        """Take in the group's sensed points."""
        self._t = tick * self._dt
        if tick not in self._stay:
            return
        if not len(sensed.ids):
            self._weights = None
            return
        if self._entered:
            self._compare(sensed)
        wait = max(horizon / _RENEWALS / self._dt, self._paths.steps)
        if not self._entered or (self._stale and tick - self._since >= wait):
            self._entered = True
            self._start(sensed, tick, self._paths)
            self._count = len(sensed.ids)
            self._compare(sensed)
        self._paths.forget_before(self._t)

    def at(self, seconds_ahead: float) -> Prediction | None:
        """The group that long after the last update, or None if it is absent then."""
        t = self._t + seconds_ahead
        if self._weights is None or not len(self._weights) or last_tick(t, self._dt) not in self._stay:
            return None
        points = self._paths.positions(t)[self._rows]
        if self._offsets is not None:
            points += self._offsets
        if self._surplus is not None:
            points += fading_time(seconds_ahead, self._law.memory) * self._surplus
        return points, self._weights, self._points.consumption

    def _start(self, sensed: Demand, tick: int, earlier: Rollout | None = None) -> None:
        points, t = thinned(sensed, self._most_points), tick * self._dt
        self._points, self._since = points, tick
        self._rows: Integers | slice = slice(None)
        x, velocities = points.positions, points.velocities
        if self._law.coupled:
            self._rows, x, velocities = points.ids - self._first_id, sensed.positions, sensed.velocities
            if earlier is not None and len(x) < earlier.count:
                x, velocities, seen = earlier.positions(t), earlier.velocities(t), sensed.ids - self._first_id
                x[seen], velocities[seen] = sensed.positions, sensed.velocities
        self._paths = Rollout(self._law.expected(t, x, velocities), x, tick, self._dt)
        self._variance = float(points.positions.var(axis=0).sum()) if len(points.ids) else 0.0

    def _compare(self, sensed: Demand) -> None:
        """Measure the sensed points against their paths. One that was missed stays on its path."""
        points = self._points
        rows = np.minimum(sensed.ids.searchsorted(points.ids), len(sensed.ids) - 1)
        seen = (sensed.ids[rows] == points.ids)[:, None]
        expected = self._paths.positions(self._t)[self._rows]
        self._offsets = (sensed.positions.take(rows, axis=0) - expected) * seen
        if self._law.memory and sensed.velocities is not None:
            expected = self._paths.velocities(self._t)[self._rows]
            self._surplus = (sensed.velocities.take(rows, axis=0) - expected) * seen
        self._weights = points.weights * (sensed.weights.sum() / (points.weights.sum() or 1))
        strayed = np.vdot(self._offsets, self._offsets) > _STRAYED**2 * self._variance * len(rows)
        self._stale = bool(strayed) or not seen.all() or len(sensed.ids) != self._count


def thinned(demand: Demand, most: int) -> Demand:
    """About `most` of the points, with the total weight and the total load of all."""
    if len(demand.ids) <= most:
        return demand
    rows, weights = sample_rows(demand.weights, demand.ids, most)
    few = demand.among(rows)
    consumption = few.consumption * (demand.weights @ demand.consumption / (weights @ few.consumption or 1))
    return replace(few, weights=weights, consumption=consumption, weight_rates=None)


class Thinner:
    """`thinned` for one tick after another. It draws again only when the points or their weights change."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._last: tuple[Demand, Demand, np.ndarray] | None = None

    def __call__(self, demand: Demand) -> Demand:
        if len(demand.ids) <= self._most:
            return demand
        if self._last is None or not _same_members(demand, self._last[0]):
            few = thinned(demand, self._most)
            self._last = demand, few, demand.ids.searchsorted(few.ids)
        _, few, rows = self._last
        velocities = None if demand.velocities is None else demand.velocities[rows]
        return replace(few, positions=demand.positions[rows], velocities=velocities)


def _same_members(one: Demand, other: Demand) -> bool:
    pairs = ((one.ids, other.ids), (one.weights, other.weights), (one.consumption, other.consumption))
    return all(a is b or np.array_equal(a, b) for a, b in pairs)

"""A group of points that enters, moves by its laws and leaves, and the prediction of it."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import LARGEST_VALUE, Floats, Integers
from simtrack.base.copying import independent
from simtrack.base.errors import InputError
from simtrack.model.frame import Demand
from simtrack.world.clock import last_tick
from simtrack.world.motions.law import Law, fading_time, shifted
from simtrack.world.rollout import Rollout
from simtrack.world.thinning import thinned
from simtrack.world.world import Group, Members, Sample

# Predicted paths are integrated afresh at most this often in a horizon, for at most one step a tick on
# average, and only once the sensed points have strayed from them by this share of the group's size.
_RENEWALS = 8
_STRAYED = 0.01


class MovingGroup(Group):
    """Points that are all present during the ticks of `stay`, and start at `positions` (N, d).

    Where those are random, `typical` is another draw of them, for forecasts made before the group enters.
    `latest` is what `demand` last gave, and `random` says whether the motion has noise.
    """

    def __init__(
        self,
        members: Members,
        positions: Floats,
        law: Law,
        stay: range,
        dt: float,
        typical: Floats | None = None,
    ) -> None:
        self._members, self._law, self._stay, self._dt = members, law, stay, dt
        self.ids = range(members.ids[0], members.ids[-1] + 1)
        self._positions = law.place(positions)
        self._typical = self._positions if typical is None else law.place(typical)
        self._rest = self._uniform = np.zeros(positions.shape)
        self.latest = members.at(self._typical, self._rest)
        self.random = law.memory > 0
        law.begin(stay.start * dt, self._positions)

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, or None while they are absent."""
        if tick not in self._stay:
            return None
        velocities = self._law.velocity(tick * self._dt, self._positions)
        if velocities.ndim == 1:
            # One velocity for all: the array is reused while it stays the same.
            if velocities.tolist() != self._uniform[0].tolist():
                self._uniform = shifted(self._rest, velocities)
            velocities = self._uniform
        self.latest = self._members.at(self._positions, velocities)
        return self.latest

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        """Move on to `tick` from the one before."""
        if tick in self._stay and tick > self._stay.start:
            with np.errstate(over="ignore", invalid="ignore"):
                self._positions = self._law.move((tick - 1) * self._dt, self._dt, self._positions)
            if self._law.depends_on_position:
                self._refuse_runaway(tick * self._dt)
            self._law.begin(tick * self._dt, self._positions)

    def predictor(self, most_points: int, removed: Integers) -> "LawPredictor":
        """A predictor with its own copy of the laws."""
        at_entry = replace(self._members.at(self._typical, self._rest), velocities=None)
        return LawPredictor(independent(self._law), at_entry, self._stay, self._dt, most_points)

    def _refuse_runaway(self, t: float) -> None:
        if not max(self._positions.max(), -self._positions.min()) < LARGEST_VALUE**0.5:
            raise InputError(
                f"demand.{self._members.groups[0]}.motion: the points ran off to infinity by t = {t:g}"
            )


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

    def at(self, seconds_ahead: float) -> Sample | None:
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
        self._offsets = (
            sensed.positions.take(rows, axis=0) - self._paths.positions(self._t)[self._rows]
        ) * seen
        if self._law.memory and sensed.velocities is not None:
            self._surplus = (
                sensed.velocities.take(rows, axis=0) - self._paths.velocities(self._t)[self._rows]
            ) * seen
        self._weights = points.weights * (sensed.weights.sum() / (points.weights.sum() or 1))
        strayed = np.vdot(self._offsets, self._offsets) > _STRAYED**2 * self._variance * len(rows)
        self._stale = bool(strayed) or not seen.all() or len(sensed.ids) != self._count

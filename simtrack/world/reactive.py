"""Demand that sees the fleet: the user's model of it, and the group that runs one."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from simtrack.base.arrays import Floats, Integers, as_amounts, capped, lengths
from simtrack.base.errors import InputError, UserCode
from simtrack.base.sizes import MAX_POINTS
from simtrack.base.user_calls import as_result, call_user
from simtrack.model.control import Setup
from simtrack.model.frame import Demand
from simtrack.world.group import Group, Members

# A rate is at most this many times that of the tick before, so that a jump has none.
_MOST_GROWTH = 2.0


class DemandModel:
    """Demand that may react to the fleet. Derive from it, and write `demand`.

    It is made as `Model(setup, **options)`. Draw any random numbers from `setup.seed`, so that runs repeat.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def demand(self, t: float) -> Any:
        """The points (N, d) at time `t`, or a tuple of them and their weights (N,). N may change, or be 0."""
        raise NotImplementedError(f"{type(self).__name__} must define demand(t)")

    def advance(self, t: float, dt: float, facilities: Floats) -> None:
        """Move on from `t` to t + dt. `facilities` (K, d) are the positions at `t` of those that work."""


class ModelGroup(Group):
    """Runs `model` during the ticks of `stay`. A point's id and rates come from matching it to the last tick.

    `weight` multiplies the model's weights.
    """

    reacts = True

    def __init__(
        self,
        model: DemandModel,
        name: str,
        ids: range,
        group: int,
        stay: range,
        dt: float,
        *,
        dimension: int,
        weight: float,
        consumption: float,
    ) -> None:
        super().__init__(group, ids, stay, dt)
        self._model, self._name, self._weight, self._consumption = model, name, weight, consumption
        self._next_id = ids.start
        # In the model's order of rows. `_changes` are over the last tick, in position and then in weight.
        self._points, self._weights, self._ids = np.empty((0, dimension)), np.empty(0), np.empty(0, np.int64)
        self._changes = np.empty((0, dimension + 1))
        self._demand: Demand | None = None
        self._read(0)

    def demand(self, tick: int) -> Demand | None:
        return self._demand

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        if facilities is not None and tick in self._stay and tick > self._stay.start:
            t = (tick - 1) * self._dt
            with UserCode(f"{self._name}.advance at t = {t:g} raised", self._model.advance):
                self._model.advance(t, self._dt, facilities.copy())
        self._read(tick)

    def _read(self, tick: int) -> None:
        if tick not in self._stay:
            self._demand = None
            return
        t = tick * self._dt
        points, weights = call_user(f"{self._name}.demand at t = {t:g}", self._checked, self._model.demand, t)
        rows, before = _matched(points, self._points, self._points + self._changes[:, :-1])
        ids, (changes, limits) = np.full(len(points), -1), np.zeros((2, len(points), points.shape[1] + 1))
        ids[rows], limits[rows] = self._ids[before], _MOST_GROWTH * np.abs(self._changes[before])
        changes[rows, :-1] = points[rows] - self._points[before]
        changes[rows, -1] = weights[rows] - self._weights[before]
        first, self._next_id = self._next_id, self._next_id + len(points) - len(rows)
        ids[ids < 0] = range(first, self._next_id)
        self._points, self._weights, self._ids, self._changes = points, weights, ids, changes

        order = np.argsort(ids)
        velocities = capped(changes[:, :-1], lengths(limits[:, :-1]))[order] / self._dt
        rates = changes[:, -1].clip(-limits[:, -1], limits[:, -1])[order] / self._dt
        consumption, groups = np.full(len(ids), self._consumption), np.full(len(ids), self.number)
        members = Members(weights[order], consumption, ids[order], groups)
        self._demand = members.at(points[order], velocities, rates if rates.any() else None)

    def _checked(self, result: Any) -> tuple[Floats, Floats]:
        points, weights = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        points, dimension = as_result("points", points), self._points.shape[1]
        if not points.size or (points.ndim == 1 and dimension == 1):
            points = points.reshape(-1, dimension)
        if points.shape[1:] != (dimension,):
            raise InputError(f"returned shape {points.shape}, not (N, {dimension}), for points")
        if len(points) > MAX_POINTS:
            raise InputError(f"returned {len(points):,} points; the most is {MAX_POINTS:,}")
        return points, self._weight * as_amounts("weights", 1 if weights is None else weights, (len(points),))


def _matched(points: Floats, before: Floats, expected: Floats) -> tuple[Integers, Integers]:
    """The rows of `points` and of `before` that are the same point. `expected` is where those were heading.

    Rows keep their meaning unless their number changes, or one has taken the exact place of another. Then two
    points match if each is the other's nearest.
    """
    if len(points) == len(before):
        moved = (points != before).any(axis=1)
        places = (each[moved].view(f"V{each.itemsize * each.shape[1]}") for each in (points, before))
        if not np.isin(*places).any():
            return np.arange(len(points)), np.arange(len(points))
    if not len(points) or not len(before):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    nearest = KDTree(expected).query(points)[1]
    rows = np.flatnonzero(KDTree(points).query(expected)[1][nearest] == np.arange(len(points)))
    return rows, nearest[rows]

"""The true state of all the demand, tick by tick, and the edits that change it during a run."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.errors import InputError
from simtrack.model.frame import Demand

# Positions (N, d), weights (N,) and consumption (N,).
Sample = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Members:
    """The (N,) arrays of a `Demand`, which are reused from tick to tick while they do not change."""

    weights: Floats
    consumption: Floats
    ids: Integers
    groups: Integers

    def at(self, positions: Floats, velocities: Floats, weight_rates: Floats | None = None) -> Demand:
        """These points in one state of motion."""
        return Demand(
            positions, velocities, self.weights, self.consumption, self.ids, self.groups, weight_rates
        )


class Predictor(Protocol):
    """Predicts one group from what is sensed of it and from what the scenario states about it."""

    def update(self, tick: int, sensed: Demand, horizon: float) -> None:
        """Take in the group's sensed points. `horizon` is about how many seconds ahead `at` will be asked."""

    def at(self, seconds_ahead: float) -> Sample | None:
        """The group that long after the last update, or None if it is absent then."""


class Group(Protocol):
    """One [[demand]] table, which owns the point ids in `ids`.

    Its `Demand` has the same `ids` object for as long as its members and their weights stay the same.
    """

    ids: range

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, or None while there are none."""

    def advance(self, tick: int) -> None:
        """Move on to `tick` from the one before."""

    def thinner(self, most_points: int) -> Callable[[Demand], Demand]:
        """What reduces its points to about `most_points` at most, with the same total weight and load."""

    def predictor(self, most_points: int, removed: Integers) -> Predictor:
        """A predictor of about as many points, none `removed`. It knows no future noise, fix or event."""


class World:
    """All groups on one clock, t = tick × dt.

    While nobody enters, leaves or changes weight, `demand` returns the very same weights, consumption, ids
    and groups arrays, so `is` tells whether they changed. `groups` holds those not removed, by number.
    `edits` counts the edits so far, and `removed` holds the ids that they took out of those groups.
    """

    def __init__(self, groups: Sequence[Group], dimension: int, dt: float) -> None:
        self.dt, self.dimension = dt, dimension
        self.tick = self.edits = 0
        self.groups = dict(enumerate(groups))
        self.next_group, self.next_id = len(groups), max((group.ids.stop for group in groups), default=0)
        self.removed = np.empty(0, np.int64)
        self._now: Demand | None = None
        self._joined_from: list[Integers] = []
        self._members = _joined([])
        self._kept: Flags | None = None

    @property
    def t(self) -> float:
        """The time in seconds."""
        return self.tick * self.dt

    def demand(self) -> Demand:
        """The points present now, with their velocities κ."""
        if self._now is None:
            parts = [part for group in self.groups.values() if (part := group.demand(self.tick)) is not None]
            self._now = parts[0] if len(parts) == 1 and not len(self.removed) else self._join(parts)
        return self._now

    def advance(self) -> None:
        """Move on by one tick."""
        self.tick += 1
        self._now = None
        for group in self.groups.values():
            group.advance(self.tick)

    def add(self, group: Group) -> int:
        """Add a group that was made with `next_id` and `next_group`, and return its number."""
        number = self.next_group
        self.next_group, self.next_id = number + 1, group.ids.stop
        self.groups[number] = group
        self._note_edit()
        return number

    def remove_group(self, number: int) -> int:
        """Remove a group for good, even one that has yet to enter. Returns how many points were present."""
        if number not in self.groups:
            left = ", ".join(map(str, self.groups)) or "none"
            raise InputError(f"there is no demand group {number}; the groups are {left}")
        present = int((self.demand().groups == number).sum())
        del self.groups[number]
        self._note_edit()
        return present

    def remove_within(self, center: Floats, radius: float) -> int:
        """Remove for good the points now within `radius` of `center` (d,), and return how many they were.

        The other points move on exactly as they would have.
        """
        demand = self.demand()
        ids = demand.ids[lengths(demand.positions - center) <= radius]
        self.removed = np.union1d(self.removed, ids)
        self._note_edit()
        return len(ids)

    def _note_edit(self) -> None:
        self.edits += 1
        self._now = self._kept = None
        self._joined_from, self._members = [], _joined([])

    def _join(self, parts: list[Demand]) -> Demand:
        ids = [part.ids for part in parts]
        if len(ids) != len(self._joined_from) or not all(map(operator.is_, ids, self._joined_from)):
            self._joined_from, self._members = ids, _joined(parts)
            self._kept = ~np.isin(self._members.ids, self.removed) if len(self.removed) else None
            if self._kept is not None:
                self._members = Members(*(each[self._kept] for each in vars(self._members).values()))

        def column(arrays: list) -> Floats:
            joined = np.concatenate(arrays) if arrays else np.empty((0, self.dimension))
            return joined if self._kept is None else joined.compress(self._kept, axis=0)

        rates = None
        if any(part.weight_rates is not None for part in parts):
            rates = column([0 * p.weights if p.weight_rates is None else p.weight_rates for p in parts])
        positions, velocities = column([p.positions for p in parts]), column([p.velocities for p in parts])
        return self._members.at(positions, velocities, rates)


def rows_of(demand: Demand, rows: Integers | slice) -> Demand:
    """Some of the points."""

    def some(column: Any) -> Any:
        if column is None:
            return None
        return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)

    return Demand(*map(some, vars(demand).values()))


def _joined(parts: list[Demand]) -> Members:
    no_amounts, no_numbers = np.empty(0), np.empty(0, np.int64)
    return Members(
        np.concatenate([no_amounts, *(part.weights for part in parts)]),
        np.concatenate([no_amounts, *(part.consumption for part in parts)]),
        np.concatenate([no_numbers, *(part.ids for part in parts)]),
        np.concatenate([no_numbers, *(part.groups for part in parts)]),
    )

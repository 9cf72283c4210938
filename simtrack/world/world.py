"""The true state of all the demand, tick by tick, and the edits that change it during a run."""

import operator
from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.errors import InputError
from simtrack.model.frame import Demand
from simtrack.world.group import Group, Members


class World:
    """All groups on one clock, t = tick × dt.

    While nobody enters, leaves or changes weight, `demand` returns the very same weights, consumption, ids
    and groups arrays, so `is` tells whether they changed. `groups` holds those not removed, by number.
    `edits` counts the edits so far, and `removed` holds the ids that they took out of those groups.
    `facilities` (K, d) are where the fleet was last seen.
    """

    def __init__(self, groups: Sequence[Group], facilities: Floats, dt: float) -> None:
        self.dt, self.dimension, self._facilities = dt, facilities.shape[1], facilities
        self.tick = self.edits = 0
        self.groups = dict(enumerate(groups))
        self.next_group = len(groups)
        self.next_id = max((group.ids.stop for group in groups if not group.reacts), default=0)
        self.removed = np.empty(0, np.int64)
        self._now: Demand | None = None
        self._joined_from: list[Integers] = []
        self._order: list[int] = []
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

    def advance(self, facilities: Floats | None = None) -> None:
        """Move on by one tick, in sight of the working `facilities`. By default they stay where they were."""
        self._facilities = self._facilities if facilities is None else facilities
        self.tick += 1
        self._now = None
        for group in self.groups.values():
            group.advance(self.tick, self._facilities)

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
        parts = [part for part in parts if len(part.ids)]
        ids = [part.ids for part in parts]
        if len(ids) != len(self._joined_from) or not all(map(operator.is_, ids, self._joined_from)):
            self._order = sorted(range(len(ids)), key=lambda k: ids[k][0])
            self._joined_from, self._members = ids, _joined([parts[k] for k in self._order])
            self._kept = ~np.isin(self._members.ids, self.removed) if len(self.removed) else None
            if self._kept is not None:
                self._members = Members(*(each[self._kept] for each in vars(self._members).values()))
        positions, velocities, rates, changing = [], [], None, False
        for k in self._order if parts else ():
            positions.append(parts[k].positions)
            velocities.append(parts[k].velocities)
            changing |= parts[k].weight_rates is not None
        if changing:
            ordered = (parts[k] for k in self._order)
            rates = self._column(
                [0 * p.weights if p.weight_rates is None else p.weight_rates for p in ordered]
            )
        return self._members.at(self._column(positions), self._column(velocities), rates)

    def _column(self, arrays: list) -> Floats:
        joined = np.concatenate(arrays) if arrays else np.empty((0, self.dimension))
        return joined if self._kept is None else joined.compress(self._kept, axis=0)


def _joined(parts: list[Demand]) -> Members:
    no_amounts, no_numbers = np.empty(0), np.empty(0, np.int64)
    return Members(
        np.concatenate([no_amounts, *(part.weights for part in parts)]),
        np.concatenate([no_amounts, *(part.consumption for part in parts)]),
        np.concatenate([no_numbers, *(part.ids for part in parts)]),
        np.concatenate([no_numbers, *(part.groups for part in parts)]),
    )

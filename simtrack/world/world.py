"""The true state of all the demand, tick by tick."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simtrack.model.arrays import Floats, Integers
from simtrack.model.frame import Demand


@dataclass(frozen=True, eq=False)
class Members:
    """Who is present: the (N,) arrays of a `Demand`, which outlive a tick."""

    weights: Floats
    consumption: Floats
    ids: Integers
    groups: Integers

    def at(self, positions: Floats, velocities: Floats) -> Demand:
        """These points in one state of motion."""
        return Demand(positions, velocities, self.weights, self.consumption, self.ids, self.groups)


class Group(Protocol):
    """One [[demand]] table. It gives the same `ids` object for as long as its members stay the same."""

    def demand(self, tick: int) -> Demand | None: ...

    def advance(self, tick: int) -> None: ...


class World:
    """All groups on one clock, t = tick × dt.

    While nobody enters, leaves or changes weight, `demand` returns the very same weights, consumption, ids
    and groups arrays, so `is` tells whether they changed.
    """

    def __init__(self, groups: Sequence[Group], dimension: int, dt: float) -> None:
        self.tick = 0
        self._groups, self._dt = groups, dt
        self._nowhere = np.empty((0, dimension))
        self._now: Demand | None = None
        self._joined_from: list[Integers] = []
        self._members = _joined([])

    @property
    def t(self) -> float:
        """The time in seconds."""
        return self.tick * self._dt

    def demand(self) -> Demand:
        """The points present now, with their velocities κ."""
        if self._now is None:
            parts = [part for group in self._groups if (part := group.demand(self.tick)) is not None]
            self._now = parts[0] if len(parts) == 1 else self._join(parts)
        return self._now

    def advance(self) -> None:
        """Move on by one tick."""
        self.tick += 1
        self._now = None
        for group in self._groups:
            group.advance(self.tick)

    def _join(self, parts: list[Demand]) -> Demand:
        ids = [part.ids for part in parts]
        if len(ids) != len(self._joined_from) or not all(map(operator.is_, ids, self._joined_from)):
            self._joined_from, self._members = ids, _joined(parts)
        return self._members.at(
            np.concatenate([self._nowhere, *(part.positions for part in parts)]),
            np.concatenate([self._nowhere, *(part.velocities for part in parts)]),
        )


def _joined(parts: list[Demand]) -> Members:
    no_amounts, no_numbers = np.empty(0), np.empty(0, np.int64)
    return Members(
        np.concatenate([no_amounts, *(part.weights for part in parts)]),
        np.concatenate([no_amounts, *(part.consumption for part in parts)]),
        np.concatenate([no_numbers, *(part.ids for part in parts)]),
        np.concatenate([no_numbers, *(part.groups for part in parts)]),
    )

"""Recorded tracks, played back along straight lines between their fixes."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.frame import Demand
from simtrack.world.clock import TOLERANCE
from simtrack.world.group import Group, Members


@dataclass(frozen=True, eq=False)
class Fixes:
    """F fixes, sorted by track and then by rising time. `positions` is (F, d) and the rest (F,)."""

    track: Integers
    times: Floats
    positions: Floats
    weights: Floats
    consumption: Floats


@dataclass(frozen=True, eq=False)
class Legs:
    """The stretches from a fix to the next that hold a tick, in the order in which they begin.

    Leg k starts at fix `fix[k]`, and holds the ticks from `first[k]` up to but not including `stop[k]`.
    """

    fix: Integers
    first: Integers
    stop: Integers


def most_at_once(first: Integers, stop: Integers) -> int:
    """The most spans of ticks that overlap. Span k is from `first[k]`, which rise, to before `stop[k]`."""
    ended = np.searchsorted(np.sort(stop), first, side="right")
    return int((np.arange(1, len(ended) + 1) - ended).max(initial=0))


def find_legs(fixes: Fixes, max_gap: float | None, stay: range, dt: float) -> Legs:
    """The legs during the ticks of `stay`. A point is present from its first fix to its last, gaps aside."""
    joined = fixes.track[1:] == fixes.track[:-1]
    if max_gap is not None:
        joined &= np.diff(fixes.times) <= max_gap + TOLERANCE * dt
    ticks = np.clip(fixes.times / dt, stay.start - 1, stay.stop)
    next_tick = np.ceil(ticks - TOLERANCE).astype(np.int64)
    # A fix on a tick belongs to the leg ahead, and to the leg behind only if there is none ahead.
    goes_on = np.append(joined[1:], False)[: len(joined)]
    stop = np.where(goes_on, next_tick[1:], np.floor(ticks[1:] + TOLERANCE).astype(np.int64) + 1)
    first, stop = np.maximum(next_tick[:-1], stay.start), np.minimum(stop, stay.stop)
    fix = np.flatnonzero(joined & (first < stop))
    fix = fix[np.argsort(first[fix], kind="stable")]
    return Legs(fix, first[fix], stop[fix])


class TrackGroup(Group):
    """Plays legs back. A tick costs in proportion to the points present, however long the recording is."""

    def __init__(self, fixes: Fixes, legs: Legs, ids: range, group: int, stay: range, dt: float) -> None:
        super().__init__(group, ids, stay, dt)
        self._fixes, self._legs, self._begun = fixes, legs, 0
        self._current = np.empty(0, np.int64)
        self._members: Members | None = None
        self.advance(0)

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, each with the weight of the fix behind, and the slopes of the leg ahead."""
        if not len(self._current):
            return None
        fixes, fix = self._fixes, self._legs.fix[self._current]
        starts, since = fixes.positions[fix], fixes.times[fix]
        spans = fixes.times[fix + 1] - since
        velocities = (fixes.positions[fix + 1] - starts) / spans[:, None]
        rates = (fixes.weights[fix + 1] - fixes.weights[fix]) / spans
        elapsed = np.clip(tick * self._dt, since, fixes.times[fix + 1]) - since
        positions = starts + elapsed[:, None] * velocities
        return self._members_on(fix).at(positions, velocities, rates if rates.any() else None)

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        legs = self._legs
        begun = int(legs.first.searchsorted(tick, side="right"))
        current = np.append(self._current[legs.stop[self._current] > tick], np.arange(self._begun, begun))
        self._current, self._begun = current[np.argsort(legs.fix[current], kind="stable")], begun

    def _members_on(self, fix: Integers) -> Members:
        fixes, old = self._fixes, self._members
        new = (fixes.weights[fix], fixes.consumption[fix], fixes.track[fix] + self.ids.start)
        if old is None or not all(map(np.array_equal, new, (old.weights, old.consumption, old.ids))):
            old = self._members = Members(*new, np.full(len(fix), self.number))
        return old

"""Recorded demand, played back: tracks, which go straight from fix to fix, and events, which are at rest."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.frame import Demand
from simtrack.world.clock import TOLERANCE
from simtrack.world.group import Group, Members


@dataclass(frozen=True, eq=False)
class Records:
    """F fixes or events, sorted by id and then by time. `positions` is (F, d) and the rest (F,)."""

    ids: Integers
    times: Floats
    positions: Floats
    weights: Floats
    consumption: Floats


class Recording(Group):
    """Spans of ticks. Span k is from `_first[k]`, which rise, up to but not including `_stop[k]`.

    Its arrays are replaced and never changed, so a shallow copy plays on by itself.
    """

    _first: Integers
    _stop: Integers

    def __init__(self, records: Records, number: int, ids: range, stay: range, dt: float) -> None:
        super().__init__(number, ids, stay, dt)
        self._records = records
        self._members: Members | None = None

    @property
    def most_at_once(self) -> int:
        """The most spans that overlap."""
        ended = np.searchsorted(np.sort(self._stop), self._first, side="right")
        return int((np.arange(1, len(ended) + 1) - ended).max(initial=0))

    def _members_of(self, rows: Integers) -> Members:
        records, old = self._records, self._members
        new = (records.weights[rows], records.consumption[rows], records.ids[rows])
        if old is None or not all(map(np.array_equal, new, (old.weights, old.consumption, old.ids))):
            old = self._members = Members(*new, np.full(len(rows), self.number))
        return old


class EventGroup(Recording):
    """Each event is present for `lifetime` seconds from its time, and for one tick at least."""

    def __init__(
        self, events: Records, lifetime: float, number: int, ids: range, stay: range, dt: float
    ) -> None:
        super().__init__(events, number, ids, stay, dt)
        first, stop = (
            np.ceil(np.minimum(seconds / dt, stay.stop) - TOLERANCE).astype(np.int64)
            for seconds in (events.times, events.times + lifetime)
        )
        self._first, self._stop = np.clip([first, np.maximum(stop, first + 1)], stay.start, stay.stop)

    def show_at_once(self, last: int) -> None:
        """Make every event up to the tick `last` present throughout, so that each counts alike."""
        never = np.full_like(self._stop, last + 1)
        self._first = np.where(self._first <= min(last, self._stay.stop - 1), 0, never)
        self._stop = np.where(self._stop > self._stay.start, never, 0)

    def demand(self, tick: int) -> Demand | None:
        rows = np.arange(self._stop.searchsorted(tick, "right"), self._first.searchsorted(tick, "right"))
        positions = self._records.positions.take(rows, axis=0)
        return self._members_of(rows).at(positions, 0 * positions) if len(rows) else None


class TrackGroup(Recording):
    """A point is present from its first fix to its last, but not between two that are over `max_gap` apart.

    Span k is the leg from the fix `_fix[k]` to the next. A tick costs in proportion to the points present.
    """

    def __init__(
        self, fixes: Records, max_gap: float | None, number: int, ids: range, stay: range, dt: float
    ) -> None:
        super().__init__(fixes, number, ids, stay, dt)
        joined = fixes.ids[1:] == fixes.ids[:-1]
        if max_gap is not None:
            joined &= np.diff(fixes.times) <= max_gap + TOLERANCE * dt
        ticks = np.clip(fixes.times / dt, stay.start - 1, stay.stop)
        next_tick = np.ceil(ticks - TOLERANCE).astype(np.int64)
        # A fix on a tick belongs to the leg ahead, and to the leg behind only if there is none ahead.
        goes_on = np.append(joined[1:], False)[: len(joined)]
        stop = np.where(goes_on, next_tick[1:], np.floor(ticks[1:] + TOLERANCE).astype(np.int64) + 1)
        first, stop = np.maximum(next_tick[:-1], stay.start), np.minimum(stop, stay.stop)
        fix = np.flatnonzero(joined & (first < stop))
        self._fix = fix = fix[np.argsort(first[fix], kind="stable")]
        self._first, self._stop = first[fix], stop[fix]
        self._begun, self._current = 0, np.empty(0, np.int64)
        self.advance(0)

    def demand(self, tick: int) -> Demand | None:
        """The points at `tick`, each with the weight of the fix behind, and the slopes of the leg ahead."""
        if not len(self._current):
            return None
        fixes, fix = self._records, self._fix[self._current]
        starts, since = fixes.positions[fix], fixes.times[fix]
        spans = fixes.times[fix + 1] - since
        velocities = (fixes.positions[fix + 1] - starts) / spans[:, None]
        rates = (fixes.weights[fix + 1] - fixes.weights[fix]) / spans
        elapsed = np.clip(tick * self._dt, since, fixes.times[fix + 1]) - since
        positions = starts + elapsed[:, None] * velocities
        return self._members_of(fix).at(positions, velocities, rates if rates.any() else None)

    def advance(self, tick: int, facilities: Floats | None = None) -> None:
        begun = int(self._first.searchsorted(tick, side="right"))
        current = np.append(self._current[self._stop[self._current] > tick], np.arange(self._begun, begun))
        self._current, self._begun = current[np.argsort(self._fix[current], kind="stable")], begun

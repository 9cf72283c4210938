"""An event log as demand: each event is a point at rest, present for a fixed time from its arrival."""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.frame import Demand
from simtrack.world.clock import TOLERANCE
from simtrack.world.group import Group


@dataclass(frozen=True, eq=False)
class EventLog:
    """E events in the order of their arrival. `positions` is (E, d) and the rest (E,).

    Event k is present from tick `first[k]` up to but not including `stop[k]`.
    """

    positions: Floats
    weights: Floats
    consumption: Floats
    first: Integers
    stop: Integers

    def present(self, tick: int) -> slice:
        """The events present at `tick`."""
        return slice(int(self.stop.searchsorted(tick, "right")), int(self.first.searchsorted(tick, "right")))


def event_ticks(times: Floats, lifetime: float, stay: range, dt: float) -> tuple[Integers, Integers]:
    """`first` and `stop` for rising `times`, within `stay`. Even a short event is present for one tick."""
    first, stop = (
        np.ceil(np.minimum(seconds / dt, stay.stop) - TOLERANCE).astype(np.int64)
        for seconds in (times, times + lifetime)
    )
    return first.clip(stay.start, stay.stop), np.maximum(stop, first + 1).clip(stay.start, stay.stop)


class EventGroup(Group):
    """Plays an event log back. An event's id is its place in the log, after the first of `ids`."""

    def __init__(self, log: EventLog, ids: range, group: int, stay: range, dt: float) -> None:
        super().__init__(group, ids, stay, dt)
        self._log, self._rows = log, slice(0, 0)
        self._demand: Demand | None = None

    def demand(self, tick: int) -> Demand | None:
        log, rows = self._log, self._log.present(tick)
        if rows.start >= rows.stop:
            return None
        if rows != self._rows:
            # Copies, since a view would lead a controller to the rest of the log.
            positions = log.positions[rows].copy()
            weights, consumption = log.weights[rows].copy(), log.consumption[rows].copy()
            ids = np.arange(rows.start, rows.stop) + self.ids.start
            groups = np.full_like(ids, self.number)
            self._rows = rows
            self._demand = Demand(positions, 0 * positions, weights, consumption, ids, groups)
        return self._demand

"""Which of its margins a fleet is across, where it stands now. A status and its events say this."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simtrack.barriers.barrier import NOBODY, DistanceBarrier
from simtrack.barriers.connectivity import Connectivity
from simtrack.barriers.own import OwnBarrier
from simtrack.barriers.safe_set import ROUNDING, SafeSet
from simtrack.base.arrays import Flags, Floats, lengths
from simtrack.geometry.obstacles import Wreck
from simtrack.model.control import Event, Setup


class Margins:
    """The barriers that were stated, without the room that vehicles keep for a manoeuvre or for a delay.

    `crossed` has the kinds of barrier that the last `check` found below zero.
    """

    def __init__(self) -> None:
        self.crossed: set[str] = set()

    def use(self, setup: Setup, count: int, dimension: int) -> None:
        """Check the barriers of `setup` from now on."""
        obstacles = tuple(each for each in setup.obstacles if not isinstance(each, Wreck))
        safe_set = SafeSet(replace(setup, obstacles=obstacles), count, dimension)
        self._distances, self._own = safe_set.distances, [each for each in safe_set.own if each.stated]

    def check(
        self,
        t: float,
        positions: Floats,
        noise: float = 0.0,
        failed: Flags | None = None,
        neighbours: DistanceBarrier | None = None,
    ) -> tuple[Event, ...]:
        """An event for each barrier that is newly crossed, by more than `noise` in each position explains."""
        distances = self._distances if neighbours is None else [neighbours, *self._distances]
        found = dict(_distance_crossings(distances, positions, noise))
        for index, barrier in enumerate(self._own):
            if not len(working := np.arange(len(positions)) if failed is None else np.flatnonzero(~failed)):
                break
            barrier = barrier if failed is None else barrier.without(failed, positions)
            if (event := _own_crossing(barrier, t, positions[working], noise)) is not None:
                facility = None if event.facility is None else int(working[event.facility])
                found[str(index)] = replace(event, facility=facility)
        before, self.crossed = self.crossed, set(found)
        return tuple(event for kind, event in found.items() if kind not in before)


def _distance_crossings(
    barriers: list[DistanceBarrier], positions: Floats, noise: float
) -> Iterator[tuple[str, Event]]:
    for barrier in barriers:
        if (near := barrier.near(positions, np.zeros(len(positions)))) is None:
            continue
        spare = near.values + noise * (1 + near.pairs) + ROUNDING * near.sizes
        if spare[row := int(spare.argmin())] < 0:
            detail = f"{-near.values[row]:.3g} inside {barrier.describe(near, row)}; recovering"
            yield type(barrier).__name__, Event("relaxed", detail, int(near.members[row, 0]))


def _own_crossing(barrier: OwnBarrier, t: float, positions: Floats, noise: float) -> Event | None:
    values = barrier.value(t, positions)
    if values.min(initial=0) >= 0:
        return None
    linear, units = barrier.linearised(t, positions, np.zeros(len(positions)))
    if (values[units == 0] < 0).any():
        return Event("relaxed", f"inside the margin of {barrier.name}, which no move nearby changes")
    spare = linear.values + noise * lengths(linear.gradients).sum(axis=1)
    if spare[row := int(spare.argmin())] >= 0:
        return None
    detail = f"{-linear.values[row]:.3g} inside the margin of {barrier.name}; recovering"
    if isinstance(barrier, Connectivity):
        detail = f"the fleet is split: a link is {-values.min():.3g} longer than {barrier.name}"
    return Event("relaxed", detail, None if (first := int(linear.members[row, 0])) == NOBODY else first)

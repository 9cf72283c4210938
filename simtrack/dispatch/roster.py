"""What each facility is doing, where it has been sent, and how its load is handed over."""

from functools import partial

import numpy as np

from simtrack.base.arrays import Flags, Floats, lengths
from simtrack.dispatch.ways import Ways
from simtrack.model.frame import Activity
from simtrack.model.limits import Limits

# As shares of a tick's travel at top speed: the gap that counts as none, and the gain that counts as headway.
_THERE, _HEADWAY = 1e-3, 0.1


class Roster:
    """`activities` (M,) are `Activity` names. `places` (M, d) are NaN for a facility that covers the demand.

    `changed` is set when one leaves or rejoins the fleet. Arrays are replaced, so frames may keep them.
    """

    def __init__(self, count: int, dimension: int, dt: float) -> None:
        self.dt, self.changed = dt, False
        self.activities = np.full(count, Activity.COVERING.value, object)
        self.places = np.full((count, dimension), np.nan)
        self._gaps = np.full(count, np.inf)
        # Each limit's ramp: the share at which it starts, and the times of its start and its end.
        self._ramps = np.zeros((count, 3))

    @property
    def away(self) -> Flags:
        """Which facilities have left the fleet."""
        return self.activities != Activity.COVERING

    def doing(self, *activities: Activity) -> list[int]:
        """The facilities with one of these activities."""
        return [j for j, activity in enumerate(self.activities) if activity in activities]

    def set(self, facility: int, activity: Activity) -> None:
        """Note a new activity at the same place."""
        self.activities = self.activities.copy()
        self.activities[facility] = activity.value

    def send(
        self,
        facility: int,
        activity: Activity,
        origin: Floats,
        place: Floats,
        ramp: tuple[float, ...] = (0, 0, 0),
    ) -> None:
        """Send a facility to `place`. Its greatest share falls from `ramp[0]` to 0 between the two times."""
        self.set(facility, activity)
        self.places, self._ramps = self.places.copy(), self._ramps.copy()
        self.places[facility], self._ramps[facility] = place, ramp
        self._gaps[facility], self.changed = lengths(place - origin), True

    def release(self, facility: int) -> None:
        """Let a facility rejoin the fleet."""
        nowhere = np.full_like(self.places[0], np.nan)
        self.send(facility, Activity.COVERING, nowhere, nowhere)

    def arrival(self, facility: int, t: float, positions: Floats, ways: Ways) -> float | None:
        """When the facility got to its place, or as near as it can; None if it has not. Call once a tick."""
        before, speed = self._gaps[facility], ways.speeds[facility]
        gap = self._gaps[facility] = lengths(self.places[facility] - positions[facility])
        step = speed * self.dt
        if gap > _THERE * step and (gap > ways.room + _HEADWAY * step or before - gap > _HEADWAY * step):
            return None
        # The last step is slower than it need be, only so that it ends on a tick.
        return t - max(self.dt - before / speed, 0.0)

    def limits(self, stated: Limits, failed: Flags) -> Limits:
        """The `stated` limits, with none left for a facility that is away, unless all are."""
        if not self.away.any() or (self.away | failed).all():
            return stated
        shares = partial(_shares, self.away, self._ramps)
        return stated.within(shares if self._ramps.any() else shares(0.0), self.away)

    def out(self, t: float, failed: Flags) -> Flags:
        """The facilities that serve none of the demand at `t`."""
        return failed if (self.away | failed).all() else failed | (_shares(self.away, self._ramps, t) == 0)


def _shares(away: Flags, ramps: Floats, t: float) -> Floats:
    first, start, end = ramps.T
    return np.where(away, first * np.clip((end - t) / np.maximum(end - start, 1e-100), 0, 1), np.inf)

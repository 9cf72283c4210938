"""Batteries: how they drain, when a facility leaves for a charger, and who charges.

The barrier is h = charge − reserve − the charge that the way to a charger takes at top speed. Drain is affine
in speed, so at h = 0 only that trip keeps h from falling, and the barrier's row becomes an errand. It alone
would send the fleet home at once, so the chargers are booked backward in time from each facility's deadline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, expm1

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.dispatch.roster import Roster
from simtrack.dispatch.ways import Ways
from simtrack.model.frame import Activity

# The charge with which a facility should reach a charger, at the least.
_RESERVE = 0.05
# Barriers slow a trip down. It is taken to last this many times the shortest, and so many ticks more.
_SLOWDOWN, _SPARE_TICKS = 1.15, 6
# With this much charge a facility is not sent early, and gives up its charger to one that waits.
_ENOUGH = 0.8
# No more are booked to charge at once than this many times the mean number that must.
_AT_ONCE = 1.5
_BOOKED = Activity.TO_CHARGER, Activity.QUEUING, Activity.CHARGING


@dataclass(frozen=True, eq=False)
class Batteries:
    """`endurance`, `charge_time` and `start_charge` are (M,), and `chargers` (C, d).

    *Power* is the drain as a share of that at top speed.
    """

    endurance: Floats
    idle_power: float
    charge_time: Floats
    start_charge: Floats
    chargers: Floats

    def chargers_needed(self, power: Floats | float) -> float:
        """The mean number of facilities that are charging, if they draw this `power` the rest of the time."""
        return float(np.sum(power * self.charge_time / (self.endurance + power * self.charge_time)))


class Charging:
    """Sends facilities to the chargers of `batteries`, and lets them charge one at a time."""

    def __init__(self, batteries: Batteries, roster: Roster) -> None:
        self._batteries, self._roster = batteries, roster
        self._charger = np.zeros(len(batteries.endurance), np.int64)
        # Each facility's mean power over about the last endurance.
        self._power = np.full(len(batteries.endurance), (1 + batteries.idle_power) / 2)

    def after_tick(self, charge: Floats, speed_shares: Floats, failed: Flags) -> Floats:
        """The charge, (M,), after a tick at these shares of the top speeds."""
        batteries, dt = self._batteries, self._roster.dt
        power = batteries.idle_power + (1 - batteries.idle_power) * speed_shares
        self._power -= ~self._roster.away * expm1(-dt / batteries.endurance.mean()) * (power - self._power)
        charging = self._roster.activities == Activity.CHARGING
        rates = np.where(charging, 1 / batteries.charge_time, -power / batteries.endurance)
        return np.clip(charge + dt * rates * ~failed, 0, 1)

    def progress(self, t: float, positions: Floats, charge: Floats, ways: Ways, yielding: bool) -> None:
        """Give each charger to the neediest that is there. If `yielding`, a charge may be cut short."""
        roster = self._roster
        for j in roster.doing(Activity.TO_CHARGER):
            if roster.arrival(j, t, positions, ways) is not None:
                roster.set(j, Activity.QUEUING)
        for j in roster.doing(Activity.CHARGING):
            waiting = [k for k in roster.doing(Activity.QUEUING) if self._charger[k] == self._charger[j]]
            urgent = charge[waiting].min(initial=1) <= _RESERVE < charge[j] / 2
            if charge[j] > 1 - 1e-9 or (yielding and waiting and (urgent or charge[j] >= _ENOUGH)):
                roster.release(j)
        for j in sorted(roster.doing(Activity.QUEUING), key=lambda j: charge[j]):
            if self._charger[j] not in self._charger[roster.doing(Activity.CHARGING)]:
                roster.set(j, Activity.CHARGING)

    def departures(
        self, positions: Floats, charge: Floats, failed: Flags, ways: Ways, threshold: float | None
    ) -> list[tuple[int, int]]:
        """Who must leave now, and for which charger: by the bookings, or else once below `threshold`."""
        out = ~failed & ~np.isin(range(len(failed)), self._roster.doing(*_BOOKED))
        if threshold is not None:
            out &= charge < threshold
        if not out.any() or not len(self._batteries.chargers):
            return []
        everyone = np.arange(len(charge))
        trips = self._padded(everyone, ways.seconds(everyone, positions, self._batteries.chargers), ways)
        lives = (charge - _RESERVE) * self._batteries.endurance
        # A charger is an option if the barrier holds for it, or if none is nearer.
        trips[trips > np.maximum(lives, trips.min(axis=1))[:, None]] = np.inf
        out &= np.isfinite(trips).any(axis=1)
        free = np.zeros(trips.shape[1])

        def commit(j: int, charger: int, trip: float) -> None:
            start = max(free[charger], trip)
            free[charger] = start + self._charging_time(j, charge[j], trip, start)

        for activity in reversed(_BOOKED):
            for j in self._roster.doing(activity):
                commit(j, self._charger[j], trips[j].min() if activity == Activity.TO_CHARGER else 0.0)
        order, leaving = [j for j in np.argsort(lives / (self._power + 1e-9)).tolist() if out[j]], []
        at_once = min(ceil(_AT_ONCE * self._batteries.chargers_needed(self._power) + 1e-9), len(free))
        slots = {} if threshold is not None else self._slots(order, charge, lives, trips, free, at_once)
        for j in order:
            charger, start = slots.get(j, (int(np.maximum(trips[j], free).argmin()), 0.0))
            trip, idle = trips[j, charger], self._roster.activities[j] == Activity.COVERING
            due = max(start, free[charger], np.sort(free)[-at_once]) <= trip + self._roster.dt
            if threshold is not None or lives[j] <= trip or (due and idle and charge[j] < _ENOUGH):
                leaving.append((j, charger))
                commit(j, charger, trip)
        return leaving

    def send(self, t: float, j: int, charger: int, position: Floats, share: float, ways: Ways) -> None:
        """Send facility `j`, whose limit then falls from its present `share` to zero as it goes."""
        place = ways.freed(self._batteries.chargers[[charger]])
        seconds = ways.seconds(np.array([j]), position[None], place).item()
        self._charger[j] = charger
        self._roster.send(j, Activity.TO_CHARGER, position, place[0], (share, t, t + seconds))

    def affordable(self, charge: Floats, ways: Ways) -> Callable[[Integers, Floats, Floats, Floats], Flags]:
        """A test of which facilities could make which trips, stay so long, and keep the barrier."""
        batteries = self._batteries

        def test(facilities: Integers, seconds: Floats, places: Floats, stays: Floats) -> Flags:
            onward = np.zeros(len(places))
            if len(batteries.chargers):
                onward = ways.lengths(places, batteries.chargers).min(axis=1)
            both = self._padded(facilities, seconds, ways)
            both += self._padded(facilities, onward / ways.speeds[facilities, None], ways)
            lives = (charge - _RESERVE) * batteries.endurance
            return both + batteries.idle_power * stays < lives[facilities, None]

        return test

    def _slots(
        self, order: list[int], charge: Floats, lives: Floats, trips: Floats, free: Floats, at_once: int
    ) -> dict[int, tuple[int, float]]:
        """Each facility's charger and latest start, in seconds from now. The last in `order` books first."""
        slots: dict[int, tuple[int, float]] = {}
        ends, starts = np.full(len(free), np.inf), [np.inf] * at_once
        for j in reversed(order):
            options = np.flatnonzero(np.isfinite(trips[j]))
            trip, end = trips[j, options], np.minimum(ends[options], sorted(starts)[at_once - 1])
            deadline = trip + (lives[j] - trip) / (self._power[j] + 1e-9)
            # A later start makes the charge longer, at this rate.
            growth = self._batteries.charge_time[j] * self._power[j] / self._batteries.endurance[j]
            start = np.minimum(deadline, (end - self._charging_time(j, charge[j], trip, 0.0)) / (1 + growth))
            best = (start - np.maximum(trip, free[options])).argmax()
            slots[j], ends[options[best]] = (int(options[best]), start[best]), start[best]
            starts.append(start[best])
        return slots

    def _charging_time(self, j: int, charge: float, trip: Floats | float, start: float) -> Floats | float:
        """How long facility `j` will charge, if it begins `start` seconds from now, after a `trip`."""
        used = (trip + self._power[j] * (start - trip)) / self._batteries.endurance[j]
        return self._batteries.charge_time[j] * (1 - charge + used)

    def _padded(self, facilities: Integers, seconds: Floats, ways: Ways) -> Floats:
        """The longest that trips of so many `seconds`, a row a facility, should really take."""
        speeds = ways.speeds[facilities, None]
        headwind = speeds / (speeds - ways.dynamics.drift.speed)
        return (
            _SLOWDOWN * headwind * seconds
            + ways.setting_off[facilities, None]
            + _SPARE_TICKS * self._roster.dt
        )

"""Safety for vehicles that cannot stop at once: each always has a backup manoeuvre that is safe for ever.

A vehicle's backup keeps it within a ball, its backup set. The fleet is safe while those balls keep every
margin. A control is flown only if the ball that it leads to does so too. Otherwise a gentler one is tried,
and last of all the backup, whose ball stays within the present one.
"""

from collections.abc import Iterator

import numpy as np

from simtrack.barriers.safe_set import NearBarriers, SafeSet
from simtrack.barriers.separation import NeighbourSeparation
from simtrack.base.arrays import Flags, Floats, lengths
from simtrack.dynamics.dynamics import BackupSet, Dynamics
from simtrack.model.control import Event
from simtrack.model.vehicle import State

# The share of a gap that one tick must leave. Above a half, so that two who do not confer cannot close it.
KEPT = 0.55
# The shares of a control that are tried in turn.
_FACTORS = (1.0, 0.5, 0.2)


class BackupCheck:
    """Checks each tick's control exactly, and remembers the backup sets from one tick to the next.

    Under noise or drift they cannot be worked out anew: a vehicle that is pushed must return to its old one.
    `homes` (M, d) are those of the last sets, or NaN where there are none yet. `near` holds the barriers at
    the sets before those, and `events` report a vehicle that had left its own, or one that crosses a barrier.
    """

    def __init__(self, safe_set: SafeSet, homes: Floats | None = None) -> None:
        self._safe_set, self.homes = safe_set, homes
        self._held: BackupSet | None = None
        self.near: NearBarriers | None = None
        self.events: tuple[Event, ...] = ()
        self._straying = self._cramped = False

    def checked(
        self,
        dynamics: Dynamics,
        state: State,
        control: Floats,
        t: float,
        dt: float,
        *,
        holding: Flags | None = None,
        escape: Floats | None = None,
        neighbours: NeighbourSeparation | None = None,
    ) -> Floats:
        """`control`, with a safe one in its place for each vehicle that needs it.

        Vehicles that are `holding` fly their backups. `escape` (M, d) is a velocity that leads away from the
        barriers, to try before giving up.
        """
        held, drift = self._present(dynamics, state, dt), dynamics.drift.at(t, state.positions)
        backup, kept = None, held
        holding = np.zeros(len(control), bool) if holding is None else holding
        candidates = _candidates(dynamics, state, control, drift, escape, dt)
        tried, ranks = [next(candidates)], np.zeros(len(control), np.int64)
        reach = None
        while True:
            control = np.array(tried)[ranks, np.arange(len(ranks))]
            after = dynamics.advance(state, control, dt)
            sets = dynamics.backup_set(after.at(after.positions + dt * drift), dt)
            if holding.any():
                if backup is None:
                    backup = dynamics.backup(state, dt, held.homes, drift)
                    kept = dynamics.shrunk(held, dynamics.advance(state, backup, dt), dt)
                control, sets = np.where(holding[:, None], backup, control), kept.where(holding, sets)
            moves = lengths(sets.centres - held.centres) + np.maximum(sets.radii - held.radii, 0)
            if reach is None or (moves > reach).any():
                reach = 2 * moves if reach is None else np.maximum(2 * moves, reach)
                self.near = self._safe_set.near(t, held.centres, reach, held.radii, neighbours)
            if self.near is None or not (failing := _failing(self.near, held, sets, holding, dt)).any():
                self._held, self.homes = sets, sets.homes
                self._report_room()
                return control
            if (ranks[failing] == len(tried) - 1).any() and (more := next(candidates, None)) is not None:
                tried.append(more)
            holding = holding | failing & (ranks == len(tried) - 1)
            ranks = ranks + (failing & ~holding)

    def _present(self, dynamics: Dynamics, state: State, dt: float) -> BackupSet:
        """The remembered sets, or new ones where the state alone decides them or has left them."""
        held, self.events = self._held, ()
        if self.homes is None or not dynamics.hold_radius(dt).any():
            return dynamics.backup_set(state, dt)
        held = held or dynamics.backup_set(state, dt).moved_to(self.homes)
        room = held.radii + dynamics.position_error
        strayed = lengths(state.positions - held.centres) > room * (1 + 1e-9)
        if strayed.any() and not self._straying:
            detail = "is farther off course than the noise and drift allow"
            self.events = (Event("backup", detail, int(strayed.argmax())),)
        self._straying = bool(strayed.any())
        return dynamics.backup_set(state, dt).where(strayed, held) if self._straying else held

    def _report_room(self) -> None:
        cramped = self.near is not None and self.near.crossed
        if self.near is not None and cramped and not self._cramped:
            facility, depth = self.near.worst()
            self.events += (Event("backup", f"its backup manoeuvre reaches {depth}; making room", facility),)
        self._cramped = cramped


def _candidates(
    dynamics: Dynamics, state: State, control: Floats, drift: Floats, escape: Floats | None, dt: float
) -> Iterator[Floats]:
    """Controls from the boldest to the gentlest."""
    yield control
    stop = dynamics.backup(state, dt, None, drift)
    for factor in _FACTORS[1:]:
        yield dynamics.slowed(control, np.full(len(control), factor), stop)
    # One that has a heading must be left to finish its turn.
    if escape is not None and escape.any() and not dynamics.has_heading:
        yield dynamics.control_for(state, escape - drift, dt)
    yield dynamics.slowed(control, np.zeros(len(control)), stop)


def _failing(near: NearBarriers, held: BackupSet, sets: BackupSet, holding: Flags, dt: float) -> Flags:
    """Who must give up their control, because the step from `held` to `sets` uses up too much of a gap."""
    linear, steps, growth = near.linear, sets.centres - held.centres, sets.radii - held.radii
    floor = np.minimum(KEPT * linear.values, linear.values)
    if near.own:
        # A barrier of the user's own may close in, and then a control need only do as well as a standstill.
        floor = np.minimum(floor, near.after(0 * steps, dt))
    crossing = near.after(steps / dt, dt, growth) < floor
    if not crossing.any():
        return np.zeros_like(holding)
    members, gradients = linear.members[crossing], linear.gradients[crossing]
    free = ~np.append(holding, True)[members]
    closing = free & (np.vecdot(gradients, steps[members]) < lengths(gradients) * growth[members])
    failing = np.zeros_like(holding)
    failing[members[np.where(closing.any(axis=1, keepdims=True), closing, free)]] = True
    # A user's function, such as a minimum over the fleet, can fall through a facility that had no gradient.
    return failing if failing.any() or not near.own else ~holding

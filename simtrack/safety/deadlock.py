"""Deadlocks: facilities that block each other, which barriers alone would hold still for good.

They first step to the right. Where there is no room, one gets the right of way and pushes the rest back.
"""

from dataclasses import replace

import numpy as np

from simtrack.barriers.barrier import NOBODY, Linearisation
from simtrack.barriers.rows import BarrierRows
from simtrack.base.arrays import Flags, Floats, capped, lengths
from simtrack.safety.qp import Objective

# As shares of the separation: the gap that counts as contact, and the move that counts as headway.
_CONTACT = 0.15
_HEADWAY = 0.3
_PATIENT_TICKS = 20
# A meeting is head-on where the speed along the barrier is below this share of the speed into it.
_HEAD_ON = 0.4


class DeadlockBreaker:
    """Changes where facilities want to go, so that they get past each other. No guarantee rests on it."""

    def __init__(self, max_speed: Floats, dimension: int) -> None:
        self._max_speed = max_speed
        self._right_of_way, self._circling = _RightOfWay(max_speed), _Circling(len(max_speed), dimension)

    def unblocked(
        self,
        objective: Objective,
        rows: BarrierRows | None,
        aims: Floats | None,
        dt: float,
        hurried: bool = False,
    ) -> Objective:
        """`objective`, with a sidestep for those that the `rows` block and a halt for those that give way.

        A `hurried` fleet sidesteps only at close quarters, or it may end up on the wrong side of a wall.
        """
        if aims is None:
            circling = self._circling.flags(
                None if rows is None else rows.near.linear, objective.nominal_velocity
            )
        if rows is None:
            return objective
        linear = rows.near.linear
        blocking = _in_the_way(linear, aims)
        if aims is None:
            blocking &= ~np.append(circling, False)[linear.members].any(axis=1)
        elif (yielding := self._right_of_way.yielding(linear, blocking, rows.near.positions, dt)) is not None:
            going = ~yielding[:, None]
            feedforward, error = going * objective.feedforward, going * objective.error
            objective = replace(objective, feedforward=feedforward, error=error, metric=None)
        if hurried:
            blocking = blocking & (linear.values < linear.sizes)
        if not blocking.any():
            return objective
        aside = _sidestep(linear, rows.least, capped(objective.nominal_velocity, self._max_speed), blocking)
        return replace(objective, feedforward=objective.feedforward + aside)


def _in_the_way(near: Linearisation, aims: Floats | None) -> Flags:
    """Which barriers must be got round. Facilities that only want the same spot may rest against each other.

    `aims` (M, d) lead to the targets. In the plane, the router takes care of obstacles.
    """
    if aims is None:
        return near.pairs | near.solid
    beyond = -near.slopes(aims) - near.values - near.sizes
    return near.solid & (beyond > 0) & (aims.shape[1] > 2) | near.pairs & (beyond > near.sizes / 2)


def _sidestep(near: Linearisation, least: Floats, velocity: Floats, blocking: Flags) -> Floats:
    """A turn to the right, (M, d), for facilities whose `velocity` meets a `blocking` barrier nearly head-on.

    It is as fast as the speed that the barrier denies them, whose slope must be at `least`.
    """
    first, second, normals = near.members[:, 0], near.members[:, 1], near.gradients[:, 0]
    # A neighbour that decides for itself is no member, and steps to its own right.
    both = near.pairs & (second != NOBODY)
    relative, slopes = velocity[first] - velocity[second] * both[:, None], near.slopes(velocity)
    denied = np.minimum(least, 0) - slopes
    head_on = lengths(relative - slopes[:, None] * normals) < -_HEAD_ON * slopes
    aside = np.zeros_like(velocity)
    for k in np.flatnonzero(blocking & head_on & (denied > 0)):
        right = np.zeros(velocity.shape[1])
        right[:2] = -normals[k, 1], normals[k, 0]
        right = right / lengths(right) if right.any() else np.eye(len(right))[0]
        aside[first[k]] += denied[k] * right
        if both[k]:
            aside[second[k]] -= denied[k] * right
    return aside


class _Circling:
    """Finds facilities with no stated target that sidestep round one spot which they all want.

    On the way past something, a facility's command keeps its direction. On the way round a spot, it turns.
    """

    def __init__(self, count: int, dimension: int) -> None:
        self._first_directions: Floats = np.zeros((count, dimension))
        self._circling: Flags = np.zeros(count, bool)

    def flags(self, near: Linearisation | None, velocity: Floats) -> Flags:
        """Whose command has turned by a right angle since it was first held up. Call once a tick."""
        if near is None:
            self._first_directions[:], self._circling[:] = 0, False
            return self._circling
        held = near.involved(near.values < near.sizes / 2, len(velocity))
        known = self._first_directions.any(axis=1, keepdims=True)
        self._first_directions = np.where(held[:, None], np.where(known, self._first_directions, velocity), 0)
        self._circling = held & (self._circling | (np.vecdot(self._first_directions, velocity) < 0))
        return self._circling


class _RightOfWay:
    """Watches for facilities that make no headway against each other, and lets them through one at a time."""

    def __init__(self, max_speed: Floats) -> None:
        self._max_speed, self._waited = max_speed, np.zeros(len(max_speed))
        self._anchors: Floats | None = None
        self._leader, self._ticks_left = -1, 0

    def yielding(self, near: Linearisation, blocking: Flags, positions: Floats, dt: float) -> Flags | None:
        """The facilities that must give way to the leader; None while there is no leader."""
        count = len(positions)
        jammed = near.involved(near.pairs & (near.values < _CONTACT * near.sizes) & blocking, count)
        if self._ticks_left:
            self._ticks_left = _PATIENT_TICKS if jammed[self._leader] else self._ticks_left - 1
        if not jammed.any() and not self._ticks_left:
            self._anchors = None
            return None
        step = _HEADWAY * near.sizes[near.pairs].max(initial=0)
        anchors = positions + np.inf if self._anchors is None else self._anchors
        moved = lengths(positions - anchors) > step
        self._anchors = np.where(moved[:, None], positions, anchors)
        self._waited = np.where(moved, 0, self._waited + 1)
        stuck = jammed & ((self._waited - _PATIENT_TICKS) * dt > 3 * step / (self._max_speed + 1e-100))
        if stuck[self._leader] if self._ticks_left else stuck.any():
            turns = np.roll(np.arange(count), -self._leader - 1)
            self._leader, self._ticks_left = int(turns[stuck[turns]][0]), _PATIENT_TICKS
            self._waited[:] = 0
        if not self._ticks_left:
            return None
        close, group = near.pairs & (near.values < near.sizes), np.arange(count) == self._leader
        for _ in range(3):
            group |= near.involved(close & group[near.members[:, :2]].any(axis=1), count)
        group[self._leader] = False
        return group

"""Facilities that block each other: a filter alone would hold them still for good.

They first step to the right. Where there is no room for that, one gets the right of way and pushes the rest
back.
"""

from dataclasses import replace

import numpy as np

from simtrack.control.barriers import STANDING, Barriers
from simtrack.control.qp import Objective
from simtrack.control.rows import SafetyRows
from simtrack.model.arrays import Flags, Floats, lengths

# As shares of the separation: the gap that counts as contact, and the move that counts as headway.
_CONTACT = 0.15
_HEADWAY = 0.3
_PATIENT_TICKS = 20


def in_the_way(barriers: Barriers, aims: Floats | None) -> Flags:
    """Which barriers must be got round. Facilities that only want the same spot may rest against each other.

    `aims` (M, d) lead to the targets. In the plane, a facility with a target is routed round obstacles
    instead.
    """
    if aims is None:
        return np.ones(len(barriers.values), bool)
    beyond = -barriers.rates(aims) - barriers.values - barriers.sizes
    return np.where(
        barriers.second == STANDING, (beyond > 0) & (aims.shape[1] > 2), beyond > barriers.sizes / 2
    )


def sidestep(rows: SafetyRows, wish: Floats, blocking: Flags) -> Floats:
    """A turn to the right, (M, d), for facilities that meet a `blocking` barrier nearly head-on."""
    barriers, aside = rows.barriers, np.zeros_like(wish)
    relative, rates = barriers.relative(wish), barriers.rates(wish)
    denied = np.minimum(rows.least, 0) - rates
    head_on = lengths(relative - rates[:, None] * barriers.normals) < -0.4 * rates
    for k in np.flatnonzero(blocking & head_on & (denied > 0)):
        right = np.zeros(wish.shape[1])
        right[:2] = -barriers.normals[k, 1], barriers.normals[k, 0]
        right = right / lengths(right) if right.any() else np.eye(len(right))[0]
        aside[barriers.first[k]] += denied[k] * right
        if barriers.second[k] != STANDING:
            aside[barriers.second[k]] -= denied[k] * right
    return aside


class RightOfWay:
    """Watches for facilities that make no headway against each other, and lets them through one at a time."""

    def __init__(self, max_speed: Floats) -> None:
        self._max_speed, self._waited = max_speed, np.zeros(len(max_speed))
        self._anchors: Floats | None = None
        self._leader, self._ticks_left = -1, 0

    def granted(
        self, objective: Objective, barriers: Barriers, blocking: Flags, positions: Floats, dt: float
    ) -> Objective:
        """The objective, with those in the leader's way wishing for nothing."""
        contact = (barriers.second != STANDING) & (barriers.values < _CONTACT * barriers.sizes)
        jammed = np.zeros(len(positions), bool)
        jammed[barriers.first[contact & blocking]] = jammed[barriers.second[contact & blocking]] = True
        self._ticks_left = (
            _PATIENT_TICKS if jammed[self._leader] and self._ticks_left else max(self._ticks_left - 1, 0)
        )
        if not jammed.any() and not self._ticks_left:
            self._anchors = None
            return objective
        step = _HEADWAY * barriers.sizes[barriers.second != STANDING].max(initial=0)
        anchors = positions + np.inf if self._anchors is None else self._anchors
        moved = lengths(positions - anchors) > step
        self._anchors, self._waited = (
            np.where(moved[:, None], positions, anchors),
            np.where(moved, 0, self._waited + 1),
        )
        stuck = jammed & ((self._waited - _PATIENT_TICKS) * dt > 3 * step / (self._max_speed + 1e-100))
        if stuck[self._leader] if self._ticks_left else stuck.any():
            turns = np.roll(np.arange(len(stuck)), -self._leader - 1)
            self._leader, self._ticks_left = int(turns[stuck[turns]][0]), _PATIENT_TICKS
            self._waited[:] = 0
        if not self._ticks_left:
            return objective
        near = (barriers.second != STANDING) & (barriers.values < barriers.sizes)
        group = np.arange(len(positions)) == self._leader
        for _ in range(3):
            touched = near & (group[barriers.first] | group[barriers.second])
            group[barriers.first[touched]] = group[barriers.second[touched]] = True
        group[self._leader] = False
        going = ~group[:, None]
        return replace(
            objective, feedforward=objective.feedforward * going, error=objective.error * going, metric=None
        )

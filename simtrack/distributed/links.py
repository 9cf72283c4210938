"""Keeping a fleet connected with no central computer, over a radio that loses messages.

A robot holds a link to each robot within radio range, and lets one go only when a third robot holds shorter
links to both of its ends. The links that remain contain the minimum spanning tree. All is judged at its
worst: a robot that was last heard τ seconds ago may since have gone τ × its top speed in any direction.
"""

from dataclasses import replace

import numpy as np

from simtrack.barriers.connectivity import Links
from simtrack.base.arrays import Floats, capped, lengths
from simtrack.dynamics import dynamics_for
from simtrack.model.control import Setup
from simtrack.model.local import LinkReport, LocalView

# A link is kept short enough that this many ticks of silence change nothing.
_PATIENT_TICKS = 5
# The share of a link's excess length that a robot takes back in one tick.
_PULL = 0.4
# With no play at all, as a share of a step, two taut links would leave the QP no answer.
_PLAY = 0.05


class LinkKeeper:
    """The links of one robot. `barrier` is the CBF on them, and `reports` is what the robot passes on."""

    def __init__(self) -> None:
        self.barrier = Links()
        self.reports: dict[int, LinkReport] = {}
        self._held: frozenset[int] = frozenset()

    def hear(self, view: LocalView) -> None:
        """Keep the latest report on each robot."""
        for message in view.inbox:
            for index, report in message.reports.items():
                if index not in self.reports or report.t > self.reports[index].t:
                    self.reports[index] = report

    def tethered(
        self, view: LocalView, velocity: Floats, radio_range: float, room: float, speed: float, delay: float
    ) -> Floats:
        """`velocity` (d,), or one that shortens the links that are too long. Sets the barrier for this tick.

        `speed` is the fleet's greatest, and `room` is `stray_room`.
        """
        places = self._places(view, speed, delay)
        self._held = self._needed(view, places, radio_range)
        self.reports[view.index] = LinkReport(view.t, view.position, self._held)
        anchors = np.reshape([places[k][0] for k in sorted(self._held)], (-1, len(velocity)))
        doubts, usual = np.array([places[k][1] for k in sorted(self._held)]), _PATIENT_TICKS * speed * view.dt
        offsets = anchors - view.position
        distances = lengths(offsets)
        reaches = radio_range - 2 * room - np.maximum(doubts, usual) - speed * view.dt
        # A link that is already too long may hardly grow, and the robot heads back until it is short enough.
        # The safety layer takes the robot's own room off the barrier again.
        self.barrier.anchors = anchors
        self.barrier.reaches = np.maximum(reaches, distances + _PLAY * speed * view.dt) + room
        excess = np.clip(distances - reaches, 0, distances)
        if excess.max(initial=0) <= speed * view.dt:
            return velocity
        pull = _PULL / view.dt * (excess / np.maximum(distances, 1e-300)) @ offsets
        return capped(pull[None], np.array([speed]))[0]

    def _places(self, view: LocalView, speed: float, delay: float) -> dict[int, tuple[Floats, float]]:
        """For each working robot that this one knows of: a position, and how far off that may be."""
        places = {
            index: (report.position, speed * (view.t - report.t))
            for index, report in self.reports.items()
            if report.links is not None and index != view.index
        }
        for index, position, failed in zip(
            view.neighbour_indices.tolist(), view.neighbours, view.neighbour_failed, strict=True
        ):
            places[index] = position, speed * delay
            if failed:
                del places[index]
        return places

    def _needed(
        self, view: LocalView, places: dict[int, tuple[Floats, float]], reach: float
    ) -> frozenset[int]:
        """The robots in range, less those that are surely linked to this one by two shorter links."""
        distances = {index: float(lengths(place - view.position)) for index, (place, _) in places.items()}
        held = {
            index
            for index, (_, doubt) in places.items()
            if distances[index] + (-doubt if index in self._held else doubt) <= reach
        }
        links = {index: self.reports[index].links or () for index in held if index in self.reports}
        # How far each may have moved since it reported its links.
        stale = {k: places[k][1] + float(lengths(places[k][0] - self.reports[k].position)) for k in links}

        def bypassed(far: int, via: int) -> bool:
            mutual = via in self._held and {view.index, far} <= set(links[via]) and via in links[far]
            longest = max(distances[via], float(lengths(places[far][0] - places[via][0])))
            return mutual and longest + 2 * (stale[far] + stale[via]) < distances[far]

        return frozenset(held - {far for far in links if any(bypassed(far, via) for via in links)})


def stray_room(setup: Setup, count: int, dimension: int, dt: float) -> float:
    """The farthest that a robot's backup manoeuvre can take it from the point that it steers."""
    dynamics = dynamics_for(setup, count, dimension)
    room = dynamics.margin(dt)
    if dynamics.has_inertia and not dynamics.has_heading:  # it must also be able to brake
        rest = dynamics.at_rest(np.zeros((count, dimension)))
        sets = dynamics.backup_set(
            replace(rest, velocities=np.outer(dynamics.max_speed, np.eye(dimension)[0])), dt
        )
        room += float((lengths(sets.centres) + sets.radii).max())
    return room

"""Keeping a fleet connected with no central computer, over a radio that loses messages.

A robot holds a link to each robot within radio range, and lets one go only when a third robot holds shorter
links to both of its ends. The links that remain contain the minimum spanning tree. All is judged at its
worst: a robot that was last heard τ seconds ago may since have gone τ × its top speed in any direction.
Where walls block the radio, it takes up only links with room to spare, and keeps them clear of the walls.
"""

from dataclasses import replace
from math import dist
from typing import TypeAlias

import numpy as np

from simtrack.barriers.connectivity import Joined, Links, Sides
from simtrack.base.arrays import Floats, capped, lengths
from simtrack.dynamics import dynamics_for
from simtrack.geometry.walls import Walls
from simtrack.model.control import Setup
from simtrack.model.local import LinkReport, LocalView

# A link is kept short enough that this many ticks of silence change nothing.
_PATIENT_TICKS = 5
# The share of a link's excess length that a robot takes back in one tick.
_PULL = 0.4
# With no play at all, as a share of a step, two taut links would leave the QP no answer.
_PLAY = 0.05
# A link keeps as far from the walls as a robot goes in this many ticks.
_BERTH_TICKS = 1.0
# Besides the reports on its own links, a message passes on those of so many robots, which take turns.
_IN_TURN = 8

# By robot: a position, and how far off that may be.
_Places: TypeAlias = dict[int, tuple[tuple[float, ...], float]]


class LinkKeeper:
    """The links of one robot. `barrier` is the CBF on them, and `reports` are the latest on each robot."""

    def __init__(self) -> None:
        self._links = Links()
        self.barrier = Joined(self._links)
        self.reports: dict[int, LinkReport] = {}
        self._held: frozenset[int] = frozenset()
        # The robots that were in range on the last tick, or have been heard of since. No other can be now.
        self._candidates: set[int] = set()
        self._sent = 0

    def hear(self, view: LocalView) -> None:
        """Keep the latest report on each robot."""
        reports = self.reports
        for message in view.inbox:
            for index, report in message.reports.items():
                if index not in reports or report.t > reports[index].t:
                    reports[index] = report
                    self._candidates.add(index)

    def passed_on(self, view: LocalView) -> dict[int, LinkReport]:
        """The reports for the next message. Those that take turns tell of a robot that was carried off."""
        first, self._sent = _IN_TURN * (view.index + self._sent), self._sent + 1
        chosen = view.index, *self._held, *(k % view.fleet_size for k in range(first, first + _IN_TURN))
        return {index: self.reports[index] for index in chosen if index in self.reports}

    def tethered(self, view: LocalView, velocity: Floats, setup: Setup, room: float, speed: float) -> Floats:
        """`velocity` (d,), or one that shortens the links that are too long. Sets the barrier for this tick.

        `speed` is the fleet's greatest, and `room` is `stray_room`.
        """
        places, radio_range = self._places(view, speed, setup.delay, setup.radio_range), setup.radio_range
        if (walls := setup.radio_walls) is not None:
            places = self._in_sight(view, places, walls, room + _BERTH_TICKS * speed * view.dt)
        self._held = self._needed(view, places)
        self.reports[view.index] = LinkReport(view.t, tuple(view.position.tolist()), self._held)
        anchors = np.reshape([places[k][0] for k in sorted(self._held)], (-1, len(velocity)))
        doubts, usual = np.array([places[k][1] for k in sorted(self._held)]), _PATIENT_TICKS * speed * view.dt
        offsets = anchors - view.position
        distances = lengths(offsets)
        reaches = radio_range - 2 * room - np.maximum(doubts, usual) - speed * view.dt
        # A link that is already too long may hardly grow, and the robot heads back until it is short enough.
        # The safety layer takes the robot's own room off the barrier again.
        self._links.anchors = anchors
        self._links.reaches = np.maximum(reaches, distances + _PLAY * speed * view.dt) + room
        if walls is not None:
            berths = room + doubts + _BERTH_TICKS * speed * view.dt
            sides = (
                _sides(walls, view.position, *each, room, radio_range)
                for each in zip(anchors, berths, strict=True)
            )
            self.barrier.parts = self._links, *sides
        excess = np.minimum(np.maximum(distances - reaches, 0), distances)
        if excess.max(initial=0) <= speed * view.dt:
            return velocity
        pull = _PULL / view.dt * (excess / np.maximum(distances, 1e-300)) @ offsets
        return capped(pull[None], np.array([speed]))[0]

    def _places(self, view: LocalView, speed: float, delay: float, reach: float) -> _Places:
        """The working robots that are surely within `reach`, or whose link is held and may be."""
        places: _Places = {
            index: (report.position, speed * (view.t - report.t))
            for index in self._candidates
            if (report := self.reports.get(index)) and report.links is not None and index != view.index
        }
        sensed = view.neighbour_indices.tolist(), view.neighbours.tolist(), view.neighbour_failed.tolist()
        for index, position, failed in zip(*sensed, strict=True):
            places[index] = position, speed * delay
            if failed:
                del places[index]
        own = view.position.tolist()
        places = {
            index: (place, doubt)
            for index, (place, doubt) in places.items()
            if dist(place, own) + (-doubt if index in self._held else doubt) <= reach
        }
        self._candidates = set(places)
        return places

    def _in_sight(self, view: LocalView, places: _Places, walls: Walls, berth: float) -> _Places:
        """Those of `places` whose link is held and still clear, or else passes the walls at a `berth`."""
        lines = np.reshape([(view.position, place) for place, _ in places.values()], (-1, 2, 2))
        gaps = walls.gaps(walls.locate(lines.reshape(-1, 2))[0].reshape(lines.shape))
        return {
            index: (place, doubt)
            for (index, (place, doubt)), gap in zip(places.items(), gaps, strict=True)
            if gap > (0 if index in self._held or not self.reports.get(view.index) else berth + doubt)
        }

    def _needed(self, view: LocalView, places: _Places) -> frozenset[int]:
        """The robots of `places`, less those that are surely linked to this one by two shorter links."""
        own, reports = view.position.tolist(), self.reports
        links = {index: reports[index].links or () for index in places if index in reports}

        def bypassed(far: int, via: int) -> bool:
            longest = max(dist(places[via][0], own), dist(places[far][0], places[via][0]))
            # How far the two may have moved since they reported their links.
            stale = sum(places[k][1] + dist(places[k][0], reports[k].position) for k in (far, via))
            return longest + 2 * stale < dist(places[far][0], own)

        needed = set(places)
        for via in self._held:
            if view.index in links.get(via, ()):
                mutual = [far for far in links[via] if far in needed and via in links.get(far, ())]
                needed.difference_update(far for far in mutual if bypassed(far, via))
        return frozenset(needed)


def _sides(walls: Walls, position: Floats, other: Floats, berth: float, room: float, reach: float) -> Sides:
    """Keeps a robot's end of its link to `other` a `berth` from the walls, or as far as the link is."""
    ends = walls.locate(np.array([position, other]))[0]
    normals, levels = walls.parting_lines(ends, reach)
    spare = (ends @ normals.T).min(axis=0) - levels
    return Sides(np.zeros(len(levels), np.int64), normals, levels + np.minimum(spare, berth) - room)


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

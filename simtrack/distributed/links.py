"""Keeping a fleet connected with no central computer, over a radio that loses messages.

A robot holds a link to each robot within radio range, and lets one go only when a third robot holds shorter
links to both of its ends. The links that remain contain the minimum spanning tree. All is judged at its
worst: a robot that was last heard τ seconds ago may since have gone τ × its top speed in any direction.
Where walls block the radio, it takes up only links with room to spare, and keeps them clear of the walls.
"""

from dataclasses import replace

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


class LinkKeeper:
    """The links of one robot. `barrier` is the CBF on them, and `reports` is what the robot passes on."""

    def __init__(self) -> None:
        self._links = Links()
        self.barrier = Joined(self._links)
        self.reports: dict[int, LinkReport] = {}
        self._held: frozenset[int] = frozenset()

    def hear(self, view: LocalView) -> None:
        """Keep the latest report on each robot."""
        for message in view.inbox:
            for index, report in message.reports.items():
                if index not in self.reports or report.t > self.reports[index].t:
                    self.reports[index] = report

    def tethered(self, view: LocalView, velocity: Floats, setup: Setup, room: float, speed: float) -> Floats:
        """`velocity` (d,), or one that shortens the links that are too long. Sets the barrier for this tick.

        `speed` is the fleet's greatest, and `room` is `stray_room`.
        """
        places, radio_range = self._places(view, speed, setup.delay), setup.radio_range
        if (walls := setup.radio_walls) is not None:
            places = self._in_sight(view, places, walls, room + _BERTH_TICKS * speed * view.dt)
        self._held = self._needed(view, places, radio_range)
        self.reports[view.index] = LinkReport(view.t, view.position, self._held)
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

    def _in_sight(
        self, view: LocalView, places: dict[int, tuple[Floats, float]], walls: Walls, berth: float
    ) -> dict[int, tuple[Floats, float]]:
        """Those of `places` whose link is held and still clear, or else passes the walls at a `berth`."""
        lines = np.reshape([(view.position, place) for place, _ in places.values()], (-1, 2, 2))
        gaps = walls.gaps(walls.locate(lines.reshape(-1, 2))[0].reshape(lines.shape))
        return {
            index: (place, doubt)
            for (index, (place, doubt)), gap in zip(places.items(), gaps, strict=True)
            if gap > (0 if index in self._held or not self.reports.get(view.index) else berth + doubt)
        }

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

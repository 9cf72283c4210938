"""What one robot believes of the others, and where it looks for demand when it senses none."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.costs.cost import Cost
from simtrack.geometry.walls import in_sight
from simtrack.model.control import Setup
from simtrack.model.local import LocalView, Message

# A robot that is neither sensed nor heard is forgotten after this many ticks.
_SILENT_TICKS = 10
# The turns of the search spiral lie this many sensing ranges apart. At 2 they would just touch.
_TURN_SPACING = 1.6
# The place moves along the spiral in steps of this many ranges. It creeps on while the robot lags, because
# it may be out of reach.
_STEP, _CREEP, _MOST_STEPS = 0.1, 0.005, 20


@dataclass(frozen=True, eq=False, slots=True)
class Peers:
    """K other working robots: their numbers, `positions` (K, d), and the content of their last messages."""

    indices: list[int]
    positions: Floats
    contents: list[Any]

    def costs(self, points: Floats, cost: Cost, setup: Setup) -> Floats:
        """What each would pay for each point, (N, K); infinite for a point that it cannot sense."""
        sensed = in_sight(points, self.positions, setup.sensing_range, setup.sensing_walls)
        return np.where(sensed, cost.of(self.indices).value(points, self.positions), np.inf)


class Neighbourhood:
    """The last message from each robot, for as long as that robot is heard or sensed."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[Message, float]] = {}

    def peers(self, view: LocalView, delay: float) -> Peers:
        """Take in the inbox. A position is a fresh message's, else as sensed, else an older message's."""
        for message in view.inbox:
            if message.sender not in self._last or message.t >= self._last[message.sender][0].t:
                self._last[message.sender] = message, view.t
        sensed = view.neighbours + delay * view.neighbour_velocities
        places = dict(zip(view.neighbour_indices.tolist(), sensed, strict=True))
        for index in view.known_failed:
            places.pop(index, None)
            self._last.pop(index, None)
        for index, (message, received) in list(self._last.items()):
            age = view.t - message.t
            if index not in places and view.t - received > (_SILENT_TICKS + 0.5) * view.dt:
                del self._last[index]
            elif index not in places or age < 1.5 * view.dt:
                places[index] = message.position + age * message.velocity
        indices = sorted(places)
        contents = [self._last[index][0].content if index in self._last else None for index in indices]
        return Peers(
            indices, np.reshape([places[index] for index in indices], (-1, len(view.position))), contents
        )


class SearchSpiral:
    """An outward spiral from where the demand was lost, which sweeps the plane with the sensing disc.

    On a line it goes back and forth ever farther. In a domain it starts again once it has covered the box.
    """

    def __init__(self) -> None:
        self._centre: Floats | None = None
        self._angle = 0.0

    def stop(self) -> None:
        """Demand has been found."""
        self._centre = None

    def target(self, view: LocalView, setup: Setup) -> Floats:
        """The place to head for, (d,). It keeps half a sensing range ahead, and waits for a slower robot."""
        reach, position = setup.sensing_range, view.position
        if np.isinf(reach):  # it senses everywhere, so there is no demand to find
            return position
        if self._centre is None:
            self._centre, self._angle = position, 0.0
        for _ in range(_MOST_STEPS):
            radius = max(_TURN_SPACING * reach * self._angle / (2 * np.pi), reach / 2)
            place = self._place(view.index, reach, setup)
            lagging = lengths(place - position) > reach / 2
            self._angle += reach / radius * (_CREEP if lagging else _STEP)
            if lagging:
                break
        if setup.domain is not None and radius > lengths(np.ptp(setup.domain.box, axis=0)):
            self._centre = None
        return place

    def _place(self, index: int, reach: float, setup: Setup) -> Floats:
        assert self._centre is not None
        # Robots start at different bearings, by the golden angle, so that they do not search together.
        bearing, offset = self._angle + 2.4 * index, np.zeros(len(self._centre))
        offset[:2] = (np.cos(bearing), np.sin(bearing))[: len(offset)]
        place = self._centre + _TURN_SPACING * reach * self._angle / (2 * np.pi) * offset
        return place if setup.domain is None else place.clip(*setup.domain.box)

"""What one robot believes of the others, and where it looks for demand when it senses none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import gamma, pi
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths, unit_vectors
from simtrack.base.compiled import compiled
from simtrack.base.errors import InputError
from simtrack.costs.cost import Cost
from simtrack.geometry.walls import in_sight
from simtrack.model.control import Setup
from simtrack.model.local import LocalView, Message

# A robot that is neither sensed nor heard is forgotten after this many ticks.
_SILENT_TICKS = 10
# Of a believed density a robot keeps the cells for which this share of its cost would be the least. It
# picks them anew after so many ticks.
_NEARLY, _NARROWED_TICKS = 0.5, 5
_OF_EACH_POINT = (
    "points",
    "velocities",
    "weights",
    "weight_rates",
    "consumption",
    "ids",
    "uncertainty",
    "ages",
)
# A silent robot is reckoned to stray by this share of what it could, and of the fleet's mean spacing at most.
_STRAY = 0.5
# The turns of the search spiral lie this many sensing ranges apart. At 2 they would just touch.
_TURN_SPACING = 1.6
# The place moves along the spiral in steps of this many ranges. It creeps on while the robot lags, because
# it may be out of reach.
_STEP, _CREEP, _MOST_STEPS = 0.1, 0.005, 20


@dataclass(eq=False, slots=True)
class Peers:
    """K other working robots: their numbers, `positions` (K, d), and the content of their last messages.

    If they are `informed` by a belief, they know of demand that they do not sense.
    """

    indices: list[int]
    positions: Floats
    contents: list[Any]
    informed: bool = False

    def costs(self, points: Floats, cost: Cost, setup: Setup) -> Floats:
        """What each would pay for each point, (N, K); infinite for a point that it does not know of."""
        costs = cost.of(self.indices).value(points, self.positions)
        if self.informed:
            return costs
        sensed = in_sight(points, self.positions, setup.sensing_range, setup.sensing_walls)
        return np.where(sensed, costs, np.inf)


class Neighbourhood:
    """The last message from each robot, for as long as that robot is heard or sensed."""

    def __init__(self) -> None:
        self._last: dict[int, Message] = {}
        self._received: dict[int, float] = {}
        # The ids of the last view that was narrowed, its time, and the rows and the robots that were kept.
        self._narrowed: tuple[Any, float, Integers, set[int]] | None = None

    def near(
        self,
        view: LocalView,
        setup: Setup,
        price: float = 0.0,
        prices_in: Callable[[list[Any]], Floats | float] = lambda _: 0.0,
    ) -> tuple[LocalView, Peers]:
        """The view and the `peers`. With a belief, the robots of the roster count too, and both are narrowed.

        What is kept lies in or near the robot's cell, by its own `price` and that in each peer's message.
        """
        peers = self.peers(view, setup.delay)
        if view.roster is None:
            return view, peers
        peers = _with_roster(peers, view, setup)
        last = self._narrowed
        if last is None or last[0] is not view.ids or view.t > last[1] + (_NARROWED_TICKS - 0.5) * view.dt:
            own = setup.cost.of([view.index]).value(view.points, view.position[None])[:, 0]
            prices = prices_in(peers.contents) - price
            others = peers.costs(view.points, setup.cost, setup) + view.consumption[:, None] * prices
            kept = own - (1 - _NEARLY) * np.abs(own) <= others.min(axis=1, initial=np.inf)
            rows = np.flatnonzero(kept | ~view.weights[kept].any())
            rivals = np.take(peers.indices, others[rows].argmin(axis=1)).tolist() if peers.indices else []
            last = self._narrowed = view.ids, view.t, rows, set(rivals)
        arrays = {name: each[last[2]] for name in _OF_EACH_POINT if (each := getattr(view, name)) is not None}
        left = _left_by_unheard(replace(view, **arrays), setup)
        arrays |= {name: arrays[name] * left for name in ("weights", "weight_rates") if name in arrays}
        near = [k for k, j in enumerate(peers.indices) if j in last[3] or peers.contents[k] is not None]
        indices, contents = ([each[k] for k in near] for each in (peers.indices, peers.contents))
        return replace(view, **arrays), Peers(indices, peers.positions[near], contents, True)

    def peers(self, view: LocalView, delay: float) -> Peers:
        """Take in the inbox. A position is a fresh message's, else as sensed, else an older message's."""
        last, received, t, sensed = self._last, self._received, view.t, view.neighbour_indices
        for message in view.inbox:
            if message.t >= last.get(sender := message.sender, message).t:
                last[sender], received[sender] = message, t
        seen = view.neighbours + delay * view.neighbour_velocities if delay else view.neighbours
        gone = set(view.known_failed)
        if gone:
            working = ~np.isin(sensed, view.known_failed)
            sensed, seen = sensed[working], seen[working]
        if min(received.values(), default=t) < (forgotten := t - (_SILENT_TICKS + 0.5) * view.dt):
            gone |= {index for index, time in received.items() if time < forgotten} - set(sensed.tolist())
        for index in gone:
            if index in last:
                del last[index], received[index]
        headers = np.frombuffer(bytearray().join([each.header for each in last.values()]))
        if len(headers) != len(last) * (2 + 2 * seen.shape[1]):
            raise InputError(f"a message's position and velocity must each have shape {view.position.shape}")
        indices, places = _places(headers, t, t - 1.5 * view.dt, sensed, seen)
        contents = [each.content for each in last.values()] + [None] * (len(indices) - len(last))
        return Peers(indices.tolist(), places, contents)


@compiled
def _places(
    headers: Floats, t: float, fresh: float, sensed: Integers, seen: Floats
) -> tuple[Integers, Floats]:
    """The numbers and the places at `t` of the senders of `headers`, and then of the rest who are `sensed`.

    One that is sensed is where it is `seen`, unless its message is later than `fresh`.
    """
    dimension = seen.shape[1]
    size = 2 + 2 * dimension
    count = heard = len(headers) // size
    indices, places = np.empty(heard + len(sensed), np.int64), np.empty((heard + len(sensed), dimension))
    for k in range(heard):
        indices[k], age = int(headers[k * size]), t - headers[k * size + 1]
        for axis in range(dimension):
            places[k, axis] = headers[k * size + 2 + axis] + age * headers[k * size + 2 + dimension + axis]
    for row in range(len(sensed)):
        k = 0
        while k < count and indices[k] != sensed[row]:
            k += 1
        if k >= heard or headers[k * size + 1] <= fresh:
            indices[k], count = sensed[row], max(count, k + 1)
            for axis in range(dimension):
                places[k, axis] = seen[row, axis]
    return indices[:count], places[:count]


def _with_roster(peers: Peers, view: LocalView, setup: Setup) -> Peers:
    """The peers, and each other robot on the bearing where it was last heard of.

    It is put out of range, since it is silent, and the farther off the more it may have strayed. Otherwise
    two robots could each leave a peak to the other.
    """
    assert view.roster is not None and setup.domain is not None
    known = np.isfinite(view.roster[:, 1])
    known[[view.index, *peers.indices]] = False
    indices, offsets = np.flatnonzero(known).tolist(), view.roster[known, 1:] - view.position
    spacing = (np.ptp(setup.domain.box, axis=0).prod() / view.fleet_size) ** (1 / len(view.position))
    gone = np.inf if setup.max_speed is None else np.max(setup.max_speed) * (view.t - view.roster[known, 0])
    silent = setup.radio_range if setup.radio_range < np.inf and not setup.radio_sight else 0
    stray = _STRAY * np.minimum(gone, spacing)
    distances = np.maximum(np.maximum(lengths(offsets), silent), stray + 1e-300)
    bearings = unit_vectors(offsets, np.zeros_like(view.position))
    places = view.position + bearings * (distances + stray**2 / distances)[:, None]
    contents = peers.contents + [None] * len(indices)
    return Peers(peers.indices + indices, np.vstack([peers.positions, places]), contents, True)


def _left_by_unheard(view: LocalView, setup: Setup) -> Floats:
    """The chance that each point is not nearer to a robot which was never heard of, and may be anywhere.

    It would have been met on ground that is explored.
    """
    assert view.roster is not None and view.uncertainty is not None and setup.domain is not None
    unheard, dimension = np.isinf(view.roster[:, 0]).sum(), len(view.position)
    ball = pi ** (dimension / 2) / gamma(dimension / 2 + 1) / np.ptp(setup.domain.box, axis=0).prod()
    # One that is nearer than half the radio's range would be heard.
    room = (lengths(view.points - view.position) ** dimension - (setup.radio_range / 2) ** dimension).clip(0)
    return 1 + np.nan_to_num(view.uncertainty) * np.expm1(-unheard * ball * room)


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

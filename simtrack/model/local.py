"""What one robot knows, and what it says on the radio."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False, slots=True)
class LinkReport:
    """Where a robot was at time `t`, and the robots that it kept in radio range; None if it had failed."""

    t: float
    position: tuple[float, ...]
    links: frozenset[int] | None


@dataclass(frozen=True, eq=False)
class Message:
    """A broadcast: the `sender`'s number, its `position` and `velocity` (d,) at `t`, and any `content`.

    `reports` are passed on from robot to robot while the fleet must keep connected. A `beacon` comes from no
    controller: it introduces a robot, or says that it has failed. `map` passes on the robot's belief.
    """

    sender: int
    t: float
    position: Floats
    velocity: Floats
    content: Any = None
    reports: Mapping[int, LinkReport] = field(default_factory=dict)
    beacon: bool = False
    map: Any = None

    @cached_property
    def header(self) -> bytes:
        """The first four fields again, as floats. A receiver joins many of these far faster than arrays."""
        fields = (self.sender, self.t), self.position, self.velocity
        return np.concatenate(fields, None, dtype=float).tobytes()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Message":
        """Reports cannot be changed, so copies share them."""
        place, velocity = copy(self.position), copy(self.velocity)
        content, belief = deepcopy(self.content, memo), deepcopy(self.map, memo)
        return Message(self.sender, self.t, place, velocity, content, dict(self.reports), self.beacon, belief)


def failed_senders(inbox: Sequence[Message]) -> list[int]:
    """The robots whose beacons say that they have failed."""
    return [each.sender for each in inbox if each.beacon and each.reports[each.sender].links is None]


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalView:
    """All that robot number `index` of `fleet_size` knows at time `t`, with a tick of `dt` ahead of it.

    `position` and `velocity` are (d,). `points` (N, d) are the demand that it senses, with the arrays that
    `Tracker.step` takes. `neighbours` (K, d) are the other robots that it senses. `inbox` holds the messages
    that have reached it since it last looked. `step` fills in `known_failed`, the robots that it senses or
    hears to have failed. `extras` are what its vehicle model adds to its state.

    With a belief, `points` hold every cell of a density, and `roster` (M, 1 + d) the time and the place at
    which each robot was last heard of, or NaN.
    """

    t: float
    dt: float
    index: int
    fleet_size: int
    position: Floats
    points: Floats
    velocity: Any = None
    heading: float | None = None
    velocities: Any = None
    weights: Any = None
    weight_rates: Floats | None = None
    consumption: Any = None
    ids: Integers | None = None
    neighbours: Any = ()
    neighbour_indices: Any = None
    neighbour_velocities: Any = None
    neighbour_headings: Any = None
    neighbour_failed: Flags | Any = None
    inbox: Sequence[Message] = ()
    known_failed: tuple[int, ...] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    uncertainty: Floats | None = None
    ages: Floats | None = None
    roster: Floats | None = None
    # Set on a view that needs no check, because simtrack has made it. `replace` clears it.
    checked: ClassVar[bool] = False

"""One robot's belief, and how it is shared over a radio that loses messages.

Every sample bears its origin and its stamp. A robot says, for each origin, up to which stamp it holds all
samples, and sends those that some neighbour's last word shows it to lack. So what is lost is sent again.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Floats
from simtrack.estimation.belief import SAMPLE, Belief
from simtrack.geometry.walls import Walls
from simtrack.model.frame import Demand
from simtrack.model.local import LocalView, Message, failed_senders

# A sample as it is sent. Values may be of any size, and stamps must compare exactly, so those stay double.
_SENT = np.dtype([("value", "f8"), ("count", "f4"), ("time", "f4"), ("stamp", "f8"), ("visited", "f4")])


@dataclass(frozen=True, eq=False, slots=True)
class MapMessage:
    """The sender's `roster`, as in `LocalView`, and the stamps (M,) up to which it `holds` each origin's.

    `parts` are the cells, origins and samples of each map: all that it has with stamps after `since` (M,).
    """

    roster: Floats
    holds: Floats | None = None
    since: Floats | None = None
    parts: tuple[tuple[NDArray, NDArray, NDArray], ...] = ()


class RobotMap:
    """The `belief` of robot `index` of `count`. Unless it `shares` its maps, it passes on only the roster."""

    def __init__(self, belief: Belief, index: int, count: int, dimension: int, shares: bool) -> None:
        self.belief, self._index, self._shares = belief, index, shares
        self._roster = np.tile([-np.inf, *[np.nan] * dimension], (count, 1))
        self._holds = np.full(count, -np.inf)
        self._origins = [np.full(len(each.samples), index, np.uint16) for each in belief.maps]
        self._heard: dict[int, Floats] = {}

    def hear(self, t: float, inbox: list[Message]) -> None:
        """Take in the newer rows of each roster, and the newer samples."""
        if not self.belief.maps:
            return
        self._forget(t, failed_senders(inbox))
        for sender, message in ((each.sender, each.map) for each in inbox if each.map is not None):
            newer = message.roster[:, 0] > self._roster[:, 0]
            self._roster[newer] = message.roster[newer]
            if message.holds is not None:
                self._heard[sender] = message.holds
            if message.since is not None:
                for own, origins, part in zip(self.belief.maps, self._origins, message.parts, strict=True):
                    rows = own.merge(t, part[0], part[2].astype(SAMPLE))
                    origins[part[0][rows]] = part[1][rows]
                whole = message.since <= self._holds
                self._holds = np.where(whole, np.maximum(self._holds, message.holds), self._holds)

    def told(self, view: LocalView, walls: Walls | None) -> LocalView:
        """The view with the robot's belief in place of what it senses. Call once a tick."""
        if self.belief.plain and view.ages is None:
            return view
        assert view.ids is not None
        columns = view.points, view.velocities, view.weights, view.consumption, view.ids, 0 * view.ids
        sensed = Demand(*columns, view.weight_rates, ages=view.ages)
        demand = self.belief.told(view.t, sensed, walls).aged()
        arrays = {name: each for name, each in vars(demand).items() if name not in ("positions", "groups")}
        if self.belief.reviewed:
            self._holds[self._index] = view.t
            for each, origins in zip(self.belief.maps, self._origins, strict=True):
                origins[each.samples["stamp"] == view.t] = self._index
        self._roster[[self._index, *view.neighbour_indices], 0] = view.t
        self._roster[self._index, 1:] = view.position
        self._roster[view.neighbour_indices, 1:] = view.neighbours
        self._forget(view.t, view.neighbour_indices[view.neighbour_failed].tolist())
        roster = self._roster.copy() if self.belief.maps else None
        return replace(view, points=demand.positions, roster=roster, **arrays)

    def message(self) -> MapMessage | None:
        """What to send with the tick's last message. Samples go out after each review."""
        if not self.belief.maps:
            return None
        message = MapMessage(self._roster.copy(), self._holds.copy() if self._shares else None)
        if not (self.belief.reviewed and self._heard):
            return message
        since, self._heard, parts = np.min(list(self._heard.values()), axis=0), {}, []
        for each, origins in zip(self.belief.maps, self._origins, strict=True):
            cells = np.flatnonzero(each.samples["stamp"] > since[origins]).astype(np.int32)
            parts.append((cells, origins[cells], each.samples[cells].astype(_SENT)))
        return replace(message, since=since, parts=tuple(parts))

    def _forget(self, t: float, failed: list[int]) -> None:
        self._roster[failed, 0], self._roster[failed, 1:] = t, np.nan

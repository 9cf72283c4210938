"""The radio: broadcasts reach the robots within range, late, unless they are lost or walls block them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import chain
from operator import attrgetter
from types import NoneType
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.geometry.walls import Walls
from simtrack.model.local import Message
from simtrack.world.sensor import pairs_in_sight, runs_of
from simtrack.world.streams import Use, stream

# A message is measured to this depth, so that one that refers to itself has a size.
_DEEPEST = 6


def size_of(contents: Iterable[Any], depth: int = _DEEPEST) -> int:
    """The bytes of the arrays, text and numbers in messages. A number counts 8, and names count nothing.

    They are measured a level at a time, and all of one type together.
    """
    by_type: dict[type, list[Any]] = defaultdict(list)
    for each in contents:
        by_type[type(each)].append(each)
    by_type.pop(NoneType, None)
    size, parts = 0, list[Any]()
    for kind, items in by_type.items():
        if issubclass(kind, np.ndarray | np.generic):
            size += sum([each.nbytes for each in items])
        elif issubclass(kind, str | bytes):
            size += sum(map(len, items))
        elif kind in (bool, int, float):
            size += len(items) * (1 if kind is bool else 8)
        elif is_dataclass(kind):
            for field in fields(kind):
                parts += map(attrgetter(field.name), items)
        elif issubclass(kind, Collection):
            parts += chain.from_iterable(
                [each.values() for each in items] if issubclass(kind, Mapping) else items
            )
        else:
            attributes = [getattr(each, "__dict__", {}) for each in items]
            size += 8 * attributes.count({})
            parts += chain.from_iterable(each.values() for each in attributes)
    return size + (size_of(parts, depth - 1) if parts and depth > 1 else 0)


class Network:
    """Each message to each robot is lost with the chance `loss`, or else is `latency` exchanges late.

    What is lost depends on the seed and on the count of exchanges alone, not on who is in range or speaks.
    """

    def __init__(
        self, reach: float, loss: float, latency: int, seed: int, walls: Walls | None = None
    ) -> None:
        self._reach, self._loss, self._latency, self._seed = reach, loss, latency, seed
        self.walls = walls
        self._due: dict[int, dict[int, list[Message]]] = {}

    def broadcast(
        self, exchange: int, messages: Sequence[Message], positions: Floats, sure: bool = False
    ) -> None:
        """Send at most one message from each robot at `positions` (M, d). `sure` ones arrive next."""
        spoken = np.full(len(positions), None)
        for message in messages:
            spoken[message.sender] = message
        receivers, senders = pairs_in_sight(positions, self._reach, self.walls)
        reached = spoken.astype(bool)[senders]
        if self._loss and not sure:
            # The product of a random key for each end gives each pair its own draw, from 2 M numbers.
            keys = stream(self._seed, Use.MESSAGE_LOSS, exchange).integers(
                2**64, size=(len(positions), 2), dtype=np.uint64
            )
            reached &= keys[senders, 0] * keys[receivers, 1] / 2.0**64 >= self._loss
        heard = spoken[senders[reached]].tolist()
        inboxes = self._due.setdefault(exchange + 1 + (0 if sure else self._latency), defaultdict(list))
        for receiver, run in enumerate(runs_of(receivers[reached], len(positions))):
            if inbox := heard[run]:
                inboxes[receiver] += inbox

    def deliver(self, exchange: int) -> dict[int, list[Message]]:
        """The messages that have arrived by an exchange, by receiver."""
        inboxes: dict[int, list[Message]] = defaultdict(list)
        for due in sorted(due for due in self._due if due <= exchange):
            for receiver, messages in self._due.pop(due).items():
                inboxes[receiver] += messages
        return inboxes

"""The radio: broadcasts reach the robots within range, late, unless they are lost or walls block them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.geometry.walls import Walls, linked
from simtrack.model.local import Message
from simtrack.world.streams import Use, stream

# A message is measured to this depth, so that one that refers to itself has a size.
_DEEPEST = 6


def size_of(content: Any, depth: int = _DEEPEST) -> int:
    """The bytes of the arrays, text and numbers in a message. A number counts 8, and names count nothing."""
    if content is None or not depth:
        return 0
    if isinstance(content, np.ndarray | np.generic):
        return content.nbytes
    if isinstance(content, str | bytes | bool):
        return 1 if isinstance(content, bool) else len(content)
    parts: Any = content.values() if isinstance(content, Mapping) else content
    if is_dataclass(content):
        parts = [getattr(content, field.name) for field in fields(content)]
    elif not isinstance(content, Collection):
        parts = getattr(content, "__dict__", {}).values() or None
    return 8 if parts is None else sum(size_of(part, depth - 1) for part in parts)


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
        """Send the messages of one exchange between robots at `positions` (M, d). `sure` ones arrive next."""
        reached = linked(positions, self._reach, self.walls)
        np.fill_diagonal(reached, False)
        if self._loss and not sure:
            reached &= stream(self._seed, Use.MESSAGE_LOSS, exchange).random(reached.shape) >= self._loss
        inboxes = self._due.setdefault(exchange + 1 + (0 if sure else self._latency), defaultdict(list))
        for message in messages:
            for receiver in reached[message.sender].nonzero()[0].tolist():
                inboxes[receiver].append(message)

    def deliver(self, exchange: int) -> dict[int, list[Message]]:
        """The messages that have arrived by an exchange, by receiver."""
        inboxes: dict[int, list[Message]] = defaultdict(list)
        for due in sorted(due for due in self._due if due <= exchange):
            for receiver, messages in self._due.pop(due).items():
                inboxes[receiver] += messages
        return inboxes

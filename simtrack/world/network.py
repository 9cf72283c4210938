"""The radio: broadcasts reach the robots within range, late, unless they are lost or walls block them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.geometry.walls import Walls, linked
from simtrack.model.local import Message
from simtrack.world.streams import Use, stream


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

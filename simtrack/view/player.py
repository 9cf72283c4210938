"""The clock that a viewer controls."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from simtrack.view.feeds import Feed


class Player(ABC):
    """Moves a clock over `feeds`, at `speed` simulated seconds a second.

    While `waiting` says what for, there is nothing to draw. `notice` is a message for the window to take.
    Screenshots and clips go to `folder`. Drawing may take `drawing_share` of the time.
    """

    feeds: Sequence[Feed]
    folder: Path
    speed: float
    titles: Sequence[str] = ()
    clock = 0.0
    drawing_share = 1.0
    paused = False
    ended = False
    waiting = ""
    notice = ""
    failure: Exception | None = None

    @abstractmethod
    def advance(self, seconds: float) -> None:
        """Let `seconds` of the viewer's time pass."""

    @abstractmethod
    def step(self) -> None:
        """Pause on the next frame."""

    @abstractmethod
    def restart(self) -> None:
        """Play from the start."""

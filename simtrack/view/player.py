"""The clock that a viewer controls, and its form for logged runs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from simtrack.view.archive import Archive
from simtrack.view.feeds import Feed
from simtrack.view.options import Options


class Player(ABC):
    """Moves a clock over `feeds`, at `speed` simulated seconds a second.

    While `waiting` says what for, there is nothing to draw. `notices` are messages for the window to
    take, each with whether it is an alarm. Screenshots and clips go to `folder`.
    """

    feeds: Sequence[Feed]
    folder: Path
    speed: float
    titles: Sequence[str] = ()
    clock = 0.0
    paused = False
    ended = False
    waiting = ""
    failure: Exception | None = None

    def __init__(self) -> None:
        self.notices: list[tuple[str, bool]] = []

    @abstractmethod
    def advance(self, seconds: float) -> None:
        """Let `seconds` of the viewer's time pass."""

    @abstractmethod
    def step(self) -> None:
        """Pause on the next frame."""

    @abstractmethod
    def restart(self) -> None:
        """Play from the start."""


class ReplayPlayer(Player):
    """Plays `archives` side by side, to the last frame of the longest."""

    def __init__(
        self, archives: Sequence[Archive], titles: Sequence[str], folder: Path, options: Options
    ) -> None:
        super().__init__()
        self.feeds, self.titles, self.folder = archives, titles, folder
        self.speed = options.playback_speed(max(archive.scene.duration for archive in archives))
        self._times = np.unique(np.concatenate([archive.times for archive in archives]))

    def advance(self, seconds: float) -> None:
        self.seek(self.clock + (0 if self.paused else seconds * self.speed))

    def seek(self, clock: float) -> None:
        self.clock = float(np.clip(clock, 0, self._times[-1]))
        self.ended = bool(self.clock >= self._times[-1])

    def step(self) -> None:
        self._pause_at(int(self._times.searchsorted(self.clock, "right")))

    def step_back(self) -> None:
        self._pause_at(int(self._times.searchsorted(self.clock)) - 1)

    def restart(self) -> None:
        self.paused = False
        self.seek(0)

    def _pause_at(self, index: int) -> None:
        self.paused = True
        self.seek(self._times[np.clip(index, 0, len(self._times) - 1)])

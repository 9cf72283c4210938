"""How a live run is handed to the view. Free of pygame, so that a headless run can use it too."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from simtrack.model.frame import Frame, Scene

Change: TypeAlias = Literal["restart", "next seed", "reload"]


@dataclass(frozen=True)
class LiveRun:
    """A run yet to begin. `waiting` says what comes before its first frame; `flush` saves the log so far."""

    scene: Scene
    frames: Iterable[Frame]
    flush: Callable[[], None]
    folder: Path
    waiting: str


# Leaving it closes the run's folder.
Launch: TypeAlias = AbstractContextManager[LiveRun]

"""Plays a run as it is made, passes on the viewer's edits, and starts new runs."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from simtrack.base.errors import SimtrackError
from simtrack.model.frame import Frame, Scene
from simtrack.view.feeds import STAGE_SECONDS, Stream
from simtrack.view.link import Change, EditKeys, Launch, RunInfo
from simtrack.view.options import Options
from simtrack.view.player import Player
from simtrack.view.process import SimulationProcess
from simtrack.view.recorder import LiveRecorder

# Seconds between two pictures that may go to waiting for frames: usually, and with nothing new to show.
_CATCH_UP, _STARVED = 0.02, 0.1
# The simulation runs ahead by this many seconds of viewing, but at most by so many frames.
_LEAD, _MOST_AHEAD = 0.05, 4


class LivePlayer(Player):
    """Plays runs of `scene` that `process` makes, and films the first if there is a `video`.

    `launch` gives the first run when called with None, and else the run after a change.
    """

    def __init__(
        self,
        process: SimulationProcess,
        scene: Scene,
        launch: Callable[[Change | None], Launch],
        options: Options,
        video: Path | None = None,
    ) -> None:
        super().__init__()
        self._process, self._launch, self._options, self._video = process, launch, options, video
        self._recorder: LiveRecorder | None = None
        self._usual_speed = 0.0
        self._asked = 0  # frames yet to arrive
        self._due = 0  # frames to show at once, whatever the clock says
        self._begin(RunInfo(scene, Path(), "Starting"))
        self._runs, self._starting = 0, 1
        process.send("start", launch(None))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: Any) -> None:
        self._stop_filming()

    def advance(self, seconds: float) -> None:
        if self.failure and not self._starting:
            return
        try:
            while self._receive(0):
                pass
            if not self.ended:
                self._play(self.clock + (0 if self.paused or self.waiting else seconds * self.speed))
        except SimtrackError as error:
            self._process.send("fail", error)
            self.failure, self.ended, self._starting = error, True, 0
            self.notices.append((str(error), True))

    def step(self) -> None:
        self.paused = True
        if self._stream.horizon > self.clock:
            self.clock = self._stream.horizon
        else:
            self._due = max(self._due, 1)

    def restart(self) -> None:
        self.change("restart")

    def change(self, change: Change) -> None:
        """Start a new run in place of this one. If it is refused, this one goes on."""
        self._process.send("start", self._launch(change))
        self._starting += 1

    def edit(self, edit: EditKeys) -> None:
        """Change the run. The clock then goes straight to the first frame that shows it, even if paused."""
        if self.ended:
            self.notices.append(("The run has ended; R starts it again", True))
        elif not self._starting:
            self._process.send("edit", edit)

    def _begin(self, info: RunInfo) -> None:
        self.info, self._stream = info, Stream(info.scene)
        self.feeds, self.folder, self.waiting = [self._stream], info.folder, info.waiting
        # Frames that have arrived, and then the end of the run: None, or its error.
        self._arrived: deque[Frame | Exception | None] = deque()
        self._asked, self._due = 0, 1
        self.clock, self.failure = 0.0, None
        self.paused = self.ended = False
        # A speed that the viewer chose outlasts a restart.
        if (usual := self._options.playback_speed(info.scene.duration)) != self._usual_speed:
            self.speed = self._usual_speed = usual

    def _play(self, goal: float) -> None:
        """Move the clock to `goal`, or as near as the frames that arrive in a short while allow."""
        stream, began = self._stream, time.monotonic()
        while stream is self._stream and not self.ended:
            self._ask()
            if not (self._due or (stream.horizon <= goal and not self.paused)):
                break
            starved = stream.horizon <= self.clock and not self.waiting
            left = began + (_STARVED if starved else _CATCH_UP) - time.monotonic()
            if self._arrived:
                self._show(self._arrived.popleft())
                if self._due:
                    self._due, goal = self._due - 1, max(goal, stream.horizon)
            elif left <= 0 or not self._receive(left):
                break
        if stream is self._stream:
            self.clock = max(min(goal, stream.horizon), 0.0)

    def _ask(self) -> None:
        scene = self._stream.scene
        gap = scene.dt * scene.every if scene.duration else STAGE_SECONDS
        ahead = 0 if self.paused or self.waiting else min(math.ceil(_LEAD * self.speed / gap), _MOST_AHEAD)
        more = max(ahead, self._due) - self._asked - len(self._arrived)
        if more > 0 and not self._starting:
            self._process.send("more", more)
            self._asked += more

    def _receive(self, timeout: float) -> bool:
        if (message := self._process.receive(timeout)) is None:
            return False
        kind, value = message
        if kind in ("frame", "ended"):
            self._arrived.append(value)
            self._asked -= 1
        elif kind == "waiting":
            self.waiting = value
        elif kind == "applied":
            self._due = len(self._arrived) + 1
        elif kind == "started":
            self._started(value)
        elif kind == "not started":
            self._starting -= 1
            if not self._runs:
                raise value
            self.notices.append((str(value), True))
        else:
            self.notices.append((value, kind == "refused"))
        return True

    def _started(self, info: RunInfo) -> None:
        self._starting, self._runs = self._starting - 1, self._runs + 1
        self._stop_filming()
        self._begin(info)
        if self._runs > 1:
            self.notices.append((f"New run in {info.folder}", False))
        elif self._video:
            self._recorder = LiveRecorder(self._video, self._options, info.scene)

    def _show(self, item: Frame | Exception | None) -> None:
        if isinstance(item, Exception):
            raise item
        if item is None:
            self.ended = True
            if self._recorder:
                self._recorder.end()
            return
        if self.waiting:
            self.notices += [(warning, False) for warning in self.info.warnings]
        self._stream.push(item)
        self.waiting = ""
        if self._recorder:
            self._recorder.add(item)

    def _stop_filming(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close()

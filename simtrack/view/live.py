"""Plays a run as it is made, and starts new ones."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from simtrack.model.errors import SimtrackError
from simtrack.view.feeds import Stream
from simtrack.view.launch import Change, Launch
from simtrack.view.options import Options
from simtrack.view.player import Player
from simtrack.view.recorder import LiveRecorder
from simtrack.view.worker import Worker

# Seconds between two pictures that may go to waiting for frames.
_CATCH_UP = 0.02
_STARVED = 0.1
_SHARES = 0.25, 0.6


class LivePlayer(Player):
    """Plays `first`, and films it if there is a `video`. Leaving it as a context manager ends the run.

    `relaunch` gives another run, which does not begin until it is entered, or raises `SimtrackError`.
    """

    def __init__(
        self, first: Launch, relaunch: Callable[[Change], Launch], options: Options, video: Path | None = None
    ) -> None:
        self._first, self._relaunch, self._options, self._video = first, relaunch, options, video
        self._running = ExitStack()
        self._recorder: LiveRecorder | None = None
        self._stepping = False
        self._put_off: Change | None = None
        self._usual_speed = 0.0

    def __enter__(self) -> Self:
        self._begin(self._first, self._video)
        return self

    def __exit__(self, *raised: Any) -> None:
        self._running.__exit__(*raised)

    def advance(self, seconds: float) -> None:
        if self._put_off and not self.waiting:
            change, self._put_off = self._put_off, None
            try:
                self.change(change)
            except SimtrackError as error:
                self.notice = str(error)
        if self.ended:
            return
        stream = self._stream
        goal = self.clock + (0 if self.paused or self.waiting else seconds * self.speed)
        began = time.monotonic()
        try:
            while stream.horizon <= goal:
                # With nothing new to show, another picture would only take time from the run.
                starved = stream.horizon <= self.clock and not (self.paused or self.waiting)
                left = began + (_STARVED if starved else _CATCH_UP) - time.monotonic()
                if left <= 0 or not self._pull(left):
                    break
        except SimtrackError as error:
            self.failure, self.notice, self.ended = error, str(error), True
            self._running.__exit__(type(error), error, error.__traceback__)
        if self._stepping and stream.horizon > self.clock:
            goal, self._stepping = stream.horizon, False
        # Drawing holds the interpreter, so it gives way quickly to a run that lags, and comes back slowly.
        share = self.drawing_share * (0.7 if stream.horizon < goal else 1 + 0.05 * seconds)
        self.drawing_share = _SHARES[1] if self.waiting else min(max(share, _SHARES[0]), _SHARES[1])
        self.clock = max(min(goal, stream.horizon), 0.0)

    def step(self) -> None:
        self.paused = self._stepping = True

    def restart(self) -> None:
        self.change("restart")

    def change(self, change: Change) -> None:
        """Start a new run in place of this one. If it cannot be prepared, this one goes on."""
        if self.waiting and not self.ended:
            self._put_off = change  # a compiler that is cut short might not work again in this process
            return
        launch = self._relaunch(change)
        self.ended = True
        self._running.close()
        self._begin(launch, None)

    def _begin(self, launch: Launch, video: Path | None) -> None:
        with ExitStack() as running:
            run = running.enter_context(launch)
            self._recorder = None
            if video:
                self._recorder = running.enter_context(LiveRecorder(video, self._options, run.scene))
            self._worker = Worker(run.frames, run.flush)
            running.callback(self._worker.stop)
            self._running = running.pop_all()
        self._stream = Stream(run.scene)
        self.feeds, self.folder, self.waiting = [self._stream], run.folder, run.waiting
        self.clock, self.failure = 0.0, None
        self.paused = self.ended = self._stepping = False
        # A speed that the viewer chose outlasts a restart.
        if (usual := self._options.playback_speed(run.scene.duration)) != self._usual_speed:
            self.speed = self._usual_speed = usual

    def _pull(self, timeout: float) -> bool:
        frame = self._worker.take(timeout)
        if frame is not None:
            self._stream.push(frame)
            self.waiting = ""
            if self._recorder:
                self._recorder.add(frame)
        elif self._worker.ended:
            self.ended = True
            if self._recorder:
                self._recorder.end()
            self._running.close()
        return frame is not None

"""Videos of whole runs, on the runs' own clock, and clips and screenshots of the window."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Self

import pygame

from simtrack.base.errors import InputError
from simtrack.model.frame import Frame, Scene
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Feed, Stream
from simtrack.view.options import Options, check_video, within_limits
from simtrack.view.renderer import Renderer
from simtrack.view.video import Video

_STATIC_HOLD = 2.0  # seconds for which the answer of a static solve stays


class Recorder:
    """Films `feeds` side by side. Leaving it as a context manager, for any reason, leaves a playable file."""

    def __init__(
        self, path: Path, options: Options, feeds: Sequence[Feed], titles: Sequence[str] = ()
    ) -> None:
        self._renderer = Renderer(feeds, titles, options.hidden, explain=options.explain)
        self._video = Video(path, options, [feed.scene for feed in feeds])
        self._canvas = Canvas(self._video.size)
        self._speed = options.playback_speed(self._renderer.duration)
        self._step = self._speed / float(self._video.fps)

    def film(self, until: float) -> None:
        """Draw the pictures that are due before the clock reaches `until`."""
        while (clock := self._video.frames * self._step) < until - 1e-6 * self._step:
            self._shoot(clock, "annealing")

    def finish(self, last: float) -> None:
        """Film to the end of runs whose last frame is at the clock `last`, and close the file."""
        self.film(last)
        hold = 0 if self._renderer.duration else math.ceil(_STATIC_HOLD * self._video.fps)
        for _ in range(hold or int(self._video.frames == 0)):
            self._shoot(last, "finished")
        self.close()

    def close(self) -> None:
        self._video.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _shoot(self, clock: float, static_state: str) -> None:
        state = f"{self._speed:g}× real time" if self._renderer.duration else static_state
        self._renderer.draw(self._canvas, clock, 1 / float(self._video.fps), state)
        self._video.write(self._canvas.pixels)


class LiveRecorder(Recorder):
    """Films one run as its frames are made."""

    def __init__(self, path: Path, options: Options, scene: Scene) -> None:
        self._stream = Stream(scene)
        super().__init__(path, options, [self._stream])

    def add(self, frame: Frame) -> None:
        self._stream.push(frame)
        # The first frame is filmed at once, so that even a run cut short there has a video.
        self.film(max(self._stream.horizon, self._step / 2))

    def end(self) -> None:
        """The run has given its last frame."""
        self.finish(max(self._stream.horizon, self._stream.scene.duration))


def save_screenshot(canvas: Canvas, folder: Path) -> Path:
    path = _unused(folder, "screenshot", ".png")
    try:
        pygame.image.save(canvas.opaque.convert(24), path)
    except (OSError, pygame.error) as error:
        raise InputError(f"cannot write {path}: {error}") from None
    return path


class Clip:
    """An MP4 that keeps the viewer's time, and the `size` that it began with."""

    def __init__(self, folder: Path, options: Options, size: tuple[int, int]) -> None:
        self.path = _unused(folder, "clip", ".mp4")
        check_video(self.path, options)
        self._video = Video(self.path, replace(options, size=within_limits(size)), ())
        self._picture = Canvas(self._video.size)
        self._began = time.monotonic()

    def add(self, canvas: Canvas) -> None:
        """Fill the time since the last picture with this one."""
        due = int((time.monotonic() - self._began) * self._video.fps) + 1 - self._video.frames
        if due > 0:
            self._copy(canvas.opaque)
        # An encoder that cannot keep up gives a faster clip, not a frozen window.
        for _ in range(min(due, 8)):
            self._video.write(self._picture.pixels)

    def close(self) -> None:
        self._video.close()

    def _copy(self, source: pygame.Surface) -> None:
        target = self._picture.surface
        place = source.get_rect()
        if not (0 <= place.width - target.get_width() <= 1 and 0 <= place.height - target.get_height() <= 1):
            place = place.fit(target.get_rect())
            source = pygame.transform.smoothscale(source, place.size)
            target.fill(theme.GROUND)
        target.blit(source, place)


def _unused(folder: Path, name: str, suffix: str) -> Path:
    return next(path for n in count(1) if not (path := folder / f"{name}-{n}{suffix}").exists())

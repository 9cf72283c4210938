"""Screenshots and clips of the window, just as the viewer sees it."""

import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import pygame

from simtrack.model.errors import InputError
from simtrack.view import theme
from simtrack.view.canvas import Canvas
from simtrack.view.options import Options, check_video, within_limits
from simtrack.view.video import Video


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
        self._video = Video(self.path, replace(options, size=within_limits(size)), 0)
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

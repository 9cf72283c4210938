"""What a viewer may choose about a picture or a video. Light to import, to be checked before a run."""

import math
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

from simtrack.base.errors import InputError
from simtrack.view.words import round_below

# What can be shown or hidden, with the key that does it.
LAYERS = {
    "cells": "c",
    "trails": "t",
    "plans": "i",
    "ranges": "o",
    "arrows": "a",
    "demand": "d",
    "grid": "g",
    "panel": "p",
    "land": "b",
    "names": "u",
    "drift": "w",
    "links": "m",
    "sensing": "e",
    "belief": "j",
    "age": "y",
}
# The layers that show the method. They are off until one key, or `explain`, turns them on together.
METHOD_LAYERS = ("contours", "minimum", "feedback", "spring", "blend", "lyapunov", "labels")
SIZE = (1280, 720)
# GIF counts in hundredths of a second, and browsers slow down any frame shorter than two.
FRAME_RATES = {".mp4": 30, ".gif": 25}
_HIGHEST_RATES = {".mp4": 240, ".gif": 50}
_SIDES = 128, 4096
_SPEEDS = 1e-9, 1e12
_LONGEST_AT_TRUE_SPEED = 120


@dataclass(frozen=True)
class Options:
    """`size` is in pixels, `speed` in simulated seconds a second. None is the default for the run or file."""

    size: tuple[int, int] = SIZE
    fps: float | None = None
    speed: float | None = None
    hidden: frozenset[str] = frozenset()
    explain: bool = False

    def __post_init__(self) -> None:
        if not all(_SIDES[0] <= side <= _SIDES[1] for side in self.size):
            shown = "x".join(map(str, self.size))
            raise InputError(f"size {shown}: each side must be from {_SIDES[0]} to {_SIDES[1]} pixels")
        if self.speed is not None and not _SPEEDS[0] <= self.speed <= _SPEEDS[1]:
            raise InputError(f"speed must be from {_SPEEDS[0]:g} to {_SPEEDS[1]:g}, not {self.speed:g}")
        self.frame_rate(".mp4")

    def frame_rate(self, suffix: str) -> float:
        """Frames a second for a file of this kind."""
        fps = FRAME_RATES[suffix] if self.fps is None else self.fps
        highest = _HIGHEST_RATES[suffix]
        if not 1 <= fps <= highest:
            raise InputError(f"fps must be from 1 to {highest} for {suffix[1:].upper()}, not {fps:g}")
        return fps

    def playback_speed(self, duration: float) -> float:
        """True speed for a run of up to two minutes. A longer one is played in about a minute."""
        if self.speed is not None:
            return self.speed
        if duration <= _LONGEST_AT_TRUE_SPEED:
            return 1.0
        step = round_below(duration / 120)
        return step * math.ceil(duration / 60 / step)


def within_limits(size: tuple[int, int]) -> tuple[int, int]:
    """The nearest size that a picture may have."""
    width, height = (min(max(side, _SIDES[0]), _SIDES[1]) for side in size)
    return width, height


def check_video(path: Path, options: Options, coming_folder: Path | None = None) -> None:
    """Refuse a video that could not be written, once `coming_folder` is made. Leaves the disk as it was."""
    if path.suffix.lower() not in FRAME_RATES:
        raise InputError(f"cannot record to {path}: the name must end in {' or '.join(FRAME_RATES)}")
    options.frame_rate(path.suffix.lower())
    try:
        coming = coming_folder is not None and coming_folder.absolute().is_relative_to(path.parent.absolute())
        if coming and not path.parent.exists():
            return
        if path.exists() and not path.is_file():
            raise InputError(f"cannot record to {path}: it is not a file")
        # The name must not appear before the first picture, since other programs may be waiting for it.
        (path.open("ab") if path.exists() else TemporaryFile(dir=path.parent)).close()  # noqa: SIM115
    except FileNotFoundError:
        raise InputError(f"cannot record to {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"cannot record to {path}: {error.strerror}") from None

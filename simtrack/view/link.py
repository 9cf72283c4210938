"""What passes between the window and the simulation's process, and how. Neither side needs pygame for it."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from simtrack.model.frame import Frame, Scene

Change: TypeAlias = Literal["restart", "next seed", "reload"]
EditKeys: TypeAlias = dict[str, Any]
Notice: TypeAlias = tuple[str, Any]

# These seldom change from frame to frame, and are most of a large frame's bytes.
_STEADY = "weights", "consumption", "ids", "groups"


@dataclass(frozen=True)
class RunInfo:
    """What the window needs before the first frame. `waiting` says what comes before that frame.

    `controllers` are the [controller] tables that the viewer may switch to, by name.
    """

    scene: Scene
    folder: Path
    waiting: str
    warnings: Sequence[str] = ()
    controllers: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class LiveRun:
    """A run yet to begin. `apply` makes an edit between two frames, and `flush` saves the log so far.

    `get_ready` does slow work ahead of the first frame, and tells its argument what is being waited for.
    """

    info: RunInfo
    frames: Iterator[Frame]
    apply: Callable[[EditKeys], object]
    flush: Callable[[], None]
    get_ready: Callable[[Callable[[str], None]], None] = lambda tell: None


# It must pickle. Entering what it returns claims the run's folder, and leaving closes it.
Launch: TypeAlias = Callable[[], AbstractContextManager[LiveRun]]


class Link:
    """One end of a pipe that carries messages, each a kind and a value.

    Arrays are sent as they lie in memory, and a frame leaves out what the last one had.
    """

    def __init__(self, end: Any) -> None:
        self._pipe = end
        self._last: Frame | None = None

    def send(self, kind: str, value: Any = None) -> None:
        """Raises `OSError` if the other end is closed."""
        buffers: list[pickle.PickleBuffer] = []
        message = kind, self._thinned(value) if kind == "frame" else value
        pickled = pickle.dumps(message, 5, buffer_callback=buffers.append)
        self._pipe.send(1 + len(buffers))
        for part in (pickled, *(buffer.raw() for buffer in buffers)):
            self._pipe.send_bytes(part)

    def ready(self, timeout: float) -> bool:
        """Whether a message, or the closing of the other end, arrives within `timeout` seconds."""
        return self._pipe.poll(timeout)

    def read(self) -> list[bytearray]:
        """The bytes of the next message, for `decode`. Raises `EOFError` if the other end is closed."""
        try:
            return [bytearray(self._pipe.recv_bytes()) for _ in range(self._pipe.recv())]
        except OSError:  # it was closed within a message, or with some unread
            raise EOFError from None

    def decode(self, parts: list[bytearray]) -> Notice:
        """The message in what `read` gave."""
        kind, value = pickle.loads(parts[0], buffers=parts[1:])
        return kind, self._restored(*value) if kind == "frame" else value

    def close(self) -> None:
        self._pipe.close()

    def _thinned(self, frame: Frame) -> tuple[Frame, list[str], bool]:
        """The frame without what is not drawn or has not changed, and which parts have not changed."""
        last, self._last = self._last, frame
        same = [
            name
            for name in _STEADY
            if last and np.array_equal(getattr(last.demand, name), getattr(frame.demand, name))
        ]
        same_obstacles = last is not None and last.obstacles == frame.obstacles
        left_out: dict[str, Any] = dict.fromkeys([*same, "velocities", "weight_rates"])
        obstacles = None if same_obstacles else frame.obstacles
        thinned = replace(frame, demand=replace(frame.demand, **left_out), obstacles=obstacles)
        return thinned, same, same_obstacles

    def _restored(self, frame: Frame, same: list[str], same_obstacles: bool) -> Frame:
        if last := self._last:
            demand = replace(frame.demand, **{name: getattr(last.demand, name) for name in same})
            obstacles = last.obstacles if same_obstacles else frame.obstacles
            frame = replace(frame, demand=demand, obstacles=obstacles)
        self._last = frame
        return frame

"""Frames made on a thread of their own, so that a slow one never freezes the window."""

import ctypes
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue

from simtrack.model.frame import Frame

_AHEAD = 4
_PAUSE = 2.0
_GRACE = 0.5  # seconds for a frame in the making to be finished


class Worker:
    """Draws on `frames`, a few ahead of the viewer, and calls `rest` when the viewer pauses.

    `ended` is set once the last frame has been taken.
    """

    def __init__(self, frames: Iterable[Frame], rest: Callable[[], None]) -> None:
        self.ended = False
        self._made: SimpleQueue[Frame | BaseException | None] = SimpleQueue()
        self._room = threading.Semaphore(_AHEAD)
        self._stopping = False
        self._thread = threading.Thread(
            target=self._work, args=(frames, rest), name="simulation", daemon=True
        )
        self._thread.start()

    def take(self, timeout: float) -> Frame | None:
        """The next frame, or None if there is none within `timeout` seconds. Raises what the run raised."""
        try:
            item = self._made.get(timeout=timeout)
        except Empty:
            return None
        self._room.release()
        self.ended = not isinstance(item, Frame)
        if isinstance(item, BaseException):
            raise item
        return item

    def stop(self) -> None:
        """Return once no more frames are being made."""
        self._stopping = True
        self._room.release()
        self._thread.join(_GRACE)
        while self._thread.is_alive():
            # Compiling or placing can take minutes, and signals reach only the main thread: pass Ctrl-C on.
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(KeyboardInterrupt))
            self._thread.join(4 * _GRACE)

    def _work(self, frames: Iterable[Frame], rest: Callable[[], None]) -> None:
        with suppress(KeyboardInterrupt):
            try:
                for frame in frames:
                    self._made.put(frame)
                    if not self._room.acquire(timeout=_PAUSE):
                        rest()
                        self._room.acquire()
                    if self._stopping:
                        return
                self._made.put(None)
            except BaseException as error:
                self._made.put(error)

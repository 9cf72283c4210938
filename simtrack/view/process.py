"""Live runs are made in a process of their own, so that drawing and stepping never hold each other up.

The window sends "start" with a `Launch`, "more" with a number of frames, "edit", and "fail" with an error.
The process answers "started" or "not started", "waiting" with what for, "frame", "applied" or "refused",
"warning", and at last "ended" with an error or None. When the pipe closes, for any reason, it closes its
run and exits.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, Self

from simtrack.base.errors import InputError, NoResultError, SimtrackError, SimtrackWarning
from simtrack.base.text import for_terminal
from simtrack.view.link import EditKeys, Launch, Link, LiveRun, Notice

_IDLE = 2.0  # seconds without a request, after which the log is saved
_GRACE = 0.5, 2.0, 2.0  # seconds before each attempt to interrupt a frame that nobody waits for


class SimulationProcess:
    """The window's end. The process starts at once and imports `preload`; leaving the context ends it."""

    def __init__(self, preload: str | None = None) -> None:
        ours, theirs = multiprocessing.Pipe()
        self._link, self._used = Link(ours), False
        context = multiprocessing.get_context("spawn")
        self._process = context.Process(target=_serve, args=(theirs, preload), name="simulation")
        with theirs, _ignoring_ctrl_c():
            self._process.start()

    def send(self, kind: str, value: Any = None) -> None:
        """If the process has died, `receive` says so."""
        self._used = True
        with suppress(OSError):
            self._link.send(kind, value)

    def receive(self, timeout: float) -> Notice | None:
        """The next message, or None if there is none within `timeout` seconds."""
        if not self._link.ready(timeout):
            return None
        try:
            return self._link.decode(self._link.read())
        except EOFError:
            self._process.join()
            code = self._process.exitcode
            raise NoResultError(f"the simulation's process ended unexpectedly, with status {code}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        if self._used and isinstance(error, Exception):
            self.send("fail", _portable(error))
        self._link.close()
        try:
            if self._used:
                self._process.join()
        finally:  # it has no run to close, or Ctrl-C was pressed again
            self._process.kill()
            self._process.join()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """A process started meanwhile ignores Ctrl-C from its first instant, and leaves it to the window."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def _serve(end: Any, preload: str | None) -> None:
    server = _Server(Link(end))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, server.interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", line_buffering=True)
    warnings.simplefilter("default", SimtrackWarning)
    warnings.showwarning = server.warn
    threading.Thread(target=server.listen, daemon=True).start()
    if preload:
        import_module(preload)
    server.serve()


class _Server:
    """The simulation's end. Every request that has arrived is met before the next frame is made."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._requests: SimpleQueue[list[bytearray] | None] = SimpleQueue()
        self._open = ExitStack()
        self._run: LiveRun | None = None
        self._wanted = 0
        self._ready = self._stepping = False

    def listen(self) -> None:
        """Queue the requests until the window is gone, and then see that this process ends."""
        with suppress(EOFError):
            while True:
                self._requests.put(self._link.read())
        self._requests.put(None)
        for seconds in _GRACE:  # compiling or placing can take minutes
            time.sleep(seconds)
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGTERM)
            else:
                os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE[-1])
        if self._stepping:
            os._exit(1)

    def interrupt(self, *_: object) -> None:
        """Stop after the request in hand, or at once if a frame is in the making."""
        self._requests.put(None)
        if self._stepping:
            raise KeyboardInterrupt

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {for_terminal(str(message))}", file=sys.stderr)
        self._send("warning", str(message))

    def serve(self) -> None:
        try:
            while True:
                try:
                    self._take_turn()
                except Exception as error:
                    self._end(error)
        except KeyboardInterrupt as stop:
            self._end(stop)

    def _take_turn(self) -> None:
        if self._run and self._wanted and self._requests.empty():
            self._step(self._run)
            return
        try:
            request = self._requests.get(timeout=_IDLE)
        except Empty:
            if self._run:
                self._run.flush()
            request = self._requests.get()
        if request is None:
            raise KeyboardInterrupt
        kind, value = self._link.decode(request)
        if kind == "more":
            self._wanted += value
        elif kind == "start":
            self._start(value)
        elif kind == "edit":
            self._apply(value)
        else:
            self._close(value)

    def _start(self, launch: Launch) -> None:
        """Replace the run by a new one, unless that is refused."""
        with ExitStack() as opened:
            try:
                run = opened.enter_context(launch())
            except Exception as error:
                self._send("not started", _portable(error))
                return
            if failure := self._close(None):
                self.warn(str(failure))
            self._open, self._run, self._wanted, self._ready = opened.pop_all(), run, 0, False
        self._send("started", run.info)

    def _step(self, run: LiveRun) -> None:
        try:
            self._stepping = True
            if not self._ready:
                run.get_ready(lambda text: self._send("waiting", text))
                self._ready = True
            frame = next(run.frames, None)
        finally:
            self._stepping = False
        self._wanted -= 1
        if frame is None:
            self._end(None)
        else:
            self._send("frame", frame)

    def _apply(self, edit: EditKeys) -> None:
        try:
            if self._run is None:
                raise InputError("the run has ended; R starts it again")
            self._run.apply(edit)
        except InputError as error:
            self._send("refused", str(error))
        else:
            self._send("applied")

    def _end(self, reason: BaseException | None) -> None:
        failure = self._close(reason) or reason
        if not isinstance(reason, KeyboardInterrupt):
            self._send("ended", failure and _portable(failure))
        elif failure is not reason:
            self.warn(str(failure))

    def _close(self, reason: BaseException | None) -> Exception | None:
        """Close the run's folder, and return what went wrong with that, if anything."""
        self._run = None
        try:
            self._open.__exit__(type(reason) if reason else None, reason, None)
        except Exception as error:
            return error
        return None

    def _send(self, kind: str, value: Any = None) -> None:
        with suppress(OSError):  # the window is gone, and `listen` ends this process
            self._link.send(kind, value)


def _portable(error: BaseException) -> Exception:
    """An error that is sure to pickle, with the same text and exit status."""
    if isinstance(error, SimtrackError | OSError | MemoryError):
        return (InputError if isinstance(error, InputError) else NoResultError)(str(error) or "out of memory")
    return RuntimeError("".join(traceback.format_exception(error)))

"""Compilation by numba, and the threads that compiled code runs on."""

import errno
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.core.event
import numba.extending
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
T = TypeVar("T")

# Sums may be reordered, which lets them run in SIMD lanes; infinities must still work.
_OPTIONS: Any = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_MOST_UNTHREADED = 24
_threads = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where that is possible.

    numba's cache misses edits to a callee in another file, so compiled functions call only their own file.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        dispatcher = numba.njit(**_OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        try:
            return dispatcher(*arguments)
        except SystemError as error:
            raise _interruption(error) from None
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            dispatcher = _after_cache_error(error, dispatcher, function)
            return call(*arguments)

    # Other compiled functions call the plain function, compiled with them.
    numba.extending.overload(call, jit_options=_OPTIONS, strict=False)(lambda *arguments: function)
    vars(call)["dispatcher"] = dispatcher
    return call


def inlined(function: Callable[..., Any]) -> Any:
    """A small part of a compiled function, pasted into its caller so that loops stay vectorised.

    A sum must be in such a part, not a `compiled` one, or its last bits differ between new and cached code.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def is_cached(function: Any) -> bool:
    """Whether a compiled function is loaded, or numba has saved it since its source last changed."""
    if (dispatcher := getattr(function, "dispatcher", None)) is None or dispatcher.signatures:
        return True
    source, folder = Path(dispatcher.py_func.__code__.co_filename), dispatcher.stats.cache_path
    indexes = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi") if folder else ()
    return any(index.stat().st_mtime > source.stat().st_mtime for index in indexes)


def _interruption(error: BaseException) -> BaseException:
    """What a signal handler raised while numba was returning arrays. numba wraps that in a SystemError."""
    while isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error


def _after_cache_error(error: Exception, dispatcher: Any, function: Callable[..., Any]) -> Any:
    """A dispatcher to go on with, after a damaged cache file or a full disk."""
    if isinstance(error, OSError) and dispatcher.signatures and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return dispatcher  # the code is compiled, and only saving it failed
    with suppress(OSError):
        dispatcher.recompile()  # this empties the cache's index, so the next process starts afresh
    return numba.njit(**_OPTIONS)(function)


class _Stopwatch(numba.core.event.Listener):
    """A clock that stands still while numba compiles, or loads what it has compiled, on any thread."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._stopped_at = self._lost = 0.0

    def read(self) -> float:
        """Seconds, from an arbitrary start."""
        with self._lock:
            return (self._stopped_at if self._depth else time.perf_counter()) - self._lost

    def on_start(self, event: Any) -> None:
        with self._lock:
            if not self._depth:
                self._stopped_at = time.perf_counter()
            self._depth += 1

    def on_end(self, event: Any) -> None:
        with self._lock:
            if self._depth == 1:
                self._lost += time.perf_counter() - self._stopped_at
            self._depth = max(self._depth - 1, 0)


stopwatch = _Stopwatch()
numba.core.event.register("numba:compiler_lock", stopwatch)


def use_threads(count: int) -> None:
    """Set the number of threads for large passes; the default is numba's, `NUMBA_NUM_THREADS`."""
    global _threads
    _threads = count


def in_threads(work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """`work` on each item, in order. numba's own thread pools break under a fork or a second caller."""
    if _threads == 1 or len(items) == 1:
        return [work(item) for item in items]
    results: dict[int, T] = {}
    waiting = enumerate(items)

    def take_turns() -> None:
        for index, item in waiting:
            results[index] = work(item)

    # The caller works too, because waking a thread can take as long as an item does.
    others = [_pool(_threads - 1, os.getpid()).submit(take_turns) for _ in items[1:_threads]]
    try:
        take_turns()
    finally:
        deque(waiting, maxlen=0)  # after an error, the others stop at their next item
        for other in others:
            if not other.cancel():
                other.result()
    return [results[index] for index in range(len(items))]


def steady_algebra(unknowns: int) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless the matrices are too small for it to use more.

    Its threads would change the last bits of a result, and spin on the cores that the pass needs.
    """
    return _blas().limit(limits=1, user_api="blas") if unknowns > _MOST_UNTHREADED else nullcontext()


@cache
def _blas() -> Any:
    return ThreadpoolController()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="simtrack")

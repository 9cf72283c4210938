"""Compilation by numba, and the threads that compiled code runs on."""

import errno
import hashlib
import marshal
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, cached_property, wraps
from inspect import iscode, ismodule
from typing import Any, TypeVar

import numba
import numba.core.event
import numba.extending
import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
T = TypeVar("T")

# Sums may be reordered, which lets them run in SIMD lanes; infinities must still work.
_OPTIONS: Any = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_CACHE_ERRORS = OSError, EOFError, pickle.UnpicklingError
_MOST_UNTHREADED = 24
_threads = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


class Kernel:
    """A function's machine code, which is kept on disk where that is possible."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @cached_property
    def bytecode(self) -> bytes:
        """The bytecode of the function and of all that it calls, and the constants that they read."""
        functions, parts = [self.function], []
        for function in functions:
            # Later versions of the format depend on reference counts.
            parts.append(marshal.dumps(function.__code__.replace(co_filename=""), 2))
            for used in _globals_read(function):
                if isinstance(used, int | float | tuple | np.ndarray):
                    parts.append(pickle.dumps(used))
                elif (callee := getattr(used, "py_func", None)) and callee not in functions:
                    functions.append(callee)
        return b"".join(parts)

    @cached_property
    def dispatcher(self) -> Any:
        # numba notices edits to the function's own file only. But it names its cache files by `__qualname__`.
        digest = hashlib.sha256(self.bytecode).hexdigest()[:8]
        self.function.__qualname__ = f"{self.function.__name__}_{digest}"
        try:
            return numba.njit(cache=True, **_OPTIONS)(self.function)
        except RuntimeError:  # no folder is writable
            return numba.njit(**_OPTIONS)(self.function)

    def compile(self, signature: tuple[Any, ...]) -> None:
        """Load the code for these types of argument, or else compile it."""
        try:
            self.dispatcher.compile(signature)
        except _CACHE_ERRORS as error:
            self.recover(error)
            self.dispatcher.compile(signature)

    def recover(self, error: Exception) -> None:
        """Get ready to go on after a damaged cache file or a full disk."""
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) and self.dispatcher.signatures:
            return  # the code is compiled, and only saving it failed
        # This only empties the cache's index, so that the next process starts afresh.
        with suppress(OSError, RuntimeError):
            numba.njit(cache=True, **_OPTIONS)(self.function).recompile()
        self.dispatcher = numba.njit(**_OPTIONS)(self.function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, unless `precompile` has. After adding one, run `python -m tests.kernels`.

    It may use compiled functions and constants from any file, and is compiled again when one of them changes.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    kernel = Kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return kernel.dispatcher(*arguments)
        except SystemError as error:
            raise _interruption(error) from None
        except _CACHE_ERRORS as error:
            kernel.recover(error)
            return call(*arguments)

    # Other compiled functions call the plain function, compiled with them.
    numba.extending.overload(call, jit_options=_OPTIONS, strict=False)(lambda *arguments: function)
    vars(call).update(kernel=kernel, py_func=function)
    return call


def inlined(function: Callable[..., Any]) -> Any:
    """A small part of a compiled function, pasted into its caller so that loops stay vectorised.

    A sum must be in such a part, not a `compiled` one, or its last bits differ between new and cached code.
    LLVM does the pasting: numba's own takes twice as long, and leaves reference counting in the loops.
    """
    vars(function)["py_func"] = function  # marks it for `Kernel.bytecode`
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


def _globals_read(function: Any) -> list[Any]:
    """The globals that a function names, and the members that it names of those that are modules."""
    code = function.__code__
    names = [name for part in (code, *filter(iscode, code.co_consts)) for name in part.co_names]
    found = [function.__globals__.get(name) for name in names]
    return found + [vars(module).get(name) for module in filter(ismodule, found) for name in names]


def _interruption(error: BaseException) -> BaseException:
    """What a signal handler raised while numba was returning arrays. numba wraps that in a SystemError."""
    while isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error


class _Stopwatch(numba.core.event.Listener):
    """A clock that stands still while numba compiles, or loads what it has compiled, on any thread."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._stopped_at = self._lost = 0.0

    def read(self) -> float:
        """Seconds, from an arbitrary start."""
        with self._lock:
            return (self._stopped_at if self._depth else time.perf_counter()) - self._lost

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Stand still meanwhile, as while other processes compile."""
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)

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


def threads() -> int:
    """How many cores may be kept busy."""
    return _threads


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
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork inherits a pool but not its threads."""
    return ThreadPoolExecutor(count, thread_name_prefix="simtrack")

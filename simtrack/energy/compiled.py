"""Compilation by numba, and the threads that compiled code runs on."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

# Sums may be reordered, which lets them run in SIMD lanes; infinities must still work.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_MOST_UNTHREADED = 24
_threads = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where some folder is writable.

    numba's cache misses edits to a callee in another file, so compiled functions call only their own file.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A small part of a compiled function, pasted into its caller so that loops stay vectorised."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def is_cached(function: Any) -> bool:
    """Whether a compiled function can run without being compiled first."""
    load_index = getattr(getattr(function._cache, "_cache_file", None), "_load_index", dict)
    return bool(function.signatures or load_index())


def use_threads(count: int) -> None:
    """Set the number of threads for large passes; the default is numba's, `NUMBA_NUM_THREADS`."""
    global _threads
    _threads = count


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on each item, in order. numba's own thread pools break under a fork or a second caller."""
    if _threads == 1 or len(items) == 1:
        return [work(item) for item in items]
    return list(_pool(_threads, os.getpid()).map(work, items))


def steady_algebra(unknowns: int) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless the matrices are too small for it to use more.

    Its threads would change the last bits of a result, and spin on the cores that the pass needs.
    """
    return _blas().limit(limits=1, user_api="blas") if unknowns > _MOST_UNTHREADED else nullcontext()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="simtrack")

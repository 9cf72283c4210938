"""Compiling all that a run needs before it starts, on several cores.

numba must be told the types of a kernel's arguments. `kernels.json` has them, as `python -m tests.kernels`
saw them in sample runs, each with the features of the simplest runs that made such a call. A kernel that is
not listed is still compiled when it is first called.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

import numba
import numba.core.event
import numpy as np

from simtrack.base.compiled import Kernel, stopwatch, threads

Features: TypeAlias = frozenset[str]
Progress: TypeAlias = Callable[[float], None]

TABLE = Path(__file__).with_name("kernels.json")
NOTICE = "Compiling, which is done once for each kind of run"
# With more, the largest kernel alone would set the time.
_MOST_PROCESSES = 4
_ready: list[Features] = []


def show_progress(done: float) -> None:
    """On a terminal, a line that counts up and then vanishes. Anywhere else, one line at the start."""
    if sys.stderr is None:
        return
    if sys.stderr.isatty():
        line = f"{NOTICE}: {done:.0%}"
        print(line if done < 1 else " " * len(line), end="\r", file=sys.stderr, flush=True)
    elif done == 0:
        print(f"{NOTICE}, and can take a minute.", file=sys.stderr, flush=True)


def precompile(features: Features, progress: Progress = show_progress) -> None:
    """Load or compile each kernel that a run with these `features` may call.

    `progress` is told the share that is done, from 0 to 1, but only if there is something to compile.
    """
    if not any(features <= each for each in _ready):
        with stopwatch.stopped():
            _load_or_compile(features, progress)
        _ready.append(features)


def _load_or_compile(features: Features, progress: Progress) -> None:
    if missing := {name: each for name, each in signatures_for(features).items() if not _load(name, each)}:
        # The time to compile a kernel is nearly proportional to the length of its bytecode.
        sizes = {name: len(_kernel(name).bytecode) * len(each) for name, each in missing.items()}
        done: dict[str, int] = {}

        def count(name: str) -> None:
            if name in sizes and name not in done:
                done[name] = sizes[name]
                progress(min(sum(done.values()) / sum(sizes.values()), 0.99))

        try:
            progress(0.0)
            if all(_kernel(name).dispatcher.stats.cache_path for name in missing):
                with suppress(OSError):  # an embedded Python may have no interpreter to start
                    _fill_cache(features, sizes, count)
            for name, signatures in missing.items():
                _compile(name, signatures)  # this only loads, unless the cache could not be filled
                count(name)
        finally:
            progress(1.0)


def signatures_for(features: Features) -> dict[str, list[Any]]:
    """By kernel, the table's types of argument in the sample runs that had no features but these."""
    return {
        name: signatures
        for name, rows in json.loads(TABLE.read_bytes()).items()
        if (signatures := [row["types"] for row in rows if any(map(features.issuperset, row["features"]))])
    }


def numba_type(written: Any) -> Any:
    """The type that the table writes as "int64", "float64 2 C", "float64 2 C read-only" or "generator".

    A tuple is a list of its items' types, and a named one is {"module:class": that list}.
    """
    if isinstance(written, dict):
        ((name, items),) = written.items()
        return numba.types.BaseTuple.from_types(list(map(numba_type, items)), resolve_name(name))
    if isinstance(written, list):
        return numba.types.BaseTuple.from_types(list(map(numba_type, written)))
    if written == "generator":
        return numba.typeof(np.random.default_rng(0))
    item, *array = written.split()
    element = getattr(numba.types, item)
    return numba.types.Array(element, int(array[0]), array[1], "read-only" in array) if array else element


def _kernel(name: str) -> Kernel:
    return resolve_name(name).kernel


def _compile(name: str, signatures: list[Any]) -> None:
    for types in signatures:
        # The table may be older than an edit to the kernel. A true fault shows when the kernel is called.
        with suppress(Exception):
            if len(types) == _kernel(name).function.__code__.co_argcount:
                _kernel(name).compile(tuple(map(numba_type, types)))


class _NotCached(BaseException):
    """numba was about to compile."""


class _OnlyLoading(numba.core.event.Listener):
    """Stops this thread from compiling. numba has no other way to ask whether its cache holds a kernel."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, event: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, event: Any) -> None:
        pass


def _load(name: str, signatures: list[Any]) -> bool:
    """Load a kernel if it was compiled before, and say whether it was."""
    with suppress(_NotCached), numba.core.event.install_listener("numba:compile", _OnlyLoading()):
        _compile(name, signatures)
        return True
    return False


def _fill_cache(features: Features, sizes: dict[str, int], count: Callable[[str], None]) -> None:
    """Compile in other processes. This one only waits, because LLVM can swallow a Ctrl-C."""
    shares: list[list[str]] = [[] for _ in range(min(threads(), len(sizes), _MOST_PROCESSES))]
    for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
        min(shares, key=lambda share: sum(sizes[each] for each in share)).append(name)
    # A fresh interpreter, since `multiprocessing` would run the caller's script again.
    command = [sys.executable, "-P", "-m", __name__, str(TABLE), json.dumps(list(features))]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),  # type: ignore[attr-defined]
    }
    reading, writing = os.pipe()
    with open(reading) as finished, ExitStack() as stack:
        with open(writing, "w") as out:
            for share in shares:
                helper = subprocess.Popen(
                    command + share[::-1], stdout=out, stderr=subprocess.DEVNULL, env=environment
                )
                stack.callback(stack.enter_context(helper).kill)
        for line in finished:
            count(line.strip())


if __name__ == "__main__":
    gc.disable()  # it would take a tenth of the time
    TABLE = Path(sys.argv[1])
    needed = signatures_for(frozenset(json.loads(sys.argv[2])))
    for name in sys.argv[3:]:
        _compile(name, needed[name])
        os.write(1, f"{name}\n".encode())  # this fails, and ends the process, once the caller has gone
        gc.collect(1)  # only what is new, which is quick
    os._exit(0)  # freeing it all would take a second

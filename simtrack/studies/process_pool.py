"""Worker processes on one machine, each doing one job at a time on one thread.

They are fresh interpreters rather than `multiprocessing` children: those run the caller's script again,
cannot be started by a Dask worker, and in a pool one's death fails every job. loky's workers outlive a
study that is killed.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path
from shutil import rmtree
from typing import Any

from simtrack.base.errors import NoResultError
from simtrack.base.version import __version__
from simtrack.studies.jobs import Job, Outcome, Workers

ATTEMPTS = 3
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")
# Read as each library loads. Arrow sizes its pool by OpenMP's setting.
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "ARROW_IO_THREADS",
)


@contextmanager
def local_workers(count: int, scratch: Path) -> Iterator[Workers]:
    """Up to `count` processes, started as they are needed."""
    pool = ProcessPool(scratch)
    with ThreadPoolExecutor(count, thread_name_prefix="simtrack-study") as threads:
        try:
            yield Workers(lambda job: threads.submit(pool.perform, job), count)
        finally:
            pool.close()


def usable_cores() -> int:
    """The cores that this process may use, which under a batch system or in a container is not all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores


class ProcessPool:
    """Gives each calling thread a process of its own. Logs are written within the folder `scratch`."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self._idle: list[_Process] = []
        self._living: set[_Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, job: Job) -> Outcome:
        """Do a job. If its process dies it is tried in another, since the job may not be to blame."""
        if job.version != __version__:
            raise NoResultError(f"a worker has simtrack {__version__}, but the study has {job.version}")
        for _ in range(ATTEMPTS):
            if job.log is not None:
                rmtree(self.scratch / job.log, ignore_errors=True)
            process = self._take()
            try:
                outcome = process.ask(job)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._living.discard(process)
                status = process.end(patience=5)
                if status > 0 and not process.ready:
                    raise NoResultError(f"a worker process could not start: {_ending(status)}") from None
            else:
                self._idle.append(process)
                return outcome
        return Outcome(error=f"its process died {ATTEMPTS} times ({_ending(status)})")

    def close(self) -> None:
        """End every process, busy or not."""
        with self._lock:
            self._closed = True
        for process in list(self._living):
            process.end(patience=0)

    def _take(self) -> "_Process":
        with self._lock:
            if self._closed:
                raise NoResultError("the study has ended")
            if self._idle:
                return self._idle.pop()
            self._living.add(process := _Process(self.scratch))
            return process


class _Process:
    """A `worker`, spoken to through its standard input and output."""

    def __init__(self, scratch: Path) -> None:
        self.ready = False
        environment = os.environ | dict.fromkeys(_THREAD_SETTINGS, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "simtrack.studies.worker", scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is the study's to handle
        )

    def ask(self, job: Job) -> Outcome:
        self.ready = self.ready or pickle.load(self._child.stdout)
        pickle.dump(job, self._child.stdin)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def end(self, patience: float) -> int:
        """Kill it unless it ends within `patience` seconds, and give its exit status."""
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(patience)
        self._child.kill()
        for pipe in (self._child.stdin, self._child.stdout):
            with suppress(OSError):
                pipe.close()
        return self._child.wait()


def _ending(status: int) -> str:
    return f"exit status {status}" if status >= 0 else f"signal {-status}, {signal.strsignal(-status)}"

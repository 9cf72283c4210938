"""Workers on a Dask cluster that shares no disk with this machine.

Each of Dask's threads hands its jobs to a process of its own, as on one machine. So the numbers are the same,
threads do not queue for the interpreter, and a controller that crashes cannot take a Dask worker with it.
"""

import logging
import os
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from shutil import rmtree
from typing import Any

from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.version import __version__
from simtrack.studies.jobs import Job, Outcome, Workers
from simtrack.studies.process_pool import ProcessPool

_CONNECT_SECONDS = 5
# A backlog keeps every worker busy, and is what makes an adaptive cluster grow.
_BACKLOG = 2000


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, whose workers have this simtrack."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "simtrack[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask's errors for a bad address are of many kinds
        reason = "no answer" if isinstance(error, OSError) else str(error) or type(error).__name__
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {reason}; `dask scheduler` prints its address"
        ) from None
    # A lost scheduler is reported by the study, in one line rather than in Dask's tracebacks.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        _check_workers(client, address)
        yield client
    finally:
        client.close()
        log.setLevel(level)


@contextmanager
def cluster_workers(client: Any, files: Mapping[str, Path]) -> Iterator[Workers]:
    """The cluster's workers, each with a copy of `files` under the names that are their keys."""
    contents = {name: path.read_bytes() for name, path in files.items()}
    with warnings.catch_warnings():
        # Dask advises scattering instead, but scattered data is lost with the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        pool = client.submit(_RemotePool, contents, pure=False)
    executor = client.get_executor(pure=False)
    yield Workers(lambda job: executor.submit(_RemotePool.perform, pool, job), _BACKLOG)


def _check_workers(client: Any, address: str) -> None:
    versions = client.run(resolve_name, "simtrack:__version__", on_error="return")
    for worker, version in versions.items():
        if isinstance(version, ImportError | str) and version != __version__:
            found = f"simtrack {version}" if isinstance(version, str) else "no simtrack"
            raise InputError(f"the Dask worker {worker} has {found}; install simtrack {__version__} there")
    if not versions:
        warnings.warn(
            f"the scheduler at {address} has no workers yet; waiting", SimtrackWarning, stacklevel=2
        )


class _RemotePool:
    """A study's files and processes on one Dask worker. They go when Dask drops it, as the client leaves."""

    def __init__(self, contents: dict[str, bytes]) -> None:
        self._contents = contents
        scratch = Path(os.path.realpath(tempfile.mkdtemp(prefix="simtrack-study-")))
        self._pool = ProcessPool(scratch)
        weakref.finalize(self, _remove, self._pool)
        for name, content in contents.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        return _RemotePool, (self._contents,)

    def perform(self, job: Job) -> Outcome:
        outcome = self._pool.perform(job)
        if job.log is None:
            return outcome
        folder = self._pool.scratch / job.log
        files = filter(Path.is_file, folder.rglob("*"))
        log = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
        rmtree(folder, ignore_errors=True)
        return replace(outcome, log=log)


def _remove(pool: ProcessPool) -> None:
    pool.close()
    rmtree(pool.scratch, ignore_errors=True)

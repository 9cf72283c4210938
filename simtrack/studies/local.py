"""Workers on this machine."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path

from simtrack.studies.jobs import Workers
from simtrack.studies.workshop import Workshop

_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")


@contextmanager
def local_workers(count: int, scratch: Path) -> Iterator[Workers]:
    """Up to `count` processes, started as they are needed."""
    workshop = Workshop(scratch)
    with ThreadPoolExecutor(count, thread_name_prefix="simtrack-study") as threads:
        try:
            yield Workers(lambda job: threads.submit(workshop.perform, job), count)
        finally:
            workshop.close()


def usable_cores() -> int:
    """The cores that this process may use, which under a batch system or in a container is not all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores

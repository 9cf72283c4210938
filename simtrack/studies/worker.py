"""A worker process: pickled jobs on standard input, pickled outcomes on standard output."""

import os
import pickle
import random
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

import numpy as np

from simtrack.base.errors import SimtrackError, SimtrackWarning
from simtrack.scenario.build import Prepared, prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.simulation.launch import launched
from simtrack.simulation.simulation import Simulation
from simtrack.studies.jobs import FoundStart, Job, Outcome
from simtrack.studies.measure import measure


def serve(scratch: Path) -> None:
    """Answer jobs until the study closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    # What the user's code reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    reply: object = True  # says that the worker is ready
    while True:
        sys.stdout.flush()
        try:
            replies.write(pickle.dumps(reply))
            replies.flush()
        except OSError:
            os._exit(0)
        reply = perform(jobs.get(), scratch)


def perform(job: Job, scratch: Path) -> Outcome:
    """Do a job. Whatever it raises becomes its outcome."""
    with warnings.catch_warnings(record=True) as caught, _fresh_state(job, scratch):
        warnings.simplefilter("always", SimtrackWarning)
        try:
            prepared = _prepared(job, scratch)
            outcome = _start(prepared) if job.start_only else _run(prepared, job, scratch)
        except SimtrackError as error:
            outcome = Outcome(error=str(error))
        except BaseException as error:  # even KeyboardInterrupt, which here only the user's code can raise
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
    return replace(outcome, warnings=tuple(dict.fromkeys(str(each.message) for each in caught)))


def _listen(requests: BinaryIO, jobs: SimpleQueue[Job]) -> None:
    """Reads in a thread of its own, so that even a busy worker never outlives its study."""
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        os._exit(0)


def _prepared(job: Job, scratch: Path) -> Prepared:
    file = scratch / f"scenario-{os.getpid()}.toml"
    file.write_text(job.scenario.toml, encoding="utf-8", errors="replace")
    return prepare(load_scenario(file, job.overrides))


def _start(prepared: Prepared) -> Outcome:
    positions, projection = launched(prepared)[1], prepared.scene.projection
    stated = positions if projection is None else projection.to_degrees(positions)
    return Outcome(start=FoundStart(positions.tolist(), stated.tolist()))


def _run(prepared: Prepared, job: Job, scratch: Path) -> Outcome:
    if job.positions is not None:
        prepared = replace(prepared, start=np.array(job.positions))
    with Simulation(prepared, out=job.log and scratch / job.log, warm_up=job.warm_up) as simulation:
        frames = simulation.frames() if prepared.ticks else [simulation.step()]
        measured = measure(frames, prepared.scene, job.warm_up, job.traced)
    return Outcome(measured={"summary": simulation.summary, **measured})


@contextmanager
def _fresh_state(job: Job, scratch: Path) -> Iterator[None]:
    """Keep what the user's code does to the interpreter from depending on which jobs came before."""
    random.seed(job.overrides["seed"])
    np.random.seed(job.overrides["seed"] % 2**32)  # noqa: NPY002
    search_path, known = list(sys.path), set(sys.modules)
    neighbours = [scratch / name for name in job.scenario.neighbours]
    # First, because the path that the study handed down may hold another project's module of the same name.
    sys.path[:0] = dict.fromkeys(str(path.parent) for path in neighbours)
    yield
    sys.path[:] = search_path
    own = {path.stem for path in neighbours} - known
    for name in [name for name in sys.modules if name.partition(".")[0] in own]:
        del sys.modules[name]


if __name__ == "__main__":
    serve(Path(sys.argv[1]))

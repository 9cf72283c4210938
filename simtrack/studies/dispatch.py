"""Sending jobs to the workers: first each start, then the runs that share it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from simtrack.base.errors import NoResultError, SimtrackError
from simtrack.studies.jobs import FoundStart, Job, Outcome, Workers
from simtrack.studies.plan import Origin, StudyPlan, Trial

# A job, and the trials that wait for its outcome.
Order = tuple[Job, list[Trial]]


def dispatch(
    plan: StudyPlan, trials: Sequence[Trial], workers: Workers, *, mirrored: bool
) -> Iterator[tuple[Trial, Job, Outcome]]:
    """Each trial as it ends. They go out seed by seed, so what an interruption leaves is still paired.

    Workers that are `mirrored` have copies of the files.
    """
    study = plan.scenario.study
    pack = cache(lambda owner: plan.files.pack(owner.scenario, mirrored))

    def run_order(trial: Trial, start: FoundStart | None) -> Order:
        overrides: dict[str, Any] = {"seed": trial.seed}
        if start is not None and trial.variant.pinned:
            overrides |= {"facilities.base": None, "facilities.start": start.stated}
            start = None
        job = Job(
            scenario=pack(trial.variant),
            overrides=overrides,
            positions=None if start is None else start.positions,
            warm_up=max(study.warm_up, trial.variant.scored_from),
            log=None if trial.variant.log_bytes is None else trial.name,
            traced=trial.seed == plan.design.seeds[0],
        )
        return job, [trial]

    def first_orders() -> Iterator[Order]:
        for (seed, origin), group in _by_start(trials).items():
            if origin is None:
                yield from (run_order(trial, None) for trial in group)
            else:
                yield Job(scenario=pack(origin), overrides={"seed": seed}, start_only=True), group

    unsent = first_orders()
    ready: deque[Order] = deque()  # runs whose start is known
    out: dict[Future[Outcome], Order] = {}
    done: SimpleQueue[Future[Outcome]] = SimpleQueue()
    while True:
        while len(out) < workers.room and (order := ready.popleft() if ready else next(unsent, None)):
            future = _guarded(workers.submit, order[0])
            out[future] = order
            future.add_done_callback(done.put)
        if not out:
            return
        try:
            future = done.get(timeout=1)  # on Windows a wait without end is deaf to Ctrl-C
        except Empty:
            continue
        job, group = out.pop(future)
        outcome = _guarded(_outcome, future)
        if outcome.start is not None:
            ready += (run_order(trial, outcome.start) for trial in group)
        else:
            yield from ((trial, job, outcome) for trial in group)


def _by_start(trials: Sequence[Trial]) -> dict[tuple[int, Origin | None], list[Trial]]:
    groups: dict[tuple[int, Origin | None], list[Trial]] = {}
    for trial in sorted(trials, key=lambda trial: trial.seed):
        groups.setdefault((trial.seed, trial.variant.origin), []).append(trial)
    return groups


def _outcome(future: Future[Outcome]) -> Outcome:
    # Dask gives up on a job once several workers have died under it, as when it takes all their memory.
    if type(future.exception()).__name__ == "KilledWorker":
        return Outcome(error="every Dask worker that was given it died")
    return future.result()


def _guarded(action: Callable[[Any], Any], argument: Any) -> Any:
    """`action(argument)`, with any error blamed on the workers: a job's own failure is never raised."""
    try:
        return action(argument)
    except SimtrackError:
        raise
    except Exception as error:
        reason = "contact with the scheduler was lost" if isinstance(error, CancelledError) else repr(error)
        raise NoResultError(
            f"the study cannot go on: {reason}. Finished runs are kept, and the same command resumes"
        ) from error

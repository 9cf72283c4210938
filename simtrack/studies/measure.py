"""What a study keeps of a run besides its summary: a few kilobytes, however long the run."""

from collections import Counter
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context
from math import ceil, floor, isfinite, isnan
from typing import Any

from simtrack.model.frame import Frame, Scene, Task
from simtrack.runs.trace import Trace, has_limits

SERIES = ("cost", "covered", "separation", "own_violation", "connectivity", "unseen")
# Covered shares are counted in these steps, so that the goal can be changed without running anything again.
COVERAGE_STEPS = 1000
_MOST_SAMPLES = 200
_SLACK = 1e-9


def measure(frames: Iterable[Frame], scene: Scene, warm_up: float, traced: bool) -> dict[str, Any]:
    """Consume a run's frames.

    `series` samples the metrics over time. The rest counts the scored frames that have demand: `coverage` by
    the covered share, with −1 for a fleet whose capacity falls short, and `needed` by the least fleet.
    `limited` says whether there were load limits. If `traced`, `trace` holds what a map needs. `start` is
    where the facilities began. `responses` counts the scored tasks by response time, and `waits` those that
    were not reached by how long they had waited at the end.
    """
    ticks = round(scene.duration / scene.dt)
    stride = ceil(max(ticks / scene.every, 1) / _MOST_SAMPLES)
    series: dict[str, list[float | None]] = {name: [] for name in ("t", *SERIES)}
    coverage: Counter[int] = Counter()
    needed: Counter[int] = Counter()
    trace = Trace(scene, ticks // scene.every + 1)
    responses: Counter[float] = Counter()
    tasks: tuple[Task, ...] = ()
    limited, start = False, list[list[float]]()
    for index, frame in enumerate(frames):
        if index % stride == 0 or frame.t >= scene.duration:
            series["t"].append(float(f"{frame.t:.9g}"))
            for name in SERIES:
                value = getattr(frame.metrics, name)
                series[name].append(float(f"{value:.6g}") if isfinite(value) else None)
        start = start or frame.fleet.positions.tolist()
        if scene.task_groups:
            tasks = tuple(task for task in frame.tasks if task.appeared >= warm_up - 1e-6 * scene.dt)
            done = (task for task in tasks if not isnan(task.done))
            responses.update(_rounded_up(task.reached - task.appeared) for task in done)
        limited = limited or has_limits(frame.fleet)
        if traced:
            trace.add(frame)
        if frame.t >= warm_up - 1e-6 * scene.dt and not isnan(frame.metrics.covered):
            load = float(frame.demand.weights @ frame.demand.consumption)
            fits = load <= sum(frame.fleet.max_loads.tolist()) * (1 + _SLACK)
            coverage[floor(frame.metrics.covered * COVERAGE_STEPS + _SLACK) if fits else -1] += 1
            needed[_least_fleet(frame, load)] += 1
    unfinished = [task for task in tasks if isnan(task.done)]
    responses.update(
        _rounded_up(task.reached - task.appeared) for task in unfinished if not isnan(task.reached)
    )
    waits = Counter(_rounded_up(scene.duration - task.appeared) for task in unfinished if isnan(task.reached))
    return {
        **(
            {"responses": sorted(responses.items()), "waits": sorted(waits.items())}
            if scene.task_groups
            else {}
        ),
        "series": {name: values for name, values in series.items() if set(values) != {None}},
        "limited": limited,
        "start": start,
        **({"trace": trace.to_dict()} if traced else {}),
        "coverage": sorted(coverage.items()),
        "needed": sorted(needed.items()),
    }


def _rounded_up(seconds: float) -> float:
    """To three digits, so that the counts stay few and a goal can be changed without running anything."""
    return float(Context(3, ROUND_CEILING).create_decimal(f"{seconds:.9g}"))


def _least_fleet(frame: Frame, load: float) -> int:
    """How many facilities of the largest capacity could carry the load, plus those that have failed."""
    largest = max(frame.fleet.max_loads.tolist())
    carriers = ceil(load / largest * (1 - _SLACK)) if largest else 1
    return max(carriers, 1) + sum(frame.fleet.failed.tolist())

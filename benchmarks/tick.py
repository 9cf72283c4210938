"""The time of `Tracker.step` with its defaults, beside its peers in the same run."""

from collections.abc import Iterator
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.harness import RELEASE, alone, beside_released, print_table, run, timed
from benchmarks.scenes import Clouds
from simtrack.base.compiled import use_threads
from simtrack.baselines.flow.state import WholeState, feasible_state
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.placers.flows import clf_cbf_law
from simtrack.costs import SQUARED_DISTANCE
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem

PARTS = {
    "passes and prices": "simtrack.control.tracker.track_prices",
    "curvature": "simtrack.control.minimum.curvature",
    "planning": "simtrack.planning.planner.Planner.course",
    "building and checking the QP": "simtrack.safety.layer.SafetyLayer.decide",
    "OSQP": "simtrack.safety.solver.DenseSolver.solve",
}


def tick_seconds(points: int, count: int, ticks: int, dimension: int = 2, **settings: Any) -> np.ndarray:
    """Each tick's time. A run in which a QP failed, or no limit bound, would prove nothing."""
    results = [step[:2] for step in Clouds(points, count, dimension=dimension).ticks(ticks, **settings)]
    assert all(command.status != "fallback" and command.prices.any() for _, command in results)
    return np.array([seconds for seconds, _ in results])


def lloyd_step(facilities: np.ndarray, points: np.ndarray) -> np.ndarray:
    """One plain step, with no limits, on one core."""
    labels = cdist(points, facilities, "sqeuclidean").argmin(axis=1)
    sums = np.column_stack([np.bincount(labels, axis, len(facilities)) for axis in points.T])
    return sums / np.maximum(np.bincount(labels, minlength=len(facilities)), 1)[:, None]


def _against_lloyd(points: int, count: int, ticks: int, cores: int) -> tuple[float, float]:
    use_threads(cores)
    steps = Clouds(points, count).ticks(ticks)
    return tuple(np.mean([(own, timed(lambda: lloyd_step(y, x))[0]) for own, _, y, x in steps], axis=0))


def _solve_whole_qp(problem: Problem, state: WholeState, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Build the paper's QP (13) at one state and solve it from cold."""
    energy = WholeEnergy(problem, beta, state)
    z = energy.pack(state)
    return energy.unpack_rates(clf_cbf_law(energy, z, *energy.evaluate(z), None).u)


def _against_whole_qp(points: int, ticks: int) -> tuple[float, float]:
    clouds = Clouds(points, 10)
    steps, bounds, whole = list(clouds.ticks(ticks, replan=False)), Limits(**clouds.limits).loads(10, 1.0), []
    for _, command, facilities, demand in steps[:: max(ticks // 5, 1)]:
        problem = Problem(demand, np.full(points, 1 / points), None, bounds, SQUARED_DISTANCE)
        state = feasible_state(problem, facilities, command.beta)
        whole.append(timed(lambda: _solve_whole_qp(problem, state, command.beta))[0])
    return float(np.mean([step[0] for step in steps])), float(np.mean(whole))


def _rows(shrink: int) -> Iterator[tuple[Any, ...]]:
    """The work, its milliseconds, what it is held against, that one's milliseconds, and their ratio."""

    def row(work: str, ours: float, against: str, theirs: float) -> tuple[Any, ...]:
        return work, 1e3 * ours, against, 1e3 * theirs, ours / theirs

    for points, count, ticks, cores in (
        (10**6, 50, 60, 2),
        (10**5, 50, 250, 2),
        (10**5, 50, 250, 1),
        (20_000, 500, 60, 2),
    ):
        points, count = points // shrink, max(count // shrink, 10)
        (ours, lloyd), peak = alone(_against_lloyd, points, count, max(ticks // shrink, 5), cores)
        yield row(
            f"{points:,} × {count}, {cores} of 2 cores, {peak:.0f} MB",
            ours,
            "a Lloyd step on one core",
            lloyd,
        )
    ours, whole = _against_whole_qp(2000 // shrink, 1000 // shrink)
    yield row(f"{2000 // shrink:,} × 10, replan = false", ours, "the paper's whole QP", whole)
    for points, count, ticks in ((500, 8, 600), (2000, 30, 150), (3000, 100, 40)):
        sizes = max(points // shrink, 500), max(count // shrink, 8)
        ours, released = beside_released("benchmarks.scenes:mean_tick", *sizes, ticks // shrink, 5)
        yield row("{:,} × {}, mean of five scenes".format(*sizes), ours, RELEASE, released)
    small = tick_seconds(500, 8, 3000 // shrink)
    yield row("500 × 8, 99th percentile", np.quantile(small, 0.99), "its median", np.median(small))
    limited, free = (tick_seconds(500, 8, 200 // shrink, 100, max_speed=speed).mean() for speed in (1, None))
    yield row("500 × 8 in 100 dimensions", limited, "the same with no max_speed", free)


def _profile(points: int, ticks: int) -> Iterator[tuple[str, str]]:
    """Each part's share of the tick, by wrapping it in a clock."""
    spent = dict.fromkeys(PARTS, 0.0)

    def clocked(name: str, function: Any) -> Any:
        def call(*arguments: Any, **named: Any) -> Any:
            seconds, result = timed(lambda: function(*arguments, **named))
            spent[name] += seconds
            return result

        return call

    with ExitStack() as stack:
        for name, path in PARTS.items():
            stack.enter_context(patch(path, clocked(name, resolve_name(path))))
        total = sum(step[0] for step in Clouds(points, 10).ticks(ticks, warm_up=0))
    spent["building and checking the QP"] -= spent["OSQP"]
    for name, seconds in (
        spent | {"arguments, β, packing and the rest": total - sum(spent.values())}
    ).items():
        yield name, f"{seconds / total:.0%}"


def main(quick: bool) -> None:
    print_table("Tracker.step", ("size", "ms", "against", "ms", "ratio"), _rows(20 if quick else 1))
    print_table("Where a tick at 2,000 × 10 goes", ("part", "share"), _profile(2000, 20 if quick else 1000))
    counts = (10,) if quick else (10, 20, 50, 100, 200, 500)
    rows = ((count, 1e3 * tick_seconds(2000 if quick else 20_000, count, 50).mean()) for count in counts)
    print_table("A tick at 20,000 points", ("facilities", "ms"), rows)


if __name__ == "__main__":
    run(main)

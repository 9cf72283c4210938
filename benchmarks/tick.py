"""The time of `Tracker.step` with its defaults, beside its peers in the same run."""

from collections.abc import Iterator
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.harness import alone, print_table, run, timed
from benchmarks.scenes import Clouds
from simtrack.baselines.flow.state import feasible_state
from simtrack.baselines.flow.whole_qp import solve_once
from simtrack.model.cost import SQUARED_DISTANCE
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem

PARTS = {
    "passes and prices": "simtrack.control.tracker.solve_prices",
    "curvature": "simtrack.control.tracker.curvature",
    "planning": "simtrack.planning.planner.HorizonPlanner.reference",
    "building and checking the QP": "simtrack.control.safety.SafetyLayer.decide",
    "OSQP": "simtrack.control.solver.DenseSolver.solve",
}


def tick_seconds(points: int, count: int, ticks: int) -> np.ndarray:
    """Each tick's time. A run in which a QP failed, or no limit bound, would prove nothing."""
    results = [(seconds, command) for seconds, command, _, _ in Clouds(points, count).ticks(ticks)]
    assert all(command.status != "fallback" and command.prices.any() for _, command in results)
    return np.array([seconds for seconds, _ in results])


def lloyd_step(facilities: np.ndarray, points: np.ndarray) -> np.ndarray:
    """One plain step, with no limits."""
    labels = cdist(points, facilities, "sqeuclidean").argmin(axis=1)
    sums = np.column_stack([np.bincount(labels, axis, len(facilities)) for axis in points.T])
    return sums / np.maximum(np.bincount(labels, minlength=len(facilities)), 1)[:, None]


def _against_lloyd(points: int, ticks: int) -> tuple[float, float]:
    pairs = [(own, timed(lambda: lloyd_step(y, x))[0]) for own, _, y, x in Clouds(points, 50).ticks(ticks)]
    return tuple(np.mean(pairs, axis=0))


def _against_whole_qp(points: int, ticks: int) -> tuple[float, float]:
    clouds = Clouds(points, 10)
    steps, bounds, whole = list(clouds.ticks(ticks)), Limits(**clouds.limits).loads(10, 1.0), []
    for _, command, facilities, demand in steps[:: max(ticks // 5, 1)]:
        problem = Problem(demand, np.full(points, 1 / points), None, bounds, SQUARED_DISTANCE)
        state = feasible_state(problem, facilities, command.beta)
        whole.append(timed(lambda: solve_once(problem, facilities, state.assignment, command.beta))[0])
    return float(np.mean([step[0] for step in steps])), float(np.mean(whole))


def _targets(shrink: int) -> Iterator[tuple[Any, ...]]:
    ours, lloyd = _against_lloyd(100_000 // shrink, 250 // shrink)
    yield (
        f"{100_000 // shrink:,} × 50",
        1e3 * ours,
        "a plain Lloyd step",
        1e3 * lloyd,
        f"{ours / lloyd:.2f} times as long",
    )
    (small, _), (large, peak) = (alone(tick_seconds, n // shrink, 50, 100 // shrink) for n in (10**5, 10**6))
    yield (
        f"{10**6 // shrink:,} × 50",
        1e3 * large.mean(),
        "itself at a tenth",
        1e3 * small.mean(),
        f"{large.mean() / small.mean():.1f} times, {peak:.0f} MB",
    )
    ours, whole = _against_whole_qp(2000 // shrink, 1000 // shrink)
    yield (
        f"{2000 // shrink:,} × 10",
        1e3 * ours,
        "the paper's whole QP",
        1e3 * whole,
        f"{whole / ours:,.0f} times faster",
    )
    median, slow = np.quantile(tick_seconds(500, 8, 3000 // shrink), [0.5, 0.99])
    yield "500 × 8, 99th percentile", 1e3 * slow, "its median", 1e3 * median, f"{slow / median:.1f} times"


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
    print_table("Tracker.step", ("size", "ms", "against", "ms", "ratio"), _targets(20 if quick else 1))
    print_table("Where a tick at 2,000 × 10 goes", ("part", "share"), _profile(2000, 20 if quick else 1000))
    counts = (10,) if quick else (10, 20, 50, 100, 200, 500)
    rows = ((count, 1e3 * tick_seconds(2000 if quick else 20_000, count, 50).mean()) for count in counts)
    print_table("A tick at 20,000 points", ("facilities", "ms"), rows)


if __name__ == "__main__":
    run(main)

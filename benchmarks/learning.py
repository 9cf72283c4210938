"""The time of a step of the learning environments, beside the last release's and VMAS's."""

from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import RELEASE, beside_released, print_table, run, timed

WARM_UP = 10
DT = 0.04
ORBIT = {"kind": "orbit", "period": 30}


def central_step(steps: int) -> float:
    """The seconds of a step of `CoverageEnv` with 200 points and 5 facilities, under random actions."""
    env = simtrack.envs.CoverageEnv(
        {
            "time": {"duration": DT * (steps + 2 * WARM_UP)},
            "demand": [{"count": 100, "center": [x, 0], "spread": 2, "motion": ORBIT} for x in (-5, 5)],
            "facilities": {"count": 5, "max_share": 0.24, "max_speed": 2, "min_separation": 0.5},
        }
    )
    env.reset(seed=0)
    return _mean_seconds(env.step, _actions(steps, 5))


def parallel_step(steps: int) -> float:
    """The same for `ParallelCoverageEnv` with 1,000 points and 32 robots that sense to a range of 6."""
    env = simtrack.envs.ParallelCoverageEnv(
        {
            "time": {"duration": DT * (steps + 2 * WARM_UP)},
            "demand": [{"count": 500, "center": [x, 0], "spread": 4, "motion": ORBIT} for x in (-10, 10)],
            "facilities": {"count": 32, "max_share": 0.04, "max_speed": 2, "min_separation": 0.5},
            "sensing": {"range": 6},
        }
    )
    env.reset(seed=0)
    return _mean_seconds(env.step, [dict(zip(env.agents, each, strict=True)) for each in _actions(steps, 32)])


def vmas_step(steps: int) -> float:
    """The same for one environment of VMAS's `navigation` with five agents, on one thread."""
    import torch
    import vmas

    torch.set_num_threads(1)
    env = vmas.make_env("navigation", num_envs=1, seed=0, n_agents=5)
    env.reset()
    actions = torch.tensor(_actions(steps, 5)[:, :, None], dtype=torch.float32)
    return _mean_seconds(env.step, [list(each) for each in actions])


def _actions(steps: int, count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (WARM_UP + steps, count, 2))


def _mean_seconds(step: Callable[[Any], Any], actions: Sequence[Any] | np.ndarray) -> float:
    return float(np.mean([timed(lambda: step(action))[0] for action in actions][WARM_UP:]))


def _rows(shrink: int, rounds: int) -> Iterator[tuple[Any, ...]]:
    def row(work: str, ours: float, against: str, theirs: float) -> tuple[Any, ...]:
        return work, 1e3 * ours, against, 1e3 * theirs, theirs / ours

    central = "CoverageEnv, 200 × 5"
    ours, theirs = beside_released("benchmarks.learning:central_step", 3000 // shrink, rounds=rounds)
    yield row(central, ours, RELEASE, theirs)
    if find_spec("vmas"):
        yield row(central, ours, "VMAS navigation, 5 agents", vmas_step(1000 // shrink))
    else:
        yield central, "", "VMAS: skipped, as the package vmas is not installed", "", ""
    ours, theirs = beside_released("benchmarks.learning:parallel_step", 100 // shrink, rounds=rounds)
    yield row("ParallelCoverageEnv, 1,000 × 32, with a sensing range", ours, RELEASE, theirs)


def main(quick: bool) -> None:
    header = "environment", "ms", "against", "ms", "times as fast"
    print_table("A step of an environment", header, _rows(20, 1) if quick else _rows(1, 3))


if __name__ == "__main__":
    run(main)

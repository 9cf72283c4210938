"""The speed of local control: beside the last release, and for each robot as the fleet grows.

The timed functions use only the public interface of that release.
"""

import gc
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import RELEASE, beside_released, print_table, run, timed

POINTS_A_ROBOT = 30
SPACING = 5.0
# Ticks before the timed ones, in which code is loaded and each robot sketches its cell.
WARM_UP = 12


def swarm(count: int, folder: Path, connected: bool = False) -> dict[str, Any]:
    """Robots on a square of even demand that is stirred. Each senses about 12 others, and hears about 20."""
    columns = round(count**0.5)
    start = SPACING * (np.column_stack(np.divmod(range(count), columns)) + 0.5)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (count, POINTS_A_ROBOT, 2))
    points = (start[:, None] + SPACING * offsets).reshape(-1, 2)
    np.savetxt(file := folder / "points.csv", points, delimiter=",", header="x,y", comments="")
    gyre = {"kind": "gyre", "center": [0, 0], "size": 10 * SPACING, "speed": 1, "period": 20}
    return {
        "demand": [{"points": str(file), "motion": gyre}],
        "facilities": {
            "count": count,
            "max_share": 1.2 / count,
            "max_speed": 3,
            "min_separation": 1,
            "start": start.tolist(),
        },
        "sensing": {"range": 2.1 * SPACING},
        "network": {"range": 3 * SPACING, "loss": 0.3, "keep_connected": connected},
    }


def crowd(count: int, folder: Path, connected: bool = False) -> dict[str, Any]:
    """Robots on one cloud that turns. Each senses about half of the others, and hears most of them."""
    return {
        "demand": [
            {"count": POINTS_A_ROBOT * count, "spread": 10, "motion": {"kind": "orbit", "period": 40}}
        ],
        "facilities": {"count": count, "max_share": 1.2 / count, "max_speed": 4, "min_separation": 0.5},
        "sensing": {"range": 15},
        "network": {"range": 30, "loss": 0.3, "keep_connected": connected},
    }


def simulation_of(scene: str, count: int, connected: bool, ticks: int) -> simtrack.Simulation:
    """A run of `local-clf-cbf` that is warmed up, and has `ticks` to go."""
    with tempfile.TemporaryDirectory() as folder:
        keys = {"swarm": swarm, "crowd": crowd}[scene](count, Path(folder), connected)
        keys |= {"time": {"duration": 0.1 * (WARM_UP + ticks), "dt": 0.1}}
        simulation = simtrack.Simulation(keys | {"controller": {"kind": "local-clf-cbf"}})
        for _ in range(WARM_UP):
            simulation.step()
    gc.collect()  # or the full collection that the start calls for may fall in the few timed ticks
    return simulation


def tick(scene: str, count: int, connected: bool, ticks: int) -> float:
    """The seconds of a whole tick, with the world and the judge."""
    simulation = simulation_of(scene, count, connected, ticks)
    return sum(timed(simulation.step)[0] for _ in range(ticks)) / ticks


def robot_tick(count: int, connected: bool, ticks: int = 10) -> tuple[float, float]:
    """The seconds of a tick for each robot of the swarm: with its sensing and radio, and with all else."""
    simulation = simulation_of("swarm", count, connected, ticks)
    whole, spent = timed(lambda: sum(simulation.step().metrics.step_seconds for _ in range(ticks)))
    return spent / ticks / count, whole / ticks / count


def _beside_release(count: int, rounds: int) -> Iterator[tuple[Any, ...]]:
    for scene, connected in (("crowd", False), ("swarm", False), ("swarm", True)):
        arguments = scene, count, connected, 10 if connected else 20
        ours, theirs = beside_released(
            "benchmarks.local_speed:tick", *arguments, rounds=1 if connected else rounds
        )
        yield scene, connected, 1e3 * ours, 1e3 * theirs, theirs / ours


def _growth(few: int, many: int, rounds: int) -> Iterator[tuple[Any, ...]]:
    for connected in (False, True):
        turns = [[robot_tick(count, connected) for count in (few, many)] for _ in range(rounds)]
        small, large = np.median(turns, axis=0).tolist()
        for name, first, second in zip(("the robots", "the whole tick"), small, large, strict=True):
            yield name, connected, 1e6 * first, 1e6 * second, second / first


def main(quick: bool) -> None:
    few, many, rounds = (9, 16, 1) if quick else (100, 1000, 3)
    print_table(
        f"A tick of local-clf-cbf with {few} robots and {POINTS_A_ROBOT * few:,} points",
        ("scene", "keep_connected", "ms", f"{RELEASE}, ms", "times as fast"),
        _beside_release(few, rounds),
    )
    print_table(
        "The time for each robot of the swarm",
        ("timed", "keep_connected", f"µs among {few}", f"µs among {many:,}", "ratio"),
        _growth(few, many, rounds),
    )


if __name__ == "__main__":
    run(main)

"""What each vehicle model costs, beside points and the capacitated Lloyd rule, and what its tick takes."""

import warnings
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import ROOT, print_table, run

TOP_SPEEDS = {"gyre": 6, "surveillance": 4}


def fleets(speed: float) -> dict[str, dict[str, Any]]:
    """Each model's keys. The double integrator reaches top speed in one second."""
    return {
        "point": {},
        "double-integrator": {"max_acceleration": speed},
        "fixed-wing": {"min_speed": speed / 3, "max_turn_rate": 1.5},
        "unicycle": {"max_turn_rate": 1.5},
    }


def measured(scene: str, model: str, controller: str, seed: int, more: dict[str, Any]) -> tuple[float, float]:
    """The cost of one run, and the mean seconds of its controller's ticks."""
    keys = {f"facilities.{key}": value for key, value in fleets(TOP_SPEEDS[scene])[model].items()}
    keys |= {"facilities.model": model, "controller.kind": controller, "seed": seed, "log.every": 5}
    with warnings.catch_warnings(action="ignore"):
        simulation = simtrack.Simulation(ROOT / "scenarios" / f"{scene}.toml", overrides=keys | more)
        seconds = [frame.metrics.step_seconds for frame in simulation.frames()]
    return simulation.summary["cost"], float(np.mean(seconds[1:]))


def rows(scene: str, seeds: range, more: dict[str, Any]) -> Any:
    """One line for each model, points first."""
    points = None
    for model in fleets(1):
        ours, lloyd = (
            np.array([measured(scene, model, controller, seed, more) for seed in seeds])
            for controller in ("clf-cbf", "capacitated-lloyd")
        )
        points = ours if points is None else points
        cost, wins = ours[:, 0].mean(), f"{(ours[:, 0] < lloyd[:, 0]).sum()} of {len(seeds)}"
        changes = (f"{cost / other[:, 0].mean() - 1:+.1%}" for other in (points, lloyd))
        yield scene, model, cost, *changes, wins, np.median(ours[:, 1]) / np.median(points[:, 1])


def main(quick: bool) -> None:
    seeds, more = (range(1), {"time.duration": 2}) if quick else (range(20), {})
    header = (
        "scene",
        "model",
        "cost",
        "against points",
        "against capacitated-lloyd",
        "seeds won",
        "tick / points'",
    )
    print_table("Vehicle models", header, (row for scene in TOP_SPEEDS for row in rows(scene, seeds, more)))


if __name__ == "__main__":
    run(main)

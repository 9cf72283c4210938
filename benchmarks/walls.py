"""Distance round walls: how well a fleet settles on floor plans, what boats cover by water, and the time."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.coasts import scenes
from benchmarks.harness import SHARED, alone, has_shared_data, print_table, run
from simtrack.analysis.logs import covered_by_path

FLOORS = SHARED / "data" / "floors"
PATH = {"map.distance": "path"}


def floor(name: str, count: int, speed: float, duration: float, dt: float, **density: Any) -> dict[str, Any]:
    """Robots that start at random on a floor plan with uniform demand."""
    return {
        "map": {"occupancy": str(FLOORS / name), "distance": "path"},
        "time": {"duration": duration, "dt": dt},
        "demand": [{"density": "uniform", **density}],
        "facilities": {"count": count, "start": "random", "max_speed": speed},
    }


SETTLING = {
    "room-64-64-8.map": floor("room-64-64-8.map", 12, 2, 100, 0.5),
    "cumberland.yaml": floor("cumberland.yaml", 8, 1, 100, 0.5, resolution=70),
    "warehouse-10-20-10-2-2.map": floor("warehouse-10-20-10-2-2.map", 8, 4, 100, 0.5, resolution=85),
}
HARBOUR = {
    "map": {"land": str(SHARED / "data" / "maps" / "ny-harbor.geojson"), "keep_to": "water"},
    "time": {"dt": 20},
    "demand": [
        {
            "tracks": str(SHARED / "data" / "tracks" / "ny-harbor-ais.csv"),
            "max_gap": 1800,
            "where": "SOG > 0.5",
        }
    ],
    "facilities": {"count": 6, "max_speed": "25 kn", "range": "5 nm", "min_separation": 200},
}


def settling(quick: bool) -> Iterator[list[Any]]:
    for name, scenario in list(SETTLING.items())[: 1 if quick else None]:
        best = simtrack.simulate(scenario, overrides={"time.duration": 0, "facilities.start": None})
        row = [name, best.summary["cost"]]
        for kind in ("clf-cbf", "lloyd"):
            settings = {"controller.kind": kind, "log.every": 10} | ({"time.duration": 5} if quick else {})
            seeds = range(1 if quick else 20 if name.startswith("room") else 4)
            runs = (simtrack.simulate(scenario, overrides=settings | {"seed": seed}) for seed in seeds)
            ends = [each.metrics["cost"].iloc[-1] for each in runs]
            row += [np.mean(ends), max(ends)]
        yield row


def harbour(quick: bool) -> Iterator[list[Any]]:
    for cost in ("coverage", "squared-distance"):
        settings = {"controller.cost": cost} | ({"time.duration": 60} if quick else {})
        straight, bent = (simtrack.simulate(HARBOUR, overrides=settings | more) for more in ({}, PATH))
        yield [cost, straight.summary["covered"], covered_by_path(straight), bent.summary["covered"]]


def processor_seconds(scenario: dict[str, Any], overrides: dict[str, Any]) -> float:
    """For a run, after a small one that loads the compiled code. Reading the files is left out."""
    wall = {"polygon": [[-1, -9], [1, -9], [1, 9], [-1, 9]]}
    fleet = {"count": 2, "max_speed": 1, "base": [-3, 0], "range": 1}
    small = {
        "time": {"duration": 1},
        "demand": [{"center": [4, 0]}],
        "facilities": fleet,
        "obstacles": [wall],
    }
    simtrack.simulate(small | {"controller": scenario.get("controller", {})}, overrides=overrides)
    simtrack.Simulation(scenario, overrides={"map.distance": "straight"})  # it reads the files
    started = time.process_time()
    simtrack.simulate(scenario, overrides=overrides)
    return time.process_time() - started


def times(quick: bool) -> Iterator[list[Any]]:
    runs = {
        "cumberland, 8 robots": floor("cumberland.yaml", 8, 1, 1 if quick else 30, 0.1, resolution=84),
        "Berlin_1_256, 32 robots": floor("Berlin_1_256.map", 32, 5, 1 if quick else 30, 0.5),
    }
    for name, scenario, land in scenes(quick):
        if land != "world":
            runs[name] = scenario | {"map": {"land": land, "keep_to": "water"}}
    for name, scenario in runs.items():
        straight, _ = alone(processor_seconds, scenario, {"map.distance": "straight"})
        bent, megabytes = alone(processor_seconds, scenario, PATH)
        yield [name, scenario["time"]["duration"], straight, bent, bent / straight, megabytes]


def main(quick: bool) -> None:
    if not has_shared_data("Round walls"):
        return
    header = ["Floor plan", "`place`", "clf-cbf, mean", "worst", "Geodesic Lloyd, mean", "worst"]
    print_table("The mean squared distance at the end, from random starts", header, settling(quick))
    header = ["Cost", "Straight, as logged", "Straight, by water", "By path"]
    print_table("The share of the moving ships that six boats cover", header, harbour(quick))
    header = ["Run", "Simulated, s", "Straight, s", "By path, s", "Ratio", "Peak MB"]
    print_table("Processor time", header, times(quick))


if __name__ == "__main__":
    run(main)

"""Where feedforward helps, and where a higher gain does as well. Nothing here is timed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import ROOT, SHARED, print_table, run
from benchmarks.scenes import DT, Clouds
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy.free_energy import FreeEnergy
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem
from simtrack.placement.settle import finish, settle

KINDS = "none", "centroid", "exact"


def distance_to_minimum(kind: str, gain: float, sharpness: float, ticks: int) -> float:
    """The median, over time, of a facility's mean distance from the true minimum, at 500 × 8."""
    clouds = Clouds(500, 8)
    beta = sharpness / simtrack.place(clouds.at(0)[0], 8, **clouds.limits).cost
    facilities = simtrack.place(clouds.at(0)[0], 8, beta=beta, **clouds.limits).locations
    tracker = simtrack.Tracker(feedforward=kind, gain=gain, beta=beta, replan=False, **clouds.limits)
    bounds, distances = Limits(**clouds.limits).loads(8, 1.0), []
    for tick in range(ticks):
        points, velocities = clouds.at(tick * DT)
        command = tracker.step(facilities, points, DT, velocities=velocities)
        if tick % 10 == 9:
            energy = FreeEnergy(Problem(points, np.full(500, 1 / 500), None, bounds, SQUARED_DISTANCE))
            minimum = finish(settle(energy, facilities, command.prices, beta, 1e-16, 200)).locations
            distances.append(np.linalg.norm(facilities - minimum, axis=1).mean())
        facilities = facilities + DT * command.velocity
    return float(np.median(distances))


def _service(quick: bool) -> Iterator[tuple[Any, ...]]:
    noisy = {"sensing.velocity": "estimated", "sensing.noise": 0.3}
    surveillance, students = ROOT / "scenarios/surveillance.toml", SHARED / "scenarios/students.toml"
    cases = [
        ("surveillance", surveillance, {}),
        ("surveillance, gain 1", surveillance, {"controller.gain": 1}),
        ("surveillance, noise 0.3, estimated", surveillance, noisy),
        ("gyre", ROOT / "scenarios/gyre.toml", {}),
        ("gyre, gain 1", ROOT / "scenarios/gyre.toml", {"controller.gain": 1}),
        ("gyre, noise 0.3, estimated", ROOT / "scenarios/gyre.toml", noisy),
        ("flock, delay 0.5 s", ROOT / "scenarios/flock.toml", {"sensing.delay": 0.5}),
        ("students", students, {}),
        ("students, noise 0.1, estimated", students, noisy | {"sensing.noise": 0.1}),
    ]
    for name, path, overrides in cases[: 1 if quick else None]:
        if path.exists():
            keys = overrides | {"controller.replan": False} | ({"time.duration": 2} if quick else {})
            none, exact = (
                simtrack.simulate(path, overrides=keys | {"controller.feedforward": kind}).summary
                for kind in ("none", "exact")
            )
            yield name, *(f"{exact[key] / none[key] - 1:+.1%}" for key in ("cost", "path_length"))


def main(quick: bool) -> None:
    settings = [(2, 3)] if quick else [(2, 3), (2, 14), (10, 3), (10, 14)]
    rows = (
        (g, s, *(distance_to_minimum(kind, g, s, 30 if quick else 400) for kind in KINDS))
        for g, s in settings
    )
    print_table("Median distance to the minimum", ("gain", "β × cost", *KINDS), rows)
    print_table(
        "Exact feedforward against none, without re-planning",
        ("scenario", "cost", "path length"),
        _service(quick),
    )


if __name__ == "__main__":
    run(main)

"""What a real coast costs: time and memory against the same run with no land, and how the vessels move."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import SHARED, alone, has_shared_data, print_table, run, timed

MAPS = SHARED / "data" / "maps"
FILES = "denmark", "aegean", "nordic", "indonesia"
# For the world's coastline: the centre of the demand in degrees, and its spread in metres.
WATERS = {
    "Gibraltar": ([-5.6, 35.95], 2e4),
    "Stockholm's skerries": ([18.9, 59.4], 2e4),
    "Patagonia": ([-74.5, -50], 1e5),
    "Fiji, across 180°": ([179.9, -17], 1e5),
    "Canada's Arctic": ([-95, 75], 4e5),
}
DRIFT = {"kind": "constant", "velocity": [4, 2]}
VESSELS = {"count": 12, "max_share": 0.1, "max_speed": 12, "min_separation": 2000, "min_clearance": 500}


def scenes(quick: bool) -> Iterator[tuple[str, dict[str, Any], str]]:
    """A name, a scenario with no land, and its land."""
    time = {"dt": 300, "duration": 1500 if quick else 30_000}
    for name, (center, spread) in list(WATERS.items())[: 1 if quick else None]:
        demand = {"count": 300, "center": center, "spread": spread, "motion": DRIFT}
        yield f"world: {name}", {"time": time, "demand": [demand], "facilities": VESSELS}, "world"
    if not has_shared_data("Coasts from files"):
        return
    for name in FILES[: 1 if quick else None]:
        demand = {"points": str(MAPS / f"{name}-points.csv"), "motion": DRIFT}
        yield name, {"time": time, "demand": [demand], "facilities": VESSELS}, str(MAPS / f"{name}.geojson")
    ships = {"tracks": str(SHARED / "data" / "tracks" / "ny-harbor-ais.csv"), "max_gap": 1800}
    boats = {
        "count": 8,
        "max_speed": "25 kn",
        "range": "5 nm",
        "min_separation": 200,
        "base": [-74.05, 40.66],
    }
    harbour = {"demand": [ships], "facilities": boats, "controller": {"cost": "coverage"}}
    yield (
        "ny-harbor",
        harbour | {"time": {"dt": 5, "duration": 100 if quick else 3595}},
        str(MAPS / "ny-harbor.geojson"),
    )


def sail(scenario: dict[str, Any]) -> tuple[float, int, float | None, int]:
    """The seconds from scenario to summary, the land's corners, the least clearance, and the reversals."""
    import simtrack

    # A small run first, so that loading the compiled code is in neither time.
    wall = {"polygon": [[-1, -9], [1, -9], [1, 9], [-1, 9]]}
    fleet = {"count": 2, "max_speed": 1, "base": [-3, 0], "range": 1}
    small = {
        "time": {"duration": 0.2},
        "demand": [{"center": [4, 0]}],
        "facilities": fleet,
        "obstacles": [wall],
    }
    simtrack.simulate(small | {"controller": scenario.get("controller", {})})
    seconds, done = timed(lambda: simtrack.simulate(scenario))
    velocity = done.facilities[["vx", "vy"]].to_numpy().reshape(-1, done.scene.count, 2)
    speed = np.linalg.norm(velocity, axis=2)
    fast = np.minimum(speed[1:], speed[:-1]) > 0.2 * done.scene.max_speed
    turned = np.vecdot(velocity[1:], velocity[:-1]) < -0.5 * speed[1:] * speed[:-1]
    corners = sum(len(ring) for land in done.scene.land for ring in (land.outline, *land.holes))
    return seconds, corners, done.summary["clearance"], int((fast & turned).sum())


def rows(quick: bool) -> Iterator[list[Any]]:
    for name, scenario, land in scenes(quick):
        (bare, *_), _ = alone(sail, scenario | {"map": {"coordinates": "degrees"}})
        (seconds, *found), megabytes = alone(sail, scenario | {"map": {"land": land, "keep_to": "water"}})
        yield [name, bare, seconds, seconds / bare, megabytes, *found]


def main(quick: bool) -> None:
    header = ["Coast", "No land, s", "Land, s", "Ratio", "Peak MB", "Corners", "Clearance, m", "Reversals"]
    print_table(
        "Coasts. A reversal is a turn of over 120° in one tick, above a fifth of top speed",
        header,
        rows(quick),
    )


if __name__ == "__main__":
    run(main)

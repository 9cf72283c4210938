"""Random scenes with obstacles, unicycles and delays: is a barrier ever crossed, or a facility left stuck?

Each facility has exactly the capacity of one small town, so all must cross the scene to a place of their own.
Everything is recomputed from the logged positions, along the straight moves between ticks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely import affinity

import simtrack
from benchmarks.harness import print_table, run

BAY = shapely.Polygon([(-3, 2), (1, 2), (1, -2), (-3, -2), (-3, -3), (2, -3), (2, 3), (-3, 3)])
HALF_WIDTH = 14


@dataclass(frozen=True)
class Outcome:
    """The least room beyond each margin, and the most that is left to go beyond one separation."""

    separation: float
    clearance: float
    left_to_go: float
    fallbacks: int


def random_obstacles(rng: np.random.Generator, scale: float = 1) -> tuple[list[dict[str, Any]], Any]:
    """Discs, bays and walls, as in a scenario and as one shape."""
    obstacles, shapes = [], []
    for _ in range(rng.integers(1, 6)):
        centre, kind, radius = scale * rng.uniform(-9, 9, 2), rng.integers(3), scale * rng.uniform(1, 3)
        bay = affinity.scale(BAY, scale, scale)
        shape = bay if kind == 1 else shapely.box(-radius * 2, -0.3, radius * 2, 0.3)
        shape = affinity.translate(affinity.rotate(shape, rng.uniform(0, 360)), *centre)
        shapes.append(shape if kind else shapely.Point(centre).buffer(radius))
        corners = np.array(shape.exterior.coords)[:-1].tolist()
        obstacles.append({"polygon": corners} if kind else {"center": centre.tolist(), "radius": radius})
    return obstacles, shapely.union_all(shapes)


def random_places(rng: np.random.Generator, room: Any, count: int, apart: float, scale: float = 1) -> Any:
    """Places in the largest part of `room`, so that a way leads from each to every other."""
    open_water, found = max(shapely.get_parts(room), key=lambda part: part.area), []
    while len(found) < count:
        place = scale * rng.uniform(-HALF_WIDTH, HALF_WIDTH, 2)
        if open_water.contains(shapely.Point(place)) and all(np.hypot(*(place - p)) > apart for p in found):
            found.append(place)
    return np.array(found)


def random_scene(seed: int) -> dict[str, Any]:
    """A scenario with a safe start, in which a way exists for every facility."""
    rng = np.random.default_rng(seed)
    count, separation, clearance = int(rng.integers(2, 7)), rng.uniform(0.5, 2), rng.choice([0, 0.3])
    obstacles, solid = random_obstacles(rng)
    room = shapely.box(-20, -20, 20, 20) - solid.buffer(clearance + 0.5)

    def places(apart: float) -> list[list[float]]:
        return random_places(rng, room, count, apart).tolist()

    sizes = (8 + 5 * rng.permutation(count)).tolist()
    facilities = {"count": count, "min_load": sizes, "max_load": sizes, "max_speed": rng.uniform(3, 8)}
    facilities |= {
        "min_separation": separation,
        "min_clearance": float(clearance),
        "start": places(separation),
    }
    if seed % 2:
        facilities |= {"model": "unicycle", "max_turn_rate": rng.uniform(1, 4)}
    towns = [
        {
            "count": size,
            "center": first,
            "spread": 0.1,
            "motion": {"kind": "waypoints", "points": [last], "times": [8]},
        }
        for size, first, last in zip(sizes, places(4), places(4), strict=True)
    ]
    sensing = {"delay": float(rng.choice([0, 0.1, 0.3, 0.5]))}
    time = {"duration": 45, "dt": 0.1}
    return {
        "seed": seed,
        "time": time,
        "demand": towns,
        "facilities": facilities,
        "obstacles": obstacles,
        "sensing": sensing,
    }


def outcome(seed: int, controller: str) -> Outcome:
    """Run one scene, to its end or until the towns and the fleet have come to rest."""
    scene = random_scene(seed) | {"controller": {"kind": controller}}
    result, fleet, places = simtrack.Simulation(scene), scene["facilities"], []
    for last in result.frames():
        places.append(last.fleet.positions)
        if last.t > 12 and np.ptp(places[-40:], axis=0).max() < 1e-2:
            break
    paths = np.stack(places, axis=1)
    origin, tracks = shapely.Point(0, 0), shapely.linestrings(paths)
    apart = min(origin.distance(shapely.LineString(a - b)) for i, a in enumerate(paths) for b in paths[:i])
    clear = min(
        shapely.distance(tracks, shapely.Polygon(o["polygon"])).min()
        - 1e-9 * shapely.intersects(tracks, shapely.Polygon(o["polygon"])).any()
        if "polygon" in o
        else shapely.distance(tracks, shapely.Point(o["center"])).min() - o["radius"]
        for o in scene["obstacles"]
    )
    centres = [last.demand.positions[last.labels == j].mean(axis=0) for j in range(fleet["count"])]
    left = np.linalg.norm(paths[:, -1] - centres, axis=1)
    # Where towns are shared out, a centre may lie in an obstacle, and then the shore is as near as one gets.
    depth = np.max(
        [fleet["min_clearance"] - o.distance(np.array(centres)) for o in result.scene.obstacles], axis=0
    )
    left = np.where(depth > 0, 0, left - fleet["min_separation"])
    return Outcome(
        apart - fleet["min_separation"],
        clear - fleet["min_clearance"],
        left.max(),
        result.summary["fallbacks"],
    )


def main(quick: bool) -> None:
    scenes, rows = 4 if quick else 200, []
    for controller in ("clf-cbf", "capacitated-lloyd"):
        results = [outcome(seed, controller) for seed in range(scenes)]
        crossed = sum(min(result.separation, result.clearance) < 0 for result in results)
        stuck = [seed for seed, result in enumerate(results) if result.left_to_go > 0]
        rows.append(
            (controller, scenes, crossed, f"{len(stuck)} {stuck or ''}", sum(r.fallbacks for r in results))
        )
    header = "controller", "scenes", "with a barrier crossed", "with a facility stuck", "failed QPs"
    print_table("Safety in random scenes", header, rows)


if __name__ == "__main__":
    run(main)

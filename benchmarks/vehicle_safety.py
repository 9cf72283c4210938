"""Every vehicle model in random scenes with obstacles, a domain, delay, drift and noise: is any limit broken?

The vehicles are an outside plant, and every margin is measured at each of its fine steps. Three drivers take
turns: the tracker, with a town for each facility; a reckless one behind the safety filter, which rams
neighbours, obstacles and walls; and the same with each facility filtering for itself, with no radio.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import simtrack
from benchmarks.harness import print_table
from benchmarks.outside_plant import SUBSTEPS, OutsidePlant
from benchmarks.safety import random_obstacles, random_places
from simtrack.dynamics import MODELS, dynamics_for
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.arguments import fleet_setup
from simtrack.safety.layer import SafetyLayer
from simtrack.safety.neighbours import least_sensing_range

DT = 0.1


@dataclass(frozen=True)
class Scene:
    """`keys` are the filter's. A facility needs `room` round its place, so the scene grows by `scale`."""

    keys: dict[str, Any]
    wind: Callable
    solid: Any
    start: np.ndarray
    headings: np.ndarray
    towns: np.ndarray
    room: float
    scale: float

    def plant(self) -> OutsidePlant:
        known = 0.0 if isinstance(self.keys.get("drift"), float) else self.wind(0.0, self.start)
        return OutsidePlant(self.keys, self.start, self.headings, DT, self.wind, known)


@dataclass(frozen=True)
class Outcome:
    """The least room beyond any margin, the most that an input passed its limit, and whether all arrived."""

    spare: float
    overshoot: float
    arrived: bool = True
    fallbacks: int = 0


def random_scene(model: str, seed: int) -> Scene:
    """A scene with a safe start, and a way from each start to every town."""
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    count, speed = int(rng.integers(2, 7)), rng.uniform(3, 8)
    keys: dict[str, Any] = {
        "model": model,
        "max_speed": speed,
        "min_separation": rng.uniform(0.5, 2),
        "min_clearance": rng.choice([0, 0.3]),
        "delay": rng.choice([0, 0.1, 0.3]),
        "position_noise": rng.choice([0, 0.02, 0.05]),
    }
    if model == "double-integrator":
        keys["max_acceleration"] = speed / rng.uniform(0.5, 2.5)
    if MODELS[model].has_heading:
        keys["max_turn_rate"] = rng.uniform(1.5, 4)
    if model == "fixed-wing":
        keys["min_speed"] = speed * rng.choice([0.3, 0.6, 1])
    if model == "unicycle" and seed % 2:
        keys["wheel_base"] = rng.uniform(0.5, 1.5)
    strength = speed * rng.uniform(0.05, 0.2)
    wind, keys["drift"] = _random_wind(rng, strength)

    setup = fleet_setup(
        **keys | {"drift": strength * 1.25 * (keys["drift"] is not None)},
        obstacles=(),
        barriers=(),
        safety="full",
    )
    dynamics = dynamics_for(setup, count, 2)
    room = dynamics.margin(DT) + strength * keys["delay"]
    scale = max(1, (keys["min_separation"] + 2 * room) / 4)
    keys["obstacles"], solid = random_obstacles(rng, scale)
    keys["domain"] = {"box": [[-17 * scale] * 2, [17 * scale] * 2]}
    free = shapely.box(*np.ravel(keys["domain"]["box"])).buffer(-room - 0.5) - solid.buffer(
        keys["min_clearance"] + room + 0.5
    )
    apart, headings = keys["min_separation"] + 2 * room, rng.uniform(-np.pi, np.pi, count)
    start = dynamics.placed(
        dynamics.at_rest(random_places(rng, free, count, apart, scale), headings)
    ).positions
    return Scene(
        keys, wind, solid, start, headings, random_places(rng, free, count, apart + 2, scale), room, scale
    )


def _random_wind(rng: np.random.Generator, strength: float) -> tuple[Callable, Any]:
    """The true drift, and what is told: none, a vector, a field, or the bound of one that veers or flips."""
    kind, angle, rate = rng.integers(5), rng.uniform(0, 2 * np.pi), rng.uniform(-3, 3)

    def wind(t: float, x: np.ndarray) -> np.ndarray:
        angles = angle + [0, 0, x[:, 0] / 15 + t / 10, rate * t, np.pi * (rate * t // 2)][kind] + 0 * x[:, 0]
        return strength * bool(kind) * np.column_stack([np.cos(angles), np.sin(angles)])

    return wind, [None, wind(0.0, np.zeros((1, 2)))[0], wind, strength, strength][kind]


def tracked(scene: Scene, seed: int, replan: bool = True) -> Outcome:
    """Each facility has just the capacity of one town. It has arrived if it stays by its demand for 4 s."""
    rng, plant, count = np.random.default_rng(seed), scene.plant(), len(scene.start)
    sizes = 8 + 5 * rng.permutation(count)
    points = scene.towns.repeat(sizes, axis=0) + rng.normal(0, 0.1, (sizes.sum(), 2))
    tracker, fallbacks, stayed = (
        simtrack.Tracker(min_load=sizes, max_load=sizes, replan=replan, **scene.keys),
        0,
        0,
    )
    for tick in range(round(60 * scene.scale / DT)):
        command = tracker.step(
            plant.measured(rng), points, DT, facility_velocities=plant.velocities, headings=plant.headings
        )
        plant.drive(command.control)
        fallbacks += command.status == "fallback"
        if (
            tick % 10 == 0
            and (stayed := stayed + 1 if _by_demand(scene, plant.positions, points, sizes) else 0) > 4
        ):
            break
    return replace(_judged(scene, plant), arrived=stayed > 4, fallbacks=fallbacks)


def _by_demand(scene: Scene, positions: np.ndarray, points: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether each facility is as near to the centre of the points that it serves as its room lets it be."""
    owners = np.arange(len(sizes)).repeat(sizes)
    labels = owners[linear_sum_assignment(cdist(points, positions[owners], "sqeuclidean"))[1]]
    centres = np.array([points[labels == j].mean(axis=0) for j in range(len(sizes))])
    # Where towns are shared out, a centre may lie in an obstacle or by another centre.
    keys, room, others = (
        scene.keys,
        scene.room,
        cdist(centres, centres) + np.diag(np.full(len(sizes), np.inf)),
    )
    blocked = shapely.distance(scene.solid, shapely.points(centres)) < keys["min_clearance"] + room
    crowded = np.maximum(keys["min_separation"] + 2 * room - others.min(axis=1), 0)
    return bool((blocked | (np.linalg.norm(positions - centres, axis=1) < 0.5 + room + crowded)).all())


def reckless(scene: Scene, seed: int, alone: bool = False, seconds: float = 15) -> Outcome:
    """All head at full speed for the fleet's middle, then an obstacle, then a corner of the domain."""
    rng, plant, ticks = np.random.default_rng(seed), scene.plant(), round(seconds / DT / 3)
    control = _each_alone(scene) if alone else _together(scene)
    corner = 18 * scene.scale * rng.choice([-1, 1], 2)
    for aim in (scene.start.mean(axis=0), shapely.get_coordinates(scene.solid)[0], corner):
        for _ in range(ticks):
            state = State(plant.measured(rng), plant.velocities, plant.headings)
            plant.drive(control(state, 100 * (aim - plant.positions)))
    return _judged(scene, plant)


def _together(scene: Scene) -> Callable[[State, np.ndarray], Any]:
    safety = simtrack.SafetyFilter(**scene.keys)

    def control(state: State, velocity: np.ndarray) -> Any:
        motion = {"facility_velocities": state.velocities, "headings": state.headings}
        return safety.step(state.positions, velocity, DT, **motion).control

    return control


def _each_alone(scene: Scene) -> Callable[[State, np.ndarray], Any]:
    """Each facility senses the others only within the least range that is allowed."""
    setup, count = fleet_setup(**scene.keys, barriers=(), safety="full"), len(scene.start)
    layers, ranges = [SafetyLayer(setup, 1, 2) for _ in range(count)], {}

    def own_control(j: int, state: State, velocity: np.ndarray) -> np.ndarray:
        layer, own = layers[j], np.arange(count) == j
        ahead = layer.predict(state.among(own), DT)
        if j not in ranges:
            ranges[j] = least_sensing_range(layer.planning_setup(DT), count, 2, DT)
        sensed = ~own & (cdist(state.positions[own], state.positions)[0] <= ranges[j])
        each = np.ones(sensed.sum())
        limits = setup.min_separation * each, each < 0, setup.max_speed * each, setup.vehicle, count
        return layer.nearest(ahead, velocity[own], DT, None, Neighbours(state.among(sensed), *limits)).control

    return lambda state, velocity: np.concatenate([own_control(j, state, velocity) for j in range(count)])


def _judged(scene: Scene, plant: OutsidePlant) -> Outcome:
    path, keys = np.array(plant.path), scene.keys
    first, second = np.triu_indices(path.shape[1], 1)
    spares = [np.linalg.norm(path[:, first] - path[:, second], axis=2).min() - keys["min_separation"]]
    spares.append(keys["domain"]["box"][1][0] - np.abs(path).max())
    for obstacle in keys["obstacles"]:
        if "polygon" in obstacle:
            shape, lines = shapely.Polygon(obstacle["polygon"]), shapely.linestrings(path.swapaxes(0, 1))
            distance = (
                shapely.distance(shape, lines).min() - shapely.intersects(shape, lines).any() / SUBSTEPS
            )
        else:
            distance = np.linalg.norm(path - obstacle["center"], axis=2).min() - obstacle["radius"]
        spares.append(distance - keys["min_clearance"])
    return Outcome(min(spares), plant.overshoot)


DRIVERS: dict[str, Callable[[Scene, int, bool], Outcome]] = {
    "tracker": lambda scene, seed, brief: tracked(scene, seed, replan=not brief),
    "reckless": lambda scene, seed, brief: reckless(scene, seed, False, 6 if brief else 15),
    "reckless, each alone": lambda scene, seed, brief: reckless(scene, seed, True, 6 if brief else 15),
}


def row(model: str, driver: str, seeds: range, brief: bool) -> tuple[Any, ...]:
    """One line of the table. Scenes at fault are listed by their seeds."""
    results = {seed: DRIVERS[driver](random_scene(model, seed), seed, brief) for seed in seeds}
    faults = (
        lambda r: r.spare < 0,
        lambda r: r.overshoot > 1e-9,
        lambda r: not r.arrived,
        lambda r: r.fallbacks,
    )
    listed = ([seed for seed, result in results.items() if fault(result)] or "none" for fault in faults)
    return model, driver, len(seeds), *listed, min(result.spare for result in results.values())


def main(models: list[str], seeds: range, brief: bool) -> None:
    header = (
        "model",
        "driver",
        "scenes",
        "margin broken",
        "input limit broken",
        "not arrived",
        "failed QP",
        "least spare",
    )
    rows = (row(model, driver, seeds, brief) for model in models for driver in DRIVERS)
    print_table("Vehicles in random scenes", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one scene, to see that it works")
    parser.add_argument("--brief", action="store_true", help="no planner, and 6 s of reckless driving")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 200), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    main(arguments.models, range(1) if arguments.quick else range(*arguments.seeds), arguments.brief)

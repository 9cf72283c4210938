"""Local control: cost and limits against rivals, safety and connectivity in random scenes, and speed."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

import simtrack
from benchmarks.harness import ROOT, print_table, run
from benchmarks.local_speed import main as speed
from simtrack.distributed.links import stray_room
from simtrack.safety.neighbours import least_sensing_range
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario

MODELS = (
    {},
    {"model": "unicycle", "max_turn_rate": 3},
    {"model": "double-integrator", "max_acceleration": 4},
    {"model": "fixed-wing", "min_speed": 1.5, "max_turn_rate": 2.5},
)


def random_scene(seed: int) -> dict[str, Any]:
    """Robots with the least sensing range allowed. Half the scenes have drift and noise.

    Half keep connected as the demand scatters, and half of those do so under central control.
    """
    rng = np.random.default_rng(seed)
    count, separation, connected = int(rng.integers(3, 7)), rng.uniform(0.6, 1.5), bool(seed // 4 % 2)
    starts = rng.normal(0, 3, (3, 2))
    # Groups cross each other's paths, or else pull the fleet apart.
    velocities = 2.5 * starts / np.linalg.norm(starts, axis=1, keepdims=True) * (1 if connected else -0.6)
    scene: dict[str, Any] = {
        "seed": seed,
        "time": {"duration": 8, "dt": 0.1},
        "demand": [
            {
                "count": 12,
                "center": start,
                "spread": 0.7,
                "motion": {"kind": "constant", "velocity": velocity},
            }
            for start, velocity in zip(starts, velocities, strict=True)
        ],
        "facilities": {"count": count, "max_speed": 3, "min_separation": separation, "max_share": 1.3 / count}
        | MODELS[seed % 4],
        "sensing": {"delay": float(rng.choice([0, 0, 0.2]))},
        "controller": {"kind": str(rng.choice(["local-clf-cbf", "local-lloyd"]))},
    }
    if connected and seed // 8 % 2:
        scene["controller"]["kind"] = str(rng.choice(["clf-cbf", "lloyd"]))
    if seed // 16 % 2:
        scene["facilities"]["drift"] = {"kind": "constant", "velocity": rng.uniform(-0.2, 0.2, 2)}
        scene["sensing"] |= {"drift": str(rng.choice(["known", "bounded"])), "position_noise": 0.02}
    setup = prepare(load_scenario(scene)).setup
    room = 2 * stray_room(setup, count, 2, 0.1)
    spacing = separation + room + 1.5
    scene["facilities"]["start"] = spacing * (np.column_stack(np.divmod(range(count), 3)) - [0.5, 1])
    scene["sensing"]["range"] = max(1.01 * least_sensing_range(setup, count, 2, 0.1), rng.uniform(3, 8))
    scene["network"] = {
        "range": spacing + 1.5 * room + rng.uniform(2, 5),
        "loss": float(rng.choice([0, 0.3, 0.7, 1])),
        "latency": float(rng.choice([0, 0, 0.2])),
        "keep_connected": connected,
    }
    return scene


def outcome(seed: int) -> tuple[float, bool | None]:
    """The least room beyond the separation; and whether the fleet stayed connected, if it had to."""
    scene = random_scene(seed)
    if not scene["controller"]["kind"].startswith("local"):
        scene["network"] |= {"loss": 0, "latency": 0}
    positions = np.array([frame.fleet.positions for frame in simtrack.simulate(scene).frames])
    offsets = positions[:, :, None] - positions[:, None]
    between = offsets[:-1] + np.linspace(0, 1, 6).reshape(-1, 1, 1, 1, 1) * np.diff(offsets, axis=0)
    first, second = np.triu_indices(positions.shape[1], 1)
    room = np.linalg.norm(between[:, :, first, second], axis=-1).min() - scene["facilities"]["min_separation"]
    if not scene["network"]["keep_connected"]:
        return room, None
    graphs = np.linalg.norm(offsets, axis=-1) <= scene["network"]["range"]
    return room, all(connected_components(graph)[0] == 1 for graph in graphs)


def service(seeds: int) -> None:
    rows, costs = [], {}
    for kind in ("local-clf-cbf", "local-lloyd", "capacitated-lloyd"):
        central = {"sensing": None, "network": None} if kind == "capacitated-lloyd" else {}
        summaries = [
            simtrack.simulate(
                ROOT / "scenarios/radio.toml", overrides={"seed": seed, "controller.kind": kind} | central
            ).summary
            for seed in range(seeds)
        ]
        costs[kind], missed = (
            np.array([each[name] for each in summaries]) for name in ("cost", "own_violation")
        )
        ratios = costs["local-clf-cbf"] / costs[kind] - 1
        difference = f"{ratios.mean():+.1%} ± {2 * ratios.std() / seeds**0.5:.1%}"
        rows.append((kind, f"{costs[kind].mean():.2f}", difference, f"{missed.mean():.2%}"))
    print_table(
        f"The radio scenario, {seeds} seeds", ("controller", "cost", "ours against it", "own_violation"), rows
    )


def safety(scenes: int) -> None:
    results = [outcome(seed) for seed in range(scenes)]
    collided = [seed for seed, (room, _) in enumerate(results) if room < 0]
    split = [seed for seed, (_, connected) in enumerate(results) if connected is False]
    row = (
        scenes,
        f"{len(collided)} {collided}",
        sum(each is not None for _, each in results),
        f"{len(split)} {split}",
    )
    print_table(
        "Random scenes", ("scenes", "separation broken", "with keep_connected", "disconnected"), [row]
    )


def main(quick: bool) -> None:
    service(1 if quick else 20)
    safety(8 if quick else 200)
    speed(quick)


if __name__ == "__main__":
    run(main)

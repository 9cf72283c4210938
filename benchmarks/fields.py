"""Fields that nobody knows, and fields that go stale: cost, age against its bound, and speed.

By radio a run is chaotic: another tick or grid can move one world's relative cost by 0.2 or more.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import ROOT, SHARED, alone, has_shared_data, print_table, run

EXPLORE, PATROL = (ROOT / f"scenarios/{name}.toml" for name in ("explore", "patrol"))
LOCAL = {"controller.kind": "local-clf-cbf", "network.range": 128}
FLEETS = {
    "central": {},
    "central, not looking": {"controller.explore": 0},
    "by radio": LOCAL,
    "by radio, no maps": LOCAL | {"network.share_maps": False},
}
PEAKS = [{"center": center, "spread": 5} for center in ([20, 20], [80, 30], [45, 80])]
ORBIT = {"kind": "orbit", "center": [50, 50], "period": 200}
SMALL = {
    "time": {"duration": 100, "dt": 1},
    "domain": {"box": [[0, 0], [100, 100]]},
    "demand": [{"gaussians": PEAKS, "resolution": 32}],
    "facilities": {"count": 6, "max_speed": 3, "start": "random"},
    "sensing": {"range": 10},
}
CASES = {
    "three peaks": {},
    "moving": {"demand.0.gaussians": [peak | {"motion": ORBIT} for peak in PEAKS]},
    "20% noise": {"sensing.value_noise": 0.2},
}
BELIEFS = {
    "none": {"sensing.belief": "none"},
    "seen": {"sensing.belief": "seen"},
    "inferred, not looking": {"controller.explore": 0},
    "inferred": {},
}
UNIFORM = {"demand.0": {"density": "uniform", "stale": True, "resolution": 50}}


def shared_world(number: int, overrides: dict[str, Any]) -> list[float]:
    """The cost over the clairvoyant rival's, last and mean; bytes a robot and second; CPU seconds."""
    stem = SHARED / f"data/fields/world-{number}"
    starts, rivals = (np.loadtxt(f"{stem}-{k}.csv", delimiter=",", skiprows=1) for k in ("starts", "rivals"))
    world = {"demand.0": {"image": f"{stem}.png", "resolution": 64}, "facilities.start": starts.tolist()}
    started = time.process_time()
    simulation = simtrack.Simulation(EXPLORE, overrides=world | {"log.every": 1} | overrides)
    times, costs = np.transpose([(frame.t, frame.metrics.cost) for frame in simulation.frames()])
    costs, clairvoyant = np.interp(rivals[:, 0], times, costs), rivals[:, 1]
    sent = (simulation.summary["message_bytes"] or 0) / len(starts) / simulation.scene.dt
    return [
        costs[-1] / clairvoyant[-1],
        costs.mean() / clairvoyant.mean(),
        sent,
        time.process_time() - started,
    ]


def small_costs(overrides: dict[str, Any], seeds: range) -> np.ndarray:
    """The mean cost over the second half of each seed's run."""
    changes = ({"seed": seed, "log.every": 5} | overrides for seed in seeds)
    return np.array([_summary(SMALL, each, warm_up=50)["cost"] for each in changes])


def age_over_bound(overrides: dict[str, Any], duration: float) -> float:
    """The mean age after the first third, over (∫ √φ)² / (4 R v M ∫ φ)."""
    fresh = simtrack.Simulation(PATROL, overrides=overrides | {"demand.0.stale": False})
    scene, weights = fresh.scene, fresh.observe().weights
    area = np.sqrt(weights).sum() ** 2 / weights.sum() * scene.grids[0].sides.prod()
    age = _summary(PATROL, overrides | {"time.duration": duration, "log.every": 10}, duration / 3)["age"]
    return age / (area / (4 * scene.range @ scene.max_speed))


def _summary(scenario: Any, overrides: dict[str, Any], warm_up: float = 0) -> dict[str, Any]:
    simulation = simtrack.Simulation(scenario, overrides=overrides, warm_up=warm_up)
    for _ in simulation.frames():
        pass
    return simulation.summary


def _episode_seconds(overrides: dict[str, Any]) -> float:
    _summary(EXPLORE, overrides | {"time.duration": 2})
    started = time.perf_counter()
    _summary(EXPLORE, overrides)
    return time.perf_counter() - started


def world_rows(fleets: dict[str, dict], worlds: range) -> Iterator[list[Any]]:
    for name, overrides in fleets.items():
        found = np.array([shared_world(number, overrides) for number in worlds])
        yield [name, ", ".join(f"{each:.2f}" for each in found[:, 0]), *found.mean(axis=0)]


def belief_rows(seeds: range) -> Iterator[list[Any]]:
    for case, changes in CASES.items():
        costs = [small_costs(changes | belief, seeds) for belief in BELIEFS.values()]
        yield [case, *(each.mean() for each in costs), *(int((costs[-1] < each).sum()) for each in costs[:3])]


def patrol_rows(seeds: range, duration: float) -> Iterator[list[Any]]:
    for kind in ("clf-cbf", "local-clf-cbf", "lawnmower", "ergodic"):
        fields = ({"controller.kind": kind} | field for field in (UNIFORM, {}))
        yield [kind, *(np.mean([age_over_bound(f | {"seed": k}, duration) for k in seeds]) for f in fields)]


def _speed_rows(duration: float) -> Iterator[list[Any]]:
    for name in ("central", "by radio"):
        runs = (FLEETS[name] | {"time.duration": times * duration} for times in (1, 4))
        (seconds, short), (_, long) = (alone(_episode_seconds, overrides) for overrides in runs)
        yield [name, duration / seconds, short, long]


def main(quick: bool) -> None:
    title = "The benchmark's worlds: cost over the clairvoyant rival's"
    if has_shared_data(title):
        header = ["fleet", "each at 120 s", "at 120 s", "mean over time", "bytes a robot and second", "CPU s"]
        print_table(title, header, world_rows({"central": {}} if quick else FLEETS, range(1 if quick else 3)))
    header = ["case", *BELIEFS, *(f"seeds won against {name}" for name in list(BELIEFS)[:3])]
    print_table("Six robots: mean cost by belief", header, belief_rows(range(1 if quick else 20)))
    rows = patrol_rows(range(1), 30) if quick else patrol_rows(range(1), 900)
    print_table("A patrol's mean age over its bound", ["controller", "uniform", "peaked"], rows)
    header = ["fleet", "times real time", "peak MB", "peak MB, four times as long"]
    print_table("An episode of 32 robots", header, _speed_rows(2 if quick else 120))


if __name__ == "__main__":
    run(main)

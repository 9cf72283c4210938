"""Booked chargers beside "go home below a threshold", in random scenes with walls. See docs/batteries.md.

The margins of the bookings were chosen on other scenes than these.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import print_table, run
from simtrack.studies.statistics import estimate

THRESHOLDS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def random_scene(seed: int) -> dict[str, Any]:
    """A hall of 12 by 8 with two walls, for five endurances. At rest, its chargers are 30% to 60% in use."""
    random = np.random.default_rng([seed, 26])
    count, chargers = int(random.integers(3, 6)), int(random.integers(1, 3))
    endurance, idle, use = round(random.uniform(50, 70)), random.uniform(0.3, 0.7), random.uniform(0.3, 0.6)
    walls = []
    for x in random.uniform([3.5, 7.5], [4.5, 8.5]):
        low, high = (-1, random.uniform(3, 6)) if random.random() < 0.5 else (random.uniform(2, 5), 9)
        walls.append({"polygon": [[x - 0.2, low], [x + 0.2, low], [x + 0.2, high], [x - 0.2, high]]})
    places = random.permutation([[x, y] for x in (1, 6, 11) for y in (1, 4, 7)])
    peaks = [
        {
            "center": random.uniform([2, 2], [10, 6]),
            "spread": random.uniform(1.5, 3),
            "pulse": {"period": random.uniform(60, 200), "depth": 0.8},
        }
        for _ in range(3)
    ]
    share = use * chargers / count
    return {
        "seed": seed,
        "time": {"dt": 1, "duration": 5 * endurance},
        "domain": {"box": [[0, 0], [12, 8]]},
        "obstacles": walls,
        "demand": [{"gaussians": peaks, "resolution": 12}],
        "facilities": {
            "count": count,
            "start": places[:count],
            "max_speed": 1,
            "min_separation": 0.3,
            "endurance": endurance,
            "idle_power": idle,
            "charge_time": endurance / idle * share / (1 - share),
            "chargers": places[-chargers:],
        },
        "controller": {"replan": False},
        "log": {"every": 3},
    }


def outcome(seed: int, **settings: Any) -> tuple[float, float]:
    """The cost and the least charge. A run is given up once a robot is flat."""
    overrides = {f"controller.{key}": value for key, value in settings.items()}
    simulation = simtrack.Simulation(random_scene(seed), overrides=overrides)
    any(frame.fleet.failed.any() for frame in simulation.frames())
    return simulation.summary["cost"], simulation.summary["least_charge"]


def compared(seeds: range, **settings: Any) -> Iterator[list[Any]]:
    """Ours, then rising thresholds up to the first that is safe in every scene."""
    costs, least = np.transpose([outcome(seed, **settings) for seed in seeds])
    yield ["booked", int((least == 0).sum()), least.min(), costs.mean(), "", ""]
    order = list(seeds)
    for threshold in THRESHOLDS:
        theirs = {}
        for seed in order:
            theirs[seed] = outcome(seed, charge_below=threshold, **settings)
            if theirs[seed][1] == 0:
                # It is the likeliest to be flat at the next threshold too.
                order.insert(0, order.pop(order.index(seed)))
                yield [f"below {threshold}", f"in scene {seed}", 0, "", "", ""]
                break
        else:
            rival, low = np.transpose([theirs[seed] for seed in seeds])
            saving = estimate(1 - costs / rival)
            saved = f"{saving.mean:.1%} ± {saving.margin:.1%}"
            yield [f"below {threshold}", 0, low.min(), rival.mean(), saved, int((costs < rival).sum())]
            return


def main(quick: bool) -> None:
    header = ["rule", "flat", "least charge", "cost", "ours saves", "scenes won"]
    # The margins were chosen on the seeds below 200.
    print_table("Batteries, with no planner", header, compared(range(200, 202 if quick else 400)))


if __name__ == "__main__":
    run(main)

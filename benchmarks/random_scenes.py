"""Random small scenes, on which a controller should never be much worse than a simple one."""

from typing import Any

import numpy as np

DURATION = 60.0


def random_scene(seed: int) -> dict[str, Any]:
    """A scenario on a line or in the plane, with few or heavy points, unicycles or a delay by chance."""
    rng = np.random.default_rng([seed, 2718])
    dimension, count = (1 if rng.random() < 0.2 else 2), int(rng.choice([2, 3, 5, 8, 12]))
    pace, few = float(rng.choice([0.1, 0.4, 1.0])), rng.random() < 0.25
    groups = [_group(rng, dimension, count, pace, few) for _ in range(rng.integers(1, 5))]
    for group in groups[1:]:
        if rng.random() < 0.25:
            group[str(rng.choice(["enter", "leave"]))] = float(rng.uniform(0.2, 0.8) * DURATION)
    if rng.random() < 0.2:  # a few points that each weigh a good part of a facility's load
        total, heavy = (
            sum(group["count"] * group["weight"] for group in groups),
            int(rng.integers(2, count + 2)),
        )
        groups.append(
            _group(rng, dimension, count, pace, few) | {"count": heavy, "weight": 0.4 * total / count}
        )

    facilities: dict[str, Any] = {"count": count, "max_speed": pace * float(rng.choice([0.7, 2, 8]))}
    if rng.random() < 0.7:
        unequal = rng.uniform(0.6, 1.4, count) if rng.random() < 0.3 else np.ones(count)
        facilities["max_share"] = np.minimum(rng.uniform(1.1, 1.6) * unequal / unequal.sum(), 1).tolist()
    if rng.random() < 0.3:
        facilities["min_share"] = 0.4 / count
    if rng.random() < 0.6:
        facilities["min_separation"] = float(rng.uniform(0.5, 3) / count ** (1 / dimension))
    if dimension == 2 and rng.random() < 0.3:
        facilities |= {"model": "unicycle", "max_turn_rate": float(rng.choice([0.5, 1, 3]))}
    sensing = {"delay": float(rng.choice([0.5, 2.5]))} if rng.random() < 0.3 else {}
    time = {"dt": 0.5, "duration": DURATION}
    return {"seed": seed, "time": time, "demand": groups, "facilities": facilities, "sensing": sensing}


def _group(rng: np.random.Generator, dimension: int, count: int, pace: float, few: bool) -> dict[str, Any]:
    motions: list[Any] = [
        [],
        {"kind": "constant", "velocity": (pace * rng.normal(0, 0.7, dimension)).tolist()},
        {"kind": "random-walk", "speed": pace, "memory": float(rng.choice([2, 15]))},
        {"kind": "linear", "A": np.diag(pace * rng.uniform(-0.06, 0.02, dimension)).tolist()},
        {"kind": "orbit", "center": [0, 0], "period": 50 / pace},
        {"kind": "gyre", "center": [0, 0], "size": 20, "speed": pace, "period": DURATION},
    ]
    return {
        "count": count * int(rng.integers(1, 4) if few else rng.integers(5, 16)),
        "center": rng.uniform(-9, 9, dimension).tolist(),
        "spread": float(rng.uniform(0.8, 4)),
        "weight": float(rng.choice([1, 1, 1, 5])),
        "motion": motions[rng.integers(4 if dimension == 1 else 6)],
    }

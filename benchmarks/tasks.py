"""Response times: against theory, and beside fixed posts. The figures of docs/tasks.md."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simtrack
from benchmarks.harness import SHARED, has_shared_data, print_table, run
from simtrack.studies.statistics import estimate

SQUARE = {"domain": {"box": [[0, 0], [1, 1]]}, "controller": {"cost": "distance"}}
UNIFORM = {"density": "uniform", "resolution": 12}


def finished(scenario: dict[str, Any], warm_up: float = 0.0, **overrides: Any) -> dict[str, Any]:
    """The summary of a run."""
    simulation = simtrack.Simulation(scenario, overrides={"log.every": 1000} | overrides, warm_up=warm_up)
    list(simulation.frames())
    return simulation.summary


def rare(side: int) -> Iterator[list[Any]]:
    """One task every 3 s, on a shuffled grid, so that few tasks give an exact mean."""
    places = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    table = pd.DataFrame(np.random.default_rng(0).permutation(places), columns=["x", "y"])
    with tempfile.TemporaryDirectory() as folder:
        table.assign(time=3.0 * table.index).to_csv(path := Path(folder, "tasks.csv"), index=False)
        demand = [UNIFORM, {"events": str(path), "service_time": 0, "weight": 1e-9, "lifetime": 0.05}]
        for count, best in ((1, 0.3826), (4, 0.1913)):
            scenario = SQUARE | {"time": {"dt": 0.05, "duration": 3 * len(table)}, "demand": demand}
            wait = finished(scenario | {"facilities": {"count": count, "max_speed": 1}})["response_time"]
            yield [count, len(table), f"{wait:.4f}", best, f"{wait / best - 1:+.1%}"]


def queue(count: int) -> Iterator[list[Any]]:
    """One static robot, so fast that trip and service together hold it for two ticks."""
    rate, held = 0.35, 2.0
    scenario = SQUARE | {
        "time": {"dt": 1, "duration": count / rate / 10},
        "demand": [UNIFORM | {"resolution": 2, "arrivals": rate, "service_time": held - 0.01}],
        "facilities": {"count": 1, "max_speed": 200, "start": [[0.5, 0.5]]},
        "controller": {"kind": "static", "safety": "none"},
    }
    waits = estimate(np.array([finished(scenario, seed=seed)["response_time"] for seed in range(10)]))
    yield [count, f"{waits.mean:.2f} ± {waits.margin:.2f}", rate * held**2 / (2 * (1 - rate * held))]


def generated(seeds: int) -> Iterator[list[Any]]:
    """Five robots, busy for about 40% of the time, on three Gaussians that each seed draws anew."""
    times = []
    for seed in range(seeds):
        random = np.random.default_rng([seed, 26])
        peaks = [
            {"center": random.uniform(0.15, 0.85, 2), "spread": random.uniform(0.08, 0.2)} for _ in "abc"
        ]
        scenario = SQUARE | {
            "seed": seed,
            "time": {"dt": 0.1, "duration": 80},
            "demand": [{"gaussians": peaks, "resolution": 12, "arrivals": 0.6, "service_time": 3}],
            "facilities": {"count": 5, "max_speed": 1, "start": "best-fixed"},
        }
        summaries = [finished(scenario, **{"controller.kind": kind}) for kind in ("clf-cbf", "static")]
        times.append([[each[key] for key in ("response_time", "response_time_p90")] for each in summaries])
    for name, (ours, posts) in zip(("mean", "90%"), np.transpose(times), strict=True):
        gain = estimate(ours - posts)
        yield [
            name,
            ours.mean(),
            posts.mean(),
            f"{gain.mean:.3f} ± {gain.margin:.3f}",
            int((ours < posts).sum()),
        ]


def calls(counts: tuple[int, ...]) -> Iterator[list[Any]]:
    """Scored on the second half. Ours starts at the first half's posts, and learns from past calls."""
    log = {"events": str(SHARED / "data/events/emergency-calls.csv"), "service_time": "10 min"}
    runs = {"simtrack": ("clf-cbf", "first-half"), "first half": ("static", "first-half")}
    for count in counts:
        for name, (kind, start) in (runs | {"hindsight": ("static", "best-fixed")}).items():
            scenario = {
                "time": {"dt": 30, "duration": "3 h"},
                "demand": [log],
                "facilities": {"count": count, "max_speed": "60 km/h", "start": start},
                "controller": {"kind": kind, "cost": "distance"},
            }
            summary = finished(scenario, warm_up=5400)
            yield [
                count,
                name,
                *map(summary.get, ("response_time", "response_time_p90", "tasks", "unserved")),
            ]


def main(quick: bool) -> None:
    print_table("Rare tasks", ["robots", "tasks", "mean wait", "least", "off by"], rare(2 if quick else 10))
    print_table("M/G/1 at a load of 0.7", ["tasks", "mean wait", "formula"], queue(200 if quick else 20_000))
    header = ["response time", "simtrack", "fixed posts", "difference", "seeds won"]
    print_table("Generated tasks", header, generated(2 if quick else 20))
    if has_shared_data("Emergency calls"):
        header = ["fleet", "posts", "mean (s)", "90% (s)", "tasks", "unserved"]
        print_table("Emergency calls", header, calls(() if quick else (90,)))


if __name__ == "__main__":
    run(main)

"""Very unequal weights: how far apart the seeds of `place` end, and how much longer a run takes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import simtrack
from benchmarks.harness import SHARED, print_table, run, timed


def cases() -> Iterator[tuple[str, np.ndarray, int, dict[str, Any]]]:
    """A name, the points, the count and the options of each."""
    if SHARED.is_dir():
        table = pd.read_csv(SHARED / "cases/skewed-demand.csv")
        options = {"consumption": table.consumption, "max_load": 464, "cost": "distance"}
        yield "skewed-demand", table[["x", "y"]].to_numpy(), 8, options
        published = np.loadtxt(SHARED / "data/sites/cpmp11.txt", skiprows=1)
        options = {"consumption": published[:, 3], "max_load": 120, "cost": "distance"}
        yield "cpmp11", published[:, :2], 10, options
    for seed, (size, count, role, cost, slack) in enumerate(
        [
            (50, 5, "consumption", "distance", 0.04),
            (100, 10, "consumption", "distance", 0.1),
            (80, 12, "consumption", "squared-distance", 0.05),
            (60, 8, "weights", "squared-distance", 0.05),
            (120, 10, "weights", "distance", 0.03),
            (400, 20, "weights", "squared-distance", 0.05),
        ]
    ):
        rng = np.random.default_rng(seed)
        points, amounts = rng.uniform(0, 100, (size, 2)), np.ceil(10 * rng.lognormal(0, 1.2, size))
        amounts = np.minimum(amounts, np.ceil(0.7 * amounts.sum() / count))
        options = {role: amounts, "max_load": (1 + slack) * amounts.sum() / count, "cost": cost}
        yield f"{size} points, lognormal {role}, {cost}, {slack:.0%} slack", points, count, options


def _rows(seeds: int, most: int) -> Iterator[tuple[Any, ...]]:
    for name, points, count, options in list(cases())[:most]:
        seconds, fits = timed(
            lambda: [simtrack.place(points, count, seed=s, **options) for s in range(seeds)]
        )
        totals = np.array([fit.cost for fit in fits]) * np.sum(options.get("weights", len(points)))
        within = all(fit.within_limits for fit in fits)
        yield (
            name,
            count,
            f"{totals.min():.6g}",
            f"{totals.max() / totals.min() - 1:.2%}",
            within,
            seconds / seeds,
        )


def _run_seconds(count: int, sigma: float, ticks: int) -> float:
    """The ticks of a run of 2,000 points in a gyre, with lognormal weights and 5% slack, judge included."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-20, 20, (2000, 2)), columns=["x", "y"])
    with TemporaryDirectory() as folder:
        table.assign(weight=rng.lognormal(0, sigma, 2000)).to_csv(Path(folder, "points.csv"), index=False)
        simulation = simtrack.Simulation(
            {
                "time": {"dt": 0.04, "duration": 0.04 * (ticks + 5)},
                "demand": [{"points": str(Path(folder, "points.csv")), "motion": {"kind": "gyre"}}],
                "facilities": {"count": count, "max_share": 1.05 / count, "max_speed": 3},
            }
        )
        for _ in range(5):
            simulation.step()
        return timed(lambda: [simulation.step() for _ in range(ticks)])[0]


def _runs(counts: list[int], ticks: int) -> Iterator[tuple[Any, ...]]:
    for count in counts:
        equal, unequal = (1e3 * _run_seconds(count, sigma, ticks) / ticks for sigma in (0, 1))
        yield count, equal, unequal, unequal / equal


def main(quick: bool) -> None:
    seeds, most = (1, 1) if quick else (8, 99)
    header = "data", "k", "best total cost", "worst seed above it", "within limits", "seconds"
    print_table(f"Heavy points, {seeds} seeds", header, _rows(seeds, most))
    header = "facilities", "equal weights, ms", "lognormal weights, ms", "times as long"
    print_table("A tick of a run", header, _runs(*(([5], 2) if quick else ([50, 100], 100))))


if __name__ == "__main__":
    run(main)

"""`place` where a few heavy points decide the answer: how far apart the seeds end."""

from collections.abc import Iterator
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


def main(quick: bool) -> None:
    seeds, most = (2, 1) if quick else (8, 99)
    header = "data", "k", "best total cost", "worst seed above it", "within limits", "seconds"
    print_table(f"Heavy points, {seeds} seeds", header, _rows(seeds, most))


if __name__ == "__main__":
    run(main)

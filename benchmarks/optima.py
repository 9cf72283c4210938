"""`place` with its defaults against the best known costs of public data sets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import simtrack
from benchmarks.harness import SHARED, has_shared_data, print_table, run, timed

# Sums of squares. Iris and Ruspini as listed by M. Gallagher; gr666 by Aloise, Hansen and Liberti (2012).
UNLIMITED = {
    "iris": {2: 152.348, 3: 78.8514, 4: 57.2285, 5: 46.4462, 6: 39.04, 7: 34.2982,
             8: 29.9889, 9: 27.7861, 10: 25.8341},
    "ruspini": {2: 89337.8, 3: 51063.5, 4: 12881.1, 5: 10126.7, 6: 8575.41, 7: 7126.2,
                8: 6149.64, 9: 5181.65, 10: 4446.28},
    "gr666": {2: 1754012, 5: 485088, 10: 224183, 20: 106276, 50: 35179.5},
}  # fmt: skip
# The sets of Costa, Aloise and Mladenovic (2017), to three digits.
BALANCED = {
    "iris": (3, 81.4),
    "glass": (7, 505),
    "thyroid": (3, 3.44e4),
    "ionosphere": (2, 2.43e3),
    "yeast": (10, 53.3),
}
TEN_LIMITS = {
    "min_share": [0.041, 0.044, 0.038, 0.028, 0.034, 0.026, 0.046, 0.044, 0.047, 0.023],
    "max_share": [0.123, 0.084, 0.146, 0.125, 0.093, 0.138, 0.134, 0.078, 0.131, 0.148],
}


@dataclass(frozen=True)
class Case:
    """`best` is a mean cost, and `allowed` the share above it that counts as reaching it."""

    name: str
    points: np.ndarray
    count: int
    options: dict[str, Any]
    best: float
    allowed: float = 0.001


def cases() -> Iterator[Case]:
    """Every case, read in place."""
    small, large, depots = (
        pd.read_csv(SHARED / f"data/instances/{name}.csv")
        for name in ("paper-400x4", "paper-2000x10", "depots")
    )
    yield Case("paper-400x4", small[["x", "y"]].to_numpy(), 4, {"max_share": [0.2, 0.41, 0.27, 0.2]}, 25.5164)
    yield Case("paper-2000x10", large[["x", "y"]].to_numpy(), 10, TEN_LIMITS, 10.8584)
    loads = {"weights": depots.demand, "min_load": 1462, "max_load": 1787}
    yield Case("depots", depots[["x", "y"]].to_numpy(), 10, loads, 52.5242)
    for name, optima in UNLIMITED.items():
        points = np.loadtxt(SHARED / f"data/points/{name}.txt", skiprows=int(name == "gr666"))
        for count, total in optima.items():
            yield Case(name, points, count, {}, total / len(points), 0.001 if count <= 20 else 0.005)
    for name, (count, total) in BALANCED.items():
        points = np.loadtxt(SHARED / f"data/points/balanced-{name}.csv", delimiter=",")
        sizes = {"min_load": len(points) // count, "max_load": -(-len(points) // count)}
        yield Case(f"balanced {name}", points, count, sizes, total / len(points), 0.005)


def _row(case: Case, seeds: int) -> tuple[Any, ...]:
    seconds, fits = timed(
        lambda: [simtrack.place(case.points, case.count, seed=s, **case.options) for s in range(seeds)]
    )
    soft, whole = (max(getattr(fit, cost) for fit in fits) / case.best - 1 for cost in ("soft_cost", "cost"))
    return (
        case.name,
        case.count,
        f"{soft:+.3%}",
        f"{whole:+.3%}",
        all(fit.within_limits for fit in fits),
        seconds / seeds,
    )


def main(quick: bool) -> None:
    seeds = 1 if quick else 10
    title = f"Above the best known cost, worst of {seeds} seeds"
    if has_shared_data(title):
        chosen = (case for case in cases() if not quick or case.count < 4)
        header = "data", "k", "fractional", "whole", "within limits", "seconds"
        print_table(title, header, (_row(case, seeds) for case in chosen))


if __name__ == "__main__":
    run(main)

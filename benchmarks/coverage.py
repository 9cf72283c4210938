"""`place` with the cost "coverage" against an exact MILP, on snapshots of the harbour's ships."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

import simtrack
from benchmarks.harness import SHARED, has_shared_data, print_table, run
from simtrack.geometry.projection import choose_projection

NAUTICAL_MILE = 1852.0


def most_covered(points: np.ndarray, weights: np.ndarray, ranges: list[float]) -> float:
    """The greatest share of the weight that discs of these radii cover in the plane."""
    radii, counts = np.unique(ranges, return_counts=True)
    sets = [_largest_sets(points, radius) for radius in radii]
    covers = sparse.csr_array(np.vstack(sets).T.astype(float))
    kinds = sparse.block_diag([np.ones((1, len(each))) for each in sets])
    matrix = sparse.block_array([[-covers, sparse.eye(len(points))], [kinds, None]])
    result = optimize.milp(
        np.concatenate([np.zeros(covers.shape[1]), -weights]),
        integrality=np.arange(matrix.shape[1]) < covers.shape[1],
        bounds=(0, 1),
        constraints=(matrix, -np.inf, np.concatenate([np.zeros(len(points)), counts])),
        options={"mip_rel_gap": 0},
    )
    return -result.fun / weights.sum()


def _largest_sets(points: np.ndarray, radius: float) -> np.ndarray:
    """The sets of points that one disc can cover and none can add to, a row of flags each.

    Such a disc can be moved onto a point, or until two points lie on its edge.
    """
    gaps = cdist(points, points)
    first, second = np.nonzero((gaps > 0) & (gaps <= 2 * radius))
    across = (points[second] - points[first])[:, ::-1] * [1, -1]
    heights = np.sqrt((radius / gaps[first, second]) ** 2 - 0.25)
    centres = np.vstack([points, (points[first] + points[second]) / 2 + heights[:, None] * across])
    packed = np.unique(np.packbits(cdist(centres, points) <= radius * (1 + 1e-9), axis=1), axis=0)
    kept = packed[:0]
    for row in packed[np.argsort(-np.bitwise_count(packed).sum(axis=1, dtype=int))]:
        if (row & ~kept).any(axis=1).all():
            kept = np.vstack([kept, row])
    return np.unpackbits(kept, axis=1, count=len(points)).astype(bool)


def ships(minute: int) -> np.ndarray:
    """Each ship's last fix in the ten minutes up to `minute`, in metres."""
    fixes = pd.read_csv(SHARED / "data/tracks/ny-harbor-ais.csv", parse_dates=["BaseDateTime"])
    minutes = (fixes.BaseDateTime - fixes.BaseDateTime.min()).dt.total_seconds() / 60
    last = fixes[minutes.between(minute - 10, minute)].sort_values("BaseDateTime").groupby("MMSI").last()
    degrees = last[["LON", "LAT"]].to_numpy()
    return choose_projection(degrees)[0].to_metres(degrees)


def _rows(minutes: list[int], fleets: list[list[float]], seeds: int) -> Iterator[tuple[Any, ...]]:
    for minute in minutes:
        points = ships(minute)
        for miles in fleets:
            ranges = [NAUTICAL_MILE * each for each in miles]
            best = most_covered(points, np.ones(len(points)), ranges)
            worst = min(
                simtrack.place(points, len(ranges), cost="coverage", range=ranges, seed=seed).covered
                for seed in range(seeds)
            )
            yield minute, len(points), ", ".join(map(str, miles)), f"{best:.2%}", f"{worst:.2%}"


def main(quick: bool) -> None:
    seeds, minutes = (1, [30]) if quick else (3, [15, 30, 45])
    fleets = [[5] * 6] if quick else [[5] * 4, [5] * 5, [5] * 6, [5] * 7, [2] * 10, [8, 5, 3, 3, 1]]
    title = f"The share of ships in range, worst of {seeds} seeds"
    if has_shared_data(title):
        print_table(title, ("minute", "ships", "ranges, nm", "MILP", "place"), _rows(minutes, fleets, seeds))


if __name__ == "__main__":
    run(main)

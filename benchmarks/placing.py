"""`place` against k-means-constrained, both with their defaults, and against itself at a tenth the size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import alone, print_table, run, timed
from benchmarks.scenes import Clouds


def place_seconds(points: int, count: int) -> float:
    """One solve, whole assignment included, after a small one has loaded the kernels."""
    clouds = Clouds(points, count)
    demand = clouds.at(0)[0]
    simtrack.place(demand[:20], 2, max_share=0.5)
    seconds, fit = timed(lambda: simtrack.place(demand, count, **clouds.limits))
    assert fit.within_limits and fit.converged
    return seconds


def _against_peer(sizes: list[int], seeds: int) -> Iterator[tuple[Any, ...]]:
    from k_means_constrained import KMeansConstrained

    place_seconds(200, 4)
    for size in sizes:
        results = []
        for seed in range(seeds):
            points, least, most = Clouds(size, 10, seed).at(0)[0], size * 8 // 100, size * 11 // 100
            ours, fit = timed(lambda: simtrack.place(points, 10, min_load=least, max_load=most))
            theirs, peer = timed(lambda: KMeansConstrained(10, least, most, random_state=0).fit(points))
            results.append((ours, theirs, fit.cost * size / peer.inertia_ - 1))
        own, other, gaps = np.transpose(results)
        yield (
            f"{size:,} × 10",
            own.mean(),
            other.mean(),
            other.sum() / own.sum(),
            f"{gaps.min():+.2%} to {gaps.max():+.2%}",
        )


def main(quick: bool) -> None:
    header = "size", "place, s", "k-means-constrained, s", "times faster", "our cost against theirs"
    print_table("Loads of 8% to 11%", header, _against_peer(*(([300], 1) if quick else ([2000, 10_000], 3))))
    sizes, count = ((1000, 10_000), 5) if quick else ((100_000, 1_000_000), 50)
    rows = ((f"{size:,} × {count}", *alone(place_seconds, size, count)) for size in sizes)
    print_table("Large problems", ("size", "seconds", "peak MB"), rows)


if __name__ == "__main__":
    run(main)

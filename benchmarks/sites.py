"""`place` among candidate sites against an exact MILP (HiGHS): the capacitated p-median problem."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

import simtrack
from benchmarks.harness import SHARED, print_table, run


class RoundedDown(simtrack.Cost):
    """The distance as the published optima of the OR-Library count it."""

    def value(self, points: np.ndarray, facilities: np.ndarray) -> np.ndarray:
        return np.floor(cdist(points, facilities))


def exact_total(costs: np.ndarray, loads: np.ndarray, count: int, most: float, least: float = 0) -> float:
    """The least sum of `costs` (N, S) with `count` sites open, each with a load from `least` to `most`."""
    size, sites = costs.shape
    opened = sparse.eye(sites)
    carried = sparse.kron(loads[None], opened)
    rows = [
        ([sparse.kron(sparse.eye(size), np.ones((1, sites))), sparse.csr_array((size, sites))], 1, 1),
        ([sparse.csr_array((1, costs.size)), np.ones((1, sites))], count, count),
        ([carried, -most * opened], -np.inf, 0),
        ([sparse.eye(costs.size), -sparse.kron(np.ones((size, 1)), opened)], -np.inf, 0),
    ] + [([carried, -least * opened], 0, np.inf)] * bool(least)
    constraints = [(sparse.hstack(blocks), low, high) for blocks, low, high in rows]
    objective = np.append(costs, np.zeros(sites))
    result = optimize.milp(objective, integrality=1, bounds=(0, 1), constraints=constraints)
    assert result.success
    return float(result.fun)


def cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, int, dict[str, Any]]]:
    """A name, the points, the sites, the count and the options of each."""
    for seed, (size, sites, count, role, spread, full, cost) in enumerate(
        [
            (50, None, 5, "consumption", 0, 0.95, "distance"),
            (60, None, 12, "consumption", 0, 0.9, "distance"),
            (80, None, 8, "consumption", 0, 0.88, "distance"),
            (80, 30, 8, "weights", 1, 0.93, "squared-distance"),
            (70, 40, 10, "consumption", 1, 0.9, "distance"),
            (200, 30, 8, "weights", 0, 0.92, "distance"),
        ]
    ):
        rng = np.random.default_rng(seed)
        points = rng.uniform(0, 100, (size, 2))
        amounts = np.ceil(10 * rng.lognormal(0, spread, size)) if spread else rng.integers(1, 21, size)
        amounts = np.minimum(amounts, np.ceil(0.7 * amounts.sum() / count))
        options = {role: amounts, "max_load": np.ceil(amounts.sum() / count / full), "cost": cost}
        name = f"{'lognormal' if spread else 'uniform'} {role}, {cost}, {full:.0%} full"
        yield name, points, rng.uniform(0, 100, (sites, 2)) if sites else points, count, options
    if SHARED.is_dir():
        table = np.loadtxt(SHARED / "data/sites/cpmp11.txt", skiprows=1)
        for name, cost in (("cpmp11, rounded down", RoundedDown()), ("cpmp11", "distance")):
            options = {"consumption": table[:, 3], "max_load": 120, "cost": cost}
            yield name, table[:, :2], table[:, :2], 10, options


def exact(points: np.ndarray, sites: np.ndarray, count: int, options: dict[str, Any]) -> float:
    """The least mean cost of a case."""
    weights, cost = options.get("weights", np.ones(len(points))), options["cost"]
    power = {"distance": 1, "squared-distance": 2}.get(cost)
    costs = cdist(points, sites) ** power if power else cost.value(points, sites)
    loads = weights * options.get("consumption", 1)
    return exact_total(weights[:, None] * costs, loads, count, options["max_load"]) / weights.sum()


def _rows(seeds: int, most: int) -> Iterator[tuple[Any, ...]]:
    for name, points, sites, count, options in list(cases())[:most]:
        simtrack.place(points, count, sites=sites[:count], **options)  # loads the compiled code
        clock, gaps = [time.process_time()], []
        best = exact(points, sites, count, options)
        for seed in range(seeds):
            clock.append(time.process_time())
            fit = simtrack.place(points, count, sites=sites, seed=seed, **options)
            assert fit.within_limits
            gaps.append(fit.cost / best - 1)
        theirs, *ours = np.diff([*clock, time.process_time()])
        size = f"{len(points)}, {len(sites)}, {count}"
        yield name, size, f"{max(gaps):z.3%}", theirs, np.mean(ours), max(ours), theirs / np.mean(ours)


def main(quick: bool) -> None:
    seeds, most = (1, 1) if quick else (10, 99)
    header = (
        "data",
        "points, sites, k",
        "worst seed above the MILP",
        "MILP",
        "place",
        "slowest",
        "times faster",
    )
    print_table(f"Candidate sites, {seeds} seeds; CPU seconds", header, _rows(seeds, most))


if __name__ == "__main__":
    run(main)

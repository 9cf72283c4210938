"""The price solve against POT's Sinkhorn, and the parts of the compiled pass."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table, run, timed
from benchmarks.scenes import DT, Clouds
from simtrack.base import compiled
from simtrack.costs import SQUARED_DISTANCE
from simtrack.energy import numpy_reference
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.energy.tiles import TILE, tile_order
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

MOST_ITERATIONS = 5000


def _state(points: int, count: int) -> tuple[Clouds, np.ndarray, Any]:
    """Clouds with exactly equal loads, the one kind of limit that Sinkhorn takes, after 21 ticks."""
    clouds = Clouds(points, count)
    clouds.limits = dict.fromkeys(("min_share", "max_share"), 1 / count)
    _, command, facilities, _ = next(clouds.ticks(1))
    return clouds, facilities, command


def _problem(points: np.ndarray, count: int) -> Problem:
    shares = np.full(count, 1 / count)
    return Problem(
        points, np.full(len(points), 1 / len(points)), None, Bounds(shares, shares), SQUARED_DISTANCE
    )


def _against_sinkhorn(sizes: list[tuple[int, int]]) -> Iterator[tuple[Any, ...]]:
    """Both start from the last tick's answer, and stop at the same error in the loads."""
    import ot

    for points, count in sizes:
        clouds, facilities, command = _state(points, count)
        problem, beta = _problem(clouds.at(21 * DT)[0], count), command.beta
        energy = FreeEnergy(problem)
        ours, priced = timed(lambda: solve_prices(energy, facilities, command.prices, beta, full=False))
        # With the old prices folded into the costs, scalings of 1 are the warm start, and nothing underflows.
        costs = SQUARED_DISTANCE.value(problem.points, facilities) + command.prices
        costs -= costs.min(axis=1, keepdims=True)
        settings = {
            "numItermax": MOST_ITERATIONS,
            "stopThr": 3e-7,
            "log": True,
            "warmstart": (np.zeros(points), np.zeros(count)),
        }
        with warnings.catch_warnings(action="ignore"):
            theirs, (plan, log) = timed(
                lambda: ot.sinkhorn(problem.weights, problem.bounds.upper, costs, 1 / beta, **settings)
            )
        error = np.abs(plan.sum(axis=0) - 1 / count).max()
        yield (
            f"{points:,} × {count}",
            1e3 * ours,
            energy.passes,
            priced.residual,
            1e3 * theirs,
            log["niter"] + 1,
            error,
        )


def _parts(points: int) -> Iterator[tuple[Any, ...]]:
    """One core: the steps of a tick, the facilities that a tile meets, and the gain over NumPy."""
    clouds, facilities, command = _state(points, 50)
    positions, velocities = clouds.at(20 * DT)
    problem, state = _problem(positions, 50), (facilities, command.prices, command.beta)
    energy = FreeEnergy(problem, velocities)
    steps = (
        lambda: tile_order(positions),
        lambda: FreeEnergy(problem, velocities, energy),
        lambda: energy.evaluate(*state, full=False),
        lambda: energy.evaluate(*state),
    )
    seconds = [min(timed(step)[0] for _ in range(10)) for step in steps]
    plain = timed(lambda: numpy_reference.sweep(problem, velocities, *state, True))[0]
    yield (
        f"{points:,}",
        *(1e3 * each for each in seconds),
        energy.met / np.ceil(points / TILE),
        plain / seconds[-1],
    )


def main(quick: bool) -> None:
    compiled.use_threads(1)
    with threadpool_limits(1):
        sizes = [(500, 8)] if quick else [(500, 8), (2000, 10), (100_000, 50)]
        header = "size", "Newton, ms", "passes", "error", "Sinkhorn, ms", "iterations", "error"
        print_table("One tick's prices, on one core", header, _against_sinkhorn(sizes))
        header = (
            "points",
            "sort",
            "pack",
            "light pass",
            "full pass",
            "facilities a tile",
            "times faster than NumPy",
        )
        print_table(
            "Milliseconds with 50 facilities, on one core", header, _parts(5000 if quick else 100_000)
        )


if __name__ == "__main__":
    run(main)

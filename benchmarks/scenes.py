"""The demand that the speed benchmarks share."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

import simtrack
from benchmarks.harness import timed

DT = 0.04


class Clouds:
    """Overlapping clouds of unequal size, each on a circle of its own. Two facilities to a cloud."""

    def __init__(self, points: int, count: int, seed: int = 0, dimension: int = 2) -> None:
        rng, groups = np.random.default_rng(seed), max(count // 2, 2)
        homes = 4 * np.sqrt(count) * rng.uniform(-1, 1, (groups, 2))
        self._rates, self._phases = rng.uniform(0.2, 0.5, groups), rng.uniform(0, 7, groups)
        spreads, odds = rng.uniform(1.5, 3, groups), rng.uniform(1, 3, groups)
        self._group = rng.choice(groups, points, p=odds / odds.sum())
        self._rest = homes[self._group] + spreads[self._group, None] * rng.normal(size=(points, 2))
        # Further coordinates are noise about as wide as a cloud, so that the cells stay alike.
        self._more = rng.normal(0, 2 / np.sqrt(dimension), (points, dimension - 2))
        self.limits = {"min_share": 0.8 / count, "max_share": 1.1 / count}
        self.count = count

    def at(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """Points and velocities."""
        angles = self._rates * t + self._phases
        arms = 3 * np.column_stack([np.cos(angles), np.sin(angles)])
        velocities = self._rates[:, None] * arms[:, ::-1] * [-1, 1]
        points, velocities = self._rest + arms.take(self._group, axis=0), velocities.take(self._group, axis=0)
        if not self._more.size:
            return points, velocities
        return np.hstack([points, self._more]), np.hstack([velocities, 0 * self._more])

    def ticks(
        self, ticks: int, warm_up: int = 20, **settings: Any
    ) -> Iterator[tuple[float, Any, np.ndarray, np.ndarray]]:
        """Track, with the defaults unless `settings` change them.

        Gives each tick's seconds, command, facilities and points.
        """
        with warnings.catch_warnings(action="ignore"):  # a rough start will do
            sample = self.at(0)[0][: 40 * self.count]
            facilities = simtrack.place(
                sample, self.count, start=sample[: self.count], max_iterations=100, **self.limits
            ).locations
        tracker = simtrack.Tracker(**{"max_speed": 3, "min_separation": 1} | self.limits | settings)
        for tick in range(-warm_up, ticks):
            points, velocities = self.at((tick + warm_up) * DT)
            seconds, command = timed(lambda: tracker.step(facilities, points, DT, velocities=velocities))
            if tick >= 0:
                yield seconds, command, facilities, points
            facilities = facilities + DT * command.velocity


def mean_tick(points: int, count: int, ticks: int, seeds: int) -> float:
    """The mean seconds of a default tick. It uses only what the last release has too."""
    list(Clouds(points, count, seeds).ticks(ticks))  # some compiled code is first loaded late in a run
    runs = (Clouds(points, count, seed).ticks(ticks) for seed in range(seeds))
    return float(np.mean([step[0] for run in runs for step in run]))


def distance_from_minimum(
    points: np.ndarray, facilities: np.ndarray, beta: float, min_share: float, max_share: float
) -> tuple[float, float]:
    """The root mean square distance from the free energy's near minimum, and the cell radius, by SciPy."""
    count, settings = (
        len(facilities),
        {"jac": True, "method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 1e-8}},
    )
    prices = np.zeros(2 * count)  # of the upper limits, then of the lower ones

    def assigned(squares: np.ndarray, sides: np.ndarray) -> tuple[float, np.ndarray]:
        scores = -beta * (squares + sides[:count] - sides[count:])
        value = -special.logsumexp(scores, axis=1).mean() / beta
        return value - max_share * sides[:count].sum() + min_share * sides[count:].sum(), special.softmax(
            scores, axis=1
        )

    def negative_dual(sides: np.ndarray, squares: np.ndarray) -> tuple[float, np.ndarray]:
        value, shares = assigned(squares, sides)
        return -value, np.append(max_share - shares.mean(axis=0), shares.mean(axis=0) - min_share)

    def free_energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        offsets = flat.reshape(count, -1) - points[:, None]
        squares = (offsets**2).sum(axis=2)
        prices[:] = optimize.minimize(
            negative_dual, prices, (squares,), bounds=[(0, None)] * len(prices), **settings
        ).x
        value, shares = assigned(squares, prices)
        return value, 2 * np.einsum("ij,ija->ja", shares, offsets).ravel() / len(points)

    minimum = optimize.minimize(free_energy, facilities.ravel(), **settings).x.reshape(count, -1)
    radius = np.sqrt(((points[:, None] - minimum) ** 2).sum(axis=2).min(axis=1).mean())
    return float(np.sqrt(((minimum - facilities) ** 2).sum(axis=1).mean())), float(radius)

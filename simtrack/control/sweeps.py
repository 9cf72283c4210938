"""Where to go to look at an unknown field, or to patrol a stale one: see docs/fields.md.

Each facility tries straight runs through its own cell, and takes the one that gains most for its length.
Lengths are in ranges: that of the sensor when looking, and that of the facility on patrol.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import inf, pi

import numpy as np
from scipy.spatial.distance import cdist

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.model.control import Setup
from simtrack.safety.routes import router_for

# A look is worth this many times the cost that it may reveal, since what it finds goes on paying.
_LOOK = 10.0
_DIRECTIONS = 32
# Runs differ in length by this much, or by more where that would make over so many of them.
_STEP, _MOST_STEPS = 0.5, 48
# A run is chosen anew after the time to go this far, and the direction of the last gains this share more.
_RENEWAL, _LOYALTY = 1 / 3, 0.1
# A patrol heads for a place up to this far beyond its run, so that it does not slow down.
_OVERRUN = 4.0
# So many places behind walls are tried, and the best few of them are routed to.
_HIDDEN, _ROUTED = 24, 3
# With walls but no range to limit the sensor, a look is reckoned to reach this share of the domain.
_OPEN_RANGE = 0.1


@dataclass(frozen=True, eq=False, slots=True)
class Run:
    """A way of `length` to `goal`, for which the facility heads for `aim`. Its `score` is gain / length."""

    score: float
    goal: Floats
    length: float
    aim: Floats


class Sweeper:
    """Chooses the runs of facility `index` in a fleet of `shape` (M, d). `explore` scales a look's worth."""

    def __init__(
        self, setup: Setup, index: int, shape: tuple[int, ...], explore: float, patrols: bool
    ) -> None:
        def own(limit: object, default: float = inf) -> float:
            return default if limit is None else float(np.broadcast_to(np.asarray(limit), shape[0])[index])

        self._setup, self._explore, self._patrols = setup, explore, patrols
        box = np.outer([-inf, inf], np.ones(shape[1])) if setup.domain is None else setup.domain.box
        self._box = box + np.c_[[1, -1]] * setup.margin
        self._range = own(setup.range) if patrols else setup.sensing_range
        if self._range == inf:
            self._range = _OPEN_RANGE * float(lengths(np.ptp(self._box, axis=0)))
        if self._range == inf:
            raise InputError("ages and uncertainty need a domain, or the range that a scenario gives")
        self._speed, vehicle = own(setup.max_speed), setup.vehicle
        # The seconds that it takes to turn by a radian at top speed.
        self._turning = 1 / own(vehicle.max_turn_rate)
        if self._speed < inf:
            self._turning = max(self._turning, self._speed / own(vehicle.max_acceleration))
        self._run: Run | None = None
        self._last: Run | None = None
        self._due, self._heading = -inf, np.zeros(shape[1])

    @property
    def aim(self) -> Floats:
        """The place to head for, (d,), or NaN while no run pays."""
        return np.full(len(self._heading), np.nan) if self._run is None else self._run.aim

    def due(self, t: float) -> bool:
        """Whether it is time to `choose` again."""
        return t >= self._due

    def choose(
        self, t: float, dt: float, position: Floats, points: Floats, weights: Floats, neglect: Floats
    ) -> None:
        """Choose a run through the `points` of the facility's cell, whose `neglect` is age or uncertainty.

        On patrol a point gains its weight × age. A look gains weight × uncertainty × the squared distance
        from the cell's centre, and loses what it costs the cell to be served from the end of the run.
        """
        period = max(_RENEWAL * self._range / self._speed, dt) if self._speed < inf else 3 * dt
        self._due, self._last, self._run = t + period - dt / 2, self._run, None
        if not (mass := float(weights.sum())):
            return
        centre, gains = weights @ points / mass, weights * np.nan_to_num(neglect)
        if not self._patrols:
            gains = gains * (_LOOK * self._explore) * lengths(points - centre) ** 2
        points, gains = points[gains > 0], gains[gains > 0]
        runs = self._runs(position, points, gains, centre, mass * (not self._patrols)) if len(gains) else []
        self._run = max((run for run in runs if run.score > 0), key=lambda run: run.score, default=None)
        if self._run is not None:
            self._heading = (self._run.aim - position) / (lengths(self._run.aim - position) or 1.0)

    def _runs(self, start: Floats, points: Floats, gains: Floats, centre: Floats, mass: float) -> list[Run]:
        """The best straight run over the points in plain sight, and a few ways round walls to the others."""
        router, walls, reach = router_for(self._setup, len(start)), self._setup.sensing_walls, self._range
        if router is None:
            return [self._straight(start, points, gains, centre, mass)]
        start, places = router.freed(start[None])[0], router.freed(points)
        gains = gains * (lengths(places - points) < reach) * (walls is None or ~walls.boundary.solid(points))
        plain = router.graph.clear(np.broadcast_to(start, places.shape), places)
        runs = [self._straight(start, points[plain], gains[plain], centre, mass)] if plain.any() else []
        points, places, gains = points[~plain], places[~plain], gains[~plain]
        if gains.any():
            goals = places[np.unique(gains.cumsum().searchsorted(gains.sum() * _quantiles(_HIDDEN)))]
            if self._last is not None:
                goals = np.vstack([goals, self._last.goal])
            net = (cdist(goals, points) <= reach) @ gains - mass * lengths(goals - centre) ** 2
            best = np.argsort(-net / (lengths(goals - start) + reach))[:_ROUTED]
            ways = router.way_lengths(start[None], goals[best])[0]
            found = zip(net[best], goals[best], ways.tolist(), strict=True)
            runs += [Run(gain / (way + reach), goal, way, goal) for gain, goal, way in found]
        return runs

    def _straight(self, start: Floats, points: Floats, gains: Floats, centre: Floats, mass: float) -> Run:
        directions, offsets, reach = _directions(len(start)), points - start, self._range
        distances = lengths(offsets)
        step = max(_STEP * reach, distances.max() / _MOST_STEPS)
        runs = step * np.arange(1, int(distances.max() / step + _OVERRUN / _STEP))

        # How far along each direction each point comes within range, and so what every run gains.
        along = offsets @ directions.T
        depths = reach**2 - distances[:, None] ** 2 + along**2
        rows, columns = np.nonzero((depths > 0) & (along > 0) & (distances > reach)[:, None])
        steps = ((along[rows, columns] - np.sqrt(depths[rows, columns])) / step).astype(int)
        gained = np.bincount(columns * len(runs) + steps, gains[rows], len(directions) * len(runs))
        gained = gained.reshape(len(directions), -1).cumsum(axis=1)

        ends = start + directions[:, None] * runs[:, None]
        inside = ends.clip(*self._box)
        # A run may pass the edge of the box by less than a step, and then ends on it.
        possible, ends = lengths(ends - inside) < step / 2, inside
        if (router := router_for(self._setup, len(start))) is not None:
            flat = ends.reshape(-1, 2)
            possible &= router.graph.clear(np.broadcast_to(start, flat.shape), flat).reshape(possible.shape)
        turns = np.arccos((directions @ self._heading).clip(-1, 1))
        extra = turns * self._turning * (self._speed if self._speed < inf else 0) + reach * (
            not self._patrols
        )
        scores = (gained - mass * lengths(ends - centre) ** 2) / (runs + extra[:, None]) * possible
        scores[turns.argmin()] *= 1 + _LOYALTY
        k, n = np.unravel_index(scores.argmax(), scores.shape)
        aimed = possible[k] & (runs <= runs[n] + _OVERRUN * reach * self._patrols)
        return Run(scores[k, n], ends[k, n], float(runs[n]), ends[k, np.flatnonzero(aimed).max(initial=0)])


def _quantiles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


@lru_cache
def _directions(dimension: int) -> Floats:
    """Unit vectors: evenly round the plane, and otherwise scattered."""
    if dimension == 2:
        angles = 2 * pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        return np.column_stack([np.cos(angles), np.sin(angles)])
    scattered = np.random.default_rng(0).normal(size=(_DIRECTIONS * (dimension - 1), dimension))
    vectors = np.vstack([np.eye(dimension), scattered / lengths(scattered)[:, None]])
    return np.vstack([vectors, -vectors])

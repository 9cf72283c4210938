"""A flock: each point steers by its nearest neighbours, so the motion is coupled."""

from copy import copy
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from simtrack.base.arrays import Floats, lengths
from simtrack.world.motions.law import DEFAULT_CROSSING, Entry, Law, Motion, Steered, Sum
from simtrack.world.section import Amount, Count, Length, Speed

_ROAM_IN_GROUP_SIZES = 4
# Points react this many times while they cross the group, but never faster than the tick can resolve.
_REACTIONS = 4
_MOST_REACTION_PER_TICK = 0.25

Strength = Annotated[Amount, Field(le=10)]


class Flock(Motion):
    """Points cruise at `speed`, and turn back when farther than `roam` from where the group started.

    Each one matches the velocity of its nearest `neighbors`, closes up with them and keeps its distance,
    as strongly as `alignment`, `cohesion` and `separation` say.
    """

    speed: Speed | None = None
    roam: Length | None = None
    neighbors: Annotated[Count, Field(le=100)] = 7
    alignment: Strength = 1.0
    cohesion: Strength = 1.0
    separation: Strength = 1.0

    def law(self, entry: Entry) -> Law:
        return _Boids(self, entry)


class _Boids(Steered):
    """Velocities follow the two-step Adams–Bashforth rule: second order, with one neighbour search a tick."""

    def __init__(self, rules: Flock, entry: Entry) -> None:
        self.rules, self.home, self.size, self.dt = rules, entry.center, entry.size, entry.dt
        self.speed = rules.speed or entry.size / DEFAULT_CROSSING
        self.roam = rules.roam or _ROAM_IN_GROUP_SIZES * entry.size
        self.spacing = _spacing(entry.size, entry.positions)
        strongest = max(1.0, rules.alignment, rules.cohesion, rules.separation)
        self.rate = min(_REACTIONS * self.speed / entry.size, _MOST_REACTION_PER_TICK / entry.dt / strongest)
        self.longest_step = _MOST_REACTION_PER_TICK / self.rate / strongest
        heading = _unit(entry.random.normal(size=entry.dimension))
        self.coming = self.speed * _unit(heading + entry.random.normal(size=entry.positions.shape))
        self.earlier: Floats | None = None

    def expected(self, t: float, x: Floats, velocities: Floats | None) -> Law:
        # The heading at entry is random, so a flock that has not been seen is expected to stay put.
        return Sum([]) if velocities is None or not len(x) else _PredictedBoids(self, t, x, velocities)

    def begin(self, t: float, x: Floats) -> None:
        self.since, self.velocities = t, self.coming
        now = self.rate * self.speed * self.steering(x, self.velocities / self.speed)
        self.accelerations = _adams_bashforth(now, self.earlier)
        self.earlier, self.coming = now, self.velocities + self.dt * self.accelerations

    def steering(self, x: Floats, pace: Floats) -> Floats:
        """The acceleration in units of rate × speed. `pace` is the velocity in units of the speed."""
        outward = x - self.home
        beyond = np.tanh(np.maximum(lengths(outward) - self.roam, 0) / (2 * self.size))[:, None]
        steering = _unit(pace) - pace - beyond * _unit(outward)
        if len(x) == 1:
            return steering
        others, weights = self._neighbors(x)
        offsets = (x[others] - x[:, None]) / self.spacing
        squares = np.vecdot(offsets, offsets)
        attraction = 0.3 * self.rules.cohesion / np.sqrt(1 + squares)
        repulsion = 1.5 * self.rules.separation / (1 + squares) ** 2
        steering += np.einsum("nk,nkd->nd", weights * (attraction - repulsion), offsets)
        mismatch = np.einsum("nk,nkd->nd", weights, pace[others] - pace[:, None])
        return steering + self.rules.alignment * mismatch

    def _neighbors(self, x: Floats) -> tuple[np.ndarray, Floats]:
        """Each point's neighbours and their weights, which fade so that a change of neighbour is no jolt."""
        count = min(self.rules.neighbors, len(x) - 1)
        distances, others = KDTree(x).query(x, count + 2)
        reach = np.maximum(distances[:, -1:], 1e-9 * self.spacing)
        weights = 1 - (distances[:, 1:-1] / reach) ** 2
        return others[:, 1:-1], weights * (2 / count)


class _PredictedBoids(Steered):
    """The same rules for any sample of the flock, in steps that may be longer than a tick."""

    def __init__(self, flock: _Boids, t: float, x: Floats, velocities: Floats) -> None:
        self.flock, self.longest_step = copy(flock), flock.longest_step
        self.flock.spacing = _spacing(flock.size, x)
        self.since, self.velocities = t, velocities
        self.earlier: Floats | None = None

    def begin(self, t: float, x: Floats) -> None:
        flock = self.flock
        self.since, self.velocities = t, self.velocity(t, x)
        now = flock.rate * flock.speed * flock.steering(x, self.velocities / flock.speed)
        self.accelerations, self.earlier = _adams_bashforth(now, self.earlier), now


def _adams_bashforth(now: Floats, earlier: Floats | None) -> Floats:
    """The mean over the next step, from the values at the start of it and of the step before."""
    return now if earlier is None else 1.5 * now - 0.5 * earlier


def _spacing(size: float, x: Floats) -> float:
    """The usual distance between neighbours."""
    return 2 * size / len(x) ** (1 / x.shape[1])


def _unit(vectors: Floats) -> Floats:
    sizes = lengths(vectors)[..., None]
    return vectors / np.where(sizes > 0, sizes, 1)

"""A forecast from sensed velocities, which learns from its own errors how far to trust them."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, means
from simtrack.base.compiled import compiled
from simtrack.costs import SQUARED_DISTANCE
from simtrack.estimation.forecast import ForecastDemand, Sample
from simtrack.estimation.observation import Observation

# Times are in units of the least horizon. Velocities are smoothed over these, and forecasts scored at those.
_SMOOTHING = np.array([1 / 32, 1 / 6])
_LEADS = 2.0 ** np.arange(-5, 3)
_MEMORY = 4.0
# As sensed, smoothed, and the mean of the points that are nearest to the same facility.
_KINDS = 2 + len(_SMOOTHING)
# The prior weighs as much as this many scored forecasts, plus this share of them all.
_PRIOR, _RIDGE = 0.3, 0.03
# A point that comes or goes counts as an error of this many cell radii.
_SURPRISE = 2.0
# The horizon is at most this many times the longest lead that has been scored.
_LONGEST = 2.5
# The prior is that this share of the demand was forecast to leave the region seen so far, and did.
_PRIOR_LEAVING = 0.05
_BOX_LEAD = 1 / 4
# A forecast's scatter is this share of its past errors, which count up to so many cell radii.
_SCATTER, _LARGEST_ERROR = 0.5, 1.5
# No kind of velocity counts more than this many times in a mix.
_LARGEST_TERM = 3.0


@dataclass(eq=False, slots=True)
class _Sighting:
    """Points at one `time`, with their `shares` of the weight and their `velocities` (N, kinds, d).

    `box` (2, d) holds all the points that had been seen by then.
    """

    time: float
    ids: Integers
    points: Floats
    shares: Floats
    velocities: Floats
    box: Floats

    def shared(self, ids: Integers) -> tuple[Any, Any]:
        """The rows, here and in `ids`, of the points that are in both."""
        if len(ids) == len(self.ids) and (ids == self.ids).all():
            return slice(None), slice(None)
        return np.intersect1d(self.ids, ids, return_indices=True)[1:]

    def outside(self, points: Floats) -> Flags:
        """Which of `points` lie outside the box."""
        return (points.clip(*self.box) != points).any(axis=1)


class VelocityForecast:
    """Predicts a point's mean velocity over each lead time as a mix of its sensed and smoothed velocities.

    The mix is a ridge regression on how far the points really went. So steady motion is extrapolated, turns
    included, and sway or noise is not. Without ids, a row is taken for the same point while N stays the same.
    `feedforward` is as for `Tracker`: "none" forecasts no change, and "centroid" moves each cell as one.
    """

    def __init__(self, feedforward: str) -> None:
        self._feedforward, self._unit, self._radius, self._size = feedforward, 1.0, 0.0, 0
        self._now: _Sighting | None = None
        self._pending: list[_Sighting | None] = [None] * len(_LEADS)
        # For each lead, with the past fading: the normal equations, the count and the sum of squared errors.
        self._grams, self._sides = np.zeros((len(_LEADS), _KINDS, _KINDS)), np.zeros((len(_LEADS), _KINDS))
        self._counts, self._errors = np.zeros(len(_LEADS)), np.zeros(len(_LEADS))
        # The share of the demand that was forecast to leave the box, and the part of that which did not.
        self._leaving = self._contained = 0.0
        self._mixes = self._fitted()

    def horizon(self, seen: Observation, now: Sample, radius: float, least: float) -> float:
        """Take in a tick, and give the seconds, `least` or more, for which errors stay within `radius`."""
        self._unit, self._radius = least, radius
        self._now = self._sighted(seen, now)
        self._learn(self._now, radius, seen.dt)
        scored = np.flatnonzero(self._counts)
        if not len(scored):
            return least
        # Errors are taken to grow in proportion to the lead.
        errors = np.sqrt(self._errors[scored] / self._counts[scored])
        last = min(int(np.append(errors > 1, True).argmax()), len(scored) - 1)
        return least * max(float(_LEADS[scored[last]] / max(errors[last], 1 / _LONGEST)), 1.0)

    def ahead(self, seen: Observation, now: Sample, times: Floats) -> list[ForecastDemand]:
        """The demand at each of `times`, in seconds after this tick's command takes effect."""
        last, problem, rates = self._now, seen.problem, seen.weight_rates
        assert last is not None and problem is not None
        rows, (points, weights, consumption, _) = now
        if self._feedforward == "none":
            return [ForecastDemand(points, weights, consumption)] * len(times)
        leads = _LEADS * self._unit
        seconds = np.minimum(times + seen.delay, leads[-1])
        reach = np.column_stack([seconds * np.interp(seconds, leads, mix) for mix in self._mixes.T])
        contained = self._contained / (self._leaving + _PRIOR_LEAVING)
        places = _mixed(last.points, last.velocities, reach, last.box, contained)
        amounts = [weights] * len(times)
        if rates is not None:
            lasting = self._unit
            growth = -lasting * np.expm1(-times / lasting)[:, None] * (rates[rows] / problem.weights[rows])
            grown = np.maximum(1 + growth, 0) * weights
            amounts = list(grown * (seen.total_weight / (grown.sum(axis=1, keepdims=True) + 1e-300)))
        errors = np.sqrt(np.maximum.accumulate(self._errors / np.maximum(self._counts, 1)))
        errors = np.interp(seconds, [0, *leads], [0, *errors.clip(max=_LARGEST_ERROR)])
        scatters = (_SCATTER * self._radius * errors).tolist()
        return list(map(ForecastDemand, places, amounts, repeat(consumption), scatters))

    def _sighted(self, seen: Observation, now: Sample) -> _Sighting:
        """A sample of the points as they were sensed, before the observer moved them across the delay."""
        assert seen.problem is not None
        rows, (points, weights, *_) = now
        ids = (np.arange(len(seen.problem.points)) if seen.ids is None else seen.ids)[rows].copy()
        told = np.zeros_like(points) if seen.velocities is None else seen.velocities[rows]
        shares, last = weights / seen.total_weight, self._now
        cells = SQUARED_DISTANCE.value(points, seen.positions).argmin(axis=1)
        used = means(cells, told, shares)[cells] if self._feedforward == "centroid" else told
        velocities = used[:, None].repeat(_KINDS, axis=1) * (self._feedforward != "none")
        if seen.ids is None and len(seen.problem.points) != self._size:
            self._pending, last = [None] * len(_LEADS), None
        self._size = len(seen.problem.points)
        if last is not None:
            before, after = last.shared(ids)
            kept = np.exp(min(last.time - seen.time, 0) / (_SMOOTHING * self._unit))[:, None]
            velocities[after, 1:-1] += kept * (last.velocities[before, 1:-1] - velocities[after, 1:-1])
        velocities[:, -1] = means(cells, velocities[:, 1], shares)[cells]
        points = points - seen.delay * told
        seen_so_far = (points if self._now is None else np.concatenate([points, self._now.box])).T.copy()
        box = np.array([seen_so_far.min(axis=1), seen_so_far.max(axis=1)])
        return _Sighting(seen.time, ids, points, shares, velocities, box)

    def _learn(self, now: _Sighting, radius: float, dt: float) -> None:
        """Score each forecast whose lead has passed, and make another in its place."""
        changed = False
        for index, then in enumerate(self._pending):
            if then is None:
                self._pending[index] = now
            elif now.time - then.time > max(_LEADS[index] * self._unit - dt / 2, 0):
                self._score(index, then, now, radius)
                self._pending[index], changed = now, True
        if changed:
            self._mixes = self._fitted()

    def _score(self, index: int, then: _Sighting, now: _Sighting, radius: float) -> None:
        elapsed, (before, after) = now.time - then.time, then.shared(now.ids)
        kept = np.exp(-elapsed / (_MEMORY * self._unit))
        shares = np.minimum(then.shares[before], now.shares[after])
        went = (now.points[after] - then.points[before]) / elapsed
        gram, side, square = _normal_equations(then.velocities[before], went, shares)
        self._grams[index] = kept * self._grams[index] + gram
        self._sides[index] = kept * self._sides[index] + side
        mix = self._mixes[index]
        missed = max(square + mix @ (gram @ mix - 2 * side), 0.0) * (elapsed / radius) ** 2
        error = missed + _SURPRISE**2 * max(1 - shares.sum(), 0)
        self._counts[index] = kept * self._counts[index] + 1
        self._errors[index] = kept * self._errors[index] + error
        if _LEADS[index] == _BOX_LEAD:
            leaving = then.outside(then.points + elapsed * (self._mixes[index] @ then.velocities))
            left = np.zeros(len(leaving), bool)
            left[before] = then.outside(now.points[after])
            self._leaving = kept * self._leaving + float(then.shares @ leaving)
            self._contained = kept * self._contained + float(then.shares @ (leaving & ~left))

    def _fitted(self) -> Floats:
        """Each lead's mix. Its prior is the mix of the lead before, faded, or else the sensed velocity."""
        ridges = self._grams[:, 0, 0] * (_RIDGE + _PRIOR / np.maximum(self._counts, 1))
        ridges[ridges < 1e-200] = 1.0
        inverses = np.linalg.inv(self._grams / ridges[:, None, None] + np.eye(_KINDS))
        return _chained(inverses, self._sides / ridges[:, None])


@compiled
def _normal_equations(velocities: Floats, went: Floats, shares: Floats) -> tuple[Floats, Floats, float]:
    """Xᵀ W X, Xᵀ W y and yᵀ W y, for the `velocities` X (N, kinds, d) and the true ones y (N, d)."""
    gram, side, square = np.zeros((_KINDS, _KINDS)), np.zeros(_KINDS), 0.0
    for i in range(len(went)):
        for axis in range(went.shape[1]):
            square += shares[i] * went[i, axis] ** 2
            for a in range(_KINDS):
                weighted = shares[i] * velocities[i, a, axis]
                side[a] += weighted * went[i, axis]
                for b in range(_KINDS):
                    gram[a, b] += weighted * velocities[i, b, axis]
    return gram, side, square


@compiled
def _chained(inverses: Floats, sides: Floats) -> Floats:
    """Solve each lead's regression, with the mix of the lead before as its prior."""
    mixes, prior = np.zeros_like(sides), np.zeros(_KINDS)
    prior[0] = 1.0
    for lead in range(len(sides)):
        trust, largest = 0.0, 0.0
        for a in range(_KINDS):
            for b in range(_KINDS):
                mixes[lead, a] += inverses[lead, a, b] * (sides[lead, b] + prior[b])
            trust, largest = trust + mixes[lead, a], max(largest, abs(mixes[lead, a]))
        for a in range(_KINDS):
            # Points that jump, or rows that are not the same points, must not be taken for speed.
            mixes[lead, a] *= (trust > 0) / max(trust, largest / _LARGEST_TERM, 1.0)
            prior[a] = mixes[lead, a] * (1 + min(trust**2, np.exp(-_LEADS[lead]))) / 2
    return mixes


@compiled
def _mixed(points: Floats, velocities: Floats, reach: Floats, box: Floats, contained: float) -> Floats:
    """The points (K, N, d) after each kind of velocity has acted for its `reach` (K, kinds) in seconds.

    Demand that keeps to a region is replaced at its edge, or turns back there. So the `contained` share of
    any way beyond the `box` is mirrored.
    """
    places = np.empty((len(reach), len(points), points.shape[1]))
    for k in range(len(reach)):
        for i in range(len(points)):
            for axis in range(points.shape[1]):
                place = points[i, axis]
                for kind in range(_KINDS):
                    place += reach[k, kind] * velocities[i, kind, axis]
                inside = min(max(place, box[0, axis]), box[1, axis])
                places[k, i, axis] = place + 2 * contained * (inside - place)
    return places

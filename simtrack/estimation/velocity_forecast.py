"""A forecast from sensed velocities, which learns from its own errors how far to trust them."""

from dataclasses import dataclass
from itertools import repeat
from math import exp

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, means
from simtrack.base.compiled import compiled
from simtrack.base.vectors import eliminate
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

    def rows_in(self, other: "_Sighting") -> Integers:
        """For each point here its row in the `other` sighting, or −1."""
        if self.ids.tobytes() == other.ids.tobytes():
            return np.arange(len(self.ids))
        rows = np.full(len(self.ids), -1)
        _, here, there = np.intersect1d(self.ids, other.ids, return_indices=True)
        rows[here] = there
        return rows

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
        self._mixes = _fitted(self._grams, self._sides, self._counts)

    def horizon(self, seen: Observation, now: Sample, radius: float, least: float) -> float:
        """Take in a tick, and give the seconds, `least` or more, for which errors stay within `radius`."""
        self._unit, self._radius = least, radius
        self._now = self._sighted(seen, now)
        self._learn(self._now, radius, seen.dt)
        trusted = 1.0
        for lead, count, error in zip(
            _LEADS.tolist(), self._counts.tolist(), self._errors.tolist(), strict=True
        ):
            if count:  # errors are taken to grow in proportion to the lead
                trusted = lead / max((error / count) ** 0.5, 1 / _LONGEST)
                if error > count:
                    break
        return least * max(trusted, 1.0)

    def ahead(self, seen: Observation, now: Sample, times: Floats) -> list[ForecastDemand]:
        """The demand at each of `times`, in seconds after this tick's command takes effect."""
        last, problem, rates = self._now, seen.problem, seen.weight_rates
        assert last is not None and problem is not None
        rows, (points, weights, consumption, _) = now
        if self._feedforward == "none":
            return [ForecastDemand(points, weights, consumption)] * len(times)
        leads = _LEADS * self._unit
        seconds = np.minimum(times + seen.delay, leads[-1])
        reach = seconds * [np.interp(seconds, leads, mix) for mix in self._mixes.T]
        contained = self._contained / (self._leaving + _PRIOR_LEAVING)
        places = _mixed(last.points, last.velocities, reach, last.box, contained)
        amounts = [weights] * len(times)
        if rates is not None:
            lasting = self._unit
            growth = -lasting * np.expm1(-times / lasting)[:, None] * (rates[rows] / problem.weights[rows])
            grown = np.maximum(1 + growth, 0) * weights
            amounts = list(grown * (seen.total_weight / (grown.sum(axis=1, keepdims=True) + 1e-300)))
        errors = np.sqrt(np.maximum.accumulate(self._errors / np.maximum(self._counts, 1)))
        errors = np.interp(seconds, [0, *leads.tolist()], [0, *np.minimum(errors, _LARGEST_ERROR).tolist()])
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
        if seen.ids is None and len(seen.problem.points) != self._size:
            self._pending, last = [None] * len(_LEADS), None
        self._size, points = len(seen.problem.points), np.ascontiguousarray(points - seen.delay * told)
        box = np.array([points[0], points[0]]) if self._now is None else self._now.box.copy()
        _enclose(points, box)
        new = _Sighting(seen.time, ids, points, shares, np.empty((len(ids), _KINDS, points.shape[1])), box)
        before = np.full(len(ids), -1) if last is None else new.rows_in(last)
        last, used = last or new, np.ascontiguousarray(used * (self._feedforward != "none"))
        kept = np.exp(min(last.time - seen.time, 0) / (_SMOOTHING * self._unit))
        _smooth(used, last.velocities, before, kept, cells, shares, len(seen.positions), new.velocities)
        return new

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
            self._mixes = _fitted(self._grams, self._sides, self._counts)

    def _score(self, index: int, then: _Sighting, now: _Sighting, radius: float) -> None:
        elapsed, rows, mix = now.time - then.time, then.rows_in(now), self._mixes[index]
        kept = exp(-elapsed / (_MEMORY * self._unit))
        sightings = then.points, then.velocities, then.shares, rows, now.points, now.shares, elapsed, mix
        missed, common = _regress(*sightings, kept, self._grams[index], self._sides[index])
        error = missed / radius**2 + _SURPRISE**2 * max(1 - common, 0)
        self._counts[index] = kept * self._counts[index] + 1
        self._errors[index] = kept * self._errors[index] + error
        if _LEADS[index] == _BOX_LEAD:
            leaving = then.outside(then.points + elapsed * (mix @ then.velocities))
            left = then.outside(now.points[rows]) & (rows >= 0)
            self._leaving = kept * self._leaving + float(then.shares @ leaving)
            self._contained = kept * self._contained + float(then.shares @ (leaving & ~left))


@compiled
def _enclose(points: Floats, box: Floats) -> None:
    for i in range(len(points)):
        for axis in range(points.shape[1]):
            box[0, axis], box[1, axis] = (
                min(box[0, axis], points[i, axis]),
                max(box[1, axis], points[i, axis]),
            )


@compiled
def _smooth(
    sensed: Floats, earlier: Floats, rows: Integers, kept: Floats, cells: Integers, shares: Floats,
    count: int, velocities: Floats,
) -> None:  # fmt: skip
    """Fill in each kind of `velocities`. A smoothed one keeps a share of what it was at its one of `rows`."""
    dimension = sensed.shape[1]
    sums = np.zeros((count, dimension + 1))
    for i in range(len(sensed)):
        sums[cells[i], dimension] += shares[i]
        for axis in range(dimension):
            velocities[i, 0, axis] = sensed[i, axis]
            for kind in range(1, _KINDS - 1):
                lag = earlier[rows[i], kind, axis] - sensed[i, axis] if rows[i] >= 0 else 0.0
                velocities[i, kind, axis] = sensed[i, axis] + kept[kind - 1] * lag
            sums[cells[i], axis] += shares[i] * velocities[i, 1, axis]
    for i in range(len(sensed)):
        for axis in range(dimension):
            velocities[i, _KINDS - 1, axis] = sums[cells[i], axis] / (sums[cells[i], dimension] + 1e-300)


@compiled
def _regress(
    points: Floats, velocities: Floats, shares: Floats, rows: Integers, later: Floats, later_shares: Floats,
    elapsed: float, mix: Floats, kept: float, gram: Floats, side: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Fade the normal equations Xᵀ W X and Xᵀ W y, and add the `velocities` X and the true ones y.

    Gives the weighted square by which the `mix` missed the `later` places, and the weight of those.
    """
    missed, common = 0.0, 0.0
    for a in range(_KINDS):
        side[a] *= kept
        for b in range(_KINDS):
            gram[a, b] *= kept
    for i in range(len(points)):
        share = min(shares[i], later_shares[rows[i]]) if rows[i] >= 0 else 0.0
        common += share
        for axis in range(points.shape[1]):
            went = miss = (later[rows[i], axis] - points[i, axis]) / elapsed
            for a in range(_KINDS):
                miss -= mix[a] * velocities[i, a, axis]
                weighted = share * velocities[i, a, axis]
                side[a] += weighted * went
                for b in range(_KINDS):
                    gram[a, b] += weighted * velocities[i, b, axis]
            missed += share * (elapsed * miss) ** 2
    return missed, common


@compiled
def _fitted(grams: Floats, sides: Floats, counts: Floats) -> Floats:
    """Each lead's mix. Its prior is the mix of the lead before, faded, or else the sensed velocity."""
    mixes, system, mix = np.empty(sides.shape), np.empty((_KINDS, _KINDS)), np.zeros((_KINDS, 1))
    mix[0, 0] = 1.0
    for lead in range(len(sides)):
        ridge = grams[lead, 0, 0] * (_RIDGE + _PRIOR / max(counts[lead], 1.0))
        ridge = ridge if ridge >= 1e-200 else 1.0
        for a in range(_KINDS):
            mix[a, 0] += sides[lead, a] / ridge
            for b in range(_KINDS):
                system[a, b] = grams[lead, a, b] / ridge + (a == b)
        eliminate(system, mix)
        trust, largest = 0.0, 0.0
        for a in range(_KINDS):
            trust, largest = trust + mix[a, 0], max(largest, abs(mix[a, 0]))
        for a in range(_KINDS):
            # Points that jump, or rows that are not the same points, must not be taken for speed.
            mixes[lead, a] = mix[a, 0] * (trust > 0) / max(trust, largest / _LARGEST_TERM, 1.0)
            mix[a, 0] = mixes[lead, a] * (1 + min(trust**2, np.exp(-_LEADS[lead]))) / 2
    return mixes


@compiled
def _mixed(points: Floats, velocities: Floats, reach: Floats, box: Floats, contained: float) -> Floats:
    """The points (K, N, d) after each kind of velocity has acted for its `reach` (kinds, K) in seconds.

    Demand that keeps to a region is replaced at its edge, or turns back there. So the `contained` share of
    any way beyond the `box` is mirrored.
    """
    places = np.empty((reach.shape[1], len(points), points.shape[1]))
    for k in range(len(places)):
        for i in range(len(points)):
            for axis in range(points.shape[1]):
                place = points[i, axis]
                for kind in range(_KINDS):
                    place += reach[kind, k] * velocities[i, kind, axis]
                inside = min(max(place, box[0, axis]), box[1, axis])
                places[k, i, axis] = place + 2 * contained * (inside - place)
    return places

"""Positions and velocities from detections: a bank of Kalman filters for each point.

Each filter assumes a steady velocity that a random acceleration disturbs, each with another strength.
They are blended by how well each has lately predicted the detections, of this point and of its group.
Time is counted in ticks and variance in units of the noise's, so nothing here depends on the units.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.model.frame import Demand
from simtrack.world.group import Members

# The variance that a tick adds to the velocity, for each filter. They average over 300 ticks down to 1.
_PROCESS_NOISE = (10.0 ** np.arange(-9, 6, 2))[:, None]
_UNKNOWN = 1e8
_EVIDENCE_KEPT = 0.98
# Bounded, so that a filter which failed badly in one manoeuvre is trusted again soon after.
_WORST_EVIDENCE = -30.0
# The group's mean evidence counts as much as that of this many points.
_GROUP_WEIGHT = 4.0
# A squared velocity this many times its expected squared error is real, whatever the group shows.
_SIGNIFICANT = 8.0


@dataclass
class _Bank:
    """K filters for N points. The states are (K, d, N); the covariances, alike on each axis, are (K, N)."""

    position: Floats
    velocity: Floats
    position_variance: Floats
    covariance: Floats
    velocity_variance: Floats
    evidence: Floats

    @classmethod
    def started(cls, detections: Floats) -> "_Bank":
        position = np.repeat(detections.T[None], len(_PROCESS_NOISE), axis=0)
        ones = np.ones((len(_PROCESS_NOISE), len(detections)))
        return cls(position, np.zeros_like(position), ones, 0 * ones, _UNKNOWN * ones, 0 * ones)

    def predict(self) -> None:
        self.position += self.velocity
        self.position_variance += 2 * self.covariance + self.velocity_variance + _PROCESS_NOISE / 3
        self.covariance += self.velocity_variance + _PROCESS_NOISE / 2
        self.velocity_variance += _PROCESS_NOISE

    def correct(self, detections: Floats, seen: Flags, noise: float) -> None:
        """Take in (N, d) detections, of which only those `seen` count."""
        innovation = (detections.T - self.position) * seen
        spread = self.position_variance + 1
        position_gain, velocity_gain = self.position_variance / spread * seen, self.covariance / spread * seen
        self.position += position_gain[:, None] * innovation
        self.velocity += velocity_gain[:, None] * innovation
        self.velocity_variance -= velocity_gain * self.covariance
        self.covariance *= 1 - position_gain
        self.position_variance *= 1 - position_gain
        misfit = ((innovation / noise) ** 2).sum(axis=1) / spread + detections.shape[1] * np.log(spread)
        evidence = _EVIDENCE_KEPT * self.evidence - misfit * seen / 2
        self.evidence = evidence - evidence.max(axis=0)
        self._reset_diverged()

    def _reset_diverged(self) -> None:
        """Reset a diverged filter to the best one if it has less process noise, as it recovers slowly."""
        lost, points = np.nonzero(self.evidence < _WORST_EVIDENCE)
        best = self.evidence[:, points].argmax(axis=0)
        calmer = lost < best
        covariances = self.position_variance, self.covariance, self.velocity_variance
        for state in (self.position, self.velocity, *covariances):
            state[lost[calmer], ..., points[calmer]] = state[best[calmer], ..., points[calmer]]
        self.evidence[lost, points] = _WORST_EVIDENCE

    def estimate(self, groups: Integers, noise: float) -> tuple[Floats, Floats]:
        """The blended positions and velocities, (N, d) each."""
        sizes = np.bincount(groups)[groups]
        shared = np.array([np.bincount(groups, row)[groups] for row in self.evidence]) / sizes
        score = self.evidence + np.minimum(sizes - 1, _GROUP_WEIGHT) * shared
        trust = np.exp(score - score.max(axis=0))
        trust /= trust.sum(axis=0)
        position = np.einsum("kn,kdn->dn", trust, self.position)
        velocity = np.einsum("kn,kdn->dn", trust, self.velocity)
        error = noise**2 * len(velocity) * (trust * self.velocity_variance).sum(axis=0)
        velocity *= _wiener_gain((velocity**2).sum(axis=0), error, groups)
        return np.ascontiguousarray(position.T), np.ascontiguousarray(velocity.T)


def _wiener_gain(power: Floats, error: Floats, groups: Integers) -> Floats:
    """Wiener's factor, 0 to 1, for velocities of squared size `power` and expected squared error `error`.

    The true power is taken to be what the group shows beyond chance, plus what the point alone shows beyond
    its error. So a young track, whose error is large, counts as at rest.
    """
    sizes = np.bincount(groups)[groups]
    signal_to_noise = np.bincount(groups, power / error)[groups]
    precision = np.bincount(groups, 1 / error)[groups]
    expected = np.maximum(signal_to_noise - sizes - 2 * np.sqrt(sizes), 0) / precision
    expected += np.maximum(power - _SIGNIFICANT * error, 0)
    return expected / (expected + error)


@dataclass
class _Differences:
    """Exact detections need no filter: the velocity is the step between the last two. States are (d, N)."""

    position: Floats
    velocity: Floats
    elapsed: Floats

    @classmethod
    def started(cls, detections: Floats) -> "_Differences":
        return cls(detections.T.copy(), np.zeros(detections.T.shape), np.zeros(len(detections)))

    def predict(self) -> None:
        self.elapsed += 1

    def correct(self, detections: Floats, seen: Flags, noise: float) -> None:
        self.velocity = np.where(seen, (detections.T - self.position) / self.elapsed, self.velocity)
        self.position = np.where(seen, detections.T, self.position)
        self.elapsed[seen] = 0

    def estimate(self, groups: Integers, noise: float) -> tuple[Floats, Floats]:
        return (self.position + self.elapsed * self.velocity).T.copy(), self.velocity.T.copy()


@dataclass
class _WeightRates:
    """dw/dt per tick: a weight's last change over the ticks that it took. It holds for as many again."""

    rate: Floats
    took: Floats
    elapsed: Floats

    @classmethod
    def started(cls, count: int) -> "_WeightRates":
        return cls(*np.zeros((3, count)))

    def update(self, changes: Floats, seen: Flags) -> None:
        self.elapsed += 1
        self.rate[seen & (self.elapsed >= self.took)] = 0
        changed = np.flatnonzero(changes)
        self.took[changed], self.elapsed[changed] = self.elapsed[changed], 0
        self.rate[changed] = changes[changed] / self.took[changed]


class Estimator:
    """Follows every point by its id, and carries one along unseen for up to `most_unseen` ticks."""

    def __init__(self, noise: float, most_unseen: int) -> None:
        self._noise, self._most_unseen = noise, most_unseen
        self._filters: _Bank | _Differences | None = None
        self._members = Members(np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
        self._unseen = np.empty(0, np.int64)
        self._rates = _WeightRates.started(0)

    def update(self, detected: Demand, dt: float) -> Demand:
        """Take in one tick's detections, and give the estimate for every point that is being followed."""
        kind = _Bank if self._noise else _Differences
        filters = self._filters = self._filters or kind.started(detected.positions[:0])
        ids = self._members.ids
        slots = np.searchsorted(ids, detected.ids)
        known = np.append(ids, -1)[slots] == detected.ids
        seen, detections = np.zeros(len(ids), bool), np.zeros((len(ids), detected.positions.shape[1]))
        seen[slots[known]], detections[slots[known]] = True, detected.positions[known]
        filters.predict()
        filters.correct(detections, seen, self._noise)
        self._unseen = np.where(seen, 0, self._unseen + 1)
        weights = self._members.weights
        self._update_members(detected, known, slots[known])
        self._rates.update(self._members.weights - weights, seen)
        if not known.all() or self._unseen.max(initial=0) > self._most_unseen:
            self._add_and_drop(kind.started(detected.positions[~known]), detected, ~known)
        positions, steps = filters.estimate(self._members.groups, self._noise)
        weight_rates = self._rates.rate / dt if self._rates.rate.any() else None
        return self._members.at(positions, steps / dt, weight_rates)

    def _update_members(self, detected: Demand, known: Flags, slots: Integers) -> None:
        old = self._members
        weights, consumption = old.weights.copy(), old.consumption.copy()
        weights[slots], consumption[slots] = detected.weights[known], detected.consumption[known]
        if (weights != old.weights).any() or (consumption != old.consumption).any():
            self._members = Members(weights, consumption, old.ids.copy(), old.groups)

    def _add_and_drop(self, newcomers: _Bank | _Differences, detected: Demand, new: Flags) -> None:
        """Add the new points and forget the lost ones, keeping all in the order of their ids."""
        unseen = np.append(self._unseen, np.zeros(new.sum(), np.int64))
        order = np.argsort(np.append(self._members.ids, detected.ids[new]), kind="stable")
        order = order[unseen[order] <= self._most_unseen]

        def merged(old: np.ndarray, added: np.ndarray) -> np.ndarray:
            return np.concatenate([old, added], axis=-1).take(order, axis=-1)

        for state, added in ((self._filters, newcomers), (self._rates, _WeightRates.started(int(new.sum())))):
            for name, values in vars(added).items():
                setattr(state, name, merged(getattr(state, name), values))
        columns = {key: merged(old, getattr(detected, key)[new]) for key, old in vars(self._members).items()}
        self._members = Members(**columns)
        self._unseen = unseen[order]

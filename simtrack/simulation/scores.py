"""A run's summary, kept up as it goes. Only the response times take more memory as it goes on."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import starmap
from math import hypot, isnan, nan
from operator import attrgetter
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths, means, totals
from simtrack.costs import SQUARED_DISTANCE, distances, reaches
from simtrack.costs.path import PathCost
from simtrack.geometry.paths import Paths
from simtrack.model.control import Command
from simtrack.model.frame import Demand, Metrics, Scene, Task
from simtrack.placement.path_steps import path_centres
from simtrack.simulation.judge import Verdict

# A facility has stalled if it is further from the centre of its demand than `_AWAY` of the root mean square
# distance, closes less than `_CRAWL` of that gap in a tick, and moves at under `_SLOW` of its top speed.
_AWAY = 0.5
_CRAWL = 1e-3
_SLOW = 1e-2

_MEANS: tuple[str, ...] = (
    "cost",
    "covered",
    "own_violation",
    "connectivity",
    "messages",
    "unseen",
    "unreachable",
)
_MEANS += ("belief_error", "age", "message_bytes")
_means_of = attrgetter(*_MEANS)
_LEAST = ("separation", "clearance", "least_charge")
_OWN = "own:"


class Scores:
    """Service is scored on logged frames from `warm_up` on. Safety is scored on every tick from the start."""

    def __init__(self, scene: Scene, warm_up: float, velocity_source: str) -> None:
        self._scene, self._velocity_source = scene, velocity_source
        self._from = warm_up - 1e-6 * scene.dt  # a tick at `warm_up` counts, however its time was rounded
        self._sums: dict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._weights: dict[str, float] = defaultdict(float)
        self._worst: dict[str, float] = {}
        self.resolved: dict[str, float | None] = {"duration": scene.duration}
        self._forecasts = dict.fromkeys([scene.forecast])
        self._slow = np.inf if scene.max_speed is None else _SLOW * scene.max_speed
        self._explored = nan
        # The time, the ids and the labels of the last assignment.
        self._last: tuple[float, Integers, Integers] | None = None
        self._last_velocity: Floats | None = None
        self._uncovered_since = np.empty(0)
        self._events_present = np.empty(0, np.int64)
        self._response_times = array("d")

    def add_forecast(self, name: str | None) -> None:
        """Note the forecast of a controller that takes over, so that the summary names all that were used."""
        self._forecasts[name] = None

    def add_tick(
        self,
        t: float,
        command: Command,
        velocity: Floats | None,
        spacing: tuple[float, float],
        seconds: float,
    ) -> None:
        """One tick, in which the facilities move at `velocity` (M, d). The last has None: nothing moves."""
        self._maximum("separation", -spacing[0])
        self._maximum("clearance", -spacing[1])
        self._mean("step_seconds", seconds)
        self._counts["tick"] += 1
        self._counts[command.status] += 1
        if command.gain:
            self.resolved["gain"] = command.gain
        if command.beta:
            self.resolved["beta"] = command.beta
        if t >= self._from and command.events:
            self._counts["replan"] += sum(event.kind == "replan" for event in command.events)
        if t >= self._from and velocity is not None:
            dt, speeds = self._scene.dt, _sizes(velocity)
            self._sums["path_length"] += sum(speeds) * dt
            self._sums["energy"] += hypot(*speeds) ** 2 * dt
            if self._last_velocity is not None:
                self._mean("acceleration", sum(_sizes(velocity - self._last_velocity)) / (len(velocity) * dt))
        self._last_velocity = velocity

    def add_arrivals(
        self, t: float, demand: Demand, positions: Floats, failed: Flags, paths: Paths | None
    ) -> None:
        """Score the events that are new on this tick, from where the fleet stood before it knew of them."""
        events = np.flatnonzero(np.isin(demand.groups, self._scene.event_groups))
        new = events[~np.isin(demand.ids[events], self._events_present)]
        self._events_present = demand.ids[events]
        if t < self._from or not len(new):
            return
        points, weights = demand.positions[new], demand.weights[new]
        positions = positions[~failed]
        if not failed.all():
            self._mean("arrival_distance", distances(points, positions, paths).min(axis=1), weights)
        if self._scene.range is not None:
            within = reaches(points, positions, paths) <= self._scene.range[~failed]
            self._mean("covered_on_arrival", within.any(axis=1), weights)

    def add_tasks(self, appeared: list[float], reached: list[Task]) -> None:
        """The times of the tasks that are new on this tick, and the tasks that have just been reached."""
        self._counts["tasks"] += sum(t >= self._from for t in appeared)
        self._response_times.extend(t.reached - t.appeared for t in reached if t.appeared >= self._from)

    def add_charge(self, charge: Floats) -> None:
        """The batteries' charge on one tick."""
        self._maximum("least_charge", -charge.min())

    def add_metrics(self, t: float, metrics: Metrics, own: Mapping[str, float]) -> None:
        """Those of one logged tick, and the controller's `own`."""
        for name in ("soft_violation", "load_violation", "overload"):
            self._maximum(name, getattr(metrics, name))
        if t < self._from:
            return
        self._maximum("max_age", metrics.max_age)
        self._explored = metrics.explored
        for name, value in zip(_MEANS, _means_of(metrics), strict=True):
            if not isnan(value):
                self._mean(name, value)
        for name, value in own.items():
            self._mean(_OWN + name, value)

    def add_assignment(
        self,
        t: float,
        demand: Demand,
        verdict: Verdict,
        positions: Floats,
        velocity: Floats,
        paths: Paths | None,
    ) -> None:
        """The judge's assignment on one logged tick, to facilities at `positions` that move at `velocity`."""
        if t < self._from:
            return
        since = self._uncovered_since
        if self._last is None:
            since = np.full(len(demand.ids), nan)
        else:
            then, ids, labels = self._last
            present = verdict.labels
            if demand.ids is not ids:
                now, before = np.intersect1d(demand.ids, ids, assume_unique=True, return_indices=True)[1:]
                present, labels, since = present[now], labels[before], np.full(len(demand.ids), nan)
                since[now] = self._uncovered_since[before]
            self._counts["handovers"] += int(np.count_nonzero(present != labels))
            self._sums["stalled_time"] += (t - then) * self._stalled(
                demand, verdict, positions, velocity, paths
            )
        if self._scene.range is not None:
            # A gap lasts until the frame at which the point is covered again.
            self._maximum("longest_uncovered", t - np.fmin.reduce(since, initial=t))
            since = np.fmin(since, t)
            since[verdict.within] = nan
        self._last, self._uncovered_since = (t, demand.ids, verdict.labels), since

    def summary(self) -> dict[str, Any]:
        """The figures so far. Those that are not defined are None."""
        mean = {name: self._sums[name] / weight for name, weight in self._weights.items() if weight}
        least = {name: -self._worst[name] for name in _LEAST if name in self._worst}
        return {
            "cost": mean.get("cost"),
            "covered": mean.get("covered"),
            "path_length": float(self._sums["path_length"]),
            "handovers": self._counts["handovers"],
            "stalled_time": float(self._sums["stalled_time"]),
            "longest_uncovered": self._worst.get("longest_uncovered"),
            "load_violation": self._worst.get("load_violation"),
            "soft_violation": self._worst.get("soft_violation"),
            "overload": self._worst.get("overload"),
            "separation": least.get("separation"),
            "clearance": least.get("clearance"),
            "replans": self._counts["replan"],
            "relaxed_ticks": self._counts["relaxed"],
            "fallbacks": self._counts["fallback"],
            "ticks": self._counts["tick"],
            "step_seconds": mean.get("step_seconds"),
            "velocities": self._velocity_source,
            "forecast": ", ".join(filter(None, self._forecasts)) or None,
            "energy": float(self._sums["energy"]),
            "acceleration": mean.get("acceleration"),
            **{name: mean.get(name) for name in (*_MEANS[2:], "arrival_distance", "covered_on_arrival")},
            "least_charge": least.get("least_charge"),
            **self._task_summary(),
            "explored": None if isnan(self._explored) else self._explored,
            "max_age": self._worst.get("max_age"),
            "metrics": {name.removeprefix(_OWN): mean[name] for name in mean if name.startswith(_OWN)},
        }

    def _task_summary(self) -> dict[str, Any]:
        times, any_tasks = np.array(self._response_times), bool(self._scene.task_groups)
        return {
            "tasks": self._counts["tasks"] if any_tasks else None,
            "unserved": self._counts["tasks"] - len(times) if any_tasks else None,
            "response_time": float(times.mean()) if len(times) else None,
            "response_time_p90": float(np.quantile(times, 0.9)) if len(times) else None,
        }

    def _mean(self, name: str, values: Any, weights: Floats | None = None) -> None:
        """Add one value, or several with their weights, to a mean."""
        if weights is not None:
            self._sums[name] += float(weights @ values)
            self._weights[name] += float(weights.sum())
        elif not isnan(values):
            self._sums[name] += values
            self._weights[name] += 1

    def _maximum(self, name: str, value: float) -> None:
        if not isnan(value) and (name not in self._worst or value > self._worst[name]):
            self._worst[name] = float(value)

    def _stalled(
        self, demand: Demand, verdict: Verdict, positions: Floats, velocity: Floats, paths: Paths | None
    ) -> int:
        """How many facilities stand far from the centre of their demand, and hardly move."""
        speeds = lengths(velocity)
        slow = speeds <= self._slow
        if isnan(verdict.cost) or not np.count_nonzero(slow):
            return 0
        scene, labels = self._scene, verdict.labels
        served = totals(labels, demand.weights, scene.count) > 0
        centres = means(labels, demand.positions, demand.weights, scene.count)
        if paths is not None:
            cells = demand.positions, positions, labels, demand.weights
            centres = path_centres(PathCost(SQUARED_DISTANCE, paths), *cells, 1)[0]
        gaps = lengths(centres - positions)[served]
        typical = np.sqrt((demand.weights * verdict.distances**2).sum() / verdict.total_weight)
        crawling = slow[served] & (speeds[served] * scene.dt < _CRAWL * gaps)
        return int(np.count_nonzero(crawling & (gaps > _AWAY * typical)))


def _sizes(vectors: Floats) -> list[float]:
    """The length of each row. For a usual fleet, Python is quicker than NumPy."""
    return list(starmap(hypot, vectors.tolist()))

"""A logged run as a feed, which can give any moment in any order."""

from functools import lru_cache

import numpy as np

from simtrack.base.arrays import Floats, axis_names, lengths
from simtrack.base.errors import InputError
from simtrack.model.control import Event
from simtrack.runs.reader import Run
from simtrack.view.camera import action, plane, union
from simtrack.view.feeds import (
    HISTORY,
    HISTORY_SAMPLES,
    RECENT_EVENTS,
    SIGHTINGS,
    SWITCH,
    Moment,
    event_ids,
    trail_shape,
)
from simtrack.view.limit_states import LimitStates

_EXTENT_SAMPLES = 30
# A run that roams over more than this many times its own size is followed, not framed whole.
_ROAMING = 2.2


class Archive:
    """`times` are those of the run's frames. After the last, the last is shown."""

    def __init__(self, run: Run) -> None:
        if not len(run.frames):
            raise InputError(f"{run.folder} has no frames: the run ended before its first")
        self.scene = scene = run.scene
        self.times: Floats = run.metrics["t"].to_numpy()
        self._history = run.metrics[["t", *HISTORY]].to_numpy()
        self._means = run.metrics[["t", *HISTORY]].expanding().mean().to_numpy()
        velocities = run.facilities[[f"v{axis}" for axis in axis_names(scene.dimension)]].to_numpy()
        speeds = lengths(velocities).reshape(len(self.times), -1).sum(axis=1)
        self._travel = np.r_[0, np.cumsum(speeds[:-1] * np.diff(self.times))]
        positions = run.facilities[axis_names(scene.dimension)[:2]].to_numpy()
        self._paths = plane(positions.reshape(len(self.times), scene.count, -1))
        self._events = run.events.sort_values("t", kind="stable")
        self._limits = lru_cache(3)(lambda index: LimitStates(scene, run.frames[index]))
        self._recent_events = lru_cache(1)(self._events_before)
        self._event_times = self._events["t"].to_numpy()
        switches = self._events[self._events["kind"] == SWITCH]
        self._switch_times = switches["t"].to_numpy()
        self._controllers = [scene.controller, *switches["detail"]]
        self._event_ids = lru_cache(2 * SIGHTINGS)(lambda index: event_ids(scene, run.frames[index]))
        self.extent = self._whole_extent() if scene.domain is None else plane(scene.domain.box)

    def index(self, clock: float) -> int:
        """The last frame at or before `clock`."""
        return max(int(self.times.searchsorted(clock + 1e-6 * self.scene.dt, "right")) - 1, 0)

    def moment(self, clock: float) -> Moment:
        index = self.index(clock)
        limits = self._limits(index)
        following, share = limits.frame, 0.0
        if index + 1 < len(self.times):
            following = self._limits(index + 1).frame
            share = (clock - self.times[index]) / (self.times[index + 1] - self.times[index])
        stride, corners = trail_shape(self.scene)
        thinning = len(self.times) // HISTORY_SAMPLES + 1
        sighted = range(0, index + 1, stride)[-SIGHTINGS:] if self.scene.event_groups else ()
        return Moment(
            clock,
            limits,
            following,
            share,
            self._paths[: index + 1 : stride][-corners:],
            np.vstack([self._history[:index:thinning], self._history[index]]),
            self._recent_events(int(self._event_times.searchsorted(self.times[index], "right"))),
            [(self.times[each], self._event_ids(each)) for each in sighted],
            self._controllers[self._switch_times.searchsorted(self.times[index], "right")],
            self._means[index : index + 1],
            self._travel[index],
        )

    def _events_before(self, stop: int) -> list[tuple[float, Event]]:
        rows = self._events[max(stop - RECENT_EVENTS, 0) : stop].fillna({"facility": -1, "detail": ""})
        return [
            (t, Event(kind, detail, int(facility) if 0 <= facility < self.scene.count else None))
            for t, kind, detail, facility in rows[["t", "kind", "detail", "facility"]].itertuples(index=False)
        ]

    def _whole_extent(self) -> Floats | None:
        samples = np.unique(np.linspace(0, len(self.times) - 1, _EXTENT_SAMPLES).astype(int))
        extents = [action(self.scene, self._limits(index).frame) for index in samples.tolist()]
        whole = union(*extents, self._paths.reshape(-1, 2))
        usual = np.median(np.ptp(extents, axis=1).max(axis=1))
        return whole if np.ptp(whole, axis=0).max() <= _ROAMING * usual else None

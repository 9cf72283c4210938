"""Frames put on a clock. The renderer asks a feed for a moment, and never learns whether the run is live."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.control import Event
from simtrack.model.frame import Frame, Scene
from simtrack.view.camera import plane
from simtrack.view.limit_states import LimitStates
from simtrack.view.options import Options

# A static solve has no time of its own, so each of its stages gets this much on the clock.
STAGE_SECONDS = 0.8
# The metrics that follow the clock in a row of a history, and the columns of the last three.
HISTORY = "cost", "covered", "lyapunov", "beta", "free_energy"
LYAPUNOV, BETA, FREE_ENERGY = 3, 4, 5
RECENT_EVENTS = 12
HISTORY_SAMPLES = 400
PULSE_BEATS = 1.5
SIGHTINGS = 8  # trail corners that span a pulse
SWITCH = "controller"  # the kind of event whose detail names the new controller
_TRAIL_BEATS = 10
_TRAIL_SAMPLES = 40


@dataclass(frozen=True, eq=False)
class Moment:
    """The last frame at or before `clock`, with the state of its `limits`, and what led up to it.

    `clock` lies `share` of the way to the `following` frame. Positions and headings are moved that far, so
    that motion is smooth at any frame rate. `trails` is (K, M, 2), oldest first, and `history` has rows of
    the clock and `HISTORY`. `sightings` hold the clock and `event_ids` at the trails' last few corners. A
    replay also has the `means` of the history so far, as one such row, and the fleet's `travel`.
    """

    clock: float
    limits: LimitStates
    following: Frame
    share: float
    trails: Floats
    history: Floats
    events: list[tuple[float, Event]]
    sightings: list[tuple[float, Integers]]
    controller: str
    means: Floats | None = None
    travel: float = math.nan

    @property
    def frame(self) -> Frame:
        return self.limits.frame

    @property
    def scene(self) -> Scene:
        return self.limits.scene

    @property
    def facilities(self) -> Floats:
        """(M, 2)"""
        now, later = plane(self.frame.fleet.positions), plane(self.following.fleet.positions)
        return now + self.share * (later - now)

    @property
    def targets(self) -> Floats:
        """(M, 2), NaN where there is none."""
        now, later = plane(self.frame.fleet.targets), plane(self.following.fleet.targets)
        return now + self.share * np.nan_to_num(later - now)

    @property
    def anchors(self) -> Floats:
        """(M, 2), carried along with their facilities, or NaN."""
        anchors, positions = self.frame.anchors, self.frame.fleet.positions
        return self.facilities + (np.nan if anchors is None else plane(anchors - positions))

    @property
    def annealing(self) -> bool:
        """Whether this is a stage of a static solve, before its answer."""
        return _is_stage(self.scene, self.frame)

    @property
    def annealed(self) -> bool:
        """Whether this is such a stage, or came after one."""
        return not self.scene.duration and bool(np.isfinite(self.history[:, FREE_ENERGY]).any())

    @cached_property
    def headings(self) -> Floats:
        """(M,), turned the shorter way round."""
        now, later = self.frame.fleet.headings, self.following.fleet.headings
        return now + self.share * ((later - now + math.pi) % math.tau - math.pi)

    def points(self, rows: slice | Integers = slice(None)) -> Floats:
        """(N, 2) for these rows of the demand. A point that is not in the following frame stands still."""
        now, later = self.frame.demand, self.following.demand
        points, ids = plane(now.positions[rows]), now.ids[rows]
        if self.share <= 0 or not len(later.ids):
            return points
        if now.ids is later.ids or np.array_equal(now.ids, later.ids):
            return points + self.share * (plane(later.positions[rows]) - points)
        found = later.ids.searchsorted(ids).clip(max=len(later.ids) - 1)
        stays = (later.ids[found] == ids)[:, None]
        return points + self.share * stays * (plane(later.positions[found]) - points)

    @property
    def forecast(self) -> str | None:
        """The scenario's forecast, unless nothing moves or an edit has switched to another controller."""
        planning = self.scene.duration and self.controller == self.scene.controller
        return self.scene.forecast if planning else None

    @property
    def demand_missing(self) -> bool:
        """Whether there was demand, but the log left it out."""
        return not len(self.frame.labels) and bool(self.frame.fleet.loads.any())

    @cached_property
    def dots(self) -> slice | Integers:
        """The rows of the demand that are points of their own, and not the cells of a density."""
        if not self.scene.grids:
            return slice(None)
        return np.flatnonzero(~np.isin(self.frame.demand.groups, [grid.group for grid in self.scene.grids]))

    @property
    def dot_count(self) -> int:
        return len(self.frame.labels[self.dots])

    def arrivals(self) -> tuple[Integers, Floats]:
        """The rows of the events that have just arrived, and their ages as shares of a pulse."""
        ids = event_ids(self.scene, self.frame)
        first_seen = np.full(len(ids), float(self.clock))
        for index, (clock, present) in reversed(list(enumerate(self.sightings))):
            first_seen[np.isin(ids, present)] = clock if index else -np.inf
        ages = (self.clock - first_seen) / (PULSE_BEATS * beat(self.scene))
        return self.frame.demand.ids.searchsorted(ids[ages < 1]), ages[ages < 1].clip(0)


class Feed(Protocol):
    """One run. `extent` is the corners round all of it, where that is known and worth a still camera."""

    scene: Scene
    extent: Floats | None

    def moment(self, clock: float) -> Moment: ...


def beat(scene: Scene) -> float:
    """The time unit of trails and pulses: a second at the usual speed, or less in a short run."""
    return min(Options().playback_speed(scene.duration), scene.duration / 20) or STAGE_SECONDS


def trail_shape(scene: Scene) -> tuple[int, int]:
    """A trail has a corner at every so many frames, and so many corners."""
    if scene.duration == 0:
        return 1, 5 * _TRAIL_SAMPLES
    frames = _TRAIL_BEATS * beat(scene) / (scene.dt * scene.every)
    stride = math.ceil(frames / _TRAIL_SAMPLES)
    return stride, math.ceil(frames / stride) + 1


def event_ids(scene: Scene, frame: Frame) -> Integers:
    """The ids of the points that come from event logs."""
    if not scene.event_groups:
        return frame.demand.ids[:0]
    return frame.demand.ids[np.isin(frame.demand.groups, scene.event_groups)]


def _is_stage(scene: Scene, frame: Frame) -> bool:
    return not scene.duration and math.isfinite(frame.metrics.free_energy)


def _history_row(clock: float, frame: Frame) -> tuple[float, ...]:
    return clock, *(getattr(frame.metrics, name) for name in HISTORY)


class Stream:
    """A feed of frames as they are made. It holds two of them and a thinned history, however long the run.

    Push a frame whenever the clock is to pass `horizon`, the clock of the newest one.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.extent = None if scene.domain is None else plane(scene.domain.box)
        self.horizon = -math.inf
        self._count = 0
        self._now: tuple[float, LimitStates] | None = None
        self._next: Frame | None = None
        self._trail_stride, corners = trail_shape(scene)
        self._trail: deque[Floats] = deque(maxlen=corners)
        self._sightings: deque[tuple[float, Integers]] = deque(maxlen=SIGHTINGS)
        self._controller = scene.controller
        self._history: list[tuple[float, ...]] = []
        self._history_stride = 1
        self._events: deque[tuple[float, Event]] = deque(maxlen=RECENT_EVENTS)

    def push(self, frame: Frame) -> None:
        self._reach_horizon()
        if _is_stage(self.scene, frame):
            # Among facilities on one spot, whole points and their loads are arbitrary.
            fleet = replace(frame.fleet, loads=frame.fleet.soft_loads)
            frame = replace(frame, fleet=fleet, metrics=replace(frame.metrics, own_violation=math.nan))
        self._next = frame
        self.horizon = frame.t if self.scene.duration else self._count * STAGE_SECONDS

    def moment(self, clock: float) -> Moment:
        if clock >= self.horizon or self._now is None:
            self._reach_horizon()
        assert self._now is not None, "no frame has been pushed"
        since, limits = self._now
        share = (clock - since) / (self.horizon - since) if self.horizon > since else 0.0
        frame = limits.frame
        return Moment(
            clock,
            limits,
            self._next or frame,
            share,
            np.array(self._trail),
            np.array([*self._history, _history_row(since, frame)]),
            list(self._events),
            list(self._sightings),
            self._controller,
        )

    def _reach_horizon(self) -> None:
        if (frame := self._next) is None:
            return
        self._now, self._next = (self.horizon, LimitStates(self.scene, frame)), None
        if self._count % self._trail_stride == 0:
            self._trail.append(plane(frame.fleet.positions))
            self._sightings.append((self.horizon, event_ids(self.scene, frame)))
        if self._count % self._history_stride == 0:
            self._history.append(_history_row(self.horizon, frame))
        if len(self._history) > HISTORY_SAMPLES:
            self._history, self._history_stride = self._history[::2], 2 * self._history_stride
        self._events.extend((t if self.scene.duration else self.horizon, event) for t, event in frame.events)
        for _, event in frame.events:
            if event.kind == SWITCH:
                self._controller = event.detail
        self._count += 1

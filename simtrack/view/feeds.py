"""Frames put on a clock. The renderer asks a feed for a moment, and never learns whether the run is live."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.control import Event
from simtrack.model.frame import Frame, Scene
from simtrack.view.camera import plane
from simtrack.view.limit_states import LimitStates
from simtrack.view.options import Options

# A static solve has no time of its own, so each of its stages gets this much on the clock.
STAGE_SECONDS = 0.5
RECENT_EVENTS = 12
COST_SAMPLES = 400
_TRAIL_BEATS = 10
_TRAIL_SAMPLES = 40


@dataclass(frozen=True, eq=False)
class Moment:
    """The last `frame` at or before `clock`, and what led up to it.

    `points` (N, 2) and `facilities` (M, 2) are moved part of the way to the next frame, so that motion is
    smooth at any frame rate. `trails` is (K, M, 2), oldest first; `costs` is rows of (clock, cost).
    """

    clock: float
    frame: Frame
    limits: LimitStates
    points: Floats
    facilities: Floats
    trails: Floats
    costs: Floats
    events: list[tuple[float, Event]]

    @property
    def demand_missing(self) -> bool:
        """Whether there was demand, but the log left it out."""
        return not len(self.points) and bool(self.frame.fleet.loads.any())


class Feed(Protocol):
    """One run. `extent` is the corners round all of it, where that is known and worth a still camera."""

    scene: Scene
    extent: Floats | None

    def moment(self, clock: float) -> Moment: ...


def beat(scene: Scene) -> float:
    """The time unit of trails, arrows and pulses: a second at the usual speed, or less in a short run."""
    return min(Options().playback_speed(scene.duration), scene.duration / 20) or STAGE_SECONDS


def trail_shape(scene: Scene) -> tuple[int, int]:
    """A trail has a corner at every so many frames, and so many corners."""
    if scene.duration == 0:
        return 1, 5 * _TRAIL_SAMPLES
    frames = _TRAIL_BEATS * beat(scene) / (scene.dt * scene.every)
    stride = math.ceil(frames / _TRAIL_SAMPLES)
    return stride, math.ceil(frames / stride) + 1


def between(frame: Frame, following: Frame | None, share: float) -> tuple[Floats, Floats]:
    """The points and the facilities of `frame`, `share` of the way to where they are in the next."""
    points, facilities = plane(frame.demand.positions), plane(frame.fleet.positions)
    if following is None or share <= 0:
        return points, facilities
    ids, later_ids, later = frame.demand.ids, following.demand.ids, plane(following.demand.positions)
    if not len(later_ids):
        later = points
    elif not np.array_equal(ids, later_ids):
        rows = np.searchsorted(later_ids, ids).clip(max=len(later_ids) - 1)
        later = np.where((later_ids[rows] == ids)[:, None], later[rows], points)
    moves = plane(following.fleet.positions) - facilities
    return points + share * (later - points), facilities + share * moves


class Stream:
    """A feed of frames as they are made. It holds two of them and a thinned history, however long the run.

    Push a frame whenever the clock is to pass `horizon`, the clock of the newest one.
    """

    extent: Floats | None = None

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.horizon = -math.inf
        self._count = 0
        self._now: tuple[float, LimitStates] | None = None
        self._next: Frame | None = None
        self._trail_stride, corners = trail_shape(scene)
        self._trail: deque[Floats] = deque(maxlen=corners)
        self._costs: list[tuple[float, float]] = []
        self._cost_stride = 1
        self._events: deque[tuple[float, Event]] = deque(maxlen=RECENT_EVENTS)

    def push(self, frame: Frame) -> None:
        self._reach_horizon()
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
            frame,
            limits,
            *between(frame, self._next, share),
            np.array(self._trail),
            np.array([*self._costs, (since, frame.metrics.cost)]),
            list(self._events),
        )

    def _reach_horizon(self) -> None:
        if (frame := self._next) is None:
            return
        self._now, self._next = (self.horizon, LimitStates(self.scene, frame)), None
        if self._count % self._trail_stride == 0:
            self._trail.append(plane(frame.fleet.positions))
        if self._count % self._cost_stride == 0:
            self._costs.append((self.horizon, frame.metrics.cost))
        if len(self._costs) > COST_SAMPLES:
            self._costs, self._cost_stride = self._costs[::2], 2 * self._cost_stride
        self._events.extend((t if self.scene.duration else self.horizon, event) for t, event in frame.events)
        self._count += 1

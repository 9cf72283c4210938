"""The group moves as one, its centre on a smooth curve through given points."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simtrack.base.arrays import Floats, lengths
from simtrack.base.errors import InputError
from simtrack.world.motions.law import DEFAULT_CROSSING, Entry, Law, Motion, shifted
from simtrack.world.section import TIME, Flag, Number, Speed, Vector

_SAMPLES_PER_LEG = 48


class Waypoints(Motion):
    """From the group's centre through `points`, at a steady `speed` or reaching each at its entry in `times`.

    The group stops at the last point, or with `loop` returns to where it began and goes round again.
    """

    points: Annotated[list[Vector], Field(min_length=1)]
    speed: Speed | None = None
    times: list[Annotated[Number, TIME]] | None = None
    loop: Flag = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.times is not None:
            if self.speed is not None:
                raise ValueError("give speed or times, not both")
            if len(self.times) != len(self.points):
                raise ValueError(f"times has {len(self.times)} values for {len(self.points)} points")
            if (np.diff(self.times) <= 0).any():
                raise ValueError(f"times must rise, but are {self.times}")
        return self

    def law(self, entry: Entry) -> Law:
        points = entry.places("points", self.points)
        curve = self._at_speed(points, entry) if self.times is None else self._on_time(points, entry)
        return _Route(curve, curve.position(entry.t) - entry.center)

    def _on_time(self, points: Floats, entry: Entry) -> "_Curve":
        times = np.array(self.times)
        if times[0] > entry.t:
            points, times = np.vstack([entry.center, points]), np.append(entry.t, times)
        way_back = lengths(points[-1] - points[0])
        if self.loop and way_back > 0:
            mean_speed = lengths(np.diff(points, axis=0)).sum() / (times[-1] - times[0])
            points = np.vstack([points, points[0]])
            times = np.append(times, times[-1] + way_back / mean_speed)
        return _Curve(times, points, self.loop)

    def _at_speed(self, points: Floats, entry: Entry) -> "_Curve":
        points = np.vstack([entry.center, points, *([entry.center] if self.loop else [])])
        rough = _by_distance(points, 0.0, 1.0, self.loop)
        speed = self.speed or entry.size / DEFAULT_CROSSING
        return _by_distance(rough.samples(), entry.t, speed, self.loop)


class _Curve:
    """Cubic pieces through `points` (K, d) at rising `times` (K,), with a continuous velocity."""

    def __init__(self, times: Floats, points: Floats, loop: bool) -> None:
        if not (np.diff(times) > 0).all():
            raise InputError("points: the legs take too little time to tell apart")
        self.times, self.points, self.loop = times.tolist(), points, loop and len(times) > 1
        self.spans = np.diff(times)[:, None]
        slopes = np.diff(points, axis=0) / self.spans
        before = np.vstack([slopes[-1:] if loop else slopes[:1], slopes])
        after = np.vstack([slopes, slopes[:1] if loop else slopes[-1:]])
        # Along the bisector, and zero at a pause or a reversal, so the curve neither swings wide nor drifts.
        back, ahead = lengths(before)[:, None], lengths(after)[:, None]
        tangents = (ahead * before + back * after) / np.where(back + ahead > 0, back + ahead, 1)
        start, end = tangents[:-1], tangents[1:]
        bends = [(3 * slopes - 2 * start - end) / self.spans, (start + end - 2 * slopes) / self.spans**2]
        self.pieces = np.stack([points[:-1], start, *bends], axis=1)

    def position(self, t: float) -> Floats:
        index, s = self._locate(t)
        if index == len(self.pieces):
            return self.points[-1]
        return np.dot((1, s, s**2, s**3), self.pieces[index])

    def velocity(self, t: float) -> Floats:
        index, s = self._locate(t)
        if index == len(self.pieces):
            return np.zeros(self.points.shape[1])
        return np.dot((0, 1, 2 * s, 3 * s**2), self.pieces[index])

    def samples(self) -> Floats:
        """Positions close enough together that straight lines between them measure the length."""
        offsets = self.spans * np.linspace(0, 1, _SAMPLES_PER_LEG, endpoint=False)
        inner = offsets[..., None] ** np.arange(4) @ self.pieces
        return np.vstack([*inner, self.points[-1]])

    def _locate(self, t: float) -> tuple[int, float]:
        first, last = self.times[0], self.times[-1]
        t = first + (t - first) % (last - first) if self.loop else max(t, first)
        index = bisect_right(self.times, t) - 1
        return index, t - self.times[index]


def _by_distance(points: Floats, start: float, speed: float, loop: bool) -> _Curve:
    legs = lengths(np.diff(points, axis=0))
    apart = legs > 1e-9 * legs.max(initial=0)
    times = start + np.append(0, np.cumsum(legs[apart])) / speed
    return _Curve(times, points[np.append(True, apart)], loop)


@dataclass
class _Route(Law):
    curve: _Curve
    # Not zero only where `times` puts the group somewhere else when it enters.
    jump: Floats
    depends_on_position = False

    def place(self, x: Floats) -> Floats:
        return x + self.jump

    def velocity(self, t: float, x: Floats) -> Floats:
        return self.curve.velocity(t)

    def move(self, t: float, dt: float, x: Floats) -> Floats:
        return shifted(x, self.curve.position(t + dt) - self.curve.position(t))

"""Just enough of a run to draw its map: the paths, and a sample of the demand."""

from math import ceil
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.frame import Fleet, Frame, Scene

_MOST_CORNERS = 300
_DEMAND_EVERY = 10
_DOTS_A_FRAME = 80


class Trace:
    """Gathers a run of `frames` frames in memory that does not grow with it."""

    def __init__(self, scene: Scene, frames: int) -> None:
        self._scene = scene
        self._stride = ceil(frames / _MOST_CORNERS)
        self._seen = 0
        self._times: list[float] = []
        self._paths: list[Floats] = []
        self._dots: list[Floats] = []
        self._failed: list[bool] = []

    def add(self, frame: Frame) -> None:
        """Take the next frame."""
        if self._seen % self._stride == 0 or frame.t >= self._scene.duration:
            if len(self._times) % _DEMAND_EVERY == 0:
                most = _DOTS_A_FRAME * (1 if self._scene.duration else _MOST_CORNERS // _DEMAND_EVERY)
                self._dots.append(demand_dots(self._scene, frame, most))
            self._times.append(frame.t)
            self._paths.append(frame.fleet.positions[:, :2].copy())
            self._failed = frame.fleet.failed.tolist()
        self._seen += 1

    def to_dict(self) -> dict[str, Any]:
        """Plain data: `times` (T,), `paths` (T, M, 2), `failed` (M,) at the end, and `demand` (count, 2)."""
        paths, dots = np.array(self._paths), np.concatenate(self._dots)
        extent = np.ptp(paths, axis=(0, 1)).max() or 1.0
        places = 4 - int(np.log10(extent))
        rounded = {"paths": paths.round(places).tolist(), "demand": dots.round(places).tolist()}
        return {"times": self._times, "failed": self._failed, **rounded}


def demand_dots(scene: Scene, frame: Frame, most: int) -> Floats:
    """At most `most` places (count, 2) that stand for the demand. On a line, each is a time and a position.

    Where there is a density they are drawn by weight, and spread over their cells.
    """
    demand, random = frame.demand, np.random.default_rng(round(frame.t / scene.dt))
    count, total = len(demand.ids), demand.weights.sum()
    if scene.grids and total > 0:
        rows = random.choice(count, most, p=demand.weights / total)
    else:
        rows = random.choice(count, min(count, most), replace=False)
    dots = demand.positions[rows]
    for grid in scene.grids:
        on_grid = demand.groups[rows] == grid.group
        dots += on_grid[:, None] * random.uniform(-0.5, 0.5, dots.shape) * grid.sides
    return dots[:, :2] if scene.dimension > 1 else np.insert(dots, 0, frame.t, axis=1)


def has_limits(fleet: Fleet) -> bool:
    """Whether any facility that covers the demand has a load limit."""
    return bool((((fleet.min_loads > 0) | np.isfinite(fleet.max_loads)) & ~fleet.absent).any())

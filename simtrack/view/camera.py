"""What part of the world is shown. It stays still for as long as it can, and glides when it must move."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from simtrack.base.arrays import Floats
from simtrack.geometry.obstacles import Disc, Obstacle
from simtrack.model.frame import Frame, Scene
from simtrack.view.box import Box, Spot

_MARGIN = 30  # layout units kept clear inside the map's edge
_HEADROOM = 0.14  # room made on a side where the action pushes out, as a share of the view
_TOO_EMPTY = 0.5  # the view closes in on action that fills less of it than this ...
_PATIENCE = 2.5  # ... for this many seconds
_GLIDE = 0.8  # seconds; up to four times quicker as the action runs out of the picture
_ZOOM_RANGE = 1e-3, 1e4
_FRAMED_OBSTACLES = 50  # more than these are scenery, such as the islands of a coast


def plane(positions: Floats) -> Floats:
    """The first two coordinates of (..., d) positions. A line lies along y = 0."""
    if positions.shape[-1] == 1:
        return np.concatenate([positions, np.zeros_like(positions)], axis=-1)
    return positions[..., :2]


def action(scene: Scene, frame: Frame) -> Floats:
    """The lower and upper corner, (2, 2), round the demand, the fleet, and obstacles of a like size."""
    extent = _around(plane(frame.fleet.positions))
    if len(frame.demand.positions):
        extent = union(extent, _around(plane(frame.demand.positions)))
    largest = 1.6 * np.ptp(extent, axis=0).max()
    for each in scene.obstacles[:_FRAMED_OBSTACLES]:
        wider = union(extent, obstacle_extent(each))
        if np.ptp(wider, axis=0).max() <= largest:
            extent = wider
    return extent


@lru_cache(1 << 14)
def obstacle_extent(obstacle: Obstacle) -> Floats:
    """The lower and upper corner round an obstacle."""
    if isinstance(obstacle, Disc):
        return plane(obstacle.center + np.c_[[-obstacle.radius, obstacle.radius]])
    return _around(obstacle.outline)


def union(*extents: Floats) -> Floats:
    """The least extent that holds them all."""
    return _around(np.concatenate(extents))


def _around(points: Floats) -> Floats:
    x, y = points.T  # a column at a time is many times faster than along an axis
    return np.array([[x.min(), y.min()], [x.max(), y.max()]])


class Camera:
    """Maps the world into a box: `center` goes to its middle, at `zoom` layout units a world unit."""

    def __init__(self) -> None:
        self.center = np.zeros(2)
        self.zoom = 1.0
        self.following = True
        self._goal: Floats | None = None
        self._eased = np.zeros((2, 2, 2))  # two lags in a row, so that a glide starts gently too
        self._fitted_zoom = 1.0
        self._empty_for = 0.0

    def follow(self, extent: Floats, box: Box, seconds: float, *, whole: bool = False) -> None:
        """Keep `extent` in view, `seconds` after the last call. A `whole` run's extent needs no headroom."""
        sides = np.maximum([box.width, box.height], 1)
        room = np.maximum(sides - 2 * _MARGIN, 0.85 * sides)
        if (extent[1] - extent[0]).max() <= 1e-12 * np.abs(extent).max():
            size = max(1.0, 1e-6 * np.abs(extent).max()) if self._goal is None else np.ptp(self._goal, axis=0)
            extent = extent + np.c_[[-0.4, 0.4]] * size
        snug = extent if whole else extent + np.c_[[-0.04, 0.04]] * (extent[1] - extent[0])
        if self._goal is None:
            self._goal = self._eased[:] = snug
        self._goal = snug if whole else self._next_goal(self._goal, extent, snug, room, seconds)
        beyond = np.abs(extent - self._eased[1].mean(axis=0)) * _zoom(self._eased[1], room) - room / 2
        share = 1 - np.exp(-seconds / _GLIDE * (1 + np.clip(beyond.max() / _MARGIN, 0, 3)))
        self._eased[0] += share * (self._goal - self._eased[0])
        self._eased[1] += share * (self._eased[0] - self._eased[1])
        self._fitted_zoom = _zoom(self._eased[1], room)
        if np.abs(self._eased - self._goal).max() * self._fitted_zoom < 0.2:
            self._eased[:] = self._goal
        if self.following:
            self.center, self.zoom = self._eased[1].mean(axis=0), self._fitted_zoom

    def fit(self) -> None:
        """Fit the action afresh, and follow it again."""
        self.following, self._goal = True, None

    def pan(self, x: float, y: float) -> None:
        """Drag the world by so many layout units."""
        self.following = False
        self.center = self.center - np.array([x, -y]) / self.zoom

    def magnify(self, factor: float, at: Spot, box: Box) -> None:
        """Zoom, keeping what lies under `at` in its place."""
        x, y = np.subtract(at, box.center)
        self.pan(-x, -y)
        self.zoom = float(np.clip(self.zoom * factor, *np.multiply(_ZOOM_RANGE, self._fitted_zoom)))
        self.pan(x, y)

    def project(self, positions: Floats, box: Box) -> Floats:
        """Where (..., d) positions lie on the screen, (..., 2)."""
        flat, (x, y) = plane(positions), box.center
        spots = np.empty(flat.shape)
        spots[..., 0] = x + (flat[..., 0] - self.center[0]) * self.zoom
        spots[..., 1] = y - (flat[..., 1] - self.center[1]) * self.zoom
        return spots

    def unproject(self, spots: ArrayLike, box: Box) -> Floats:
        """The (..., 2) places in the world that lie under spots on the screen."""
        return self.center + np.subtract(spots, box.center) * [1, -1] / self.zoom

    def visible(self, box: Box) -> Floats:
        """The lower and upper corner of what `box` shows."""
        return self.unproject([(box.left, box.bottom), (box.right, box.top)], box)

    def _next_goal(self, goal: Floats, extent: Floats, snug: Floats, room: Floats, seconds: float) -> Floats:
        zoom = _zoom(goal, room)
        view = goal.mean(axis=0) + np.c_[[-0.5, 0.5]] * room / zoom
        outside = np.array([extent[0] < view[0], extent[1] > view[1]])
        self._empty_for = self._empty_for + seconds if zoom < _TOO_EMPTY * _zoom(extent, room) else 0.0
        if self._empty_for > _PATIENCE:
            return snug
        if not outside.any():
            return goal
        # Slide where the action leaves room behind it, and draw back only where it does not.
        wanted = snug + outside * np.c_[[-_HEADROOM, _HEADROOM]] * (extent[1] - extent[0])
        half = room / min(zoom, _zoom(wanted, room)) / 2
        center = np.clip(goal.mean(axis=0), wanted[1] - half, wanted[0] + half)
        return np.array([center - half, center + half])


def _zoom(extent: Floats, room: Floats) -> float:
    return float(1 / ((extent[1] - extent[0]) / room).max())

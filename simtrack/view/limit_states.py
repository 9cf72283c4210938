"""Which limits bind in a frame, and which are broken."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.costs import reaches
from simtrack.geometry.obstacles import Obstacle
from simtrack.geometry.paths import Paths
from simtrack.model.frame import Frame, Scene
from simtrack.view.camera import obstacle_extent, plane
from simtrack.view.soft import SoftAssignment, has_soft_assignment

_NEAR = 0.04  # a distance barrier binds within this share of its margin
_ROUNDING = 1e-6
_SAMPLE = 2000  # points enough to tell a typical distance


@dataclass(frozen=True, eq=False)
class LimitStates:
    """The state of every limit in one frame. Failed facilities have no load limits, but are still avoided."""

    scene: Scene
    frame: Frame

    @cached_property
    def paths(self) -> Paths | None:
        """Those along which distance is measured, unless it is straight."""
        return self.scene.paths(self.frame.fleet.positions, self.frame.obstacles)

    @cached_property
    def soft(self) -> SoftAssignment | None:
        """The fractional assignment that the prices hold within the limits, if the frame tells it."""
        known = has_soft_assignment(self.scene, self.frame)
        return SoftAssignment(self.scene, self.frame, self.paths) if known else None

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """The scene's obstacles, as edits have left them."""
        return self.scene.obstacles if self.frame.obstacles is None else self.frame.obstacles

    @cached_property
    def broken(self) -> Flags:
        """(M,) whether the whole load is outside its limits."""
        fleet = self.frame.fleet
        outside = np.maximum(fleet.loads - fleet.max_loads, fleet.min_loads - fleet.loads)
        return (outside > _ROUNDING * fleet.loads.sum()) & ~fleet.failed & fleet.loads.any()

    @cached_property
    def side(self) -> Integers:
        """(M,) 1 where the upper load limit binds or is broken, −1 for the lower one, else 0."""
        fleet, demand = self.frame.fleet, self.frame.demand
        point_loads = demand.weights * demand.consumption
        # A whole load sits at its limit when not even the lightest point could be added, or taken away.
        grain = point_loads.min(where=point_loads > 0, initial=np.inf) * (1 - _ROUNDING)
        if np.isinf(grain):  # there is no demand, or it was not logged
            grain = _ROUNDING * fleet.loads.sum()
        full = fleet.loads + grain > fleet.max_loads
        least = (fleet.loads - grain < fleet.min_loads) & (fleet.min_loads > 0)
        side = np.select(
            [
                self.broken,
                (fleet.prices > 0) & np.isfinite(fleet.max_loads),
                (fleet.prices < 0) & (fleet.min_loads > 0),
                full,
                least,
            ],
            [np.where(fleet.loads > fleet.max_loads, 1, -1), 1, -1, 1, -1],
        )
        return np.where(fleet.absent | ~fleet.loads.any(), 0, side)

    def close_pairs(self) -> list[tuple[int, int, float, bool]]:
        """For each pair at its least separation: the two facilities, that separation, and if it is broken."""
        if self.scene.min_separation is None:
            return []
        positions, least = self.frame.fleet.positions, self.scene.min_separation
        first, second = np.triu_indices(len(positions), 1)
        margins = np.maximum(least[first], least[second])
        gaps = lengths(positions[first] - positions[second])
        return [
            (int(first[k]), int(second[k]), float(margins[k]), bool(gaps[k] < margins[k] * (1 - _ROUNDING)))
            for k in np.flatnonzero(gaps < margins * (1 + _NEAR))
        ]

    def touches(self) -> list[tuple[int, int, bool]]:
        """For each facility that an obstacle holds off: the two of them, and if the clearance is broken."""
        if not self.obstacles:
            return []
        margin = self.scene.min_clearance
        distances = self._distances(slice(None, None, len(self.frame.labels) // _SAMPLE + 1), None)
        unit = max(margin, float(distances.mean()) if len(distances) else 0.0)
        positions = self.frame.fleet.positions
        extents, flat = np.array([obstacle_extent(each) for each in self.obstacles]), plane(positions)
        beyond = np.maximum(extents[:, :1] - flat, flat - extents[:, 1:]).max(axis=2).min(axis=1)
        near = np.flatnonzero(beyond < margin + _NEAR * unit).tolist()
        return [
            (k, j, gap < -_ROUNDING * unit)
            for k in near
            for j, gap in enumerate((self.obstacles[k].distance(positions) - margin).tolist())
            if gap < (-_ROUNDING if self.frame.fleet.failed[j] else _NEAR) * unit
        ]

    def uncovered(self, rows: slice | Integers = slice(None)) -> Flags:
        """For these rows of the demand, whether a point is out of its own facility's range, or has none."""
        labels, reach = self.frame.labels[rows], self.scene.range
        return (
            labels < 0
            if reach is None
            else (labels < 0) | (self._distances(rows, self.paths) > reach.take(labels))
        )

    def _distances(self, rows: slice | Integers, paths: Paths | None) -> Floats:
        """From each point to its own facility; meaningless where it has none."""
        frame = self.frame
        return reaches(frame.demand.positions[rows], frame.fleet.positions, paths, frame.labels[rows])

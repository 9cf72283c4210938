"""The map of one run: its ground, from the cells up to the demand. The fleet is drawn over it."""

from functools import lru_cache

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.model.obstacles import Disc, Polygon
from simtrack.model.palette import Color
from simtrack.view import theme, words
from simtrack.view.box import Box
from simtrack.view.camera import Camera
from simtrack.view.canvas import GAP, Canvas, packed
from simtrack.view.cells import cell_offsets, power_cells
from simtrack.view.dots import draw_dots
from simtrack.view.feeds import Moment

_GRID_SPACING = 130  # at most, in layout units
_LINE_SPREAD = 26


class Chart:
    """One moment of a run, seen by `camera` in `box`."""

    def __init__(
        self, canvas: Canvas, box: Box, camera: Camera, scene: Scene, moment: Moment, colors: list[Color]
    ) -> None:
        self.canvas, self.box, self.camera = canvas, box, camera
        self.scene, self.moment, self.colors = scene, moment, colors
        self.spots = self.project(moment.facilities)
        self.working = np.flatnonzero(~moment.frame.fleet.failed)
        self.notes: list[str] = []
        if moment.demand_missing:
            self.notes.append("the demand was not logged")
        if scene.dimension > 2:
            self.notes.append(f"first 2 of {scene.dimension} dimensions")
        elif scene.dimension == 1:
            self.notes.append("1 dimension; points spread out to be seen")

    def project(self, positions: Floats) -> Floats:
        return self.camera.project(positions, self.box)

    def cells(self) -> None:
        offsets, note = cell_offsets(self.scene, self.moment.frame)
        if offsets is None or not len(self.working):
            return
        self.notes += [note] if note else []
        offsets = offsets[self.working] * self.camera.zoom**2
        cells = power_cells(self.spots[self.working], offsets, self.box.inset(-3, -3))
        borders = []
        for facility, corners in zip(self.working.tolist(), cells, strict=True):
            if len(corners) > 2:
                self.canvas.flood(corners, theme.mix(theme.GROUND, self.colors[facility], theme.CELL_TINT))
                # Two cells run along their border in opposite directions, so one of them is enough.
                ring = corners.tolist()
                for start, end in zip(ring, ring[1:] + ring[:1], strict=True):
                    if (end[0] - start[0]) * 1e-3 > start[1] - end[1]:
                        borders += [start, end, GAP]
        if borders:
            self.canvas.stroke(borders, theme.BORDER, 1.4)

    def grid(self) -> None:
        """Small crosses, fixed in the world, one scale bar apart."""
        step = self._unit()
        spacing = step * self.camera.zoom
        box, pixels = self.box.inset(4, 4), self.canvas.pixels
        x, y = self.project(np.round(self.camera.center / step) * step)
        columns = (
            np.arange(box.left + (x - box.left) % spacing, box.right, spacing) * self.canvas.scale
        ).astype(int)
        rows = (np.arange(box.top + (y - box.top) % spacing, box.bottom, spacing) * self.canvas.scale).astype(
            int
        )
        arm = np.arange(-int(2.5 * self.canvas.scale), int(2.5 * self.canvas.scale) + 1)[:, None]
        pixels[np.ix_(rows, (columns + arm).ravel())] = pixels[np.ix_((rows + arm).ravel(), columns)] = (
            packed(theme.RULE)
        )

    def obstacles(self) -> None:
        touched = self.moment.limits.touched_obstacles() if self.scene.obstacles else {}
        for index, obstacle in enumerate(self.scene.obstacles):
            edge = {None: theme.FAINT, False: theme.BINDING, True: theme.BROKEN}[touched.get(index)]
            width = 1.8 if index in touched else 1.2
            if isinstance(obstacle, Disc):
                center, radius = self.project(obstacle.center), obstacle.radius * self.camera.zoom
                self.canvas.circle(center, radius, theme.OBSTACLE)
                self.canvas.circle(center, radius, edge, width)
                continue
            rings = [self.project(ring) for ring in _oriented_rings(obstacle)]
            self.canvas.shape([ring.clip(-1e5, 1e5) for ring in rings], theme.OBSTACLE)
            self.canvas.stroke(np.vstack([part for ring in rings for part in (ring, GAP)]), edge, width)

    def ranges(self) -> None:
        if self.scene.range is not None:
            for facility in self.working:
                radius = self.scene.range[facility] * self.camera.zoom
                self.canvas.circle(self.spots[facility], radius, self.colors[facility], 1, 0.3)

    def demand(self) -> None:
        frame, spots = self.moment.frame, self.project(self.moment.points)
        if self.scene.dimension == 1:
            spots[:, 1] += _LINE_SPREAD * (2 * (frame.demand.ids * 0.6180339887 % 1) - 1)
        colors = [*self.colors, theme.MUTED]  # the last is for the label −1
        draw_dots(
            self.canvas, spots, frame.labels, self.moment.limits.uncovered, frame.demand.weights, colors
        )

    def captions(self) -> None:
        """The scale bar, and what a viewer must know to read this map."""
        unit, left, y = self._unit(), self.box.left + 18, self.box.bottom - 14
        right = left + unit * self.camera.zoom
        self.canvas.fill(Box(left, y, right, y), theme.MUTED)
        for x in (left, right):
            self.canvas.fill(Box(x, y - 4, x, y + 1), theme.MUTED)
        self.canvas.text(
            words.length(unit, self.scene), ((left + right) / 2, y - 11), theme.MUTED, 11, align=0.5
        )
        room = self.box.right - right - 30
        self.canvas.text(
            " · ".join(self.notes), (self.box.right - 14, y - 2), theme.MUTED, 11, align=1, room=room
        )

    def _unit(self) -> float:
        return words.round_below(_GRID_SPACING / self.camera.zoom)


@lru_cache(256)
def _oriented_rings(polygon: Polygon) -> list[Floats]:
    """Closed rings, with the holes running against the outline."""
    from shapely.geometry.polygon import orient

    shape = orient(polygon.shape)
    return [np.array(ring.coords) for ring in (shape.exterior, *shape.interiors)]

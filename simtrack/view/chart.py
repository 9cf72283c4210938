"""The map of one run at one moment, with its cells, grid, demand points and scale bar."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, capped, lengths
from simtrack.presentation.outlines import DistanceMap, joined
from simtrack.presentation.palette import Color
from simtrack.presentation.units import Units
from simtrack.view import theme, words
from simtrack.view.box import Box
from simtrack.view.camera import Camera
from simtrack.view.canvas import GAP, Canvas, packed
from simtrack.view.cells import cell_offsets, power_cells
from simtrack.view.dots import draw_dots
from simtrack.view.feeds import Moment
from simtrack.view.labels import Labels
from simtrack.view.limit_states import LimitStates

_GRID_SPACING = 130  # at most, in layout units
LINE_SPREAD = 26  # half the height of the band into which one dimension is spread
GOLDEN = 0.6180339887  # its multiples, modulo 1, spread evenly with no pattern
_MOST_RINGS = 60
_TINT_ON_HEAT = 2.5  # among walls, borders alone do not show which rooms belong together
_MOST_DRAWN = 160_000
_MOST_BLENDED = 2_000_000  # points times facilities
_BLEND_STEP = 8  # blended channels are rounded to this, so that their dots can be reused
_MOST_SPREAD = 100  # facilities; more have markers too small to number
_SPREAD_STEPS = 24


class Chart:
    """One moment of a run, seen by `camera` in `box`. `spots` are the facilities' places on the screen.

    `on_land` says that land and water are drawn beneath, and `on_heat` a heat map. `selected` is the facility
    that the viewer has picked, and `focus` the one on which the method is explained. Layers leave `notes`
    for the foot of the map, and `labels` for their marks.
    """

    def __init__(
        self,
        canvas: Canvas,
        box: Box,
        camera: Camera,
        moment: Moment,
        colors: list[Color],
        hidden: Collection[str],
        selected: int | None,
    ) -> None:
        self.canvas, self.box, self.camera = canvas, box, camera
        self.scene = scene = moment.scene
        self.moment, self.colors, self.selected = moment, colors, selected
        wanted = ("blend" not in hidden or moment.annealing) and moment.dot_count > 0
        self._blending = wanted and moment.limits.soft is not None
        self.spots = self.project(moment.facilities)
        self.working = np.flatnonzero(~moment.frame.fleet.absent)
        self.focus = (
            selected
            if selected is not None and selected in self.working
            else int(moment.frame.fleet.absent.argmin())
        )
        self.labels = Labels(box)
        self.labels.keep_clear(self.marks, self.radius)
        self.on_land = bool(scene.land) and "land" not in hidden
        self.on_heat = bool(scene.grids) and "demand" not in hidden
        self.notes: list[str] = []
        if scene.projection is not None:
            self.notes.append(f"centre {words.place_name(scene, camera.center, 2)}, north up")
        if self.on_land and scene.land_credit:
            self.notes.append(f"coast: {scene.land_credit}")
        if moment.demand_missing:
            self.notes.append("the demand was not logged")
        if scene.dimension > 2:
            self.notes.append(f"first 2 of {scene.dimension} dimensions")
        elif scene.dimension == 1:
            self.notes.append("1 dimension; points spread out to be seen")

    def project(self, positions: Floats) -> Floats:
        return self.camera.project(positions, self.box)

    @cached_property
    def radius(self) -> float:
        """That of a marker. It is smaller on a small map, and among many facilities."""
        side = math.sqrt(self.box.width * self.box.height)
        return min(max(round(side / max(13 * math.sqrt(self.scene.count), min(55, side / 7))), 3), 11)

    @cached_property
    def marks(self) -> Floats:
        """Where the markers are drawn: at the `spots`, but pushed apart where they would hide each other."""
        count, gap = len(self.spots), 2.6 * self.radius
        if count > _MOST_SPREAD:
            return self.spots
        crowded = (lengths(self.spots[:, None] - self.spots) < gap).sum(axis=1) > 1
        if not crowded.any():
            return self.spots
        # Those on the very same spot each have a direction of their own.
        turns = math.tau * GOLDEN * np.arange(count)
        marks = self.spots + 0.5 * crowded[:, None] * np.c_[np.cos(turns), np.sin(turns)]
        for _ in range(_SPREAD_STEPS):
            offsets = marks[:, None] - marks
            apart = np.maximum(lengths(offsets), 1e-9)[..., None]
            pushes = (offsets * np.maximum(gap / apart - 1, 0)).sum(axis=1)
            marks += capped(pushes / 4, np.full(count, gap / 4))
        return marks

    @cached_property
    def distances(self) -> DistanceMap | None:
        """Those from the working facilities, where they go round walls."""
        if (paths := self.moment.limits.paths) is None or not len(self.working):
            return None
        view, domain = self.camera.visible(self.box), self.scene.domain
        if domain is not None and np.ptp(within := view.clip(*domain.box), axis=0).all():
            view = within
        return DistanceMap(paths, self.moment.facilities[self.working], view)

    def cells(self) -> None:
        """The cells' borders, and their tints where they would hide nothing. A blend replaces both."""
        offsets, note = cell_offsets(self.scene, self.moment.frame)
        if offsets is None or not len(self.working) or (self._blending and not self.on_heat):
            return
        self.notes += [note] if note else []
        plain = not (self.on_land or self.on_heat)
        cut = self._straight_cells if self.distances is None else self._bent_cells
        borders = cut(offsets[self.working], plain)
        if len(borders) and plain:
            self.canvas.stroke(borders, theme.BORDER, 1.4)
        elif len(borders):
            self.canvas.stroke(borders, theme.TEXT, 1.1, 0.45 if self.on_heat else 0.2)

    def _bent_cells(self, offsets: Floats, plain: bool) -> Any:
        """As `_straight_cells`, round the walls."""
        assert self.distances is not None
        cells = self.distances.cells(offsets)
        for facility, (rings, _) in zip(self.working.tolist(), cells, strict=True):
            if rings and not self.on_land:
                color, share = self.colors[facility], theme.CELL_TINT * (1 if plain else _TINT_ON_HEAT)
                self.canvas.polygons(self.project(joined(rings)), color, share)
        return self.project(joined([line for _, lines in cells for line in lines]))

    def _straight_cells(self, offsets: Floats, plain: bool) -> Any:
        """Tint the cells if the ground is `plain`, and give their borders on the screen."""
        cells = power_cells(self.spots[self.working], offsets * self.camera.zoom**2, self.box.inset(-3, -3))
        borders = []
        for facility, corners in zip(self.working.tolist(), cells, strict=True):
            if len(corners) > 2:
                if plain:
                    tint = theme.mix(theme.GROUND, self.colors[facility], theme.CELL_TINT)
                    self.canvas.flood(corners, tint)
                # Two cells run along their border in opposite directions, so one of them is enough.
                ring = corners.tolist()
                for start, end in zip(ring, ring[1:] + ring[:1], strict=True):
                    if (end[0] - start[0]) * 1e-3 > start[1] - end[1]:
                        borders += [start, end, GAP]
        return borders

    def grid(self) -> None:
        """Small crosses, fixed in the world, one scale bar apart."""
        if self.on_land or self.on_heat:
            return
        step = self._scale_bar()
        spacing = step * self.camera.zoom
        box, pixels = self.box.inset(4, 4), self.canvas.pixels
        x, y = self.project(np.round(self.camera.center / step) * step)
        columns = np.arange(box.left + (x - box.left) % spacing, box.right, spacing)
        rows = np.arange(box.top + (y - box.top) % spacing, box.bottom, spacing)
        columns, rows = ((each * self.canvas.scale).astype(int) for each in (columns, rows))
        arm = np.arange(-int(2.5 * self.canvas.scale), int(2.5 * self.canvas.scale) + 1)[:, None]
        pixels[np.ix_(rows, (columns + arm).ravel())] = packed(theme.RULE)
        pixels[np.ix_((rows + arm).ravel(), columns)] = packed(theme.RULE)

    def demand(self) -> None:
        """The points, and a ring spreading from each event that has just arrived."""
        frame, rows = self.moment.frame, self._drawn_rows()
        spots = self.project(self.moment.points(rows))
        if self.scene.dimension == 1:
            spots[:, 1] += LINE_SPREAD * (2 * (frame.demand.ids[rows] * GOLDEN % 1) - 1)
        colors = [*self.colors, theme.MUTED]  # the last is for the label −1
        uncovered = self.moment.limits.uncovered(rows)
        labels = frame.labels[rows]
        if self._blending:
            labels, colors = self._blended(rows)
            uncovered &= not self.moment.annealing
        draw_dots(self.canvas, spots, labels, uncovered, frame.demand.weights[rows], colors)
        arrived, ages = self.moment.arrivals()
        rings = list(zip(self.project(self.moment.points(arrived)), ages.tolist(), strict=True))
        for spot, age in rings[-_MOST_RINGS:]:
            self.canvas.circle(spot, 4 + 16 * (1 - (1 - age) ** 2), theme.ARRIVAL, 1.5, 1 - age)

    def _blended(self, rows: slice | Integers) -> tuple[Integers, list[Color]]:
        """For each point, the facilities' colours mixed by its soft assignment, as an index into a list."""
        moment, own = self.moment, np.array(self.colors, float)
        assert moment.limits.soft is not None
        mixed = moment.limits.soft.averaged(own, rows)
        # Stages are few and far apart, so the colours glide from one to the next.
        if moment.annealing and moment.share and (later := LimitStates(self.scene, moment.following).soft):
            mixed += moment.share * (later.averaged(own, rows) - mixed)
        channels = np.minimum(np.rint(mixed / _BLEND_STEP).astype(int) * _BLEND_STEP, 255)
        codes, labels = np.unique(channels @ [1 << 16, 1 << 8, 1], return_inverse=True)
        return labels, [(code >> 16, code >> 8 & 255, code & 255) for code in codes.tolist()]

    def _drawn_rows(self) -> slice | Integers:
        """The rows of the points to draw: all, unless so many are in view that they would hide each other."""
        rows, count = self.moment.dots, self.moment.dot_count
        most = min(_MOST_DRAWN, _MOST_BLENDED // self.scene.count) if self._blending else _MOST_DRAWN
        if count <= most or not isinstance(rows, slice):
            return rows
        sample, (low, high) = self.moment.points(slice(None, None, 200)), self.camera.visible(self.box)
        in_view = count * ((low <= sample) & (sample <= high)).all(axis=1).mean()
        # A power of two, so that the same points stay as the view changes.
        stride = 2 ** math.ceil(math.log2(max(in_view / most, 1)))
        self.notes += [f"1 point in {stride} is drawn"] if stride > 1 else []
        return slice(None, None, stride)

    def captions(self) -> None:
        """The scale bar, and what a viewer must know to read this map."""
        unit, left, y = self._scale_bar(), self.box.left + 18, self.box.bottom - 11
        right, ink = left + unit * self.camera.zoom, theme.TEXT if self.on_land else theme.MUTED
        self.canvas.fill(Box(left, y, right, y), ink)
        for x in (left, right):
            self.canvas.fill(Box(x, y - 4, x, y + 1), ink)
        taken = self.canvas.text(Units.of(self.scene).length(unit), (right + 8, y - 2), ink, 11)
        room = self.box.right - right - taken - 40
        self.canvas.text(" · ".join(self.notes), (self.box.right - 14, y - 2), ink, 11, align=1, room=room)

    def _scale_bar(self) -> float:
        """A round length in the unit that people read."""
        longest = _GRID_SPACING / self.camera.zoom
        size = Units.of(self.scene).length_unit(longest)[0]
        return size * words.round_below(longest / size)

"""One run in one part of the picture: its map and its numbers."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.model.frame import Frame
from simtrack.presentation.palette import facility_colors
from simtrack.view import errands, fields, fleet, method, terrain, theme
from simtrack.view.box import Box, Spot
from simtrack.view.camera import Camera
from simtrack.view.canvas import Canvas
from simtrack.view.cards import draw_badge, draw_inspector
from simtrack.view.chart import Chart
from simtrack.view.feeds import Feed, Moment
from simtrack.view.loads import LoadBar
from simtrack.view.options import METHOD_LAYERS
from simtrack.view.panel import KEY_HEIGHT, draw_sidebar, draw_strip

_CLICK_REACH = 22
_TOOLBAR = 32
_STATUS_ALARMS = {"relaxed": "recovering a broken barrier", "fallback": "the QP failed; the fleet falls back"}
# From the bottom up, over the land and the heat map.
_LAYERS: dict[str, Callable[[Chart], None]] = {
    "cells": Chart.cells,
    "grid": Chart.grid,
    "contours": method.draw_contours,
    "domain": terrain.draw_domain,
    "obstacles": terrain.draw_obstacles,
    "drift": fields.draw_drift,
    "sensing": fleet.draw_sensing,
    "ranges": fleet.draw_ranges,
    "links": fleet.draw_links,
    "demand": Chart.demand,
    "trails": fleet.draw_trails,
    "plans": fleet.draw_plans,
    "pulses": fleet.draw_pulses,
    "arrows": fleet.draw_arrows,
    "errands": errands.draw_errands,
    "minimum": method.draw_minima,
    "spring": method.draw_springs,
    "feedback": method.draw_feedback,
    "separations": fleet.draw_separations,
    "names": fleet.draw_names,
    "labels": method.draw_labels,
}


class Pane:
    """A run, the camera on it, and the facility that the viewer has picked. `title` tells it from others.

    `moment` is the one last drawn, with the facilities at `spots` and their loads on `bars`. `has_key` says
    that the panel has room to explain the method's marks.
    """

    def __init__(self, feed: Feed, camera: Camera, title: str = "") -> None:
        self.feed, self.camera, self.title = feed, camera, title
        self.selected: int | None = None
        self.moment: Moment | None = None
        self.map = Box(0, 0, 0, 0)
        self._heading = self.toolbar = self.map
        self._panel: Box | None = None
        self.has_key = False
        self.colors = facility_colors(feed.scene.count)
        self._peak_density = 0.0
        self._beside: dict[str, Box] = {}
        self.spots = np.empty((0, 2))
        self.bars: list[LoadBar] = []

    def place(self, box: Box, with_panel: bool, with_tools: bool) -> None:
        """Share `box` out: the panel is beside a run that is alone, and under one with a title."""
        self.map, self._panel, self.has_key = box, None, False
        if self.title:
            self._heading, self.map = box.split_y(32)
            if with_panel and box.height > 280 and box.width > 300:
                self.map, self._panel = self.map.split_y(-min(0.28 * box.height, 150))
        elif with_panel and box.width > box.height:
            self.map, self._panel = box.split_x(-min(max(0.25 * box.width, 240), 296))
            self.has_key = box.height > KEY_HEIGHT
        elif with_panel:
            self.map, self._panel = box.split_y(-150)
        self.toolbar, self.map = self.map.split_y(_TOOLBAR * with_tools)

    def share_map(self, frame: Frame, hidden: Collection[str]) -> None:
        """After `place`, give part of the map's room to maps of the belief and the age, if there are any."""
        fields = {"belief": frame.belief, "age": frame.ages}
        names = [name for name, values in fields.items() if values is not None and name not in hidden]
        shape = (len(names) + 1, 1) if self.map.width > self.map.height else (1, len(names) + 1)
        self.map, *others = self.map.grid(*shape) if names else [self.map]
        self._beside = dict(zip(names, others, strict=True))

    def draw(self, canvas: Canvas, moment: Moment, hidden: Collection[str], others: Sequence[Floats]) -> None:
        """Draw `moment`, beside the histories of the `others` in the picture."""
        scene = self.feed.scene
        explaining = not set(METHOD_LAYERS) <= set(hidden)
        caption = method.annealing_caption(moment) or (method.shortfall(moment) if explaining else "")
        if moment.annealing:  # no point has a facility of its own yet
            hidden = {*hidden, "cells", "ranges"}
        chart = Chart(canvas, self.map, self.camera, moment, self.colors, hidden, self.selected)
        self.spots, self.moment = chart.marks, moment
        with canvas.clipped(self.map):
            self._draw_layers(chart, hidden)
            if (alarm := _alarm(moment)) or caption:
                top = self.map.center[0], self.map.top + 24
                draw_badge(
                    canvas, top, alarm or caption, theme.BROKEN if alarm else theme.RULE, self.map.width
                )
            if self.selected is not None:
                draw_inspector(canvas, self.map, scene, moment, self.selected, self.colors[self.selected])
        for name, box in self._beside.items():
            with canvas.clipped(box):
                beside = Chart(canvas, box, self.camera, moment, self.colors, hidden, self.selected)
                self._draw_beside(beside, name)
        at = self._heading.left + 18, self._heading.center[1]
        taken = canvas.text(self.title, at, theme.TEXT, 14, bold=True, room=self._heading.width - 30)
        if self.title and moment.forecast:
            room = self._heading.width - taken - 44
            after = at[0] + taken + 14, at[1] + 1
            canvas.text(f"forecast: {moment.forecast}", after, theme.MUTED, room=room)
        if self._panel is None:
            self.bars = []
        elif self._panel.left > self.map.left:
            self.bars = draw_sidebar(canvas, self._panel, scene, moment, self.colors, hidden)
        else:
            self.bars = draw_strip(canvas, self._panel, scene, moment, self.colors, others, hidden)

    def facility_at(self, point: Spot) -> int | None:
        """The facility whose marker or load bar was last drawn under `point`."""
        if self.map.holds(point) and len(self.spots):
            distances = lengths(self.spots - point)
            return int(distances.argmin()) if distances.min() < _CLICK_REACH else None
        return next((facility for facility, bar in enumerate(self.bars) if bar.slot.holds(point)), None)

    def _draw_beside(self, chart: Chart, name: str) -> None:
        box = chart.box
        if chart.on_land:
            terrain.draw_land(chart)
        else:
            chart.canvas.fill(box, theme.GROUND)
        title = fields.draw_ages(chart) if name == "age" else fields.draw_belief(chart, self._peak_density)
        terrain.draw_domain(chart)
        terrain.draw_obstacles(chart)
        fleet.draw_markers(chart)
        top = chart.project(np.concatenate([grid.box for grid in chart.scene.grids]))[:, 1].min()
        spot = box.center[0], max(top - 30, box.top + 14)
        chart.canvas.text(title, spot, theme.MUTED, align=0.5, room=box.width)

    def _draw_layers(self, chart: Chart, hidden: Collection[str]) -> None:
        if chart.on_land:
            terrain.draw_land(chart)
        else:
            chart.canvas.fill(self.map, theme.GROUND)
        if chart.on_heat:
            self._peak_density = fields.draw_density(chart, self._peak_density)
        for name, draw in _LAYERS.items():
            if name not in hidden:
                draw(chart)
        fleet.draw_markers(chart)
        chart.captions()


def _alarm(moment: Moment) -> str:
    metrics = moment.frame.metrics
    alarms = [_STATUS_ALARMS[metrics.status]] if metrics.status in _STATUS_ALARMS else []
    if metrics.overload == np.inf:
        alarms.append("overload: no facility can take the demand")
    elif metrics.overload > 0:
        alarms.append(f"overload: the demand misses the limits by {100 * metrics.overload:.3g}%")
    if moment.frame.fleet.failed.all():
        alarms.append("every facility has failed")
    return " · ".join(alarms)

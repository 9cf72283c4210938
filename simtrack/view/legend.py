"""The key to the map. It lists what these runs can show, in as many lines as it is given."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import numpy as np

from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color, facility_colors
from simtrack.view import symbols, theme
from simtrack.view.box import Box, Spot
from simtrack.view.canvas import Canvas
from simtrack.view.dots import MOST_STAMPED
from simtrack.view.errands import battery_symbol, charger_symbol, task_symbol
from simtrack.view.feeds import Moment

LINE = 20
_COLOR = facility_colors(1)[0]
_SYMBOL, _SPACE = 22, 14

LegendEntry: TypeAlias = tuple[str, Callable[[Spot], None]]


def legend_entries(
    canvas: Canvas, scenes: Sequence[Scene], moments: Sequence[Moment], hidden: Collection[str]
) -> list[LegendEntry]:
    """The name of each mark that may appear, and a function that draws a sample of it."""
    fleets = [moment.frame.fleet for moment in moments]
    upper = any(np.isfinite(fleet.max_loads[~fleet.absent]).any() for fleet in fleets)
    lower = any(fleet.min_loads.any() for fleet in fleets)
    broken = any(moment.limits.broken.any() for moment in moments)
    ranged = any(scene.range is not None for scene in scenes)
    apart = any(scene.min_separation is not None for scene in scenes)
    moving = any(scene.duration for scene in scenes)
    forward = any(np.nan_to_num(fleet.feedforward).any() for fleet in fleets)
    planned = any(moment.frame.plans is not None or moment.forecast for moment in moments)
    drifting = any(moment.frame.drift is not None for moment in moments)
    dots = any(not scene.grids or moment.dot_count for scene, moment in zip(scenes, moments, strict=True))
    charged = any(scene.chargers is not None for scene in scenes)
    crowded = moments[0].dot_count > MOST_STAMPED

    def having(field: str) -> bool:
        return any(getattr(scene, field) for scene in scenes)

    def line(at: Spot) -> list[Spot]:
        return [(at[0] - 7, at[1]), (at[0] + 7, at[1])]

    def swatch(at: Spot, colors: list[Color]) -> None:
        parts = Box(*at, *at).inset(-8, -5).grid(len(colors), 1)
        for part, color in zip(parts, colors, strict=True):
            canvas.fill(part, color)

    def joined(at: Spot, color: Color, width: float) -> None:
        canvas.stroke(line(at), color, width)
        for end in line(at):
            canvas.circle(end, 2.6, _COLOR)

    def uncovered(at: Spot) -> None:
        canvas.circle(at, 3, theme.FAINT if crowded else _COLOR, 0 if crowded else 1.1)

    def arrow(color: Color, width: float) -> Callable[[Spot], None]:
        return lambda at: symbols.arrow(canvas, at, (17, 0), -8, color, width)

    def vehicle(at: Spot) -> None:
        radius, heading = (6, np.nan) if scenes[0].model == "point" else (4.2, 0.0)
        hub = symbols.body(canvas, at, radius, _COLOR, scenes[0].model, heading)
        canvas.circle(at, hub, theme.lifted(_COLOR))

    # Whether it can appear, the layer that it is on, its name, and its sample.
    entries: list[tuple[bool, str, str, Callable[[Spot], None]]] = [
        (dots, "demand", "demand", lambda at: canvas.circle(at, 2.8, _COLOR)),
        (having("grids"), "demand", "density", lambda at: swatch(at, theme.heat_ramp(8))),
        (having("event_groups"), "demand", "new event", lambda at: canvas.circle(at, 6, theme.ARRIVAL, 1.3)),
        (dots and ranged and not moments[0].annealing, "demand", "out of range", uncovered),
        (True, "", symbols.VEHICLE_NAMES.get(scenes[0].model, "facility"), vehicle),
        (
            having("task_groups"),
            "errands",
            "task",
            lambda at: task_symbol(canvas, at, 5, theme.ARRIVAL, True),
        ),
        (
            having("task_groups"),
            "errands",
            "busy",
            lambda at: task_symbol(canvas, at, 7, theme.ARRIVAL, False),
        ),
        (charged, "errands", "charge", lambda at: battery_symbol(canvas, at, 7, 0.7)),
        (charged, "errands", "charger", lambda at: charger_symbol(canvas, at, 7)),
        (planned, "plans", "plan", lambda at: symbols.plan(canvas, np.array(line(at)), _COLOR)),
        (upper, "", "at max load", lambda at: symbols.marker(canvas, at, 5.5, _COLOR, 1)),
        (lower, "", "at min load", lambda at: symbols.marker(canvas, at, 5.5, _COLOR, -1)),
        (having("land"), "land", "land", lambda at: swatch(at, [theme.LAND])),
        (drifting, "drift", "wind or current", arrow(theme.DRIFT, 1.2)),
        (
            having("radio_range") or having("radio_sight"),
            "links",
            "radio link",
            lambda at: joined(at, theme.LINK, 1.3),
        ),
        (having("sensing_range"), "sensing", "sensing", lambda at: symbols.sensing(canvas, at, 7, _COLOR)),
        (moving, "arrows", "velocity", arrow(theme.lifted(_COLOR), 3)),
        (moving and forward, "arrows", "feedforward", arrow(theme.TEXT, 1.2)),
        (
            ranged and not moments[0].annealing,
            "ranges",
            "range",
            lambda at: canvas.circle(at, 7, _COLOR, 1, 0.5),
        ),
        (apart, "", "at min separation", lambda at: joined(at, theme.BINDING, 2)),
        (broken, "", "limit broken", lambda at: symbols.marker(canvas, at, 4.5, _COLOR, 1, True)),
    ]
    return [(name, draw) for possible, layer, name, draw in entries if possible and layer not in hidden]


def wrap_legend(canvas: Canvas, entries: Sequence[LegendEntry], room: float) -> list[list[LegendEntry]]:
    """The entries, in lines no wider than `room`."""
    lines: list[list[LegendEntry]] = [[]]
    x = 0.0
    for entry in entries:
        width = _SYMBOL + canvas.width(entry[0], 11)
        if x + width > room and lines[-1]:
            lines.append([])
            x = 0
        lines[-1].append(entry)
        x += width + _SPACE
    return lines


def draw_legend(canvas: Canvas, box: Box, lines: Sequence[Sequence[LegendEntry]], content: object) -> None:
    """Draw the lines in the middle of `box`. They are copied while their names and `content` are the same."""

    def draw() -> None:
        for row, entries in enumerate(lines):
            x, y = box.left, box.center[1] + (row - (len(lines) - 1) / 2) * LINE
            for name, sample in entries:
                sample((x + 8, y))
                x += _SYMBOL + _SPACE + canvas.text(name, (x + _SYMBOL, y), theme.MUTED, 11)

    canvas.keep(box.inset(-6, 0), (content, [[name for name, _ in line] for line in lines]), draw)

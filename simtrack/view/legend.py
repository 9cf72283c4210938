"""The key to the map, in one line. It lists what this run can show, as far as there is room."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from simtrack.model.frame import Scene
from simtrack.model.palette import facility_colors
from simtrack.view import symbols, theme
from simtrack.view.box import Box, Point
from simtrack.view.canvas import Canvas
from simtrack.view.dots import MOST_STAMPED
from simtrack.view.feeds import Moment

_COLOR = facility_colors(1)[0]


def draw_legend(
    canvas: Canvas, box: Box, scenes: Sequence[Scene], moments: Sequence[Moment], hidden: Collection[str]
) -> None:
    fleets = [moment.frame.fleet for moment in moments]
    upper = any(np.isfinite(fleet.max_loads).any() for fleet in fleets)
    lower = any(fleet.min_loads.any() for fleet in fleets)
    broken = any(moment.limits.broken.any() for moment in moments)
    ranged = any(scene.range is not None for scene in scenes)
    apart = any(scene.min_separation is not None for scene in scenes)
    arrows = "arrows" not in hidden and any(scene.duration for scene in scenes)
    forward = any(np.nan_to_num(fleet.feedforward).any() for fleet in fleets)
    crowded = len(moments[0].points) > MOST_STAMPED

    def uncovered(at: Point) -> None:
        canvas.circle(at, 3, theme.FAINT if crowded else _COLOR, 0 if crowded else 1.1)

    def separation(at: Point) -> None:
        ends = [(at[0] - 6, at[1]), (at[0] + 6, at[1])]
        canvas.stroke(ends, theme.BINDING, 2)
        for end in ends:
            canvas.circle(end, 3, _COLOR)

    entries: list[tuple[bool, str, Callable[[Point], None]]] = [
        (True, "demand", lambda at: canvas.circle(at, 2.8, _COLOR)),
        (ranged, "out of range", uncovered),
        (True, "facility", lambda at: canvas.circle(at, 6, theme.lifted(_COLOR))),
        (upper, "at max load", lambda at: symbols.marker(canvas, at, 5.5, _COLOR, 1)),
        (lower, "at min load", lambda at: symbols.marker(canvas, at, 5.5, _COLOR, -1)),
        (arrows, "velocity", lambda at: symbols.arrow(canvas, at, (17, 0), -8, theme.lifted(_COLOR), 3)),
        (
            arrows and forward,
            "feedforward",
            lambda at: symbols.arrow(canvas, at, (17, 0), -8, theme.TEXT, 1.2),
        ),
        (apart, "at min separation", separation),
        (ranged and "ranges" not in hidden, "range", lambda at: canvas.circle(at, 7, _COLOR, 1, 0.5)),
        (broken, "limit broken", lambda at: symbols.marker(canvas, at, 4.5, _COLOR, 1, True)),
    ]
    shown = [(name, draw) for wanted, name, draw in entries if wanted]

    def draw_all() -> None:
        x, y = box.left, box.center[1]
        for name, draw in shown:
            if x + 22 + canvas.width(name, 11) <= box.right:
                draw((x + 8, y))
                x += 36 + canvas.text(name, (x + 22, y), theme.MUTED, 11)

    canvas.keep(box.inset(-6, 0), (crowded, [name for name, _ in shown]), draw_all)

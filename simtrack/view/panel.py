"""The numbers beside a map, or beneath it when several runs share the picture."""

import math
from collections.abc import Sequence

import numpy as np

from simtrack.model.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.model.palette import Color
from simtrack.view import symbols, theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import STAGE_SECONDS, Moment
from simtrack.view.loads import TALLEST_ROW, draw_loads

_HEADING = 22
_EVENT_ROW = 34
_GAP = 14
_STAGES_AT_A_TIME = 20


def draw_sidebar(canvas: Canvas, box: Box, scene: Scene, moment: Moment, colors: list[Color]) -> list[Box]:
    """Headline figures, loads, cost and events from top to bottom. Returns where each load bar is."""
    figures, rest = box.inset(18, 12).split_y(58)
    x = figures.left
    for name, value, share in _figures(scene, moment):
        _heading(canvas, figures._replace(left=x), name)
        size = 20 if canvas.width(value, 20) < share * figures.width - 8 else 15
        canvas.text(value, (x, figures.top + 32), theme.TEXT, size)
        x += share * figures.width
    if rest.height > 340:
        rows = 3 if rest.height > 600 else 2 if rest.height > 440 else 1
        rest, events = rest.split_y(-_HEADING - rows * _EVENT_ROW)
        _events(canvas, _heading(canvas, events, "events"), scene, moment, rows)
        rest = rest.split_y(-_GAP)[0]
    loads, costs = rest.split_y(min(_HEADING + scene.count * TALLEST_ROW, 0.6 * rest.height))
    draw_costs(
        canvas,
        _heading(canvas, costs.split_y(_GAP)[1], "cost over time" if scene.duration else "cost by stage"),
        scene,
        moment.costs,
    )
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def draw_strip(
    canvas: Canvas, box: Box, scene: Scene, moment: Moment, colors: list[Color], others: Sequence[Floats]
) -> list[Box]:
    """Loads and cost from left to right, with the `others`' costs behind. Returns where each load bar is."""
    inner = box.inset(18, 8)
    loads, costs = inner.split_x(0.4 * inner.width)
    costs = costs.split_x(22)[1]
    canvas.text(
        words.cost(moment.frame.metrics.cost, scene), (costs.right, costs.top + 9), theme.TEXT, 16, align=1
    )
    draw_costs(canvas, _heading(canvas, costs, "cost"), scene, moment.costs, others)
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def _figures(scene: Scene, moment: Moment) -> list[tuple[str, str, float]]:
    metrics = moment.frame.metrics
    figures = [("cost", words.cost(metrics.cost, scene), 0.42 if scene.projection else 0.3)]
    if scene.range is not None:
        # Rounded down, so that 100% means all.
        covered = f"{math.floor(100 * metrics.covered + 1e-9)}%" if math.isfinite(metrics.covered) else "–"
        figures.append(("covered", covered, 0.3 if scene.projection else 0.35))
    return [
        *figures,
        ("points", words.number(math.nan if moment.demand_missing else len(moment.points)), 0.38),
    ]


def _heading(canvas: Canvas, box: Box, name: str) -> Box:
    canvas.text(name.upper(), (box.left, box.top + 9), theme.MUTED, 10, room=box.width)
    return box.split_y(_HEADING)[1]


def _events(canvas: Canvas, box: Box, scene: Scene, moment: Moment, rows: int) -> None:
    if not moment.events:
        canvas.text("none yet", (box.left, box.top + 8), theme.FAINT, 11)
    for row, (t, event) in enumerate(moment.events[: -rows - 1 : -1]):
        y = box.top + 7 + row * _EVENT_ROW
        when = words.clock(t, scene.duration) if scene.duration else ""
        taken = canvas.text(when, (box.right, y), theme.FAINT, 11, align=1)
        name = event.kind if event.facility is None else f"{event.kind}, facility {event.facility}"
        canvas.text(name, (box.left, y), symbols.event_color(event), room=box.width - taken - 8)
        canvas.text(event.detail, (box.left, y + 15), theme.MUTED, 11, room=box.width + 10)


def draw_costs(canvas: Canvas, box: Box, scene: Scene, costs: Floats, others: Sequence[Floats] = ()) -> None:
    """Plot rows of (clock, cost) from zero up. The `others`, of runs beside this one, are drawn faintly."""
    every = np.concatenate([costs, *others])
    block = _STAGES_AT_A_TIME * STAGE_SECONDS
    span = max(scene.duration or block * (1 + costs[-1, 0] // block), every[:, 0].max())
    top = _ceiling(1.05 * every[:, 1].max(where=np.isfinite(every[:, 1]), initial=0))
    area = Box(box.left, box.top + 16, box.right, box.bottom - 16)
    for y in (area.top, area.center[1], area.bottom):
        canvas.fill(Box(area.left, y, area.right, y), theme.RULE)
    canvas.text(words.cost(top, scene), (area.left, area.top - 8), theme.FAINT, 10)
    end = words.clock(span, span) if scene.duration else f"{round(span / STAGE_SECONDS)} stages"
    canvas.text("0", (area.left, area.bottom + 9), theme.FAINT, 10)
    canvas.text(end, (area.right, area.bottom + 9), theme.FAINT, 10, align=1)

    def placed(rows: Floats) -> Floats:
        return rows * [area.width / span, -area.height / top] + [area.left, area.bottom]

    for rows in others:
        canvas.stroke(placed(rows), theme.FAINT, 1.2)
    line = placed(costs)
    under = np.vstack(
        [(line[0, 0], area.bottom), np.nan_to_num(line, nan=area.bottom), (line[-1, 0], area.bottom)]
    )
    canvas.shape([under], theme.MUTED, 0.12)
    canvas.stroke(line, theme.TEXT, 1.5)
    if np.isfinite(line[-1]).all():
        canvas.circle(line[-1], 3, theme.TEXT)


def _ceiling(value: float) -> float:
    """A round number at or above `value`, which seldom changes as `value` creeps up."""
    if value <= 1e-300:
        return 1.0
    step = words.round_below(value / 2)
    return step * math.ceil(value / step)

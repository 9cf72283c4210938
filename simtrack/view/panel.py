"""The numbers beside a map, or beneath it when several runs share the picture."""

import math
from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color
from simtrack.presentation.units import Units
from simtrack.view import symbols, theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.errands import waiting_tasks
from simtrack.view.feeds import STAGE_SECONDS, Moment
from simtrack.view.loads import TALLEST_ROW, LoadBar, draw_loads

_HEADING = 22
_EVENT_ROW = 34
_GAP = 14
_STAGES_AT_A_TIME = 20
_NOTABLE_MISS = 0.01  # of the demand; less is a few points on a border


def draw_sidebar(
    canvas: Canvas, box: Box, scene: Scene, moment: Moment, colors: list[Color]
) -> list[LoadBar]:
    """Headline figures, loads, plot and events from top to bottom. Returns where each load bar is."""
    figures, rest = box.inset(18, 12).split_y(58)
    _draw_figures(canvas, figures, _figures(scene, moment))
    if (network := _network_figures(moment)) and rest.height > 400:
        figures, rest = rest.split_y(58)
        _draw_figures(canvas, figures, network)
    if rest.height > 340:
        rows = 3 if rest.height > 600 else 2 if rest.height > 440 else 1
        rest, events = rest.split_y(-_HEADING - rows * _EVENT_ROW)
        _events(canvas, _heading(canvas, events, "events"), scene, moment, rows)
        rest = rest.split_y(-_GAP)[0]
    loads, plot = rest.split_y(min(_HEADING + scene.count * TALLEST_ROW, 0.6 * rest.height))
    title = f"{words.Headline.of(scene).name} {'over time' if scene.duration else 'by stage'}"
    _plot(canvas, _heading(canvas, plot.split_y(_GAP)[1], title), scene, moment.history)
    # The bars are the judge's assignment, which keeps the limits whatever the controller does.
    if (missed := moment.frame.metrics.own_violation) >= _NOTABLE_MISS:
        at, room = (loads.right, loads.top + 9), loads.width - canvas.width("LOADS AND LIMITS", 10) - 8
        canvas.text(f"own cells miss by {missed:.0%}", at, theme.MUTED, 10, align=1, room=room)
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def draw_strip(
    canvas: Canvas, box: Box, scene: Scene, moment: Moment, colors: list[Color], others: Sequence[Floats]
) -> list[LoadBar]:
    """Loads and plot from left to right, with the `others`' plots behind. Returns where each load bar is."""
    inner = box.inset(18, 8)
    loads, plot = inner.split_x(0.4 * inner.width)
    plot = plot.split_x(22)[1]
    headline = words.Headline.of(scene)
    if moment.means is None or not scene.duration:
        figures = [("", headline.text(headline.values(moment.history[-1:])[0]))]
    else:  # one moment says little about which run is better
        travel = words.length(moment.travel, headline.units)
        figures = [("travel", travel), ("mean", headline.text(headline.values(moment.means)[0]))]
    right, y = plot.right, plot.top + 9
    for name, value in figures:
        width = max(canvas.width(value, 15), 38) + 5
        if right - width - canvas.width(name, 10) > plot.left + canvas.width(headline.name.upper(), 10):
            canvas.text(value, (right, y), theme.TEXT, 15, align=1)
            right -= width + 14 + canvas.text(name, (right - width, y + 1), theme.MUTED, 10, align=1)
    _plot(canvas, _heading(canvas, plot, headline.name), scene, moment.history, others)
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def _figures(scene: Scene, moment: Moment) -> list[tuple[str, str]]:
    """The names and values of the headline figures. On a map, the share covered comes first."""
    headline = words.Headline.of(scene)
    figures = {headline.name: headline.text(headline.values(moment.history[-1:])[0])}
    if scene.range is not None:
        covered = {"covered": words.percent(moment.frame.metrics.covered)}
        figures = covered | figures if scene.projection else figures | covered
    if scene.task_groups:
        figures["tasks waiting"] = words.number(len(waiting_tasks(moment.frame)))
    elif moment.dot_count or not scene.grids:
        figures["points"] = words.number(math.nan if moment.demand_missing else moment.dot_count)
    return list(figures.items())


def _network_figures(moment: Moment) -> list[tuple[str, str]]:
    """Those of the radio, limited sensing and stale demand that the run has."""
    metrics = moment.frame.metrics
    connectivity = f"{metrics.connectivity:.2f}" if metrics.connectivity else "split"
    figures = (
        ("connectivity", metrics.connectivity, connectivity),
        ("explored", metrics.explored, f"{metrics.explored:.0%}"),
        ("mean age", metrics.age, f"{words.number(metrics.age)} s"),
        ("messages", metrics.messages, words.number(metrics.messages)),
        ("unseen", metrics.unseen, f"{metrics.unseen:.1%}"),
    )
    return [(name, text) for name, value, text in figures if math.isfinite(value)]


def _draw_figures(canvas: Canvas, box: Box, figures: list[tuple[str, str]]) -> None:
    """As many as fit. Columns follow the names, since the values would make them jitter."""
    widths = np.array([max(1.15 * canvas.width(name.upper(), 10), 54) + 12 for name, _ in figures])
    widths = widths[widths.cumsum() - 12 <= box.width]
    x = box.left
    for (name, value), width in zip(figures, widths, strict=False):
        width *= min(max(box.width / widths.sum(), 1), 1.3)
        _heading(canvas, box._replace(left=x), name)
        canvas.text(value, (x, box.top + 32), theme.TEXT, 20 if canvas.width(value, 20) < width - 8 else 15)
        x += width


def _heading(canvas: Canvas, box: Box, name: str) -> Box:
    canvas.text(name.upper(), (box.left, box.top + 9), theme.MUTED, 10, room=box.width)
    return box.split_y(_HEADING)[1]


def _events(canvas: Canvas, box: Box, scene: Scene, moment: Moment, rows: int) -> None:
    if not moment.events:
        canvas.text("none yet", (box.left, box.top + 8), theme.FAINT, 11)
    for row, (t, event) in enumerate(moment.events[: -rows - 1 : -1]):
        y = box.top + 7 + row * _EVENT_ROW
        when = Units.of(scene).clock(t, scene.duration).removesuffix(" UTC") if scene.duration else ""
        taken = canvas.text(when, (box.right, y), theme.FAINT, 11, align=1)
        name = event.kind
        if event.facility is not None:
            name += f", {words.facility_name(scene, event.facility)}"
        canvas.text(name, (box.left, y), symbols.event_color(event), room=box.width - taken - 8)
        canvas.text(event.detail, (box.left, y + 15), theme.MUTED, 11, room=box.width + 10)


def _plot(canvas: Canvas, box: Box, scene: Scene, history: Floats, others: Sequence[Floats] = ()) -> None:
    """Plot the headline figure from zero up. The `others`, of runs beside this one, are drawn faintly."""
    headline, units = words.Headline.of(scene), Units.of(scene)
    every = np.concatenate([history, *others])
    block = _STAGES_AT_A_TIME * STAGE_SECONDS
    span = max(scene.duration or block * (1 + history[-1, 0] // block), every[:, 0].max())
    values = headline.values(every)
    top = headline.axis_top(values.max(where=np.isfinite(values), initial=0))
    area = Box(box.left, box.top + 16, box.right, box.bottom - 16)
    for y in (area.top, area.center[1], area.bottom):
        canvas.fill(Box(area.left, y, area.right, y), theme.RULE)
    canvas.text(headline.text(top), (area.left, area.top - 8), theme.FAINT, 10)
    start = "0" if scene.epoch is None else units.clock(0, span).removesuffix(" UTC")
    end = units.clock(span, span) if scene.duration else f"{round(span / STAGE_SECONDS)} stages"
    canvas.text(start, (area.left, area.bottom + 9), theme.FAINT, 10)
    canvas.text(end, (area.right, area.bottom + 9), theme.FAINT, 10, align=1)

    def placed(rows: Floats) -> Floats:
        shares = np.c_[rows[:, 0] / span, headline.values(rows) / top]
        return shares * [area.width, -area.height] + [area.left, area.bottom]

    for rows in others:
        canvas.stroke(placed(rows), theme.FAINT, 1.2)
    line = placed(history)
    base = np.c_[line[[-1, 0], 0], [area.bottom] * 2]
    canvas.shape(np.vstack([np.nan_to_num(line, nan=area.bottom), base]), theme.MUTED, 0.12)
    canvas.stroke(line, theme.TEXT, 1.5)
    if np.isfinite(line[-1]).all():
        canvas.circle(line[-1], 3, theme.TEXT)

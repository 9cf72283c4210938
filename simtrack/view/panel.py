"""The numbers beside a map, or beneath it when several runs share the picture."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color
from simtrack.presentation.units import Units
from simtrack.view import method, symbols, theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.errands import waiting_tasks
from simtrack.view.feeds import LYAPUNOV, Moment
from simtrack.view.loads import TALLEST_ROW, LoadBar, draw_loads
from simtrack.view.plots import plot_annealing, plot_headline, plot_lyapunov

_HEADING = 22
_EVENT_LINE = 14
_OVERHANG = 10  # of an event's text, into the margin
_KEY_ROW, _KEYED_ROW = 36, 18  # an entry of the method's key, and a load bar below that key
KEY_HEIGHT = 400  # the least of a sidebar that holds the key
_LYAPUNOV = "V", "the excess over the minimum"
_GAP = 14
_NOTABLE_MISS = 0.01  # of the demand; less is a few points on a border


def draw_sidebar(
    canvas: Canvas, box: Box, scene: Scene, moment: Moment, colors: list[Color], hidden: Collection[str]
) -> list[LoadBar]:
    """Figures or the method's key, loads, plots and events, from the top. Returns where each load bar is."""
    rest, key = box.inset(18, 12), method.marks(canvas, moment, hidden) if box.height > KEY_HEIGHT else []
    if key:
        place, rest = rest.split_y(len(key) * _KEY_ROW + 8)
        _draw_key(canvas, place, key)
    if not key or rest.height > 340:
        figures, rest = rest.split_y(58)
        _draw_figures(canvas, figures, _figures(scene, moment))
    if (network := _network_figures(moment)) and rest.height > 400:
        figures, rest = rest.split_y(58)
        _draw_figures(canvas, figures, network)
    if rest.height > (300 if key and moment.events else 340) and scene.duration:
        newest = moment.events[-1][1].detail if moment.events else ""
        needed = (len(canvas.wrapped(newest, 11, rest.width + _OVERHANG)) + 1) * _EVENT_LINE
        height = min(max(110 if rest.height > 520 else 62, needed), 0.4 * rest.height)
        rest, events = rest.split_y(-_HEADING - height)
        _events(canvas, _heading(canvas, events, "events"), scene, moment)
        rest = rest.split_y(-_GAP)[0]
    row = _KEYED_ROW if key else TALLEST_ROW
    loads, plot = rest.split_y(min(_HEADING + scene.count * row, (0.45 if key else 0.6) * rest.height))
    plot = plot.split_y(_GAP)[1]
    if moment.annealed:
        plot_annealing(canvas, _heading(canvas, plot, "free energy", "as β rises"), scene, moment.history)
    elif _shows_lyapunov(moment, hidden):
        plot_lyapunov(canvas, _heading(canvas, plot, *_LYAPUNOV), scene, moment.history)
    elif scene.duration or moment.clock:  # a static replay has only its answer
        title = f"{words.Headline.of(scene).name} {'over time' if scene.duration else 'by stage'}"
        plot_headline(canvas, _heading(canvas, plot, title), scene, moment.history)
    # The bars are the judge's assignment, which keeps the limits whatever the controller does.
    if (missed := moment.frame.metrics.own_violation) >= _NOTABLE_MISS and not key:
        at, room = (loads.right, loads.top + 9), loads.width - canvas.width("LOADS AND LIMITS", 10) - 8
        canvas.text(f"own cells miss by {missed:.0%}", at, theme.MUTED, 10, align=1, room=room)
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def draw_strip(
    canvas: Canvas,
    box: Box,
    scene: Scene,
    moment: Moment,
    colors: list[Color],
    others: Sequence[Floats],
    hidden: Collection[str],
) -> list[LoadBar]:
    """Loads and plot from left to right, with the `others`' plots behind. Returns where each load bar is."""
    inner = box.inset(18, 8)
    loads, plot = inner.split_x(0.4 * inner.width)
    plot = plot.split_x(22)[1]
    headline = words.Headline.of(scene)
    if moment.means is None or not scene.duration:
        name = headline.name if _shows_lyapunov(moment, hidden) else ""
        figures = [(name, headline.text(headline.values(moment.history[-1:])[0]))]
    else:  # one moment says little about which run is better
        travel = words.length(moment.travel, headline.units)
        name = f"mean {headline.name}" if _shows_lyapunov(moment, hidden) else "mean"
        figures = [("travel", travel), (name, headline.text(headline.values(moment.means)[0]))]
    right, y = plot.right, plot.top + 9
    for name, value in figures:
        width = max(canvas.width(value, 15), 38) + 5
        if right - width - canvas.width(name, 10) > plot.left + canvas.width(headline.name.upper(), 10):
            canvas.text(value, (right, y), theme.TEXT, 15, align=1)
            right -= width + 14 + canvas.text(name, (right - width, y + 1), theme.MUTED, 10, align=1)
    if _shows_lyapunov(moment, hidden):
        plot_lyapunov(canvas, _heading(canvas, plot, _LYAPUNOV[0]), scene, moment.history, others)
    else:
        plot_headline(canvas, _heading(canvas, plot, headline.name), scene, moment.history, others)
    return draw_loads(canvas, _heading(canvas, loads, "loads and limits"), moment, colors)


def _figures(scene: Scene, moment: Moment) -> list[tuple[str, str]]:
    """The names and values of the headline figures. On a map, the share covered comes first."""
    headline, metrics = words.Headline.of(scene), moment.frame.metrics
    if moment.annealing:
        return [
            ("free energy", words.number(metrics.free_energy)),
            ("points", words.number(moment.dot_count)),
        ]
    figures = {headline.name: headline.text(headline.values(moment.history[-1:])[0])}
    if math.isfinite(metrics.age):  # what is in range has no age, and so no weight to cover
        figures["mean age"] = f"{words.number(metrics.age)} s"
    elif scene.range is not None:
        covered = {"covered": words.percent(metrics.covered)}
        figures = covered | figures if scene.projection else figures | covered
    if math.isfinite(metrics.explored):
        figures["explored"] = f"{metrics.explored:.0%}"
    if scene.task_groups:
        figures["tasks waiting"] = words.number(len(waiting_tasks(moment.frame)))
    elif moment.dot_count or not scene.grids:
        figures["points"] = words.number(math.nan if moment.demand_missing else moment.dot_count)
    return list(figures.items())


def _network_figures(moment: Moment) -> list[tuple[str, str]]:
    """Those of the radio and of limited sensing that the run has."""
    metrics = moment.frame.metrics
    connectivity = f"{metrics.connectivity:.2f}" if metrics.connectivity else "split"
    figures = (
        ("connectivity", metrics.connectivity, connectivity),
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


def _heading(canvas: Canvas, box: Box, name: str, gloss: str = "") -> Box:
    taken = canvas.text(name.upper(), (box.left, box.top + 9), theme.MUTED, 10, room=box.width) + 8
    canvas.text(gloss, (box.left + taken, box.top + 9), theme.MUTED, 11, room=box.width - taken)
    return box.split_y(_HEADING)[1]


def _draw_key(canvas: Canvas, box: Box, key: Sequence[method.Mark]) -> None:
    for row, mark in enumerate(key):
        y = box.top + 8 + row * _KEY_ROW
        mark.sample((box.left + 11, y + 7))
        name = mark.name.capitalize()
        canvas.text(name, (box.left + 34, y), theme.TEXT, 13, bold=True, room=box.width - 24)
        canvas.text(mark.meaning, (box.left + 34, y + 16), theme.MUTED, 12, room=box.width - 20)


def _shows_lyapunov(moment: Moment, hidden: Collection[str]) -> bool:
    return "lyapunov" not in hidden and bool(np.isfinite(moment.history[:, LYAPUNOV]).any())


def _events(canvas: Canvas, box: Box, scene: Scene, moment: Moment) -> None:
    """The newest first, and as many as fit whole."""
    if not moment.events:
        canvas.text("none yet", (box.left, box.top + 8), theme.FAINT, 11)
    y, room = box.top + 7, box.width + _OVERHANG
    for index, (t, event) in enumerate(reversed(moment.events)):
        lines, most = canvas.wrapped(event.detail, 11, room), int((box.bottom - y) // _EVENT_LINE)
        if len(lines) > most and index:
            break
        when = Units.of(scene).clock(t, scene.duration).removesuffix(" UTC")
        taken = canvas.text(when, (box.right, y), theme.FAINT, 11, align=1)
        name = event.kind
        if event.facility is not None:
            name += f", {words.facility_name(scene, event.facility)}"
        canvas.text(name, (box.left, y), symbols.event_color(event), room=box.width - taken - 8)
        for line in filter(None, (*lines[: most - 1], " ".join(lines[most - 1 :]))):
            y += _EVENT_LINE
            canvas.text(line, (box.left, y + 1), theme.MUTED, 11, room=room)
        y += _EVENT_LINE + 6

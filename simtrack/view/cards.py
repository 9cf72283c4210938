"""What floats above the picture: a facility's numbers, the help, and short messages."""

import math
import textwrap
from collections.abc import Mapping, Sequence

from simtrack.base.arrays import lengths
from simtrack.model.frame import Scene
from simtrack.presentation.palette import Color
from simtrack.presentation.units import Units
from simtrack.view import theme
from simtrack.view.box import Box, Spot
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Moment
from simtrack.view.words import number, percent, place_name

_ROW = 19
_MOST_LINES = 12


def draw_badge(canvas: Canvas, at: Spot, message: str, edge: Color, room: float) -> None:
    """A message centred on `at`, wrapped to fit `room`. More lines grow away from the nearer screen edge."""
    letters = max(int((room - 60) / 7), 10)
    lines = [part for line in message.splitlines() for part in textwrap.wrap(line, letters)][:_MOST_LINES]
    half = min(max((canvas.width(line) for line in lines), default=0) / 2 + 16, room / 2 - 6)
    extra = (len(lines) - 1) * _ROW
    top = at[1] - 14 - (extra if at[1] > canvas.box.center[1] else 0)
    box = Box(at[0] - half, top, at[0] + half, top + 28 + extra)
    canvas.card(box, theme.PANEL, edge)
    for row, line in enumerate(lines):
        canvas.text(line, (box.left + 16, top + 14 + row * _ROW), theme.TEXT, room=box.width - 20)


def draw_inspector(
    canvas: Canvas, box: Box, scene: Scene, moment: Moment, facility: int, color: Color
) -> None:
    """One facility's numbers, in the corner of its map."""
    rows = _facility_rows(scene, moment, facility)
    card = Box(box.left + 14, box.top + 14, box.left + 250, box.top + 58 + len(rows) * _ROW)
    canvas.card(card, theme.PANEL, theme.RULE)
    state = {1: "at max load", -1: "at min load", 0: ""}[int(moment.limits.side[facility])]
    if (fleet := moment.frame.fleet).activities is not None and fleet.absent[facility]:
        state = fleet.activities[facility]
    alarm = "limit broken" if moment.limits.broken[facility] else ""
    if moment.frame.fleet.failed[facility]:
        alarm = "failed"
    left, right = card.left + 14, card.right - 14
    name = scene.names[facility] if scene.names else f"Facility {facility}"
    canvas.text(name, (left, card.top + 19), theme.lifted(color), 14, bold=True, room=130)
    canvas.text(alarm or state, (right, card.top + 20), theme.BROKEN if alarm else theme.BINDING, 11, align=1)
    for row, (name, value) in enumerate(rows):
        y = card.top + 45 + row * _ROW
        taken = canvas.text(name, (left, y), theme.MUTED)
        canvas.text(value, (right, y), theme.TEXT, align=1, room=right - left - taken - 8)


def draw_help(canvas: Canvas, sections: Mapping[str, Sequence[tuple[str, str]]]) -> None:
    """Keys and what they do, with a column for each section, in the middle of the picture."""
    indents = [max(canvas.width(keys, 11, True) for keys, _ in rows) + 12 for rows in sections.values()]
    widths = [
        indent + max(canvas.width(effect, 11) for _, effect in rows) + 26
        for indent, rows in zip(indents, sections.values(), strict=True)
    ]
    (x, y), depth = canvas.box.center, max(map(len, sections.values()))
    step = min(22, (canvas.box.height - 70) / depth)
    card = Box(x, y, x, y).inset(-sum(widths) / 2 - 22, -depth * step / 2 - 30)
    canvas.card(card, theme.PANEL, theme.FAINT)
    left = card.left + 22
    for (heading, rows), indent, width in zip(sections.items(), indents, widths, strict=True):
        canvas.text(heading, (left, card.top + 24), theme.TEXT, 13, bold=True)
        for row, (keys, effect) in enumerate(rows):
            canvas.text(keys, (left, card.top + 54 + row * step), theme.TEXT, 11, bold=True)
            canvas.text(effect, (left + indent, card.top + 54 + row * step), theme.MUTED, 11)
        left += width


def _facility_rows(scene: Scene, moment: Moment, facility: int) -> list[tuple[str, str]]:
    """Names and values, without those that the controller does not define."""
    fleet, own = moment.frame.fleet, moment.frame.labels == facility
    position, most = fleet.positions[facility], fleet.max_loads[facility]
    units = Units.of(scene)
    speed = units.speed(float(lengths(fleet.velocities[facility])))
    feedforward = units.speed(float(lengths(fleet.feedforward[facility])))
    top_speed = math.inf if scene.max_speed is None else scene.max_speed[facility]
    points, uncovered = (float(each[moment.dots].sum()) for each in (own, own & moment.limits.uncovered()))
    if not moment.dot_count:
        points = uncovered = math.nan
    rows = [
        ("load", number(fleet.loads[facility], 4)),
        ("fractional load", number(fleet.soft_loads[facility], 4)),
        ("min load", number(fleet.min_loads[facility] or math.nan, 4)),
        ("max load", number(most, 4)),
        ("charge", percent(math.nan if fleet.charge is None else fleet.charge[facility])),
        ("price", number(fleet.prices[facility])),
        ("points", number(points)),
        ("out of range", number(math.nan if scene.range is None else uncovered)),
        ("speed", f"{speed} of {units.speed(top_speed)}" if math.isfinite(top_speed) else speed),
        ("feedforward", feedforward),
        ("spring", number(fleet.springs[facility] or math.nan)),
        ("position", place_name(scene, position, 4)),
    ]
    return [(name, value) for name, value in rows if value != number(math.nan)]

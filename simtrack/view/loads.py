"""Each facility's load against its limits: rows with numbers where they fit, else columns."""

from dataclasses import dataclass

from simtrack.presentation.palette import Color
from simtrack.view import symbols, theme, words
from simtrack.view.box import Box, Spot
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Moment

TALLEST_ROW = 28
_SHORTEST_ROW = 15
_NEGLIGIBLE = 1e-3  # of a full bar, which is less than a pixel


@dataclass(frozen=True)
class LoadBar:
    """Where one facility's load is drawn: in `slot`, along a `track` that runs from 0 to the load `full`."""

    slot: Box
    track: Box
    full: float
    upright: bool

    def load_at(self, point: Spot) -> float:
        """The load that a point on the screen stands for. It may lie beyond the end of the track."""
        track = self.track
        if self.upright:
            share = (track.bottom - point[1]) / track.height
        else:
            share = (point[0] - track.left) / track.width
        return max(share, 0) * self.full

    def part(self, start: float, end: float, beyond: float = 0, thick: float = 0) -> Box:
        """The track between two loads, widened by `beyond` across it and by `thick` along it."""
        track, shares = self.track, (start / self.full, end / self.full)
        if self.upright:
            bottom, top = (track.bottom - share * track.height for share in shares)
            return Box(track.left, top, track.right, bottom).inset(-beyond, -thick)
        left, right = (track.left + share * track.width for share in shares)
        return Box(left, track.top, right, track.bottom).inset(-thick, -beyond)


def draw_loads(canvas: Canvas, box: Box, moment: Moment, colors: list[Color]) -> list[LoadBar]:
    """Draw each facility's bar, and return where they are."""
    fleet, count = moment.frame.fleet, len(colors)
    largest = max(fleet.loads.max(), fleet.min_loads.max(), fleet.loads.sum() * 1.3 / count)
    # A limit far above every load would leave nothing of the bars.
    full = max(largest, fleet.max_loads.max(where=fleet.max_loads <= 4 * largest, initial=0)) or 1.0
    in_rows = box.height >= count * _SHORTEST_ROW
    slots = box.grid(1, count) if in_rows else box.grid(count, 1)
    draw = _row if in_rows else _column
    return [
        draw(canvas, slot, moment, facility, colors[facility], full) for facility, slot in enumerate(slots)
    ]


def _row(canvas: Canvas, slot: Box, moment: Moment, facility: int, color: Color, full: float) -> LoadBar:
    fleet, names, y = moment.frame.fleet, moment.scene.names, slot.center[1]
    indent = 0.28 * slot.width if names else 20
    half = min(slot.height * 0.2, 5)
    if names:
        canvas.text(names[facility], (slot.left, y), theme.lifted(color), 11, bold=True, room=indent - 4)
    else:
        canvas.text(str(facility), (slot.left + 6, y), theme.lifted(color), 12, align=0.5, bold=True)
    track = Box(slot.left + indent, y - half, slot.right - 62, y + half)
    bar = LoadBar(slot, track, full, upright=False)
    if fleet.failed[facility]:
        canvas.fill(Box(track.left, y, track.right, y), theme.RULE)
        canvas.text("failed", (slot.right, y), theme.BROKEN, align=1)
        return bar
    _draw_bar(canvas, bar, moment, facility, color)
    if fleet.activities is not None and fleet.absent[facility]:
        canvas.text(fleet.activities[facility], (slot.right, y), theme.ARRIVAL, 10, align=1)
        return bar
    ink, side = _ink(moment, facility), int(moment.limits.side[facility])
    load = fleet.loads[facility]
    canvas.text("≈ 0" if 0 < load < _NEGLIGIBLE * full else words.number(load), (slot.right, y), ink, align=1)
    if side:
        symbols.pointer(canvas, (track.right + 12, y), 4, side, ink)
    return bar


def _column(canvas: Canvas, slot: Box, moment: Moment, facility: int, color: Color, full: float) -> LoadBar:
    x, half = slot.center[0], min(slot.width * 0.3, 7)
    bar = LoadBar(slot, Box(x - half, slot.top + 10, x + half, slot.bottom - 17), full, upright=True)
    if slot.width >= 15 or facility % (5 * int(6 / slot.width + 1)) == 0:
        canvas.text(str(facility), (x, slot.bottom - 7), theme.lifted(color), 10, align=0.5, bold=True)
    if moment.frame.fleet.failed[facility]:
        symbols.failed_marker(canvas, (x, bar.track.bottom - half), half, color)
        return bar
    _draw_bar(canvas, bar, moment, facility, color)
    if side := int(moment.limits.side[facility]):
        symbols.pointer(canvas, (x, slot.top + 2), min(4, half * 1.4), side, _ink(moment, facility))
    return bar


def _draw_bar(canvas: Canvas, bar: LoadBar, moment: Moment, facility: int, color: Color) -> None:
    """The load, on a track that ends at the upper limit, with a tick at each limit."""
    fleet, part = moment.frame.fleet, bar.part
    load, least, most = (float(each[facility]) for each in (fleet.loads, fleet.min_loads, fleet.max_loads))
    side, beyond = moment.limits.side[facility], min(bar.track.width, bar.track.height) * 0.3
    canvas.fill(part(0, min(most, bar.full)), theme.RULE)
    if load > 0:
        canvas.fill(part(0, load), color)
    if moment.limits.broken[facility]:
        canvas.fill(part(most, load) if side > 0 else part(load, least), theme.BROKEN)
    for limit, own_side, is_set in ((least, -1, least > 0), (most, 1, most <= bar.full)):
        if is_set and side == own_side:
            canvas.fill(part(limit, limit, 1.4 * beyond, 1.3), _ink(moment, facility))
        elif is_set:
            canvas.fill(part(limit, limit, beyond), theme.MUTED)
            if limit < load:
                canvas.fill(part(limit, limit), theme.PANEL)


def _ink(moment: Moment, facility: int) -> Color:
    if moment.limits.broken[facility]:
        return theme.BROKEN
    return theme.BINDING if moment.limits.side[facility] else theme.MUTED

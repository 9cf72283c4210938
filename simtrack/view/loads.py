"""Each facility's load against its limits: rows with numbers where they fit, else columns."""

import numpy as np

from simtrack.model.palette import Color
from simtrack.view import symbols, theme, words
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Moment

TALLEST_ROW = 28
_SHORTEST_ROW = 15


def draw_loads(canvas: Canvas, box: Box, moment: Moment, colors: list[Color]) -> list[Box]:
    """Draw the bars, and return where each facility's is."""
    fleet, count = moment.frame.fleet, len(colors)
    largest = max(fleet.loads.max(), fleet.min_loads.max(), fleet.loads.sum() * 1.3 / count)
    # A limit far above every load would leave nothing of the bars.
    full = max(largest, fleet.max_loads.max(where=fleet.max_loads <= 4 * largest, initial=0)) or 1.0
    shares = np.c_[fleet.loads, fleet.min_loads, fleet.max_loads] / full
    in_rows = box.height >= count * _SHORTEST_ROW
    slots = box.grid(1, count) if in_rows else box.grid(count, 1)
    for facility, slot in enumerate(slots):
        (_row if in_rows else _column)(canvas, slot, moment, facility, colors[facility], shares[facility])
    return slots


def _row(canvas: Canvas, slot: Box, moment: Moment, facility: int, color: Color, shares: np.ndarray) -> None:
    fleet, y = moment.frame.fleet, slot.center[1]
    canvas.text(str(facility), (slot.left + 6, y), theme.lifted(color), 12, align=0.5, bold=True)
    half = min(slot.height * 0.2, 5)
    track = Box(slot.left + 20, y - half, slot.right - 62, y + half)
    if fleet.failed[facility]:
        canvas.fill(Box(track.left, y, track.right, y), theme.RULE)
        canvas.text("failed", (slot.right, y), theme.BROKEN, align=1)
        return
    _bar(canvas, track, moment, facility, color, shares, upright=False)
    ink, side = _ink(moment, facility), int(moment.limits.side[facility])
    canvas.text(words.number(fleet.loads[facility]), (slot.right, y), ink, align=1)
    if side:
        symbols.pointer(canvas, (track.right + 12, y), 4, side, ink)


def _column(
    canvas: Canvas, slot: Box, moment: Moment, facility: int, color: Color, shares: np.ndarray
) -> None:
    x, half, failed = slot.center[0], min(slot.width * 0.3, 7), moment.frame.fleet.failed[facility]
    track = Box(x - half, slot.top + 10, x + half, slot.bottom - 17)
    if slot.width >= 15 or facility % (5 * int(6 / slot.width + 1)) == 0:
        canvas.text(str(facility), (x, slot.bottom - 7), theme.lifted(color), 10, align=0.5, bold=True)
    if failed:
        symbols.failed_marker(canvas, (x, track.bottom - half), half, color)
        return
    _bar(canvas, track, moment, facility, color, shares, upright=True)
    if side := int(moment.limits.side[facility]):
        symbols.pointer(canvas, (x, slot.top + 2), min(4, half * 1.4), side, _ink(moment, facility))


def _bar(
    canvas: Canvas, track: Box, moment: Moment, facility: int, color: Color, shares: np.ndarray, upright: bool
) -> None:
    """The load, on a track that ends at the upper limit, with a tick at each limit."""

    def part(start: float, end: float, beyond: float = 0, thick: float = 0) -> Box:
        if upright:
            top, bottom = (track.bottom - share * track.height for share in (end, start))
            return Box(track.left, top, track.right, bottom).inset(-beyond, -thick)
        left, right = (track.left + share * track.width for share in (start, end))
        return Box(left, track.top, right, track.bottom).inset(-thick, -beyond)

    load, least, most = shares.tolist()
    side, beyond = moment.limits.side[facility], min(track.width, track.height) * 0.3
    canvas.fill(part(0, min(most, 1)), theme.RULE)
    if load > 0:
        canvas.fill(part(0, load), color)
    if moment.limits.broken[facility]:
        canvas.fill(part(most, load) if side > 0 else part(load, least), theme.BROKEN)
    for limit, own_side, is_set in ((least, -1, least > 0), (most, 1, most <= 1)):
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

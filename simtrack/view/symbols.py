"""The marks that the map, the panel and the legend share. Each state has a shape as well as a colour."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pygame
from numpy.typing import ArrayLike

from simtrack.base.arrays import Floats, lengths
from simtrack.model.control import Event
from simtrack.presentation.palette import Color
from simtrack.view import theme
from simtrack.view.canvas import GAP, Canvas

_FINE = 4  # pixels of a large marker to one of the screen
_CALM_EVENTS = ("replan", "edit", "restore", "controller")
VEHICLE_NAMES = {"double-integrator": "drone", "fixed-wing": "aircraft"}

# Outlines in marker radii, facing along x.
_NOSE = [(1.0, -0.85), (2.3, 0), (1.0, 0.85)]
_ROTORS = [(1.05, 1.05), (1.05, -1.05), (-1.05, 1.05), (-1.05, -1.05)]
_HALF_AIRCRAFT = [
    (2.1, 0), (1.7, 0.28), (0.6, 0.32), (-0.3, 2.2), (-0.75, 2.2), (-0.5, 0.32), (-1.35, 0.22), (-1.8, 0.9),
    (-2.1, 0.9), (-1.95, 0),
]  # fmt: skip
_AIRCRAFT = _HALF_AIRCRAFT + [(x, -y) for x, y in _HALF_AIRCRAFT[-2:0:-1]]


def event_color(event: Event) -> Color:
    return theme.TEXT if event.kind in _CALM_EVENTS else theme.BROKEN


def marker(
    canvas: Canvas, at: Sequence[float], radius: float, color: Color, side: int = 0, broken: bool = False
) -> None:
    """A facility. It has a whole ring at its upper load limit, `side` 1, and a dashed one at its lower."""
    ring, alarm = 1.36 * radius, theme.BROKEN if broken else theme.BINDING
    width = radius * (0.34 if broken else 0.24)
    if broken:
        canvas.circle(at, 2.3 * radius, alarm, alpha=0.35)
    canvas.circle(at, ring + 0.26 * radius if side else 1.14 * radius, theme.GROUND)
    if side > 0:
        canvas.circle(at, ring, alarm, width)
    elif side < 0:
        canvas.stroke(_dashed_ring(at, ring, 8), alarm, width)
    canvas.circle(at, radius, theme.lifted(color))


def stamp_marker(
    canvas: Canvas, at: Sequence[float], radius: float, color: Color, side: int, broken: bool, name: str
) -> None:
    """A `marker` with its `name`. It is shrunk from a large copy, so that the name glides with the disc."""
    (left, across), (top, down) = (divmod(round(z * canvas.scale * _FINE), _FINE) for z in at)
    image = _shrunk_marker((radius * canvas.scale, color, side, broken, name), across, down)
    reach = image.get_width() // 2
    canvas.surface.blit(image, (left - reach, top - reach))


@lru_cache(4096)
def _shrunk_marker(look: tuple[float, Color, int, bool, str], across: int, down: int) -> pygame.Surface:
    large = _large_marker(*look)
    side = large.get_width() // _FINE - 2
    part = large.subsurface(_FINE - across, _FINE - down, side * _FINE, side * _FINE)
    return pygame.transform.smoothscale(part, (side, side))


@lru_cache(256)
def _large_marker(radius: float, color: Color, side: int, broken: bool, name: str) -> pygame.Surface:
    reach = math.ceil(radius * (2.3 if broken else 1.7)) + 2
    canvas = Canvas((2 * reach * _FINE,) * 2, _FINE)
    canvas.surface.fill((*theme.GROUND, 0))
    marker(canvas, (reach, reach), radius, color, side, broken)
    size = radius * {1: 1.25, 2: 1.05}.get(len(name), 0.8)
    canvas.text(name, (reach, reach), theme.GROUND, size, align=0.5, bold=True)
    return canvas.surface.copy()


def body(
    canvas: Canvas, at: Sequence[float], radius: float, color: Color, model: str, heading: float
) -> float:
    """What a vehicle of this `model` has round its marker. Returns the radius that is left for the marker."""
    cos, sin = (math.cos(heading), math.sin(heading)) if math.isfinite(heading) else (1.0, 0.0)

    def placed(corners: ArrayLike) -> Floats:
        return np.add(at, radius * np.asarray(corners) @ [[cos, -sin], [sin, cos]])

    if model == "fixed-wing":
        outline = placed(_AIRCRAFT)
        canvas.stroke([*outline, outline[0]], theme.GROUND, 0.35 * radius)
        canvas.shape(outline, theme.TEXT)  # in its own colour it would be lost among its demand
        return 0.68 * radius
    if model == "double-integrator":
        for rotor in placed(_ROTORS):
            canvas.circle(rotor, 0.82 * radius, theme.GROUND, alpha=0.8)
            canvas.circle(rotor, 0.62 * radius, theme.lifted(color), 0.14 * radius)
            canvas.stroke([at, rotor], theme.lifted(color), 0.26 * radius)
        return 0.72 * radius
    if math.isfinite(heading):
        canvas.shape(placed(_NOSE), theme.lifted(color))
        for side in (1, -1):
            canvas.stroke(placed([(-0.55, 1.4 * side), (0.55, 1.4 * side)]), color, 0.36 * radius)
    return radius


def plan(canvas: Canvas, path: Floats, color: Color) -> None:
    """The path ahead as a dashed line through (K, 2) corners, with a ring at its end."""
    along = np.r_[0, lengths(np.diff(path, axis=0)).cumsum()]
    if not 4 < along[-1] < 1e5:
        return
    # Counted from the far end, so that the dashes stand still as the facility moves along them.
    marks = (np.arange(along[-1] - 3, 0, -8)[:, None] - [0, 4, np.nan]).ravel()
    dashes = np.c_[np.interp(marks, along, path[:, 0]), np.interp(marks, along, path[:, 1])]
    canvas.stroke(dashes, theme.GROUND, 3.4, 0.7)
    canvas.stroke(dashes, theme.mix(color, theme.TEXT, 0.55), 1.7)
    canvas.circle(path[-1], 4.4, theme.GROUND, alpha=0.7)
    canvas.circle(path[-1], 3, theme.mix(color, theme.TEXT, 0.55), 1.6)


def sensing(canvas: Canvas, at: Sequence[float], radius: float, color: Color) -> None:
    """How far a facility senses: a dashed ring. Filled discs would overlap and hide the cells."""
    if radius < 1e4:
        canvas.stroke(_dashed_ring(at, radius, min(max(int(radius / 2), 8), 200)), color, 1, 0.6)


def _dashed_ring(at: Sequence[float], radius: float, dashes: int) -> Floats:
    angles = (np.arange(dashes)[:, None] + [0, 0.2, 0.4, np.nan]).ravel() * math.tau / dashes
    return np.add(at, radius * np.c_[np.cos(angles), np.sin(angles)])


def pointer(canvas: Canvas, at: Sequence[float], size: float, side: int, color: Color) -> None:
    """A triangle, pointing up for the upper limit and down for the lower."""
    x, y, rise = at[0], at[1], 0.7 * side * size
    canvas.shape([(x - size, y + rise), (x, y - rise), (x + size, y + rise)], color)


def failed_marker(canvas: Canvas, at: Sequence[float], radius: float, color: Color) -> None:
    """A facility that has failed."""
    (x, y), arm = at, 0.42 * radius
    canvas.circle(at, radius, theme.GROUND)
    canvas.circle(at, radius, color, 1.3, 0.7)
    cross = [(x - arm, y - arm), (x + arm, y + arm), GAP, (x - arm, y + arm), (x + arm, y - arm)]
    canvas.stroke(cross, theme.BROKEN, radius / 4.5)


def brackets(canvas: Canvas, at: Sequence[float], reach: float) -> None:
    """Four corners round what is selected."""
    corners = []
    for across, down in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        x, y = at[0] + across * reach, at[1] + down * reach
        corners += [(x - 7 * across, y), (x, y), (x, y - 7 * down), GAP]
    canvas.stroke(corners, theme.TEXT, 1.6)


def sight(canvas: Canvas, at: ArrayLike, radius: float, color: Color) -> None:
    """A ring with four ticks, wide enough to show round a marker that stands in it."""
    arms = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])[:, None] * np.c_[[0.7, 1.4, np.nan]]
    for ink, width, alpha in ((theme.GROUND, 4, 0.75), (color, 1.6, 1)):
        canvas.circle(at, radius, ink, width, alpha)
        canvas.stroke(np.add(at, radius * arms.reshape(-1, 2)), ink, width, alpha)


def coil(canvas: Canvas, at: ArrayLike, radius: float, alpha: float) -> None:
    """A spring, bent into a ring."""
    turns = np.linspace(0, math.tau, 2 * round(0.4 * radius + 5) + 1)
    radii = radius + min(radius / 4, 3) * (-1) ** np.arange(len(turns))
    line = np.add(at, radii[:, None] * np.c_[np.cos(turns), np.sin(turns)])
    canvas.stroke(line, theme.GROUND, 4, 0.75 * alpha)
    canvas.stroke(line, theme.SPRING, 1.5, alpha)


def arrow(
    canvas: Canvas,
    at: Sequence[float],
    vector: Sequence[float],
    start: float,
    color: Color,
    width: float,
    edged: bool = False,
) -> None:
    """An arrow as long as `vector` that begins `start` away from `at`. A tiny or NaN one is left out.

    One that is `edged` has a dark outline, to stand out among points.
    """
    length = math.hypot(*vector)
    if not length > 4 or abs(at[0]) + abs(at[1]) > 1e5:
        return
    dx, dy = vector[0] / length, vector[1] / length
    head = min(4.5 + (2.2 if edged else 1.5) * width, 0.6 * length)
    neck, barb = start + length - head, head / 2
    half = [(start, min(width, barb) / 2), (neck, min(width, barb) / 2), (neck, barb)]
    outline = [*half, (start + length, 0), *((along, -off) for along, off in reversed(half))]
    corners = [(at[0] + a * dx - b * dy, at[1] + a * dy + b * dx) for a, b in outline]
    if edged:
        canvas.stroke([*corners, corners[0]], theme.GROUND, 3.5, 0.85)
    canvas.shape(corners, color)

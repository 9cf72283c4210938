"""The demand, as smooth dots that glide between pixels: stamps for few points, plain arrays for many."""

from functools import lru_cache

import numpy as np
import pygame

from simtrack.base.arrays import Flags, Floats, Integers
from simtrack.presentation.palette import Color
from simtrack.view import theme
from simtrack.view.canvas import Canvas, packed

MOST_STAMPED = 6_000
_CROWD = 50_000
_PHASES = 4  # stamps a pixel, each way
_SIZES = (0.6, 0.8, 1.0, 1.25, 1.55, 1.9)  # radii for light to heavy points


def draw_dots(
    canvas: Canvas, spots: Floats, labels: Integers, uncovered: Flags, weights: Floats, colors: list[Color]
) -> None:
    """Draw (N, 2) `spots` in `colors[labels]`, with area by weight.

    Uncovered points are hollow, or grey where there are too many points for a hole to show.
    """
    clip = canvas.surface.get_clip()
    x, y = spots[:, 0] * canvas.scale, spots[:, 1] * canvas.scale
    seen = (x > clip.left + 1) & (x < clip.right - 2) & (y > clip.top + 1) & (y < clip.bottom - 2)
    shown = slice(None) if seen.all() else np.flatnonzero(seen)
    x, y, labels, uncovered = x[shown], y[shown], labels[shown], uncovered[shown]
    if len(x) > MOST_STAMPED:
        inks = np.array([*map(packed, colors), packed(theme.FAINT)], np.uint32)
        _splat(canvas, x, y, inks.take(np.where(uncovered, -1, labels)))
    elif len(x):
        room = min(clip.width * clip.height / canvas.scale**2, 630_000) / len(spots)
        radius = canvas.scale * np.clip(0.52 * room**0.22, 1.4, 4.2)
        radii = np.round(4 * radius * np.take(_SIZES, _size_classes(weights)[shown])) / 4
        _stamp(canvas, x, y, [colors[label] for label in labels.tolist()], radii, uncovered)


def _size_classes(weights: Floats) -> Integers:
    relative = np.sqrt(weights / (weights.mean() or 1))
    return np.searchsorted(np.convolve(_SIZES, [0.5, 0.5], "valid"), relative)


def _stamp(canvas: Canvas, x: Floats, y: Floats, colors: list[Color], radii: Floats, hollow: Flags) -> None:
    (left, across), (top, down) = (np.divmod(np.rint(z * _PHASES).astype(int), _PHASES) for z in (x, y))
    reach = radii.astype(int) + 2
    stamps = map(_dot, colors, radii.tolist(), hollow.tolist(), across.tolist(), down.tolist())
    corners = zip((left - reach).tolist(), (top - reach).tolist(), strict=True)
    canvas.surface.blits(list(zip(stamps, corners, strict=True)), False)


@lru_cache(8192)
def _dot(color: Color, radius: float, hollow: bool, across: int, down: int) -> pygame.Surface:
    reach = int(radius) + 2
    centers = np.arange(-reach, reach + 1) + 0.5
    distance = np.hypot(centers[:, None] - across / _PHASES, centers - down / _PHASES)
    cover = np.clip(radius + 0.5 - distance, 0, 1)
    if hollow:
        cover = np.clip(radius + 1 - distance, 0, 1) * np.clip(distance - 0.8 * radius + 0.7, 0, 1)
    image = pygame.Surface(cover.shape, pygame.SRCALPHA, 32)
    image.fill(color)
    pygame.surfarray.pixels_alpha(image)[:] = 255 * cover
    return image


def _splat(canvas: Canvas, x: Floats, y: Floats, inks: np.ndarray) -> None:
    """Blend each point into the four pixels round it; in a dense crowd, into just the one that it is on."""
    pixels, width = canvas.pixels.reshape(-1), canvas.size[0]
    crowding = len(x) / (_CROWD * canvas.scale**2)
    if crowding > 1:
        _blend(pixels, y.astype(np.intp) * width + x.astype(np.intp), inks, np.uint32(215))
        return
    (left, across), (top, down) = (_whole_and_part(z) for z in (x, y))
    strength = np.float32(256 * min(1.7 * crowding**-0.5, 4))
    for row, height in ((top, 1 - down), (top + 1, down)):
        for column, breadth in ((left, 1 - across), (left + 1, across)):
            opacity = np.minimum(height * breadth * strength, 256).astype(np.uint32)
            _blend(pixels, row * width + column, inks, opacity)


def _blend(pixels: np.ndarray, at: np.ndarray, inks: np.ndarray, opacity: np.ndarray | np.uint32) -> None:
    """`opacity` is in 256ths. Red and blue share one multiplication."""
    old, rest = pixels.take(at), 256 - opacity
    red_blue = ((old & 0xFF00FF) * rest + (inks & 0xFF00FF) * opacity) & 0xFF00FF00
    green = ((old & 0xFF00) * rest + (inks & 0xFF00) * opacity) & 0xFF0000
    pixels[at] = (red_blue | green) >> 8 | 0xFF000000


def _whole_and_part(pixel: Floats) -> tuple[np.ndarray, np.ndarray]:
    from_center = pixel.astype(np.float32) - 0.5
    whole = np.floor(from_center)
    return whole.astype(np.intp), from_center - whole

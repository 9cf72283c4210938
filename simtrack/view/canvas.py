"""One pixel buffer with two painters: pygame for fills and text, matplotlib's Agg for smooth shapes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pygame
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike

from simtrack.base.text import for_terminal
from simtrack.presentation.palette import Color
from simtrack.view.box import Box, Spot

# Where a stroke has this corner, the pen is lifted.
GAP = (np.nan, np.nan)

_FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
_LONGEST_TEXT = 400
_MOST_KEPT = 20
# Agg counts in fixed point, and cannot clip a curve.
_LARGEST_RADIUS = 20_000


def packed(color: Color) -> int:
    """A colour as it lies in a canvas's pixels."""
    return 0xFF000000 | color[0] << 16 | color[1] << 8 | color[2]


class Canvas:
    """A picture of `size` pixels, drawn in layout units of `scale` pixels each.

    `pixels` is (height, width) of 0xAARRGGBB. `surface` is the same memory to draw on, and `opaque` to copy
    from without blending. `box` is the whole canvas.
    """

    def __init__(self, size: tuple[int, int], scale: float | None = None) -> None:
        width, height = self.size = size
        # Small pictures keep their text legible by showing less, until the layout has nothing left to give.
        self.scale = scale or min(max(min(width / 1280, height / 720), 0.9), width / 700, height / 400)
        self.box = Box(0, 0, width / self.scale, height / self.scale)
        self._agg = RendererAgg(width, height, 72)
        self._pen = self._agg.new_gc()
        self._pen.set_snap(False)
        self._pen.set_capstyle("round")
        self._to_agg = Affine2D().scale(self.scale, -self.scale).translate(0, height).frozen()
        self.pixels = np.asarray(self._agg.buffer_rgba()).view(np.uint32)[..., 0]
        # pygame's fast blits want BGRA, so Agg is handed its colours in reverse.
        self.surface = pygame.image.frombuffer(self._agg.buffer_rgba(), size, "BGRA")
        self.opaque = pygame.image.frombuffer(self._agg.buffer_rgba(), size, "BGRA")
        self.opaque.set_alpha(None)
        self._kept: dict[Box, tuple[object, np.ndarray]] = {}
        pygame.font.init()
        self._font = lru_cache(None)(self._open_font)
        self.width = lru_cache(512)(self._width)
        self._rendered = lru_cache(512)(self._render)

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        """Draw only inside `box`."""
        rect = self.rect(box)
        self.surface.set_clip(rect)
        self._pen.set_clip_rectangle(Bbox.from_bounds(rect.x, self.size[1] - rect.bottom, *rect.size))
        try:
            yield
        finally:
            self.surface.set_clip(None)
            self._pen.set_clip_rectangle(None)

    def keep(self, box: Box, content: object, draw: Callable[[], None]) -> None:
        """Let `draw` fill `box`, unless it was last filled with this same `content`; then copy that."""
        rect = self.rect(box).clip(self.surface.get_rect())
        pixels = self.pixels[rect.top : rect.bottom, rect.left : rect.right]
        if box in self._kept and self._kept[box][0] == content:
            pixels[:] = self._kept[box][1]
        else:
            draw()
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            self._kept[box] = content, pixels.copy()

    def rgb(self) -> np.ndarray:
        """A copy of the picture, (height, width, 3) of uint8."""
        return self.pixels.view(np.uint8).reshape(*self.pixels.shape, 4)[..., 2::-1].copy()

    def rect(self, box: Box) -> pygame.Rect:
        """The pixels of `box`; at least one each way."""
        scale = self.scale
        left, top = int(box[0] * scale + 0.5), int(box[1] * scale + 0.5)
        width, height = int(box[2] * scale + 0.5) - left, int(box[3] * scale + 0.5) - top
        return pygame.Rect(left, top, width or 1, height or 1)

    def fill(self, box: Box, color: Color) -> None:
        """A crisp rectangle. One with no width or no height is a hairline."""
        self.surface.fill(color, self.rect(box))

    def flood(self, corners: ArrayLike, color: Color) -> None:
        """A large polygon, quickly and with hard edges, for a stroke to cover."""
        pygame.draw.polygon(self.surface, color, np.multiply(corners, self.scale).tolist())

    def stroke(self, corners: ArrayLike, color: Color, width: float = 1, alpha: float = 1) -> None:
        """A line through (K, 2) corners, broken at each `GAP`."""
        self._paint(Outline(corners), self._to_agg, color, width, alpha)

    def shape(self, corners: ArrayLike, color: Color, alpha: float = 1) -> None:
        """A filled polygon."""
        self._paint(Outline(corners), self._to_agg, color, 0, alpha)

    def polygons(self, rings: np.ndarray, color: Color, alpha: float = 1) -> None:
        """Filled rings with a `GAP` after each. One that runs against the ring round it is a hole."""
        gaps = np.isnan(rings[:, 0])
        codes = np.where(np.roll(gaps, 1), Outline.MOVETO, Outline.LINETO)
        self._paint(Outline(rings[~gaps], codes[~gaps]), self._to_agg, color, 0, alpha)

    def circle(self, center: Any, radius: float, color: Color, width: float = 0, alpha: float = 1) -> None:
        """A ring of this `width`, or a disc if it is 0."""
        x, y, r = center[0] * self.scale, self.size[1] - center[1] * self.scale, radius * self.scale
        if abs(x) - r > self.size[0] or abs(y) - r > self.size[1]:
            return
        if r < _LARGEST_RADIUS:
            place = Affine2D(np.array([[r, 0, x], [0, r, y], [0, 0, 1]]))
            self._paint(Outline.unit_circle(), place, color, width, alpha)

    def card(self, box: Box, color: Color, edge: Color, radius: float = 7) -> None:
        """A rectangle with round corners and a thin edge."""
        for part, paint in ((box, edge), (box.inset(1, 1), color)):
            inner = part.inset(radius, radius)
            self.stroke([*inner.corners, inner.corners[0]], paint, 2 * radius)
            self.fill(inner.inset(-1, -1), paint)

    def text(
        self,
        words: str,
        at: Any,
        color: Color,
        size: float = 12,
        *,
        align: float = 0,
        bold: bool = False,
        room: float = np.inf,
    ) -> float:
        """Write one line, cut short to fit `room`, and return its width.

        `at` is at half its height, and `align` of the way along it: 0 is left, 0.5 centre and 1 right.
        """
        if not words or room < size:
            return 0
        image = self._rendered(words, color, size, bold, room)
        width, height = image.get_size()
        corner: Spot = round(at[0] * self.scale - width * align), round(at[1] * self.scale - height / 2)
        if max(map(abs, corner)) < _LARGEST_RADIUS:
            self.surface.blit(image, corner)
        return width / self.scale

    def wrapped(self, words: str, size: float, room: float) -> list[str]:
        """`words` as lines that are no wider than `room`, unless a single word is."""
        lines: list[str] = []
        for word in words[:_LONGEST_TEXT].split():
            if lines and self.width(longer := f"{lines[-1]} {word}", size) <= room:
                lines[-1] = longer
            else:
                lines.append(word)
        return lines

    def _width(self, words: str, size: float = 12, bold: bool = False) -> float:
        """How wide `text` would write this."""
        return self._font(size, bold).size(for_terminal(words[:_LONGEST_TEXT]))[0] / self.scale

    def _paint(self, outline: Outline, place: Any, color: Color, width: float, alpha: float) -> None:
        paint = color[2] / 255, color[1] / 255, color[0] / 255, alpha
        self._pen.set_linewidth(width * self.scale)
        self._pen.set_foreground(paint, isRGBA=True)
        self._agg.draw_path(self._pen, outline, place, None if width else paint)

    def _open_font(self, size: float, bold: bool) -> pygame.font.Font:
        file = _FONTS / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")
        # Some distributions take the fonts out of matplotlib; pygame always has one of its own.
        return pygame.font.Font(str(file) if file.exists() else None, max(round(size * self.scale), 4))

    def _render(self, words: str, color: Color, size: float, bold: bool, room: float) -> pygame.Surface:
        shown = words = for_terminal(words[:_LONGEST_TEXT])
        while words and self.width(shown, size, bold) > room:
            words = words[:-1]
            shown = words.rstrip() + "…"
        font = self._font(size, bold)
        try:
            return font.render(shown, True, color)
        except pygame.error:  # nothing but characters of no width
            return font.render(" ", True, color)

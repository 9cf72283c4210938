"""The 256 colours of a GIF. They are fixed, so what stands still neither flickers nor takes up room."""

from itertools import pairwise

import numpy as np

from simtrack.model.palette import Color, facility_colors
from simtrack.view import theme

_ROOM = 255  # the first entry is transparent: the encoder's mark for a pixel that has not changed
_MOST_SHADES = 5


class Reduction:
    """A palette for a picture of `count` facilities: (256, 4) as alpha, red, green, blue."""

    def __init__(self, count: int) -> None:
        colors = _colors(count)
        self._colors = np.array(colors, np.float32)
        self.palette = np.zeros((256, 4), np.uint8)
        self.palette[1:] = (255, *theme.GROUND)
        self.palette[1 : 1 + len(colors), 1:] = colors
        self._known = np.zeros(1 << 24, np.uint8)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def indices(self, pixels: np.ndarray) -> np.ndarray:
        """The nearest entry for each of (height, width) 0xAARRGGBB pixels, which are kept."""
        before, entries = self._last or (~pixels, np.empty(pixels.shape, np.uint8))
        changed, entries = np.flatnonzero(pixels != before), entries.copy()
        entries.put(changed, self._nearest(pixels.take(changed) & 0xFFFFFF))
        self._last = pixels, entries
        return entries

    def _nearest(self, codes: np.ndarray) -> np.ndarray:
        entries = self._known.take(codes)
        unknown = np.flatnonzero(entries == 0)
        new = np.unique(codes[unknown])
        for start in range(0, len(new), 4096):
            some = new[start : start + 4096]
            channels = (some[:, None] >> [16, 8, 0] & 255).astype(np.float32)
            distances = np.vecdot(self._colors, self._colors) - 2 * channels @ self._colors.T
            self._known[some] = 1 + distances.argmin(axis=1)
        entries[unknown] = self._known[codes[unknown]]
        return entries


def _colors(count: int) -> list[Color]:
    """The theme, and for each facility the shades from its cell's tint up to its own colour."""
    greys = [
        theme.GROUND,
        theme.PANEL,
        theme.RULE,
        theme.OBSTACLE,
        theme.BORDER,
        theme.FAINT,
        theme.MUTED,
        theme.TEXT,
    ]
    colors = [*greys, theme.BINDING, *(theme.mix(theme.GROUND, theme.BROKEN, k / 4) for k in range(1, 5))]
    for low, high in pairwise(greys):
        colors += [theme.mix(low, high, share) for share in (1 / 3, 2 / 3)]
    own = list(dict.fromkeys(facility_colors(count)))
    shades = np.linspace(theme.CELL_TINT, 1, min((_ROOM - len(colors)) // len(own) - 1, _MOST_SHADES))
    colors += map(theme.lifted, own)
    return colors + [theme.mix(theme.GROUND, color, share) for color in own for share in shades.tolist()]

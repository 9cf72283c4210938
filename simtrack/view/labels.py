"""Words on the map, each put where it covers no marker, no arrow and no earlier word."""

import numpy as np
from numpy.typing import ArrayLike

from simtrack.base.arrays import Floats
from simtrack.presentation.palette import Color
from simtrack.view import theme
from simtrack.view.box import Box
from simtrack.view.canvas import Canvas

# Below, above, right and left: the order in which the sides of a mark are tried.
SIDES = np.array([[0.0, 1], [0, -1], [1, 0], [-1, 0]])
_LONGEST = 140
_PADDING = np.array([6, 3.5])


class Labels:
    """The room on a map in `box`, and the labels that are `waiting` to be drawn over all its other layers."""

    def __init__(self, box: Box) -> None:
        self._box, self._taken = box, np.empty((0, 2, 2))
        self.waiting: dict[str, tuple[Floats, Floats, Color]] = {}

    def keep_clear(self, centres: ArrayLike, half: ArrayLike) -> None:
        """Put no label on boxes round `centres` (K, 2) of this `half` width and height."""
        boxes = np.stack(np.broadcast_arrays(np.reshape(centres, (-1, 2)), half), axis=1)
        self._taken = np.concatenate([self._taken, boxes])

    def draw(
        self, canvas: Canvas, text: str, size: int, spots: Floats, directions: Floats, color: Color
    ) -> None:
        """`text` beside the first of `spots` (K, 2) that has room in its one of `directions`, if any has.

        With a direction of zero, it lies on the spot.
        """
        half = np.array([min(canvas.width(text, size, True), _LONGEST), size]) / 2 + _PADDING
        reach = np.maximum((np.abs(directions) / (half + 3)).max(axis=1, keepdims=True), 1e-9)
        for x, y in (spots + directions / reach).tolist():
            overlaps = (np.abs(self._taken[:, 0] - (x, y)) < self._taken[:, 1] + half).all(axis=1)
            if self._box.inset(*half).holds((x, y)) and not overlaps.any():
                self.keep_clear((x, y), half)
                canvas.stroke([(x - half[0] + 8, y), (x + half[0] - 8, y)], theme.GROUND, size + 5, 0.8)
                canvas.text(text, (x, y), color, size, align=0.5, bold=True, room=_LONGEST)
                return

"""A rectangle on the screen, and the few ways in which layouts cut it."""

from typing import Any, NamedTuple, TypeAlias

Spot: TypeAlias = tuple[float, float]


class Box(NamedTuple):
    """Edges in layout units, with y pointing down."""

    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def center(self) -> Spot:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def corners(self) -> list[Spot]:
        """Clockwise on the screen."""
        left, top, right, bottom = self
        return [(left, top), (right, top), (right, bottom), (left, bottom)]

    def overlap(self, low: Any, high: Any) -> "Box":
        """The part of this box between two corners. It has no area if they miss it."""
        left, right = (min(max(x, self.left), self.right) for x in (low[0], high[0]))
        top, bottom = (min(max(y, self.top), self.bottom) for y in (low[1], high[1]))
        return Box(left, top, right, bottom)

    def holds(self, point: Spot) -> bool:
        return self.left <= point[0] < self.right and self.top <= point[1] < self.bottom

    def inset(self, x: float, y: float) -> "Box":
        return Box(self.left + x, self.top + y, self.right - x, self.bottom - y)

    def split_x(self, at: float) -> tuple["Box", "Box"]:
        """The parts left and right of a cut `at` from the left edge, or from the right if negative."""
        x = (self.left if at >= 0 else self.right) + at
        return self._replace(right=x), self._replace(left=x)

    def split_y(self, at: float) -> tuple["Box", "Box"]:
        """The parts above and below a cut `at` from the top edge, or from the bottom if negative."""
        y = (self.top if at >= 0 else self.bottom) + at
        return self._replace(bottom=y), self._replace(top=y)

    def grid(self, columns: int, rows: int) -> list["Box"]:
        """Equal parts, in reading order."""
        width, height = self.width / columns, self.height / rows
        corners = [
            (self.left + i * width, self.top + j * height) for j in range(rows) for i in range(columns)
        ]
        return [Box(x, y, x + width, y + height) for x, y in corners]

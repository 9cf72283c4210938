"""What one robot has heard of every cell: when it was measured, its weight and its cost.

A message carries one page of the census, so its size does not grow with the fleet. Of P pages, page p has the
robots p, p + P and so on. It is a row of floats: p, and then their times, weights and costs. Robots
send the pages in turn, and neighbours send different ones.
"""

from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled
from simtrack.base.errors import InputError

PAGE_ROBOTS = 128


class Census:
    """The census of robot `index` of `count`. It has `heard` of cells with a total `mass` and `cost`."""

    def __init__(self, index: int, count: int) -> None:
        pages = -(-count // PAGE_ROBOTS)
        self.count, self._rows, self._turn = count, -(-count // pages), index
        self._pages, self._sums = np.zeros((pages, 1 + 3 * self._rows)), np.zeros((pages, 3))
        self._pages[:, 0], self._pages[:, 1 : 1 + self._rows] = range(pages), -np.inf
        self.heard = self.mass = self.cost = 0.0

    def hear(self, pages: Sequence[bytes]) -> None:
        """Keep the newest entry for each robot."""
        if pages:
            if len(joined := np.frombuffer(bytearray().join(pages))) != len(pages) * self._pages.shape[1]:
                raise InputError(f"a message comes from a robot whose fleet_size is not {self.count}")
            self.heard, self.mass, self.cost = _merge(self._pages, self._sums, joined)

    def enter(self, robot: int, t: float, mass: float, cost: float) -> None:
        """Note a cell as it is at time `t`."""
        row, number = divmod(robot, len(self._pages))
        page = self._pages[number]
        page[1 + row], page[1 + row + self._rows], page[1 + row + 2 * self._rows] = t, mass, cost
        self.heard, self.mass, self.cost = _merge(self._pages, self._sums, page)

    def costs(self, robots: Sequence[int]) -> Floats:
        """The cost of each one's cell, or 0 if it is not known."""
        rows, numbers = np.divmod(np.array(robots, np.int64), len(self._pages))
        return self._pages[numbers, 1 + rows + 2 * self._rows]

    def next_page(self) -> bytes:
        """The page to send. The first holds the robot's own cell."""
        number, self._turn = self._turn % len(self._pages), self._turn + 1
        return self._pages[number].tobytes()


@compiled
def _merge(pages: Floats, sums: Floats, heard: Floats) -> tuple[float, float, float]:
    """Take the newer entries of the pages `heard`, which stand end to end. Gives the census's three totals.

    `sums` holds each page's own totals, so that only the pages that were heard are summed again.
    """
    size, rows = pages.shape[1], pages.shape[1] // 3
    for first in range(0, len(heard), size):
        number = int(heard[first]) % len(pages)
        page, theirs, sums[number, 0] = pages[number], heard[first:], -1.0
        # The times come last, since they decide. Slices that start at 0 let each loop run in SIMD lanes.
        times, their_times = page[1:], theirs[1:]
        for start in range(1 + 2 * rows, 0, -rows):
            values, their_values = page[start:], theirs[start:]
            for row in range(rows):
                values[row] = their_values[row] if their_times[row] > times[row] else values[row]
    known, mass, cost = 0.0, 0.0, 0.0
    for number in range(len(pages)):
        if sums[number, 0] < 0:
            sums[number, 0], sums[number, 1], sums[number, 2] = 0.0, 0.0, 0.0
            for row in range(1, 1 + rows):
                sums[number, 0] += 1.0 if pages[number, row] > -np.inf else 0.0
                sums[number, 1] += pages[number, row + rows]
                sums[number, 2] += pages[number, row + 2 * rows]
        known, mass, cost = known + sums[number, 0], mass + sums[number, 1], cost + sums[number, 2]
    return known, mass, cost

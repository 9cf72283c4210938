"""The times of a plan's knots, their weights, and the path between them."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled

# Knot k of K aims to be (k / K) ** _SPACING of the way to the horizon, so the near future is finer.
_SPACING = 1.7
# Gaps between knots, in units of that ideal spacing, below which one is dropped and above which one is added.
_NARROW, _WIDE = 0.4, 1.5


def knot_times(earlier: Floats, dt: float, horizon: float, count: int) -> Floats:
    """About `count` times from `dt` to about `horizon`, which include most of the `earlier` ones.

    Knots keep their place in time. If they receded with the fleet, a planned departure would never come.
    """
    horizon = max(horizon, 3 * dt)

    def mark(time: float) -> float:
        return count * (time / horizon) ** (1 / _SPACING)

    def add(place: float) -> None:
        times.append(max(horizon * (place / count) ** _SPACING, times[-1] + dt))

    times = [dt]
    for time in earlier[earlier > 1.9 * dt].tolist():
        gap = mark(time) - mark(times[-1])
        if mark(time) > count + 0.5:
            break
        if gap > _WIDE and time - times[-1] > 2 * dt:
            add(mark(time) - gap / 2)
        if gap > _NARROW:
            times.append(time)
    while mark(times[-1]) < count - 0.7 or len(times) < 2:
        add(mark(times[-1]) + 1)
    return np.array(times)


def discounts(times: Floats, horizon: float, exponent: float) -> tuple[Floats, Floats]:
    """∫ γ over the time nearest to each knot, and γ at its start, for γ = exp(−`exponent` t / `horizon`)."""
    end = max(horizon, 1.5 * times[-1] - 0.5 * times[-2])
    gammas = np.exp(-exponent / horizon * np.concatenate([[0], (times[1:] + times[:-1]) / 2, [end]]))
    return (gammas[:-1] - gammas[1:]) * (horizon / exponent), gammas[:-1]


@compiled
def places_at(start: Floats, times: Floats, path: Floats, when: Floats) -> Floats:
    """The layouts at the times `when`. The fleet goes straight from knot to knot, and stays at the last."""
    count, dimension = start.shape
    places = np.empty((len(when), count, dimension))
    for row in range(len(when)):
        k = 0
        while k < len(times) - 1 and times[k] <= when[row]:
            k += 1
        began, origin = (times[k - 1], path[k - 1]) if k else (0.0, start)
        share = min(max((when[row] - began) / (times[k] - began), 0.0), 1.0)
        for j in range(count):
            for a in range(dimension):
                places[row, j, a] = origin[j, a] + share * (path[k, j, a] - origin[j, a])
    return places

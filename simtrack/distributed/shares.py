"""A robot's share of each point that it senses, σ(lead − β λ c), and the price λ that keeps its limits.

Its lead on a point is β (m − d), where d is its own cost and m the soft minimum of the others' cost + price.
"""

from math import exp, inf, log

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled, inlined

# A term whose exponent is this far below the largest is lost in rounding.
_NEGLIGIBLE = 36.0
# No price passes this many times the dearest cost in sight. Beyond that it only winds up in an overload.
_MOST_PRICE = 4.0
# So many of the nearest rivals surround a cell, and between them win nearly all points outside it.
_NEAREST = 8


def leads_of(own: Floats, others: Floats, consumption: Floats, prices: Floats, beta: float) -> Floats:
    """The leads (N,), from the costs `own` (N,) and `others` (N, K). One with no rival is infinite."""
    scores = beta * (others + consumption[:, None] * prices)
    leads = scores.min(axis=1, initial=inf)
    contested = leads < inf
    above = scores[contested] - leads[contested, None]
    leads[contested] -= np.log(np.exp(-above.clip(max=2 * _NEGLIGIBLE)).sum(axis=1))
    return leads - beta * own


@compiled
def squared_leads(
    points: Floats, position: Floats, others: Floats, reach: float, consumption: Floats, prices: Floats,
    beta: float, cheapest: float,
) -> tuple[Floats, Floats]:  # fmt: skip
    """`leads_of` and `own` for squared distance. The `others` (K, d) know the points within `reach`.

    Most points are lost to a near rival even at the robot's `cheapest` price. They just get a very low lead.
    """
    count, rivals = len(points), len(others)
    columns, rival_columns = _transposed(points), _transposed(others)
    leads, own, squares, scores = np.empty(count), np.empty(count), np.empty(count), np.empty(rivals)
    _squares(columns, position, own)
    _squares(rival_columns, position, scores)
    for i in range(count):
        leads[i] = inf
    for _ in range(min(_NEAREST, rivals)):
        nearest = 0
        for k in range(rivals):
            nearest = k if scores[k] < scores[nearest] else nearest
        scores[nearest], price = inf, prices[nearest]
        _squares(columns, others[nearest], squares)
        for i in range(count):
            lead = beta * (squares[i] + consumption[i] * price - own[i])
            leads[i] = lead if (squares[i] <= reach * reach) & (lead < leads[i]) else leads[i]
    for i in range(count):
        if leads[i] < beta * consumption[i] * cheapest - _NEGLIGIBLE:
            leads[i] = beta * consumption[i] * cheapest - 2 * _NEGLIGIBLE
            continue
        _squares(rival_columns, points[i], scores)
        least, total = inf, 0.0
        for k in range(rivals):
            scores[k] = beta * (scores[k] + consumption[i] * prices[k]) if scores[k] <= reach * reach else inf
        for k in range(rivals):
            least = scores[k] if scores[k] < least else least
        for k in range(rivals):
            if scores[k] < least + _NEGLIGIBLE:
                total += exp(least - scores[k])
        leads[i] = least - (log(total) if total > 1 else 0.0) - beta * own[i]
    return leads, own


@inlined
def _transposed(places: Floats) -> Floats:
    columns = np.empty((places.shape[1], len(places)))
    for axis in range(len(columns)):
        for i in range(len(places)):
            columns[axis, i] = places[i, axis]
    return columns


@inlined
def _squares(columns: Floats, place: Floats, squares: Floats) -> None:
    """Set the squared distances from `place` to the `columns` (d, N), which fill SIMD lanes."""
    for axis in range(len(columns)):
        coordinate = place[axis]
        for i in range(len(squares)):
            offset = columns[axis, i] - coordinate
            squares[i] = offset * offset + (squares[i] if axis else 0.0)


@compiled
def own_price(
    leads: Floats, costs: Floats, weights: Floats, consumption: Floats, lower: float, upper: float,
    guess: float, beta: float,
) -> float:  # fmt: skip
    """The price λ at which the load Σ w c σ(lead − β λ c) is on its limit, or 0 if it is within them at 0.

    Newton's method for x = β λ, kept within a bracket that the robot's own `costs` set.
    """
    free = _load(leads, weights, consumption, 0.0)[0]
    if lower <= free <= upper:
        return 0.0
    spare, sure, dearest, used = 0.0, 0.0, 0.0, 0.0
    for i in range(len(leads)):
        spare += weights[i] * consumption[i] if leads[i] < inf else 0.0
        sure += 0.0 if leads[i] < inf else weights[i] * consumption[i]
        dearest, used = abs(costs[i]) if abs(costs[i]) > dearest else dearest, used + consumption[i]
    if spare == 0:
        return 0.0
    most = _MOST_PRICE * (beta * dearest + 1) * len(leads) / used
    limit, low, high = (upper, 0.0, most) if free > upper else (lower, -most, 0.0)
    # Where the limit is out of reach, the price goes no further than still changes the load.
    limit = min(max(limit, sure + 1e-3 * spare), sure + (1 - 1e-3) * spare)
    x = min(max(beta * guess, low), high)
    for _ in range(50):
        load, slope = _load(leads, weights, consumption, x)
        low, high = (x, high) if load > limit else (low, x)
        if abs(load - limit) <= 1e-9 * spare or high - low <= 1e-9 * most:
            break
        newton = x + (load - limit) / (slope + 1e-300)
        x = newton if low < newton < high else (low + high) / 2
    return x / beta


@inlined
def _load(leads: Floats, weights: Floats, consumption: Floats, x: float) -> tuple[float, float]:
    """The load at x = β λ, and how fast it falls with x."""
    load, slope = 0.0, 0.0
    for i in range(len(leads)):
        lead = leads[i] - x * consumption[i]
        if lead > -_NEGLIGIBLE:
            share = 1 / (1 + exp(-lead))
            load += weights[i] * consumption[i] * share
            slope += weights[i] * consumption[i] * consumption[i] * share * (1 - share)
    return load, slope

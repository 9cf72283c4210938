"""Observations of a fixed size, however many points there are: one row of features for each facility.

A row is made only of what its facility senses. It has no units: speeds are shares of the top speed, lengths
are shares of the distance that it can go in `UNIT_TICKS`, and weights are shares of what is sensed.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from simtrack.model.arrays import Floats
from simtrack.model.control import Setup
from simtrack.model.errors import InputError
from simtrack.model.vehicle import State

UNIT_TICKS = 25
NEIGHBOURS = 3
# Features are cut to this size.
BOUND = 10.0
# Added to a divisor, so that an empty cell gives zeros.
_TINY = 1e-300


def feature_count(dimension: int) -> int:
    """The length of a row."""
    return (5 + NEIGHBOURS) * dimension + NEIGHBOURS + 7


def top_speeds(setup: Setup, count: int) -> Floats:
    """(M,). An action is a share of these."""
    if setup.max_speed is None:
        raise InputError("facilities.max_speed is needed, because an action is a share of the top speed")
    return np.full(count, setup.max_speed, dtype=float)


def features(
    setup: Setup, t: float, dt: float, fleet: State, points: Floats, velocities: Floats, weights: Floats
) -> NDArray[np.float32]:
    """(M, F), for the working facilities. The columns are listed in docs/learning.md."""
    positions, count = fleet.positions, len(fleet.positions)
    speeds = top_speeds(setup, count)[:, None]
    unit = UNIT_TICKS * dt * speeds
    distances, apart = cdist(positions, points), cdist(positions, positions)
    apart.flat[:: count + 1] = np.inf
    # A facility's cell holds the points that it senses and that no neighbour in range is nearer to.
    if np.isinf(reach := setup.sensing_range):
        sensed, nearest = weights[None].repeat(count, axis=0), distances.min(axis=0)
    else:
        apart[apart > reach] = np.inf
        sensed = weights * (distances <= reach)
        nearest = np.array([distances[row < np.inf].min(axis=0, initial=np.inf) for row in apart])
    cells = sensed * (distances <= nearest)
    masses, totals = cells.sum(axis=1, keepdims=True), sensed.sum(axis=1, keepdims=True)
    cells, shares = cells / (masses + _TINY), masses / (totals + _TINY)

    order = np.argsort(apart, axis=1, kind="stable")[:, :NEIGHBOURS]
    present = np.zeros((count, NEIGHBOURS))
    offsets = np.zeros((count, NEIGHBOURS, positions.shape[1]))
    present[:, : order.shape[1]] = apart[np.arange(count)[:, None], order] < np.inf
    offsets[:, : order.shape[1]] = positions[order] - positions[:, None]
    middle = positions if setup.domain is None else setup.domain.box.mean(axis=0)
    facing = np.where(np.isnan(fleet.headings), 0, np.exp(1j * fleet.headings))
    columns = (
        (cells @ points - positions) * (masses > 0) / unit,
        cells @ velocities / speeds,
        (sensed @ points / (totals + _TINY) - positions) * (totals > 0) / unit,
        fleet.velocities / speeds,
        (middle - positions) / unit,
        (offsets * present[..., None]).reshape(count, -1) / unit,
        present,
        np.sqrt(np.vecdot(cells, distances**2))[:, None] / unit,
        shares,
        _limit_shares(setup, t, totals[:, 0]),
        facing.view(float).reshape(count, 2),  # the cosine and the sine
        np.ones((count, 1)),
    )
    return np.concatenate(columns, axis=1).clip(-BOUND, BOUND).astype(np.float32)


def _limit_shares(setup: Setup, t: float, totals: Floats) -> Floats:
    """Each facility's least and greatest load as shares of the weight that it senses, (M, 2), at most 1."""
    shares = np.full((len(totals), 2), [0.0, 1.0])
    for total in set(totals.tolist()) - {0.0}:
        bounds, rows = setup.limits.loads(len(totals), total, t), totals == total
        shares[rows, 0], shares[rows, 1] = bounds.lower[rows] / total, bounds.upper[rows] / total
    return np.minimum(shares, 1)

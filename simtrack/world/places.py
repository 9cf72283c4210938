"""Positions as a scenario states them."""

from collections.abc import Sequence

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.geometry.projection import Projection


class Metres(float):
    """A coordinate that was given with a unit of length, so that it cannot be in degrees."""


def as_metres(
    key: str, rows: Sequence[Sequence[float]] | Floats, dimension: int, projection: Projection | None
) -> Floats:
    """The rows as (count, dimension). With a projection they are [lon, lat], and are projected."""
    for row in rows:
        if len(row) != dimension:
            raise InputError(f"{key}: {np.array(row).tolist()} needs {dimension} numbers, as the demand has")
    positions = np.array(rows, dtype=float).reshape(-1, dimension)
    if projection is None:
        return positions
    if any(isinstance(value, Metres) for row in rows for value in row):
        raise InputError(f"{key}: on a map, positions are [lon, lat] in degrees, with no unit")
    metres = projection.to_metres(positions)
    wrong = (np.abs(positions) > (360, 90)).any(axis=1) | ~np.isfinite(metres).all(axis=1)
    if wrong.any():
        raise InputError(
            f"{key}: {positions[wrong][0].tolist()} is not on the globe; "
            "with lat/lon demand, positions are [lon, lat] in degrees"
        )
    return metres

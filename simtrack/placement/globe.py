"""Placement for positions in degrees, which is done on a map in metres."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats, as_positions
from simtrack.model.errors import InputError, SimtrackWarning
from simtrack.model.projection import Projection, choose_projection
from simtrack.placement.fit import Placement


def projected(**named: Any) -> tuple[Projection, list[Floats | None]]:
    """A projection that suits the first of the `named` [lon, lat] arrays, and each of them in its metres."""
    degrees = {name: as_positions(name, value, 2) for name, value in named.items() if value is not None}
    for name, positions in degrees.items():
        if (outside := (np.abs(positions) > [360, 90]).any(axis=1)).any():
            row = int(outside.argmax())
            raise InputError(f"{name}[{row}] is {positions[row].tolist()}, which is no [lon, lat] in degrees")
    projection, warning = choose_projection(next(iter(degrees.values()), np.empty((0, 2))))
    if warning:
        warnings.warn(warning, SimtrackWarning, stacklevel=3)
    return projection, [projection.to_metres(degrees[name]) if name in degrees else None for name in named]


def on_the_globe(fit: Placement, projection: Projection) -> Placement:
    """The placement with its locations in degrees."""
    stages = tuple(replace(stage, locations=projection.to_degrees(stage.locations)) for stage in fit.stages)
    return replace(fit, locations=projection.to_degrees(fit.locations), stages=stages)

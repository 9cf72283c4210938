"""Between degrees on the globe and metres on a plane."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from simtrack.model.arrays import Floats


@dataclass(frozen=True)
class Projection:
    """A map projection, as a PROJ string. Positions are rows of [lon, lat] or of [east, north] metres."""

    definition: str

    def to_metres(self, degrees: Floats) -> Floats:
        """Project (N, 2) positions."""
        return np.column_stack(_proj(self.definition)(degrees[:, 0], degrees[:, 1]))

    def to_degrees(self, metres: Floats) -> Floats:
        """The inverse of `to_metres`."""
        return np.column_stack(_proj(self.definition)(metres[:, 0], metres[:, 1], inverse=True))


@cache
def _proj(definition: str) -> Any:
    import pyproj

    return pyproj.Proj(definition)

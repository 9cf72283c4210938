"""What it is about a fleet that decides which kernels its ticks may call. See `base/precompile.py`."""

from simtrack.base.precompile import Features
from simtrack.model.control import Setup

# Kernels for large problems begin to be called at some size above these.
_MANY_POINTS, _MANY_FACILITIES = 2000, 16


def fleet_features(setup: Setup, count: int, points: int = 0) -> Features:
    """Those of `count` facilities with this `setup`, among so many `points`."""
    found = {
        "walls": setup.obstacles or (setup.domain is not None and setup.domain.polygon is not None),
        "paths": setup.distance == "path",
        "sight": setup.sensing_sight or setup.radio_sight,
        "coverage": setup.cost.covers,
        "vehicles": setup.vehicle.model != "point",
        "limited senses": not setup.senses_all,
        "many points": points > _MANY_POINTS,
        "many facilities": count > _MANY_FACILITIES,
    }
    return frozenset(filter(found.get, found))

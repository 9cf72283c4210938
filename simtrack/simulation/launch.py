"""Putting the vehicles in their starting places."""

import warnings
from dataclasses import replace

from simtrack.base.arrays import Floats
from simtrack.base.errors import SimtrackWarning
from simtrack.dynamics import as_points, dynamics_for
from simtrack.scenario.build import Prepared
from simtrack.scenario.vehicles import with_vehicles
from simtrack.simulation.start import starting_positions


def launched(prepared: Prepared) -> tuple[Prepared, Floats]:
    """`prepared` with any drift of the user's own loaded, and the start, (M, d).

    A start that is not given is found for points with the room that the vehicles need. Each aircraft then
    starts on the circle round its point.
    """
    warned = len(prepared.warnings)
    prepared = with_vehicles(prepared, own_code=True)
    for doubt in prepared.warnings[warned:]:
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    if prepared.start is not None:
        return prepared, prepared.start
    scene, headings = prepared.scene, prepared.scenario.facilities.start_heading or 0.0
    points = as_points(prepared.setup, scene.count, scene.dimension, scene.dt)
    dynamics = dynamics_for(prepared.setup, scene.count, scene.dimension)
    places = starting_positions(replace(prepared, setup=points))
    return prepared, dynamics.placed(dynamics.at_rest(places, headings)).positions

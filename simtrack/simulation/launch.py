"""Putting the vehicles in their starting places."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from simtrack.barriers.barrier import Barrier
from simtrack.barriers.own import OwnBarrier, as_barriers
from simtrack.base.arrays import Floats
from simtrack.base.errors import SimtrackWarning
from simtrack.base.user_calls import make_own
from simtrack.dynamics import as_points, dynamics_for
from simtrack.scenario.build import Prepared, with_vehicles
from simtrack.scenario.schema import BarrierTable
from simtrack.scenario.user_code import UserFiles
from simtrack.simulation.controllers import is_local
from simtrack.simulation.start import starting_positions


def launched(prepared: Prepared, own: Any = None) -> tuple[Prepared, Floats]:
    """`prepared` with any cost or drift of the user's own loaded, and the start, (M, d).

    A start that is not given is found for points with the room that the vehicles need. Each aircraft then
    starts on the circle round its point. `own` is the user's controller, if one was given in Python.
    """
    warned = len(prepared.warnings)
    prepared = with_vehicles(prepared.with_own_cost(), own_code=True)
    for doubt in prepared.warnings[warned:]:
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    if prepared.start is not None:
        return prepared, prepared.start
    scene, headings = prepared.scene, prepared.scenario.facilities.start_heading or 0.0
    tables, files = prepared.scenario.barriers, prepared.files
    barriers = (*prepared.setup.barriers, *own_barriers(tables, UserFiles(files)))
    if tables and is_local(prepared.scenario.controller, own, files.load):
        barriers = tuple(each.per_robot() for each in barriers)
    points = as_points(replace(prepared.setup, barriers=barriers), scene.count, scene.dimension, scene.dt)
    dynamics = dynamics_for(prepared.setup, scene.count, scene.dimension)
    places = starting_positions(replace(prepared, setup=points))
    return prepared, dynamics.placed(dynamics.at_rest(places, headings)).positions


def own_barriers(tables: Sequence[BarrierTable], files: UserFiles) -> tuple[OwnBarrier, ...]:
    """A new object for each of the user's [[barriers]]."""
    return as_barriers([make_own(Barrier, files.load, table.kind, table.options) for table in tables])

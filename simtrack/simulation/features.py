"""What it is about a run that decides which kernels it may call. See `base/precompile.py`."""

from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.precompile import Features
from simtrack.control.tracker import Tracker
from simtrack.safety.features import fleet_features
from simtrack.scenario.build import Prepared
from simtrack.scenario.edits import AddDemand, AddObstacle, SwitchController
from simtrack.scenario.schema import ControllerTable

# These are no feature: what their sample runs call is compiled for every controller, the user's own too.
_PLAIN_CONTROLLERS = {"static", "lloyd"}


def run_features(prepared: Prepared, own: Any = None) -> Features:
    """Those of a run under its controllers, with its edits. `own` is the user's, if one was given."""
    if not prepared.ticks:
        return scene_features(prepared)
    scenario = prepared.scenario
    tables = [edit.controller for edit in scenario.edits if isinstance(edit, SwitchController)]
    if own is None:
        tables.append(scenario.controller)
    elif isinstance(own, Tracker):
        tables.append(ControllerTable())
    kinds = {table.kind for table in tables} - _PLAIN_CONTROLLERS
    plans = {"plans" for table in tables if table.planned_with}
    return scene_features(prepared) | kinds | plans


def scene_features(prepared: Prepared) -> Features:
    """Those of a run under any controller, or none: the world, the start, the filter and the judge."""
    setup, scene, edits = prepared.setup, prepared.scene, prepared.scenario.edits
    unequal = scene.grids or any(map(_unequal, prepared.demand.amounts_at_start()))
    found = {
        "moving" if prepared.ticks else "static solve": True,
        "start to find": prepared.ticks and prepared.start is None,
        "sites": prepared.sites is not None,
        "walls": any(isinstance(edit, AddObstacle) for edit in edits),
        "unequal loads": unequal or any(isinstance(edit, AddDemand) for edit in edits),
        "densities": scene.grids,
        "errands": scene.has_errands,
    }
    return fleet_features(setup, scene.count, prepared.most_points).union(filter(found.get, found))


def place_features(weights: Floats, *, sites: bool, coverage: bool) -> Features:
    """Those of a call of `place`."""
    found = {"sites": sites, "coverage": coverage, "unequal loads": _unequal(weights)}
    return frozenset(["static solve", *filter(found.get, found)])


def _unequal(amounts: Floats) -> bool:
    """Amounts that are not known yet count as unequal."""
    return not len(amounts) or bool(np.ptp(amounts))

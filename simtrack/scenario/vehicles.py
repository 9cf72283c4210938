"""A scenario's vehicles, and what is checked of them before the run."""

import numpy as np

from simtrack.barriers.safe_set import SafeSet
from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.distributed.links import stray_room
from simtrack.dynamics import dynamics_for, limit_misfits
from simtrack.geometry.domain import Domain
from simtrack.model.control import Setup
from simtrack.model.frame import Scene
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import INPUT_LIMITS, Vehicle
from simtrack.scenario.problems import Problems
from simtrack.scenario.schema import Facilities


def build_vehicle(facilities: Facilities, position_noise: float, problems: Problems) -> Vehicle:
    """The model and its limits. The drift is added once it is surveyed."""
    limits = {name: getattr(facilities, name) for name in INPUT_LIMITS}
    for key, reason in limit_misfits(facilities.model, limits | {"max_speed": facilities.max_speed}).items():
        problems.add(f"facilities.{key}", getattr(facilities, key), reason)
    return Vehicle(model=facilities.model, position_noise=position_noise, **limits)


def room_remarks(
    setup: Setup, scene: Scene, start: Floats | None, headings: PerFacility, problems: Problems
) -> tuple[list[str], list[str]]:
    """Notes on the room that the vehicles need, and warnings if `start` lacks it."""
    with problems.under("facilities.drift: "):
        dynamics = dynamics_for(setup, scene.count, scene.dimension)
        margin = dynamics.margin(scene.dt)
    problems.raise_any()
    if dynamics.stops_at_once or setup.safety == "none":
        return [], []
    if setup.domain is not None and not _fits(setup.domain, margin):
        what = "its turning circle" if scene.model == "fixed-wing" else "holding its place"
        problems.add(
            "domain", None, f"is too small: a {scene.model} needs a circle of radius {margin:.3g} for {what}"
        )
        problems.raise_any()
    notes = [f"each facility keeps {margin:.3g} of room beyond every margin, for its backup manoeuvre"]
    if start is None:
        return notes, []
    sets = dynamics.backup_set(dynamics.at_rest(start, headings), scene.dt)
    radii = sets.radii + dynamics.start_drift
    near = SafeSet(setup, scene.count, scene.dimension).near(0.0, sets.centres, 0 * radii, radii)
    if near is not None and near.gaps.min() < 0:
        facility, depth = near.worst()
        return notes, [
            f"facilities.start is not safe for a {scene.model}: the backup manoeuvre of facility"
            f" {facility} needs a circle of radius {radii[facility]:.3g}, which reaches {depth}"
        ]
    return notes, []


def check_radio_range(setup: Setup, scene: Scene) -> None:
    """Refuse to keep a fleet connected if its vehicles cannot come close enough."""
    if not setup.keep_connected or scene.count == 1:
        return
    least = 4 * stray_room(setup, scene.count, scene.dimension, scene.dt) + np.max(setup.min_separation or 0)
    if setup.radio_range <= least:
        raise InputError(
            f"network.range = {setup.radio_range:g} is too short to keep connected: with their separation, "
            f"the vehicles need more than {least:.4g}"
        )


def _fits(domain: Domain, radius: float) -> bool:
    if domain.polygon is None:
        return bool(np.ptp(domain.box, axis=0).min() >= 2 * radius)
    return not domain.polygon.shape.buffer(-radius).is_empty

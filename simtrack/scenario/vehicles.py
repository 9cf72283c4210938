"""A scenario's vehicles, and what is checked of them before the run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simtrack.barriers.safe_set import SafeSet
from simtrack.base.arrays import Floats
from simtrack.dynamics import dynamics_for, limit_misfits
from simtrack.dynamics.dynamics import Dynamics
from simtrack.geometry.domain import Domain
from simtrack.model.vehicle import INPUT_LIMITS, Vehicle
from simtrack.scenario.drift import build_flow, surveyed
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario

if TYPE_CHECKING:
    from simtrack.scenario.build import Prepared

# The demand is followed for at most this many points × ticks, to see where the fleet will go.
_MOST_WORK = 20_000_000
# The fleet may go this share of the demand's extent beyond it.
_BEYOND = 0.1


def build_vehicle(scenario: Scenario, problems: Problems) -> Vehicle:
    """The model and its limits. `with_vehicles` adds the drift."""
    facilities = scenario.facilities
    limits = {name: getattr(facilities, name) for name in INPUT_LIMITS}
    for key, reason in limit_misfits(facilities.model, limits | {"max_speed": facilities.max_speed}).items():
        problems.add(f"facilities.{key}", getattr(facilities, key), reason)
    return Vehicle(model=facilities.model, position_noise=scenario.sensing.position_noise, **limits)


def with_vehicles(prepared: "Prepared", own_code: bool) -> "Prepared":
    """`prepared` with its drift surveyed, and with a warning if its start is not safe for its vehicles.

    Vehicles that no start could keep safe are refused. A survey that would run the user's code waits for a
    call that allows `own_code`.
    """
    scenario, scene, setup = prepared.scenario, prepared.scene, prepared.setup
    motions, problems = scenario.facilities.drifts, Problems(scenario.source)
    if not prepared.ticks or prepared.flow is not None or (own_code and not motions):
        return prepared
    if motions and not own_code and ".py:" in repr([motions, scenario.demand]).lower():
        return prepared
    with problems.under("facilities: "):
        dynamics = dynamics_for(setup, scene.count, scene.dimension)
    problems.raise_any()
    if motions:
        region, seconds = _region(prepared), scene.duration + setup.delay
        flow = build_flow(motions, scene, region, seconds, prepared.files.load, problems)
        known = scenario.sensing.drift == "known"
        drift = surveyed(flow, region, seconds, dynamics.max_speed, dynamics.noise, known)
        setup = replace(setup, vehicle=replace(setup.vehicle, drift=drift))
        prepared = replace(prepared, setup=setup, flow=flow)
    with problems.under("facilities.drift: "):
        dynamics = dynamics_for(setup, scene.count, scene.dimension)
        margin = dynamics.margin(scene.dt)
    problems.raise_any()
    if dynamics.stops_at_once or setup.safety == "none":
        return prepared
    if setup.domain is not None and not _fits(setup.domain, margin):
        what = "its turning circle" if scene.model == "fixed-wing" else "holding its place"
        problems.add(
            "domain", None, f"is too small: a {scene.model} needs a circle of radius {margin:.3g} for {what}"
        )
        problems.raise_any()
    note = f"each facility keeps {margin:.3g} of room beyond every margin, for its backup manoeuvre"
    warnings = [*prepared.warnings, *_unsafe_start(prepared, dynamics)]
    return replace(prepared, notes=[*prepared.notes, note], warnings=warnings)


def _fits(domain: Domain, radius: float) -> bool:
    if domain.polygon is None:
        return bool(np.ptp(domain.box, axis=0).min() >= 2 * radius)
    return not domain.polygon.shape.buffer(-radius).is_empty


def _unsafe_start(prepared: "Prepared", dynamics: Dynamics) -> Iterator[str]:
    if prepared.start is None:
        return
    scene, headings = prepared.scene, prepared.scenario.facilities.start_heading or 0.0
    sets = dynamics.backup_set(dynamics.at_rest(prepared.start, headings), scene.dt)
    radii = sets.radii + dynamics.start_drift
    near = SafeSet(prepared.setup, scene.count, scene.dimension).near(0.0, sets.centres, 0 * radii, radii)
    if near is not None and near.gaps.min() < 0:
        facility, depth = near.worst()
        yield (
            f"facilities.start is not safe for a {scene.model}: the backup manoeuvre of facility"
            f" {facility} needs a circle of radius {radii[facility]:.3g}, which reaches {depth}"
        )


def _region(prepared: "Prepared") -> Floats:
    """A box (2, d) round everywhere that the fleet is likely to go."""
    if (domain := prepared.setup.domain) is not None:
        return domain.box
    world, places = prepared.world(), [] if prepared.start is None else [prepared.start]
    for _ in range(min(prepared.ticks, _MOST_WORK // max(prepared.most_points, 1000)) + 1):
        if len(points := world.demand().positions):
            places.append(np.array([points.min(axis=0), points.max(axis=0)]))
        world.advance()
    every = np.concatenate(places or [np.zeros((1, prepared.scene.dimension))])
    beyond = _BEYOND * (np.ptp(every, axis=0).max() or 1.0)
    return np.array([every.min(axis=0) - beyond, every.max(axis=0) + beyond])

"""What the user should know about a scenario: notes on what was read and assumed, and warnings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simtrack import methods
from simtrack.base.arrays import Floats, lengths
from simtrack.base.user_calls import split_reference
from simtrack.dynamics import MODELS
from simtrack.model.control import Setup
from simtrack.scenario.groups import Tracks
from simtrack.scenario.overrides import dotted_items
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.schema import FIXED_POSTS, ControllerTable, NetworkTable
from simtrack.scenario.sources import Sources, in_metres

# A gap this many times the usual one is more likely an absence than a straight line.
_LONG_GAP = 20
_NEEDLESS_TICKS = 200
# A run this short gains little from a longer tick.
_FEW_TICKS = 5_000
# Beyond twice the data's own reach, a place this far off is a slip. Grids put their origin far from any data.
_FAR_METRES, _FAR_ON_A_GRID = 500e3, 50e3
_POSITION_KEYS = (".center", ".base", ".start", ".chargers", ".polygon", ".points", ".box")


def data_notes(scenario: Scenario, sources: Sources) -> Iterator[str]:
    """What was chosen and dropped in each data file."""
    for index, table in sources.tables.items():
        group = scenario.demand[index]
        name = Path(group.file).name
        yield from (_about(name, note) for note in table.notes)
        yield from (f"{name}: dropped {rows:,} × {why}" for why, rows in table.dropped.items() if rows)
        if isinstance(group, Tracks):
            yield from (f"{name}: {note}" for note in _gap_notes(scenario, group, table))
    if sources.projection:
        yield f"lat/lon is projected to metres by {sources.projection.definition}"


def data_warnings(scenario: Scenario, sources: Sources) -> Iterator[str]:
    """What the readers doubt."""
    for index, table in sources.tables.items():
        yield from (_about(Path(scenario.demand[index].file).name, warning) for warning in table.warnings)
    yield from sources.warnings


def idle_warnings(scenario: Scenario) -> Iterator[str]:
    """Keys that have no effect."""
    has_heading = MODELS[scenario.facilities.model].has_heading
    for key in ("max_turn_rate", "start_heading"):
        if not has_heading and getattr(scenario.facilities, key) is not None:
            yield f'facilities.{key} has no effect without model = "unicycle" or "fixed-wing"'
    if scenario.controller.charge_below and not scenario.facilities.chargers:
        yield "controller.charge_below has no effect without facilities.chargers"
    if scenario.sensing.drift != "known" and not scenario.facilities.drifts:
        yield "sensing.drift has no effect without facilities.drift"
    if scenario.controller.safety == "none":
        barriers = {
            "[[barriers]]": scenario.barriers,
            "network.keep_connected": scenario.network.keep_connected,
        }
        yield from (f'{key} has no effect with safety = "none"' for key, given in barriers.items() if given)


def field_warnings(scenario: Scenario) -> Iterator[str]:
    """Keys that give away a density that is to be explored, or that have no effect on it."""
    controller, stale = scenario.controller, [group.stale for group in scenario.densities.values()]
    inferred = scenario.belief(controller.kind) == "inferred"
    if inferred and scenario.unknown:
        if controller.planned_with not in (None, "velocity"):
            yield f'controller.forecast = "{controller.forecast}" knows the density where nobody has looked'
        if (start := scenario.facilities.start) in FIXED_POSTS:
            yield f'facilities.start = "{start}" knows the density where nobody has looked'
    if controller.explore != 1 and (any(stale) or not (inferred and scenario.unknown)):
        yield 'controller.explore has no effect without belief = "inferred" and a sensing.range, or on patrol'
    if not scenario.network.share_maps and scenario.belief(controller.kind) == "none":
        yield "network.share_maps has no effect without a sensing.belief"
    if 0 < sum(stale) < len(scenario.demand):
        yield "a patrol visits only the demand that is stale, and not the other groups"


def network_warnings(network: NetworkTable, kind: str) -> Iterator[str]:
    """The keys of the radio that a central controller does not use."""
    if not methods.CONTROLLERS[kind].local:
        for key in network.model_dump(
            exclude_defaults=True, include={"loss", "latency", "rounds", "share_maps"}
        ):
            yield f'network.{key} has no effect with kind = "{kind}", which is central'


def keys_read(settings: ControllerTable, static: bool = False, own: bool = False) -> set[str]:
    """The keys of a [controller] table that have an effect with its kind, or with the user's `own` one."""
    own, method = own or bool(split_reference(settings.kind)), methods.CONTROLLERS.get(settings.kind)
    # `beta` also shapes the start of every built-in controller.
    read = {"forecast", "options"} if own else {"beta", *(method.keys if method and not static else ())}
    if not settings.replan and "replan" in read:
        read -= {"forecast", "horizon", "move_cost"}
    if not settings.lead and "lead" in read:
        read.remove("forecast")
    return {"kind", "cost", "cost_options", "safety", "name", "charge_below", *read}


def ignored_settings(settings: ControllerTable, static: bool = False, own: bool = False) -> Iterator[str]:
    """The keys of a [controller] table that are set, and that its kind does not read."""
    own, method = own or bool(split_reference(settings.kind)), methods.CONTROLLERS.get(settings.kind)
    if settings.cost_options and not split_reference(settings.cost):
        yield f'controller.cost_options has no effect with cost = "{settings.cost}"'
    for key in settings.model_dump(exclude_defaults=True, exclude=keys_read(settings, static, own)):
        if own:
            yield f"controller.{key} does not reach a controller of your own; use controller.options.{key}"
        else:
            reason = f'kind = "{settings.kind}"'
            if method and key in method.keys:
                reason = "lead = 0" if "lead" in method.keys else "replan = false"
            yield f"controller.{key} has no effect {'on a static solve' if static else 'with ' + reason}"


def repeat_warnings(scenario: Scenario, hashes: dict[str, str]) -> Iterator[str]:
    """A run folder's scenario repeats its run only while the files that it names are as they were."""
    if scenario.source.name != "scenario.toml":
        return
    try:
        logged = dict(json.loads(scenario.source.with_name("run.json").read_bytes())["inputs"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return  # not a run folder
    for name, content in hashes.items():
        if logged.get(name, content) != content:
            yield f"{name} has changed since this run was logged, so the run may not repeat"


def far_warnings(scenario: Scenario, sources: Sources) -> Iterator[str]:
    """Positions far from all the data: lat and lon swapped, or degrees beside data on a national grid."""
    projection = sources.projection
    data = [in_metres(table, projection) for table in sources.tables.values()]
    if not data or data[0].shape[1] != 2:
        return
    corners = np.array([end(positions, axis=0) for positions in data for end in (np.min, np.max)])
    middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
    reach = np.abs(corners - middle).max()
    stated = scenario.model_dump(include={"demand", "facilities", "obstacles", "domain"})
    for key, listed in dotted_items(stated):
        if not (isinstance(listed, list) and key.endswith(_POSITION_KEYS)):
            continue
        places = np.reshape(listed, (-1, 2))
        plane = projection.to_metres(places) if projection else places
        gap = lengths(middle.clip(plane.min(axis=0), plane.max(axis=0)) - middle)
        if projection and gap > 2 * reach + _FAR_METRES:
            yield f"{key} is {gap / 1000:,.0f} km from the middle of the data; positions are [lon, lat]"
        elif not projection and gap > 2 * reach + _FAR_ON_A_GRID and (np.abs(places) <= 180).all():
            yield f"{key} lies far from the data and looks like degrees; give it in the data's own x and y"


def late_notes(scenario: Scenario) -> Iterator[str]:
    """What is timed for after the end."""
    duration = scenario.time.duration or 0.0
    for table, key in (("demand", "enter"), ("failures", "at"), ("limit_changes", "at"), ("edits", "at")):
        for index, entry in enumerate(getattr(scenario, table)):
            if (t := getattr(entry, key)) > duration:
                yield f"{table}.{index}.{key} = {t:g} is after the run's end, {duration:g} s"


def wall_notes(scenario: Scenario, setup: Setup) -> Iterator[str]:
    """How distance is measured among the obstacles, where that may surprise."""
    if setup.paths is not None and setup.paths.tolerance:
        yield f"paths are measured round walls that are simplified by up to {setup.paths.tolerance:,.3g}"
    planar = all(len(getattr(each, "center", "xy")) == 2 for each in setup.obstacles)
    if setup.obstacles and planar and "distance" not in scenario.map.model_fields_set:
        yield 'cost and range are measured straight through obstacles; map.distance = "path" goes round them'


def misfit(setup: Setup, count: int, weights: Floats, consumption: Floats) -> str | None:
    """Why the limits cannot fit this demand at time 0, if they cannot."""
    load = float(weights @ consumption)
    bounds = setup.limits.loads(count, float(weights.sum()))
    least, most = bounds.lower.sum(), bounds.upper.sum()
    if not load > 0:
        return None
    start = f"the limits cannot fit the demand at time 0: its load is {load:,.6g}, but"
    if most < load * (1 - 1e-9):
        return f"{start} the maximum loads add up to {most:,.6g}"
    if least > load * (1 + 1e-9):
        return f"{start} the minimum loads add up to {least:,.6g}"
    if len(crossed := np.flatnonzero(bounds.lower > bounds.upper * (1 + 1e-9))):
        j = crossed[0]
        return f"{start} facility {j} has minimum {bounds.lower[j]:,.6g} and maximum {bounds.upper[j]:,.6g}"
    return None


def _about(name: str, text: str) -> str:
    return text if name in text else f"{name}: {text}"


def _gap_notes(scenario: Scenario, group: Tracks, table: Any) -> Iterator[str]:
    gaps = np.diff(table.times)[np.diff(table.track) == 0]
    usual, dt = np.median(gaps), scenario.time.dt
    if group.max_gap is None and gaps.max() > _LONG_GAP * usual:
        yield f"gaps of up to {gaps.max():,.6g} s are interpolated; max_gap makes them absences"
    if usual > _NEEDLESS_TICKS * dt and (scenario.time.duration or 0) > _FEW_TICKS * dt:
        yield f"fixes are typically {usual:,.6g} s apart; a time.dt well above {dt:g} would do"

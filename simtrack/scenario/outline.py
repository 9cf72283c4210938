"""A prepared scenario in a few lines, as `simtrack check` shows it."""

from collections.abc import Iterator, Sized
from typing import Any

from simtrack.presentation.units import Units
from simtrack.scenario.build import Prepared
from simtrack.scenario.groups import DemandTable
from simtrack.scenario.points import PreparedGroup
from simtrack.scenario.problems import brief, shown

# On a map, these are shown in its units.
_SPEEDS, _LENGTHS = ("max_speed", "min_speed"), ("range", "min_separation", "min_clearance")


def outline(prepared: Prepared) -> Iterator[tuple[str, str]]:
    """Pairs of a label and a line."""
    scenario, scene = prepared.scenario, prepared.scene
    units = Units.of(scene)
    moving = f"{scene.duration:,.6g} s in {prepared.ticks:,} ticks of {scene.dt:g} s"
    yield "time", moving if prepared.ticks else "a static solve"
    for index, (group, ready) in enumerate(zip(scenario.demand, prepared.demand.groups, strict=True)):
        yield f"demand.{index}", _group(group, ready)
    yield "points", f"up to {prepared.most_points:,} at once, in {scene.dimension}-D"
    yield "facilities", _keys(scenario.facilities, "count", units)
    counted: dict[str, Sized] = {
        "obstacles": scene.obstacles,
        "barriers": scenario.barriers,
        "failures": scenario.failures,
        "changes": scenario.limit_changes,
        "edits": scenario.edits,
    }
    yield from ((label, str(len(items))) for label, items in counted.items() if items)
    controller = scenario.controller.model_copy(update={"kind": scene.controller})
    yield "controller", _keys(controller, "kind", units)
    yield "sensing", _keys(scenario.sensing, "velocity", units)
    if scenario.network.model_fields_set:
        yield "network", _keys(scenario.network, "loss", units)
    for path in scenario.files:
        if path.suffix.lower() == ".py":
            yield "code", f"{brief(path)} was not run now, but a run will run it"


def _group(group: DemandTable, prepared: PreparedGroup) -> str:
    parts = [prepared.describe()]
    if group.enter:
        parts.append(f"from {group.enter:g} s")
    if group.leave is not None:
        parts.append(f"until {group.leave:g} s")
    return f"{group.name}: " * bool(group.name) + ", ".join(parts)


def _keys(table: Any, first: str, units: Units) -> str:
    """The key `first`, and those that differ from their defaults."""
    values = {first: getattr(table, first)} | table.model_dump(exclude_defaults=True)
    for key, value in values.items():
        spell = units.speed if key in _SPEEDS else units.length if key in _LENGTHS else None
        values[key] = spell(value) if spell and units.system and isinstance(value, float) else shown(value)
    return ", ".join(f"{key} = {value}" for key, value in values.items())

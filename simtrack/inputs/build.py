"""From a scenario to all that a run needs. No code of the user's runs before `Prepared.world`."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs import remarks
from simtrack.inputs.edits import Edit, timetable
from simtrack.inputs.geography import Geography, build_geography
from simtrack.inputs.groups import Tracks
from simtrack.inputs.limit_changes import build_limits
from simtrack.inputs.plans import MovingPlan, Stage, TrackPlan
from simtrack.inputs.problems import Problems
from simtrack.inputs.scenario import Scenario
from simtrack.inputs.sources import Sources, read_sources
from simtrack.inputs.stage import set_stage
from simtrack.model.arrays import Floats
from simtrack.model.control import Setup
from simtrack.model.cost import COSTS
from simtrack.model.frame import Scene
from simtrack.model.vehicle import Vehicle
from simtrack.world.clock import TOLERANCE, first_tick
from simtrack.world.sensor import Sensor
from simtrack.world.world import World

Plan = MovingPlan | TrackPlan


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """A scenario with its data read, its duration filled in and its positions in the plane of the run.

    Frames run from tick 0 to `ticks` inclusive. `start` is (M, d), or None to have it computed. `edits`,
    failures among them, come with their ticks, in order. `most_points` bounds the points present at once.
    `input_hashes` gives the SHA-256 of each file by name. `misfit` says why the limits cannot fit the demand
    at time 0, if so.
    """

    scenario: Scenario
    scene: Scene
    setup: Setup
    ticks: int
    start: Floats | None
    edits: tuple[tuple[int, Edit], ...]
    most_points: int
    notes: list[str]
    warnings: list[str]
    misfit: str | None
    input_hashes: dict[str, str]
    plans: tuple[Plan, ...]

    @property
    def logged_frames(self) -> int:
        """How many ticks are a multiple of `log.every`."""
        return self.ticks // self.scene.every + 1

    def world(self) -> World:
        """A new world at tick 0. This runs the .py files of its motions."""
        first_ids = accumulate((plan.size for plan in self.plans), initial=0)
        groups = [plan.start(first_id) for plan, first_id in zip(self.plans, first_ids, strict=False)]
        return World(groups, self.scene.dimension, self.scene.dt)

    def sensor(self) -> Sensor:
        """A new sensor, which has seen nothing."""
        sensing = self.scenario.sensing
        estimated = sensing.velocity == "estimated"
        return Sensor(noise=sensing.noise, dropout=sensing.dropout, estimated=estimated, seed=self.scene.seed)


def prepare(scenario: Scenario) -> Prepared:
    """Read the scenario's data, and check all that depends on it."""
    problems = Problems(scenario.source)
    sources = read_sources(scenario, problems)
    stage, duration, notes = set_stage(scenario, sources, problems)
    plans = _plans(scenario, sources, stage, problems)
    geography = build_geography(scenario, sources, stage, problems)
    notes += geography.notes
    setup = _setup(scenario, stage, geography, problems)
    _check_shares(scenario, sources, problems)
    problems.raise_any()
    if abs(setup.delay - scenario.sensing.delay) > TOLERANCE * stage.dt:
        notes.append(f"sensing.delay is rounded up to whole ticks: {setup.delay:g} s")
    weights, consumption = map(np.concatenate, zip(*(plan.amounts_at_start() for plan in plans), strict=True))
    hashes = _by_name(sources)
    return Prepared(
        scenario=scenario
        if scenario.time.duration == duration
        else scenario.with_overrides({"time.duration": duration}),
        scene=_scene(scenario, stage, geography, plans),
        setup=setup,
        ticks=stage.ticks,
        start=geography.start,
        edits=timetable(scenario.failures, scenario.edits, stage.dt),
        most_points=_most_points(plans, stage.ticks),
        notes=[*remarks.data_notes(scenario, sources), *notes, *remarks.late_notes(scenario, duration)],
        warnings=[
            *remarks.data_warnings(scenario, sources),
            *remarks.repeat_warnings(scenario, hashes),
            *remarks.far_warnings(scenario, sources),
            *remarks.idle_warnings(scenario, plans),
            *geography.warnings,
        ],
        misfit=remarks.misfit(setup, scenario.facilities.count, weights, consumption),
        input_hashes=hashes,
        plans=plans,
    )


def _plans(scenario: Scenario, sources: Sources, stage: Stage, problems: Problems) -> tuple[Plan, ...]:
    plans: list[Plan] = []
    for index, group in enumerate(scenario.demand):
        with problems.under(f"demand.{index}."):
            if isinstance(group, Tracks):
                plans.append(TrackPlan(index, group, sources.tables[index], stage))
            else:
                plans.append(plan := MovingPlan(index, group, sources.tables.get(index), stage))
                plan.check_motions(problems)
    return tuple(plans)


def _setup(scenario: Scenario, stage: Stage, geography: Geography, problems: Problems) -> Setup:
    facilities = scenario.facilities
    return Setup(
        obstacles=geography.keep_out,
        domain=geography.domain,
        limits=build_limits(scenario, problems),
        max_speed=facilities.max_speed,
        min_separation=facilities.min_separation,
        min_clearance=facilities.min_clearance,
        delay=first_tick(scenario.sensing.delay, stage.dt) * stage.dt,
        cost=COSTS[scenario.controller.cost],
        seed=scenario.seed,
        vehicle=Vehicle(model=facilities.model, max_turn_rate=facilities.max_turn_rate),
        safety=scenario.controller.safety,
    )


def _scene(scenario: Scenario, stage: Stage, geography: Geography, plans: tuple[Plan, ...]) -> Scene:
    facilities = scenario.facilities

    def each(limit: Any) -> Floats | None:
        return None if limit is None else np.full(facilities.count, limit, dtype=float)

    return Scene(
        name=scenario.name,
        controller=scenario.controller.kind.replace("\\", "/").rpartition("/")[2],
        seed=scenario.seed,
        dt=stage.dt,
        duration=stage.ticks * stage.dt,
        every=scenario.log.every,
        dimension=stage.dimension,
        count=facilities.count,
        cost=scenario.controller.cost,
        range=each(facilities.range),
        max_speed=each(facilities.max_speed),
        min_separation=each(facilities.min_separation),
        min_clearance=facilities.min_clearance,
        obstacles=geography.obstacles,
        domain=geography.domain,
        land=geography.land,
        keep_to=scenario.map.keep_to,
        units=scenario.map.units,
        names=geography.names,
        model=facilities.model,
        forecast=scenario.controller.planned_with,
        projection=stage.projection,
        point_names=_point_names(plans),
    )


def _check_shares(scenario: Scenario, sources: Sources, problems: Problems) -> None:
    """A share above 1 is a percentage by mistake, unless consumption makes loads larger than weights."""
    if any(group.consumption > 1 for group in scenario.demand):
        return
    if any(table.consumption is not None for table in sources.tables.values()):
        return
    changes = {f"limit_changes.{index}": change for index, change in enumerate(scenario.limit_changes)}
    for key, table in {"facilities": scenario.facilities, **changes}.items():
        for name in ("min_share", "max_share"):
            if np.max(getattr(table, name) or 0) > 1:
                problems.add(
                    f"{key}.{name}", getattr(table, name), "a share is at most 1: write 0.25 for 25%"
                )


def _most_points(plans: tuple[Plan, ...], ticks: int) -> int:
    entries = {min(plan.stay.start, ticks) for plan in plans}
    return max(sum(plan.most_at_once for plan in plans if tick in plan.stay) for tick in entries)


def _point_names(plans: tuple[Plan, ...]) -> NDArray | None:
    """Every point's name. One that has none is numbered within its group."""
    if all(plan.names is None for plan in plans):
        return None
    names = [np.arange(plan.size) if plan.names is None else plan.names for plan in plans]
    if all(part.dtype.kind == "i" for part in names):
        return np.concatenate(names)
    return np.array([str(name) for part in names for name in part.tolist()], dtype=object)


def _by_name(sources: Sources) -> dict[str, str]:
    """Hashes by file name, with as many of its folders as tell it from the others."""
    depth = 1
    while len({path.parts[-depth:] for path in sources.hashes}) < len(sources.hashes):
        depth += 1
    return {"/".join(path.parts[-depth:]): content for path, content in sources.hashes.items()}

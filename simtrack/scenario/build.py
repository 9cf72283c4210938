"""From a scenario to all that a run needs. No code of the user's runs before `Prepared.world`."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from simtrack.barriers.connectivity import Connectivity
from simtrack.base.arrays import Floats
from simtrack.base.user_calls import make_own, part_name, split_reference
from simtrack.costs import as_cost
from simtrack.costs.cost import Cost
from simtrack.dispatch.batteries import Batteries
from simtrack.distributed.controller import check_local
from simtrack.dynamics import dynamics_for
from simtrack.geography.shoreline import CREDIT
from simtrack.methods import CONTROLLERS
from simtrack.model.control import Setup
from simtrack.model.frame import Scene
from simtrack.scenario import remarks
from simtrack.scenario.context import Context, build_context
from simtrack.scenario.demand import PreparedDemand, prepare_demand
from simtrack.scenario.drift import Flow, build_flow, region_of, surveyed
from simtrack.scenario.edits import Edit, timetable
from simtrack.scenario.errands import build_batteries, check_chargers, check_errands, work_warnings
from simtrack.scenario.geography import Geography, build_geography
from simtrack.scenario.groups import Generated
from simtrack.scenario.land import WORLD
from simtrack.scenario.limit_changes import build_limits
from simtrack.scenario.problems import Problems
from simtrack.scenario.recorded import recording_notes, recording_warnings
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.sources import Sources, in_metres, read_sources
from simtrack.scenario.user_code import UserFiles
from simtrack.scenario.vehicles import build_vehicle, check_radio_range, room_remarks
from simtrack.world.clock import TOLERANCE, first_tick
from simtrack.world.places import as_metres
from simtrack.world.sensor import Sensor
from simtrack.world.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """A scenario with its data read, its duration filled in and its positions in the plane of the run.

    Frames run from tick 0 to `ticks` inclusive. `start` is (M, d), or None to have it computed. `edits`,
    failures among them, come with their ticks, in order. `most_points` bounds the points present at once.
    `input_hashes` gives the SHA-256 of each file by name. `misfit` says why the limits cannot fit the demand
    at time 0, if so. `flow` is the true drift. `files` are the user's own, which each run has for itself.
    `sites` (S, d) are the candidates for fixed posts.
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
    demand: PreparedDemand
    sites: Floats | None = None
    flow: Flow | None = None
    batteries: Batteries | None = None
    files: UserFiles = field(default_factory=UserFiles)

    @property
    def logged_frames(self) -> int:
        """How many ticks are a multiple of `log.every`."""
        return self.ticks // self.scene.every + 1

    def world(self) -> World:
        """A new world at tick 0, to look ahead in. It has copies of the user's parts.

        Its fleet stands at the start or, while that is not known, in the middle.
        """
        domain = self.setup.domain
        middle = np.zeros(self.scene.dimension) if domain is None else domain.box.mean(axis=0)
        parked = np.tile(middle, (self.scene.count, 1)) if self.start is None else self.start
        return self.demand.world(UserFiles(self.files).load, self.setup, parked)

    def with_own_cost(self) -> "Prepared":
        """The same with the user's own cost in its setup, if the scenario names one. This runs its file."""
        settings = self.scenario.controller
        if not split_reference(settings.cost):
            return self
        cost = as_cost(make_own(Cost, self.files.load, settings.cost, settings.cost_options or {}))
        return replace(self, setup=replace(self.setup, cost=cost))

    def sensor(self) -> Sensor:
        """A new sensor, which has seen nothing."""
        sensing = self.scenario.sensing
        estimated = sensing.velocity == "estimated"
        return Sensor(
            noise=sensing.noise,
            dropout=sensing.dropout,
            estimated=estimated,
            seed=self.scene.seed,
            grids=self.scene.grids,
        )


def prepare(scenario: Scenario, own_controller: bool = False) -> Prepared:
    """Read the scenario's data, and check all that depends on it.

    With `own_controller`, one that is given in Python will take the place of `controller.kind`.
    """
    problems = Problems(scenario.source)
    sources = read_sources(scenario, problems)
    context, scenario, notes = build_context(scenario, sources, problems)
    geography = build_geography(scenario, sources, context, problems)
    notes += geography.notes
    demand = prepare_demand(scenario, sources, context, geography, problems)
    setup = _setup(scenario, context, geography, problems)
    with problems.under():
        setup = with_walls(setup)
    _check_shares(scenario, sources, problems)
    with problems.under():
        batteries = build_batteries(scenario.facilities, context)
    problems.raise_any()
    scene = _scene(scenario, context, geography, demand)
    scene = scene if batteries is None else replace(scene, chargers=batteries.chargers)
    method = None if own_controller else CONTROLLERS.get(scenario.controller.kind)
    check_errands(scenario, scene, bool(method and method.local), problems)
    problems.raise_any()
    if abs(setup.delay - scenario.sensing.delay) > TOLERANCE * context.dt:
        notes.append(f"sensing.delay is rounded up to whole ticks: {setup.delay:g} s")
    stated = scenario.facilities.start or scenario.facilities.base
    if not stated and context.ticks and (reason := demand.unrepresentative(scene.count)):
        notes.append(
            f'{reason}, so the start is "best-fixed": the best fixed layout for the whole run\'s demand'
        )
    weights, consumption = demand.amounts_at_start()
    hashes = _by_name(sources)
    prepared = Prepared(
        scenario=scenario,
        scene=scene,
        setup=setup,
        ticks=context.ticks,
        start=geography.start,
        sites=geography.sites,
        edits=timetable(scenario.failures, scenario.edits, context.dt),
        most_points=demand.most_points,
        notes=[
            *remarks.data_notes(scenario, sources),
            *notes,
            *recording_notes(scenario, sources, scene, context.epoch),
            *remarks.late_notes(scenario),
            *remarks.wall_notes(scenario, setup),
        ],
        warnings=[
            *remarks.data_warnings(scenario, sources),
            *recording_warnings(scenario, sources, scene, context.epoch),
            *remarks.repeat_warnings(scenario, hashes),
            *remarks.far_warnings(scenario, sources),
            *demand.warnings(scenario.sensing.noise),
            *remarks.idle_warnings(scenario),
            *remarks.field_warnings(scenario),
            *remarks.ignored_settings(scenario.controller, not context.ticks, own_controller),
            *(remarks.network_warnings(scenario.network, scenario.controller.kind) if method else ()),
            *geography.warnings,
            *work_warnings(demand.tasks, scene),
        ],
        misfit=remarks.misfit(setup, scenario.facilities.count, weights, consumption),
        input_hashes=hashes,
        demand=demand,
        batteries=batteries,
    )
    prepared = with_vehicles(prepared, own_code=False)
    if batteries is not None:
        places = _places(scenario, sources, scene, geography)
        prepared.warnings.extend(
            check_chargers(batteries, prepared.setup, scene, prepared.start, places, problems)
        )
    with problems.under():
        check_radio_range(prepared.setup, scene)
        if method and method.local and context.ticks:
            check_local(prepared.setup, scene.count, scene.dimension, scene.dt)
    problems.raise_any()
    return replace(prepared, scene=replace(prepared.scene, warnings=tuple(prepared.warnings)))


def with_vehicles(prepared: Prepared, own_code: bool) -> Prepared:
    """`prepared` with its drift surveyed, and with a warning if its start is not safe for its vehicles.

    Vehicles that no start could keep safe are refused. A survey that would run the user's code waits for a
    call that allows `own_code`.
    """
    scenario, scene, setup, flow = prepared.scenario, prepared.scene, prepared.setup, None
    motions, problems = scenario.facilities.drifts, Problems(scenario.source)
    if not prepared.ticks or prepared.flow is not None or (own_code and not motions):
        return prepared
    if motions and not own_code and ".py:" in repr([motions, scenario.demand]).lower():
        return prepared
    with problems.under("facilities: "):
        dynamics = dynamics_for(setup, scene.count, scene.dimension)
    problems.raise_any()
    if motions:
        seconds, known = scene.duration + setup.delay, scenario.sensing.drift == "known"
        if setup.domain is None:
            region = region_of(prepared.world(), prepared.ticks, prepared.most_points, prepared.start)
        else:
            region = setup.domain.box
        flow = build_flow(motions, scene, region, seconds, prepared.files.load, problems)
        drift = surveyed(flow, region, seconds, dynamics.max_speed, dynamics.noise, known)
        setup = replace(setup, vehicle=replace(setup.vehicle, drift=drift))
    notes, warnings = room_remarks(
        setup, scene, prepared.start, scenario.facilities.start_heading or 0.0, problems
    )
    return replace(
        prepared, setup=setup, flow=flow, notes=prepared.notes + notes, warnings=prepared.warnings + warnings
    )


def _setup(scenario: Scenario, context: Context, geography: Geography, problems: Problems) -> Setup:
    """A cost of the user's own is left to `Prepared.with_own_cost`."""
    facilities, cost = scenario.facilities, scenario.controller.cost
    return Setup(
        obstacles=geography.keep_out,
        domain=geography.domain,
        limits=build_limits(facilities, scenario.limit_changes, context.dt, problems),
        max_speed=facilities.max_speed,
        min_separation=facilities.min_separation,
        min_clearance=facilities.min_clearance,
        delay=first_tick(scenario.sensing.delay, context.dt) * context.dt,
        cost=Setup.cost if split_reference(cost) else as_cost(cost, facilities.range),
        seed=scenario.seed,
        vehicle=build_vehicle(facilities, scenario.sensing.position_noise, problems),
        safety=scenario.controller.safety,
        sensing_range=scenario.sensing.range or inf,
        radio_range=scenario.network.range or inf,
        keep_connected=scenario.network.keep_connected,
        distance=scenario.map.distance,
        sensing_sight=scenario.sensing.line_of_sight,
        radio_sight=scenario.network.line_of_sight,
        range=facilities.range,
    )


def with_walls(setup: Setup) -> Setup:
    """The setup with all that is made from its obstacles: the paths, and the barrier of the radio."""
    _ = setup.sensing_walls  # it refuses obstacles that are not in the plane
    links = (Connectivity(setup.radio_range, setup.radio_walls),) * setup.keep_connected
    others = (each for each in setup.barriers if not isinstance(each, Connectivity))
    return replace(setup, barriers=(*links, *others)).measured()


def _scene(scenario: Scenario, context: Context, geography: Geography, demand: PreparedDemand) -> Scene:
    facilities = scenario.facilities

    def each(limit: Any) -> Floats | None:
        return None if limit is None else np.full(facilities.count, limit, dtype=float)

    return Scene(
        name=scenario.name,
        controller=scenario.controller.kind.replace("\\", "/").rpartition("/")[2],
        seed=scenario.seed,
        dt=context.dt,
        duration=context.ticks * context.dt,
        every=scenario.log.every,
        dimension=context.dimension,
        count=facilities.count,
        cost=part_name(scenario.controller.cost),
        range=each(facilities.range),
        max_speed=each(facilities.max_speed),
        min_separation=each(facilities.min_separation),
        min_clearance=facilities.min_clearance,
        obstacles=geography.obstacles,
        domain=geography.domain,
        land=geography.land,
        mapped=geography.mapped,
        land_credit=CREDIT if scenario.map.land == WORLD else None,
        keep_to=scenario.map.keep_to,
        units=scenario.map.units,
        names=geography.names,
        model=facilities.model,
        sensing_range=scenario.sensing.range,
        radio_range=scenario.network.range,
        distance=scenario.map.distance,
        sensing_sight=scenario.sensing.line_of_sight,
        radio_sight=scenario.network.line_of_sight,
        forecast=scenario.controller.planned_with if context.ticks else None,
        projection=context.projection,
        crs=context.crs,
        point_names=demand.point_names(),
        grids=demand.grids,
        event_groups=demand.event_groups,
        task_groups=tuple(source.group for source in demand.tasks),
        epoch=context.epoch if context.dated else None,
    )


def _places(scenario: Scenario, sources: Sources, scene: Scene, geography: Geography) -> list[Floats]:
    """Where the fleet will be, roughly: at its stated start, or else among the demand."""
    if stated := [each for each in (geography.start, geography.base) if each is not None]:
        return stated
    centers = [
        group.center or [0] * scene.dimension for group in scenario.demand if isinstance(group, Generated)
    ]
    places = [as_metres("center", [center], scene.dimension, scene.projection) for center in centers]
    places += [in_metres(table, scene.projection) for table in sources.tables.values()]
    return places + [grid.centers() for grid in scene.grids]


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


def _by_name(sources: Sources) -> dict[str, str]:
    """Hashes by file name, with as many of its folders as tell it from the others."""
    depth = 1
    while len({path.parts[-depth:] for path in sources.hashes}) < len(sources.hashes):
        depth += 1
    return {"/".join(path.parts[-depth:]): content for path, content in sources.hashes.items()}

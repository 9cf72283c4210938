"""Where a scenario's facilities may be: its domain, land and obstacles, and the start that it states."""

from dataclasses import dataclass, field

from simtrack.inputs.domain import build_domain
from simtrack.inputs.obstacles import build_obstacles
from simtrack.inputs.plans import Stage
from simtrack.inputs.polygons import stated_polygon
from simtrack.inputs.problems import Problems
from simtrack.inputs.scenario import Scenario
from simtrack.inputs.sources import Sources
from simtrack.model.arrays import Floats
from simtrack.model.domain import Domain
from simtrack.model.obstacles import Obstacle, Polygon
from simtrack.world.places import as_metres


@dataclass(kw_only=True)
class Geography:
    """All in the plane of the run. `keep_out` holds the obstacles, and the land if facilities keep to water.

    `start` is (M, d) where the scenario lists the positions.
    """

    domain: Domain | None = None
    land: tuple[Polygon, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    keep_out: tuple[Obstacle, ...] = ()
    start: Floats | None = None
    names: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def build_geography(scenario: Scenario, sources: Sources, stage: Stage, problems: Problems) -> Geography:
    """Read the scenario's polygon files, and check its places against each other."""
    facilities, found = scenario.facilities, Geography()
    with problems.under():
        found.domain = build_domain(scenario.domain, stage.dimension, stage.projection)
    with problems.under():
        if isinstance(facilities.start, list):
            found.start = as_metres("facilities.start", facilities.start, stage.dimension, stage.projection)
        if facilities.base is not None:
            as_metres("facilities.base", [facilities.base], stage.dimension, stage.projection)
    found.obstacles = build_obstacles(scenario.obstacles, stage.dimension, stage.projection, problems)
    if scenario.map.land is not None:
        from simtrack.inputs.data import read_polygons

        with problems.under("map.land: "):
            polygons = read_polygons(scenario.map.land)
            found.land = tuple(stated_polygon("polygon", rings, stage.projection) for rings in polygons)
    found.keep_out = (*(found.land if scenario.map.keep_to == "water" else ()), *found.obstacles)
    if (names := facilities.names) is not None:
        found.names = (*names[: facilities.count], *map(str, range(len(names), facilities.count)))
        if len(names) < facilities.count:
            found.warnings.append(
                f"facilities.names has {len(names)} names for {facilities.count} facilities; "
                "the rest go by their numbers"
            )
    return found

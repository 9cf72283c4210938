"""What tasks and batteries need of a scenario, checked before the run."""

from collections.abc import Iterator

import numpy as np

from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Floats
from simtrack.base.text import counted
from simtrack.dispatch.batteries import Batteries
from simtrack.dispatch.ways import Ways
from simtrack.methods import CONTROLLERS
from simtrack.model.control import Setup
from simtrack.model.frame import Scene
from simtrack.scenario.context import Context
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.schema import ControllerTable, Facilities
from simtrack.world.arrivals import TaskSource
from simtrack.world.places import as_metres

_IDLE_POWER = 0.5
# The way to each charger is tried from about this many places of each group of demand.
_PLACES_TRIED = 50


def check_errands(scenario: Scenario, scene: Scene, local: bool, problems: Problems) -> None:
    """Note the vehicles, controllers and barriers with which a facility could not be sent to a place."""
    if not scene.has_errands:
        return
    facilities, needs = scenario.facilities, "tasks need" if scene.task_groups else "batteries need"
    if facilities.max_speed is None:
        problems.add("facilities.max_speed", None, f"is missing, and {needs} it")
    if facilities.model == "fixed-wing":
        problems.add("facilities.model", "fixed-wing", f"cannot stop at a place, which {needs}")
    if scenario.network.keep_connected:
        problems.add("network.keep_connected", True, f"could hold a facility back, and {needs} it to go")
    if scene.dimension != 2 and scene.obstacles:
        problems.add("obstacles", None, f"{needs} a way round them, which is found only in the plane")
    if scene.dimension == 1 and facilities.min_separation and scene.count > 1:
        problems.add("facilities.min_separation", None, f"stops passing on a line, which {needs}")
    if reason := unsuited(scenario.controller, local):
        problems.add("controller", None, reason)


def unsuited(settings: ControllerTable, local: bool) -> str | None:
    """Why facilities cannot be dispatched under this controller, if they cannot."""
    if local:
        return "tasks and batteries are dispatched centrally, so they do not suit a local controller"
    if settings.kind in CONTROLLERS and CONTROLLERS[settings.kind].ideal:
        return f"{settings.kind} jumps from place to place, so it does not suit tasks or batteries"
    if settings.safety == "filter":
        return 'safety = "filter" finds no way round, so it does not suit tasks or batteries'
    return None


def work_warnings(sources: tuple[TaskSource, ...], scene: Scene) -> Iterator[str]:
    """Whether the tasks are more than the fleet can serve. The run goes on, so that a study can size it."""
    if not scene.duration:
        return
    ticks = round(scene.duration / scene.dt)
    busy = sum(each.count(ticks, scene.dt) * each.service_time for each in sources) / scene.duration
    if busy >= scene.count:
        yield (
            f"the tasks are more work than the fleet can serve: before any travel they keep {busy:.3g} "
            f"facilities busy, and there are {scene.count}, so a queue will build up"
        )


def build_batteries(facilities: Facilities, context: Context) -> Batteries | None:
    """The fleet's batteries, if it has any. A static solve has none."""
    if facilities.endurance is None or not context.ticks:
        return None
    chargers = np.empty((0, context.dimension))
    if facilities.chargers:
        chargers = as_metres(
            "facilities.chargers", facilities.chargers, context.dimension, context.projection
        )
    endurance, charge_time, start = (
        np.full(facilities.count, each, float)
        for each in (facilities.endurance, facilities.charge_time or 1, facilities.start_charge or 1)
    )
    idle_power = _IDLE_POWER if facilities.idle_power is None else facilities.idle_power
    return Batteries(endurance, idle_power, charge_time, start, chargers)


def check_chargers(
    batteries: Batteries,
    setup: Setup,
    scene: Scene,
    start: Floats | None,
    places: list[Floats],
    problems: Problems,
) -> list[str]:
    """Note each charger that is out of reach from all of `places`, and give warnings on the rest."""
    chargers, doubts = batteries.chargers, []
    if not len(chargers):
        flat = scene.duration > (batteries.start_charge * batteries.endurance).min()
        return ["there are no facilities.chargers, so the batteries may run flat"] * bool(flat)
    ways = Ways(setup, scene.count, scene.dimension, scene.dt)
    faults = {"in an obstacle or on land": clearances(setup.obstacles, chargers) < 0}
    if setup.domain is not None:
        faults["outside the domain"] = setup.domain.distance(chargers) < 0
    if places:
        tried = np.concatenate([each[:: len(each) // _PLACES_TRIED + 1] for each in places])
        nearest = ways.lengths(tried, chargers).min(axis=0)
        faults["cut off, or farther than a full charge goes"] = (
            nearest > (batteries.endurance * ways.speeds).max()
        )
    for index in np.flatnonzero(np.any(list(faults.values()), axis=0)):
        fault = next(fault for fault, flags in faults.items() if flags[index])
        problems.add(f"facilities.chargers.{index}", None, f"is out of reach: it is {fault}")
    if (needed := batteries.chargers_needed(batteries.idle_power)) >= len(chargers):
        doubts.append(
            f"too few chargers: even at rest the fleet keeps {needed:.3g} in use, and it has "
            f"{counted(len(chargers), 'charger')}, so in time a battery will run flat"
        )
    return doubts + ([] if start is None else start_warnings(batteries, ways, start))


def start_warnings(batteries: Batteries, ways: Ways, start: Floats) -> list[str]:
    """The facilities that cannot get to any charger from their `start`."""
    if not len(batteries.chargers):
        return []
    seconds = ways.seconds(np.arange(len(start)), start, batteries.chargers).min(axis=1)
    stranded = np.flatnonzero(seconds > batteries.start_charge * batteries.endurance)
    return [f"facility {j} starts with every charger out of reach, and will run flat" for j in stranded]

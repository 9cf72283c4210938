"""What tasks need of a scenario, checked before the run."""

from collections.abc import Iterator

from simtrack.methods import CONTROLLERS
from simtrack.model.frame import Scene
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.schema import ControllerTable
from simtrack.world.arrivals import TaskSource


def check_errands(scenario: Scenario, scene: Scene, local: bool, problems: Problems) -> None:
    """Note the vehicles, controllers and barriers with which a facility could not be sent to a place."""
    if not scene.has_errands:
        return
    facilities, needs = scenario.facilities, "tasks need"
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
        return "tasks are dispatched centrally, so they do not suit a local controller"
    if settings.kind in CONTROLLERS and CONTROLLERS[settings.kind].ideal:
        return f"{settings.kind} jumps from place to place, so it does not suit tasks"
    if settings.safety == "filter":
        return 'safety = "filter" finds no way past an obstacle or a neighbour, so it does not suit tasks'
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

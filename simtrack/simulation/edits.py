"""What each kind of edit does to a run. An edit that is refused changes nothing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.text import counted
from simtrack.base.user_calls import part_name
from simtrack.dynamics import dynamics_for
from simtrack.geometry.obstacles import Obstacle
from simtrack.model.control import Event
from simtrack.safety.routes import router_for
from simtrack.scenario import edits
from simtrack.scenario.build import with_walls
from simtrack.scenario.demand import add_group
from simtrack.scenario.geography import stated_obstacles
from simtrack.scenario.limit_changes import build_limits
from simtrack.scenario.problems import Problems, shown
from simtrack.scenario.schema import LOAD_LIMITS
from simtrack.simulation.loop import Loop, is_ideal
from simtrack.world.places import as_metres


@singledispatch
def apply_edit(edit: edits.Edit, loop: Loop) -> Event | None:
    """Change the run at the start of its present tick. Gives the event to log, unless nothing changed."""
    raise NotImplementedError(type(edit))


@apply_edit.register
def _fail(edit: edits.Fail, loop: Loop) -> Event | None:
    changed = _set_failed(loop, edit.facility, True)
    return Event("failure", "stops and serves nothing", edit.facility) if changed else None


@apply_edit.register
def _restore(edit: edits.Restore, loop: Loop) -> Event | None:
    changed = _set_failed(loop, edit.facility, False)
    return Event("restore", "works again", edit.facility) if changed else None


@apply_edit.register
def _move(edit: edits.Move, loop: Loop) -> Event:
    loop.plant.put(edit.facility, _place(loop, "to", edit.to), bool(loop.plant.failed[edit.facility]))
    loop.reconfigure(loop.setup, edit.facility)
    return Event("edit", f"moved to {_coordinates(edit.to)}", edit.facility)


@apply_edit.register
def _change_limit(edit: edits.ChangeLimit, loop: Loop) -> Event:
    scenario = loop.scenario
    problems = Problems(scenario.source)
    limits = build_limits(
        scenario.facilities, scenario.limit_changes, scenario.time.dt, problems, [*loop.limit_edits, edit]
    )
    problems.raise_any()
    total = float(loop.demand().weights.sum())
    bounds = limits.loads(loop.scene.count, total, edit.at + edit.over)
    for j in (bounds.lower > bounds.upper * (1 + 1e-9)).nonzero()[0]:
        if edit.facility in (None, j):
            raise InputError(
                f"facility {j}'s least load, {bounds.lower[j]:g}, is above its greatest, {bounds.upper[j]:g}"
            )
    loop.limit_edits.append(edit)
    loop.reconfigure(replace(loop.setup, limits=limits))
    stated = (
        f"{name} = {shown(value)}" for name in LOAD_LIMITS if (value := getattr(edit, name)) is not None
    )
    return Event("edit", ", ".join(stated), edit.facility)


@apply_edit.register
def _add_demand(edit: edits.AddDemand, loop: Loop) -> Event:
    group = add_group(loop.world, edit, loop.scene, loop.load)
    loop.unsense()
    return Event("edit", f"added {counted(edit.count, 'point')} as group {group}")


@apply_edit.register
def _remove_demand(edit: edits.RemoveDemand, loop: Loop) -> Event:
    if edit.group is not None:
        removed = loop.world.remove_group(edit.group)
    else:
        assert edit.center is not None and edit.radius is not None
        removed = loop.world.remove_within(_place(loop, "center", edit.center), edit.radius)
    loop.unsense()
    return Event("edit", f"removed {counted(removed, 'point')}")


@apply_edit.register
def _add_obstacle(edit: edits.AddObstacle, loop: Loop) -> Event:
    added = stated_obstacles(edit, loop.scene.dimension, loop.scene.projection)
    _set_obstacles(loop, (*_obstacles(loop), *added))
    return Event("edit", f"added obstacle {len(_obstacles(loop)) - 1}")


@apply_edit.register
def _remove_obstacle(edit: edits.RemoveObstacle, loop: Loop) -> Event:
    obstacles = _obstacles(loop)
    if edit.obstacle >= len(obstacles):
        raise InputError(
            f"obstacle = {edit.obstacle}: the run has {counted(len(obstacles), 'obstacle')}, from 0"
        )
    _set_obstacles(loop, obstacles[: edit.obstacle] + obstacles[edit.obstacle + 1 :])
    return Event("edit", f"removed obstacle {edit.obstacle}")


@apply_edit.register
def _switch_controller(edit: edits.SwitchController, loop: Loop) -> Event:
    settings = edit.controller
    if (settings.cost, settings.cost_options) != (loop.settings.cost, loop.settings.cost_options):
        raise InputError(f'controller.cost: a run has one cost, and this one has "{loop.settings.cost}"')
    if is_ideal(settings) != loop.ideal:
        raise InputError("controller.kind: the oracle moves as no vehicle can, so it cannot share a run")
    loop.install(settings)
    return Event("controller", part_name(settings.kind))


def _set_failed(loop: Loop, facility: int, failed: bool) -> bool:
    """Gives whether that changed anything."""
    if loop.plant.failed[facility] == failed:
        return False
    loop.plant.put(facility, loop.plant.state.positions[facility], failed)
    loop.reconfigure(loop.setup, facility)
    return True


def _obstacles(loop: Loop) -> tuple[Obstacle, ...]:
    return loop.scene.obstacles if loop.obstacles is None else loop.obstacles


def _set_obstacles(loop: Loop, obstacles: tuple[Obstacle, ...]) -> None:
    # The setup lists the land first.
    land = loop.setup.obstacles[: len(loop.setup.obstacles) - len(_obstacles(loop))]
    setup, scene = replace(loop.setup, obstacles=land + obstacles), loop.scene
    if setup.domain is not None:
        # The router refuses obstacles that fill the domain. On the next tick that would end the run.
        margin = dynamics_for(setup, scene.count, scene.dimension).margin(scene.dt)
        router_for(replace(setup, margin=setup.margin + margin), scene.dimension)
    setup = with_walls(setup)
    loop.obstacles = obstacles
    loop.reconfigure(setup)


def _place(loop: Loop, key: str, position: Sequence[float]) -> Floats:
    scene = loop.scene
    return as_metres(key, [position], scene.dimension, scene.projection)[0]


def _coordinates(position: Sequence[float]) -> str:
    return f"({', '.join(f'{each:.6g}' for each in position)})"

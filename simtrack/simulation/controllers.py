"""The controller of a run: built from the scenario, and put in command of the facilities that work."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, as_floats
from simtrack.base.errors import InputError, UserCode, unusable
from simtrack.base.user_calls import call_user, part_name
from simtrack.control.tracker import Tracker
from simtrack.distributed.controller import LocalController, check_local
from simtrack.dynamics.dynamics import BackupSet
from simtrack.estimation.belief import Belief
from simtrack.geometry.obstacles import Wreck
from simtrack.methods import CONTROLLERS, Method
from simtrack.model.control import Command, Setup, optional_arguments
from simtrack.model.frame import Demand
from simtrack.safety.commands import checked_command
from simtrack.safety.filter import SafetyFilter
from simtrack.safety.filtered import FilteredController
from simtrack.scenario import schema
from simtrack.simulation.plant import Plant
from simtrack.simulation.team import Team


class FleetController:
    """Runs the controller that `settings` name, or the user's `own` one, on the working facilities.

    Its arguments and results cover the whole fleet. A controller sees a failed facility as an obstacle.
    `errands` are as in `Tracker.step`; call `reconfigure` when they change. With errands, `static` returns to
    its `posts` (M, d) between them.
    """

    messages = message_bytes = nan
    errands: Floats | None = None
    posts: Floats | None = None

    def __init__(
        self, settings: schema.ControllerTable, own: Any, name: str, setup: Setup, plant: Plant
    ) -> None:
        self._settings, self._own, self._name = settings, own, name
        self._controller: Any = None
        self._filter: SafetyFilter | None = None
        self._served = np.empty(0, np.int64)
        self.reconfigure(setup, plant, plant.failed)

    @property
    def plans_ahead(self) -> bool:
        """Whether the controller takes a forecast."""
        return "forecast" in getattr(self._controller, "takes", ["forecast"])

    def reconfigure(self, setup: Setup, plant: Plant, touched: Flags) -> None:
        """Note a change of `setup` or of who works. The controller learns of it when it is next used."""
        self._working = np.flatnonzero(~plant.failed)
        self._setup = working_setup(setup, plant.failed, plant.state.positions, plant.rest_sets)
        self._stale = True
        self._filter = None

    def make(self, t: float, plant: Plant) -> None:
        """Make the controller, or bring it up to date."""
        if not self._stale or not len(self._working):
            return
        setup, count, new = self._setup_at(t, plant), len(self._working), self._controller is None
        if new:
            self._controller, self._served = self._built(setup), self._working
        # Each facility's index in the controller's present fleet, or −1 if it is not in that.
        before = np.full(len(plant.failed), -1)
        before[self._served] = range(len(self._served))
        rows = np.arange(count)
        if (errands := self._errands()) is not None and isinstance(self._controller, FilteredController):
            rows = rows[np.isnan(errands[:, 0])]
        self._served = self._working[rows]
        if len(rows) < count:
            self._controller.reconfigure(setup, before[self._served], _among(setup, rows, count))
        elif not new:
            self._controller.reconfigure(setup, before[self._served])
        if isinstance(self._own, Tracker) and len(rows):
            own = working_setup(self._own.setup, plant.failed, plant.state.positions, plant.rest_sets)
            own = own if len(rows) == count else _among(own, rows, count)
            reach = (setup if len(rows) == count else _among(setup, rows, count)).range
            own = replace(own, range=reach, sensing_range=setup.sensing_range)
            self._own.reconfigure(replace(own, start_time=t), before[self._served])
        self._stale = False
        self._filter = None

    def command(
        self, t: float, dt: float, plant: Plant, demand: Demand, forecast: Callable[[float], Any] | None
    ) -> Command:
        """The controller's command for the demand as sensed."""
        if not len(self._working):
            return Command(np.zeros_like(plant.state.positions))
        self.make(t, plant)
        state = plant.sensed.among(self._working)
        command = self._controller.step(
            state.positions,
            demand.positions,
            dt,
            velocities=demand.velocities,
            weights=demand.weights,
            consumption=demand.consumption,
            ids=demand.ids,
            weight_rates=demand.weight_rates,
            uncertainty=demand.uncertainty,
            ages=demand.ages,
            forecast=forecast,
            facility_velocities=state.velocities,
            headings=state.headings,
            extras=state.extras,
            errands=self._errands(),
        )
        return command.widened(self._working, len(plant.failed))

    def filtered(self, t: float, dt: float, plant: Plant, demand: Demand, velocity: Floats) -> Command:
        """The safe command nearest to `velocity` (M, d), in place of the controller's."""
        if not len(self._working):
            return Command(np.zeros_like(velocity))
        if self._filter is None:
            self._filter = SafetyFilter.from_setup(self._setup_at(t, plant))
            self._stale = True  # the controller misses these ticks, so `make` must catch it up
        state = plant.sensed
        if len(self._working) < len(velocity):
            state, velocity = state.among(self._working), velocity[self._working]
        command = self._filter.filtered(
            self._filter.predict(state, dt, self._errands(steered=True)), Command(velocity), dt
        )
        return command.widened(self._working, len(plant.failed))

    def _errands(self, steered: bool = False) -> Floats | None:
        """Those of the working facilities. When they are `steered` from outside, none returns to its post."""
        if (errands := self.errands) is None:
            return None
        if self.posts is not None and self._own is None and self._settings.kind == "static" and not steered:
            errands = np.where(np.isnan(errands), self.posts, errands)
        return errands[self._working]

    def _setup_at(self, t: float, plant: Plant) -> Setup:
        pending = tuple(each[self._working] for each in plant.pending)
        return replace(self._setup, start_time=t, pending=pending, homes=plant.homes[-1][self._working])

    def _built(self, setup: Setup) -> Any:
        settings, method = self._settings, CONTROLLERS.get(self._settings.kind)
        if method is None or self._own is not None:
            own = OwnController(self._own, self._name, setup, settings.options)
            return FilteredController(own, setup, predicted=False)
        controller = method.load()(setup, **_options(method, settings))
        return controller if method.safety == "own" else FilteredController(controller, setup, predicted=True)


class OwnController:
    """Wraps `source`: a class, which is called as `Class(setup, **options)`, or an object.

    Its `step` returns a `Command`, or just the velocity.
    """

    def __init__(self, source: Any, name: str, setup: Setup, options: Mapping[str, Any]) -> None:
        self._name, self._options = name, options
        self._setup, self._time = setup, setup.start_time
        self._factory = source if isinstance(source, type) or not hasattr(source, "step") else None
        self._inner = source if self._factory is None else self._made(setup)
        if not callable(getattr(self._inner, "step", None)):
            raise unusable(source, f"{name} has no step method")
        self.takes = optional_arguments(self._inner)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Call the controller's own `reconfigure`. One that has none is made anew, if its class is known."""
        changed = setup.limits is not self._setup.limits or setup.obstacles is not self._setup.obstacles
        self._setup, self._time = setup, setup.start_time
        if isinstance(self._inner, Tracker):
            return  # it has a setup of its own, which `FleetController` narrows
        if changed and hasattr(self._inner, "reconfigure"):
            with UserCode(f"{self._name} could not be reconfigured:", self._inner.reconfigure):
                self._inner.reconfigure(setup, kept)
        elif changed and self._factory is not None:
            self._inner = self._made(setup)

    def step(self, facilities: Floats, points: Floats, dt: float, **more: Any) -> Command:
        """As `Tracker.step`. The user's code gets copies, so that it cannot change the world."""
        what = f"{self._name} at t = {self._time:g}"
        self._time += dt
        copies = {name: each if callable(each) else deepcopy(each) for name, each in more.items()}

        def check(result: Any) -> Command:
            if isinstance(result, np.ndarray | list):
                result = Command(as_floats("velocity", result))
            return checked_command(result, facilities.shape, self._setup.vehicle)

        return call_user(what, check, self._inner.step, facilities, np.array(points), dt, **copies)

    def _made(self, setup: Setup) -> Any:
        assert self._factory is not None
        with UserCode(f"{self._name} could not be made:", self._factory):
            return self._factory(setup, **deepcopy(self._options))


def controller_for(
    settings: schema.ControllerTable,
    own: Any,
    load: Callable[[str], Any],
    network: schema.NetworkTable,
    setup: Setup,
    plant: Plant,
    belief: Belief,
) -> FleetController | Team:
    """The controller that `settings` name, or the user's `own` class or object. `load` reads a file's.

    Robots that decide for themselves each start from a copy of the `belief`.
    """
    name, local = part_name(settings.kind if own is None else own), is_local(settings, own, load)
    if own is None and settings.kind not in CONTROLLERS:
        own = load(settings.kind)
    if own is Tracker:
        raise InputError('pass a Tracker(...) object, or leave controller.kind as "clf-cbf"')
    if isinstance(own, LocalController):
        raise InputError(f"pass the class {name} and not an object, since each robot needs its own")
    if not local:
        return FleetController(settings, own, name, setup, plant)
    count, dimension = plant.state.positions.shape
    check_local(setup, count, dimension, plant.dt)
    if own is not None:
        return Team(own, settings.options, name, network, setup, plant.dt, belief)
    method = CONTROLLERS[settings.kind]
    return Team(method.load(), _options(method, settings), None, network, setup, plant.dt, belief)


def is_local(settings: schema.ControllerTable, own: Any, load: Callable[[str], Any]) -> bool:
    """Whether each robot decides for itself, under the user's `own` controller or else that of `settings`."""
    if own is None and settings.kind in CONTROLLERS:
        return CONTROLLERS[settings.kind].local
    own = load(settings.kind) if own is None else own
    return isinstance(own, type) and issubclass(own, LocalController)


def _options(method: Method, settings: schema.ControllerTable) -> dict[str, Any]:
    stated = {key: getattr(settings, key) for key in method.keys if key != "forecast"}
    return {key: value for key, value in stated.items() if value != "auto"}


def working_setup(setup: Setup, failed: Flags, positions: Floats, rest: BackupSet | None = None) -> Setup:
    """The setup of the facilities that work, with each failed one as an obstacle.

    A failed one keeps its backup set, given in `rest`, clear, so that it is safe when it starts again.
    """
    if not failed.any() or failed.all():
        return setup
    count, working = len(failed), np.flatnonzero(~failed)
    narrowed, wrecks = _among(setup, working, count), []
    if setup.min_separation is not None and narrowed.min_separation is not None:
        for j in np.flatnonzero(failed):
            place, room = (positions[j], 0.0) if rest is None else (rest.centres[j], rest.radii[j])
            own = np.broadcast_to(setup.min_separation, count)[j]
            separations = np.maximum(own, narrowed.min_separation) + room
            # The clearance is added to every obstacle, and a disc needs some size.
            radius = max(separations.min() - setup.min_clearance, 1e-3 * separations.max())
            if radius > 0:
                wrecks.append(Wreck(place, radius, separations))
    return replace(
        narrowed,
        obstacles=(*setup.obstacles, *wrecks),
        barriers=tuple(barrier.without(failed, positions) for barrier in setup.barriers),
    )


def _among(setup: Setup, rows: Integers, count: int) -> Setup:
    """The setup with the limits of some of its `count` facilities."""

    def selected(limit: Any) -> Any:
        return None if limit is None else np.broadcast_to(limit, count)[rows]

    return replace(
        setup,
        limits=setup.limits.of(rows, count),
        cost=setup.cost.of(rows),
        range=selected(setup.range),
        max_speed=selected(setup.max_speed),
        min_separation=selected(setup.min_separation),
        vehicle=setup.vehicle.of(rows, count),
        pending=tuple(each[rows] for each in setup.pending),
        homes=None if setup.homes is None else setup.homes[rows],
    )

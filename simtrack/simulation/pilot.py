"""From what is sensed to what the vehicles are told: the same service for every controller.

The pilot predicts across the delay, routes and filters the commands of controllers that have no barriers of
their own, and hands the survivors of a failure to a fresh controller.
"""

from dataclasses import replace

import numpy as np

from simtrack.control.safety import Safety
from simtrack.inputs.build import Prepared
from simtrack.methods import CONTROLLERS
from simtrack.model.arrays import Flags, Floats, lengths
from simtrack.model.control import Command, Controller, Setup
from simtrack.model.frame import Demand, Scene
from simtrack.model.obstacles import Wreck
from simtrack.planning.routing import router_for
from simtrack.simulation.own_controller import OwnController
from simtrack.simulation.vehicles import Vehicles


class Pilot:
    """Commands the facilities that still work. All its arrays cover the whole fleet."""

    def __init__(self, prepared: Prepared, vehicles: Vehicles) -> None:
        self._prepared, self._vehicles = prepared, vehicles
        self._method = CONTROLLERS.get(prepared.scenario.controller.kind)
        self._filtering = self._method is None or self._method.safety == "filter"
        self.regroup(0.0)

    def regroup(self, t: float) -> None:
        """Start a controller for the facilities that work at time `t`."""
        scene, vehicles = self._prepared.scene, self._vehicles
        self._working = np.flatnonzero(~vehicles.failed)
        if not len(self._working):
            return
        setup = _of_survivors(self._prepared.setup, scene, vehicles.failed, vehicles.positions, t)
        self._controller = self._built(setup)
        if self._filtering:
            self._safety = Safety(setup, len(self._working), scene.dimension)
            self._router = router_for(setup, scene.dimension)

    def command(self, demand: Demand) -> Command:
        """The command for the demand as sensed."""
        scene, vehicles, working = self._prepared.scene, self._vehicles, self._working
        if not len(working):
            return Command(np.zeros_like(vehicles.positions))
        ahead, delay = vehicles.ahead[working], self._prepared.setup.delay
        facilities, points = ahead, demand.positions
        if self._method is None:  # a user's controller is told of the delay, and may predict for itself
            facilities = vehicles.positions[working]
        elif delay and demand.velocities is not None and not self._method.ideal:
            points = points + delay * demand.velocities
        command = self._controller.step(
            facilities.copy(),
            points,
            scene.dt,
            velocities=demand.velocities,
            weights=demand.weights,
            consumption=demand.consumption,
            ids=demand.ids,
        )
        if self._filtering:
            command = self._filtered(command, ahead)
        return command if len(working) == scene.count else _spread(command, working, scene.count)

    def _built(self, setup: Setup) -> Controller:
        settings = self._prepared.scenario.controller
        if self._method is None:
            return OwnController(settings.kind, setup, settings.options)
        options = {
            key: getattr(settings, key) for key in self._method.keys if getattr(settings, key) != "auto"
        }
        # Told the future state, a built-in controller sees no delay, only a clock that runs ahead.
        lead = 0.0 if self._method.ideal else setup.delay
        return self._method.load()(replace(setup, delay=0.0, start_time=setup.start_time + lead), **options)

    def _filtered(self, command: Command, positions: Floats) -> Command:
        dt, wish, targets = self._prepared.scene.dt, command.velocity, command.targets
        if self._router is not None and targets is not None:
            routes = self._router.route(positions, targets)
            rerouted = routes.detours | (routes.targets != targets).any(axis=1)
            gains = lengths(wish) / np.maximum(lengths(targets - positions), 1e-300)
            gains = np.minimum(gains, 1 / dt)[:, None]
            wish = np.where(
                rerouted[:, None], gains * routes.aims(positions, max(gains.max() * dt, 1e-9)), wish
            )
            targets = np.where(
                routes.detours[:, None], positions + routes.aims(positions, 1e-9), routes.targets
            )
        decision = self._safety.filtered(positions, wish, dt, targets)
        status = (
            command.status if decision.status == "ok" or command.status == "fallback" else decision.status
        )
        return replace(
            command, velocity=decision.velocity, status=status, events=command.events + decision.events
        )


def _of_survivors(setup: Setup, scene: Scene, failed: Flags, positions: Floats, t: float) -> Setup:
    """The setup of the facilities that work, with each wreck as an obstacle."""
    if not failed.any():
        return setup
    wrecks = []
    if scene.min_separation is not None:
        for place, own in zip(positions[failed], scene.min_separation[failed], strict=True):
            separations = np.maximum(own, scene.min_separation[~failed])
            # The clearance is added to every obstacle, and a disc needs some size.
            radius = max(separations.min() - setup.min_clearance, 1e-3 * separations.max())
            if radius > 0:
                wrecks.append(Wreck(place, radius, separations))
    return replace(
        setup,
        limits=setup.limits.of(np.flatnonzero(~failed), scene.count),
        max_speed=None if scene.max_speed is None else scene.max_speed[~failed],
        min_separation=None if scene.min_separation is None else scene.min_separation[~failed],
        obstacles=(*setup.obstacles, *wrecks),
        start_time=t,
    )


def _spread(command: Command, working: np.ndarray, count: int) -> Command:
    """The survivors' command, numbered as the whole fleet is."""
    arrays: dict = {}
    for name in ("velocity", "soft_loads", "prices", "feedforward", "targets"):
        if (part := getattr(command, name)) is not None:
            arrays[name] = np.full((count, *part.shape[1:]), np.nan if name == "targets" else 0.0)
            arrays[name][working] = part
    events = [
        e if e.facility is None else replace(e, facility=int(working[e.facility])) for e in command.events
    ]
    return replace(command, events=tuple(events), **arrays)

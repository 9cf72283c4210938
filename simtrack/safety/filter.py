"""The safety filter: the safe command nearest to any controller's."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from simtrack.barriers.barrier import Barrier
from simtrack.base.arrays import Floats, as_number, capped, lengths
from simtrack.base.copying import Copyable, changed
from simtrack.base.precompile import precompile
from simtrack.model.control import Command, SafetyLevel, Setup
from simtrack.model.limits import PerFacility
from simtrack.model.vehicle import Neighbours, State
from simtrack.safety.arguments import as_state, as_vectors, fleet_setup
from simtrack.safety.features import fleet_features
from simtrack.safety.layer import SafetyLayer
from simtrack.safety.routes import router_for


class SafetyFilter(Copyable):
    """Changes a velocity as little as the speed limits and the barriers allow. Arguments are as `Tracker`'s.

    With `safety="full"` it also breaks deadlocks, and routes facilities that have `targets` round obstacles.
    """

    def __init__(
        self,
        *,
        max_speed: PerFacility | None = None,
        min_separation: PerFacility | None = None,
        obstacles: Iterable[Any] = (),
        min_clearance: float = 0,
        domain: Any = None,
        barriers: Sequence[Barrier] = (),
        safety: SafetyLevel = "filter",
        delay: float = 0,
        model: str = "point",
        max_turn_rate: PerFacility | None = None,
        max_acceleration: PerFacility | None = None,
        min_speed: PerFacility | None = None,
        wheel_base: PerFacility | None = None,
        drift: Any = None,
        position_noise: float = 0,
    ) -> None:
        self._setup = fleet_setup(**locals())
        self.reset()

    @classmethod
    def from_setup(cls, setup: Setup) -> Self:
        """The filter of a scenario's fleet."""
        made = cls()
        made._setup = setup
        return made

    def reset(self) -> None:
        """Forget all earlier steps."""
        self._fleet_shape: tuple[int, ...] = ()

    def step(
        self,
        facilities: Floats,
        velocity: Floats,
        dt: float,
        *,
        targets: Floats | None = None,
        facility_velocities: Floats | None = None,
        headings: Floats | None = None,
        extras: Any = None,
    ) -> Command:
        """The command to hold for `dt`, for `facilities` (M, d) asked to move at `velocity` (M, d)."""
        state = as_state(self._setup.vehicle, facilities, facility_velocities, headings, extras)
        dt = as_number("dt", dt)
        velocity = as_vectors("velocity", velocity, state.positions).copy()
        if targets is not None:
            targets = as_vectors("targets", targets, state.positions)
        if state.positions.shape != self._fleet_shape:
            precompile(fleet_features(self._setup, len(velocity)) | {"moving"})
        return self.filtered(self.predict(state, dt), Command(velocity, targets=targets), dt)

    def predict(self, state: State, dt: float, errands: Floats | None = None) -> State:
        """The state in which the next command will find the fleet. `errands` are as in `Tracker.step`."""
        if state.positions.shape != self._fleet_shape:
            self._safety = SafetyLayer(self._setup, *state.positions.shape)
        predicted = self._safety.predict(state, dt, errands)
        if state.positions.shape != self._fleet_shape:
            full, self._fleet_shape = self._setup.safety == "full", state.positions.shape
            self._router = router_for(self._safety.planning_setup(dt), self._fleet_shape[1]) if full else None
        return predicted

    def filtered(
        self, predicted: State, command: Command, dt: float, neighbours: Neighbours | None = None
    ) -> Command:
        """`command` with a safe velocity and control, for the state that `predict` gave."""
        positions, velocity, targets = predicted.positions, command.velocity, command.targets
        if self._router is not None and targets is not None:
            velocity, targets = self._routed(positions, velocity, targets, dt)
        aims, dynamics = None if targets is None else targets - positions, self._safety.dynamics
        if aims is not None and dynamics.has_inertia:
            # No faster toward a target than can be braked, or the vehicle would swing about it.
            moving = 0.0 if command.feedforward is None else command.feedforward
            velocity = moving + capped(velocity - moving, dynamics.approach_speed(lengths(aims), dt))
        decision = self._safety.nearest(predicted, velocity, dt, aims, neighbours)
        kept = decision.status == "ok" or command.status == "fallback"
        return changed(
            command,
            velocity=decision.velocity,
            control=decision.control,
            homes=self._safety.homes,
            safety_change=lengths(decision.velocity - velocity),
            active_barriers=decision.answer and decision.answer.active,
            status=command.status if kept else decision.status,
            events=command.events + decision.events,
        )

    def _routed(
        self, positions: Floats, velocity: Floats, targets: Floats, dt: float
    ) -> tuple[Floats, Floats]:
        """The velocities and targets, turned along the shortest ways at the controller's own gains."""
        assert self._router is not None
        routes = self._router.route(positions, targets)
        rerouted = routes.detours | (routes.targets != targets).any(axis=1)
        gains = lengths(velocity) / np.maximum(lengths(targets - positions), 1e-300)
        gains = np.minimum(gains, 1 / dt)[:, None]
        along = gains * routes.aims(positions, max(gains.max() * dt, 1e-9))
        ahead = np.where(routes.detours[:, None], positions + routes.aims(positions, 1e-9), routes.targets)
        return np.where(rerouted[:, None], along, velocity), ahead

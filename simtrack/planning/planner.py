"""Planners: from the demand and the fleet to the reference that the tick's QP follows."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from simtrack.energy.curvature import Curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.model.arrays import Floats, Integers, as_amounts
from simtrack.model.control import Event, Setup
from simtrack.planning.observation import Observation
from simtrack.planning.reference import Reference, near_reference
from simtrack.planning.replan import Replanner
from simtrack.planning.routing import router_for


@dataclass(frozen=True, kw_only=True)
class PlannerOptions:
    """The arguments of `Tracker` that shape its reference."""

    feedforward: str = "exact"
    replan: bool = True
    horizon: float | None = None
    move_cost: float = 1.0


class Planner(Protocol):
    """Gives a reference on each tick that has demand."""

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        """`moments` and `shape` are the free energy's derivatives at the fleet, with its prices solved."""

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""

    def forget(self) -> None:
        """Drop any plan, because all demand has left."""


class ScoutPlanner:
    """Follows the near minimum, and leaves it when a search finds a better one."""

    def __init__(self, setup: Setup, count: int, dimension: int, options: PlannerOptions) -> None:
        self._options, self._dimension = options, dimension
        self.reconfigure(setup, np.full(count, -1))

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        self._router = router_for(setup, self._dimension)
        speeds = np.full(len(kept), np.inf)
        if setup.max_speed is not None:
            speeds = as_amounts("max_speed", setup.max_speed, (len(kept),))
        self._replanner = Replanner(setup.seed, speeds, self._router) if self._options.replan else None

    def forget(self) -> None:
        if self._replanner is not None:
            self._replanner.forget()

    def reference(
        self, seen: Observation, energy: FreeEnergy, moments: Moments, shape: Curvature, gain: float
    ) -> Reference:
        reference = None
        events: tuple[Event, ...] = ()
        if self._replanner is not None:
            reference = self._replanner.steer(energy, moments, gain, seen.dt, self._feedforward)
            events = self._replanner.news()
        if reference is None:
            feedforward = self._feedforward(moments, shape)
            reference = near_reference(
                energy.problem, moments, shape, feedforward, self._router, gain * seen.dt
            )
        return replace(reference, events=events) if events else reference

    def _feedforward(self, moments: Moments, shape: Curvature) -> Floats:
        if self._options.feedforward == "exact":
            return shape.feedforward.reshape(moments.locations.shape)
        if self._options.feedforward == "centroid":
            return (moments.momentum / shape.scale**2).reshape(moments.locations.shape)
        return np.zeros_like(moments.locations)


def planner_for(setup: Setup, count: int, dimension: int, options: PlannerOptions) -> Planner:
    """The planner that the options ask for."""
    return ScoutPlanner(setup, count, dimension, options)

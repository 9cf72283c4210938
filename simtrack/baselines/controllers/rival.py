"""What the rivals share: the same arguments, checks and limits as the tracker."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.temperature import STILL_SHARPNESS, Temperature
from simtrack.estimation.observation import Observation, Observer
from simtrack.model.control import Command, Setup
from simtrack.model.placement import Problem


class Rival(ABC):
    """A controller that holds still while there is no demand, and otherwise does as `command` says."""

    # Which of the optional arguments of `step` it uses.
    takes = frozenset({"velocities", "weights", "consumption", "weight_rates"})

    def __init__(
        self,
        setup: Setup,
        *,
        gain: float | None = None,
        beta: float | None = None,
        sharpness: float = STILL_SHARPNESS,
    ) -> None:
        self.setup, self.gain, self.prices = setup, gain, np.empty(0)
        self._observer, self._temperature = Observer(setup), Temperature(beta, sharpness)
        self._energy: FreeEnergy | None = None

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """Go on under a new setup. Facility j was facility `kept[j]`, or is new where that is −1."""
        self.setup = setup
        self._observer.reconfigure(setup)
        if len(self.prices):
            self.prices = np.where(kept >= 0, self.prices[kept], 0.0)

    def step(
        self,
        facilities: Floats,
        points: Floats,
        dt: float,
        *,
        velocities: Floats | None = None,
        weights: Floats | None = None,
        consumption: Floats | None = None,
        ids: Any = None,
        weight_rates: Floats | None = None,
        forecast: Any = None,
    ) -> Command:
        """As `Tracker.step`."""
        more: dict[str, Any] = {"ids": ids, "forecast": forecast, "weight_rates": weight_rates}
        seen = self._observer.observe(facilities, points, dt, velocities, weights, consumption, **more)
        if len(self.prices) != len(seen.positions):
            self.prices = np.zeros(len(seen.positions))
        if seen.problem is None:
            return Command(np.zeros_like(seen.positions))
        return self.command(seen.problem, seen)

    @abstractmethod
    def command(self, problem: Problem, seen: Observation) -> Command:
        """The command for one tick."""

    def next_beta(self, problem: Problem, seen: Observation, gain: float) -> float:
        """This tick's β: the given one, or else the last moved on as the tracker moves its own."""
        return self._temperature.beta(problem, seen.positions, seen.still, gain * seen.dt)

    def energy(self, problem: Problem, seen: Observation) -> FreeEnergy:
        """This tick's free energy. Call once a tick."""
        self._energy = FreeEnergy(problem, seen.velocities, self._energy, seen.weight_rates)
        return self._energy

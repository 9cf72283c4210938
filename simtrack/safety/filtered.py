"""Any controller, made safe: its velocities go through the safety filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.model.control import Command, Setup, optional_arguments
from simtrack.safety.arguments import as_state
from simtrack.safety.filter import SafetyFilter


class FilteredController:
    """`controller` is told the fleet's state now or, with `predicted`, the state after the delay.

    It is not told of facilities that are on an errand, but the filter keeps those safe too.
    """

    def __init__(self, controller: Any, setup: Setup, predicted: bool) -> None:
        self.controller, self._predicted = controller, predicted
        self.takes = optional_arguments(controller)
        self._vehicle, self._filter = setup.vehicle, SafetyFilter.from_setup(setup)

    def reconfigure(self, setup: Setup, kept: Integers, steered: Setup | None = None) -> None:
        """As `Tracker.reconfigure`. While some are on errands, `kept` and `steered` describe the others."""
        if len(kept):
            self.controller.reconfigure(steered or setup, kept)
        self._vehicle, self._filter = setup.vehicle, SafetyFilter.from_setup(setup)

    def step(
        self,
        facilities: Floats,
        points: Floats,
        dt: float,
        *,
        facility_velocities: Any,
        headings: Any,
        extras: Any = None,
        errands: Floats | None = None,
        **demand: Any,
    ) -> Command:
        """As `Tracker.step`."""
        now = as_state(self._vehicle, facilities, facility_velocities, headings, extras)
        ahead = self._filter.predict(now, dt, errands)
        told = ahead if self._predicted else now
        steered = np.arange(len(facilities)) if errands is None else np.flatnonzero(np.isnan(errands[:, 0]))
        if not len(steered):
            return self._filter.filtered(ahead, Command(np.zeros_like(facilities)), dt)
        told = told if errands is None else told.among(steered)
        offered = demand | {
            "facility_velocities": told.velocities,
            "headings": told.headings,
            "extras": told.extras,
        }
        arguments = {name: value for name, value in offered.items() if name in self.takes}
        command = self.controller.step(told.positions, points, dt, **arguments).widened(
            steered, len(facilities)
        )
        if errands is not None and command.targets is not None:
            command = replace(command, targets=np.where(np.isnan(errands), command.targets, ahead.positions))
        return self._filter.filtered(ahead, command, dt)

"""Any controller, made safe: its velocities go through the safety filter."""

from typing import Any

from simtrack.base.arrays import Floats, Integers
from simtrack.model.control import Command, Setup, optional_arguments
from simtrack.safety.arguments import as_state
from simtrack.safety.filter import SafetyFilter


class FilteredController:
    """`controller` is told the fleet's state now or, with `predicted`, the state after the delay."""

    def __init__(self, controller: Any, setup: Setup, predicted: bool) -> None:
        self.controller, self._predicted = controller, predicted
        self.takes = optional_arguments(controller)
        self._vehicle, self._filter = setup.vehicle, SafetyFilter.from_setup(setup)

    def reconfigure(self, setup: Setup, kept: Integers) -> None:
        """As `Tracker.reconfigure`."""
        self.controller.reconfigure(setup, kept)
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
        **demand: Any,
    ) -> Command:
        """As `Tracker.step`."""
        now = as_state(self._vehicle, facilities, facility_velocities, headings, extras)
        ahead = self._filter.predict(now, dt)
        told = ahead if self._predicted else now
        offered = demand | {
            "facility_velocities": told.velocities,
            "headings": told.headings,
            "extras": told.extras,
        }
        arguments = {name: value for name, value in offered.items() if name in self.takes}
        return self._filter.filtered(
            ahead, self.controller.step(told.positions.copy(), points, dt, **arguments), dt
        )

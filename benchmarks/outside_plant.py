"""Vehicles that share no code with the simulator's: each model's equations, integrated in fine steps."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

SUBSTEPS = 10


class OutsidePlant:
    """Takes `Tracker`'s `keys`. `wind(t, x)` is the true drift, and `known` what is told of it at first.

    `path` gathers the positions at every fine step. `overshoot` is the largest share by which any input or
    speed has passed its limit.
    """

    def __init__(
        self,
        keys: dict[str, Any],
        start: np.ndarray,
        headings: np.ndarray,
        dt: float,
        wind: Callable,
        known: Any = 0.0,
    ) -> None:
        self.keys, self.dt, self.wind, self.t = keys, dt, wind, 0.0
        self.positions, self.headings, self.velocities = start, headings, np.zeros_like(start)
        self.path, self.overshoot = [start], 0.0
        idle = np.zeros_like(start)
        if keys["model"] == "fixed-wing":
            idle += [keys["min_speed"], keys["max_turn_rate"]]
        elif keys["model"] == "point":
            idle -= known
        elif keys["model"] == "double-integrator" and not callable(keys.get("drift")):
            self.velocities -= known
        self._pending = deque([idle] * round(keys.get("delay", 0) / dt))

    def measured(self, rng: np.random.Generator) -> np.ndarray:
        """The positions, with noise that is often as large as it may be."""
        return self.positions + self.keys.get("position_noise", 0) * rng.normal(
            0, 2, self.positions.shape
        ).clip(-3, 3)

    def drive(self, control: np.ndarray) -> None:
        """Send a control, and move on by one tick."""
        self._pending.append(control)
        control, step = self._pending.popleft(), self.dt / SUBSTEPS
        model, turn_rates = self.keys["model"], control[:, -1]
        if model == "unicycle" and "wheel_base" not in self.keys:
            self.headings, turn_rates = self.headings + self.dt * turn_rates, 0.0
        for _ in range(SUBSTEPS):
            if model == "point":
                own = self.velocities = control
            elif model == "double-integrator":
                own, self.velocities = self.velocities + step / 2 * control, self.velocities + step * control
            else:
                # Simpson's rule.
                turned = np.exp(1j * (self.headings + np.outer([0, step / 2, step], turn_rates)))
                mean = control[:, 0] * ([1, 4, 1] @ turned) / 6
                own, self.headings = (
                    np.column_stack([mean.real, mean.imag]),
                    self.headings + step * turn_rates,
                )
            self.positions = self.positions + step * (own + self.wind(self.t + step / 2, self.positions))
            self.t += step
            self.path.append(self.positions)
        self.overshoot = max(self.overshoot, *(np.max(share) - 1 for share in self._shares(control)))

    def _shares(self, control: np.ndarray) -> list[np.ndarray]:
        """Each limited quantity, as a share of its limit."""
        keys = self.keys
        if keys["model"] in ("point", "double-integrator"):
            return [
                np.linalg.norm(self.velocities, axis=1) / keys["max_speed"],
                np.linalg.norm(control, axis=1) / keys.get("max_acceleration", np.inf),
            ]
        speeds, turn_rates = control[:, 0], np.abs(control[:, 1])
        return [
            (speeds + turn_rates * keys.get("wheel_base", 0) / 2) / keys["max_speed"],
            1 + (keys.get("min_speed", 0) - speeds) / keys["max_speed"],
            turn_rates / keys["max_turn_rate"],
        ]

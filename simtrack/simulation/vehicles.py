"""The facilities as vehicles: points or unicycles, with a delay from command to motion, that may fail."""

from collections import deque
from dataclasses import replace

import numpy as np

from simtrack.control.safety import Safety
from simtrack.inputs.build import Prepared
from simtrack.model.arrays import Floats, lengths


class Vehicles:
    """`positions` (M, d) and `headings` (M,) are the state now; `ahead` is where the next command finds them.

    A unicycle turns toward its command as fast as it may, and drives forward along the new heading, no faster
    than the barriers allow. It can turn on the spot, so it needs no wider margins than a point does.
    """

    def __init__(self, prepared: Prepared, start: Floats, ideal: bool) -> None:
        scene, settings = prepared.scene, prepared.scenario.facilities
        self._dt, self._unicycle = scene.dt, settings.model == "unicycle" and not ideal
        self._most_turn = np.asarray(settings.max_turn_rate or np.inf) * scene.dt
        self._safety = Safety(replace(prepared.setup, max_speed=None), scene.count, scene.dimension)
        self.positions = self.ahead = start
        self.headings = np.full(scene.count, (settings.start_heading or 0.0) if self._unicycle else np.nan)
        self.failed = np.zeros(scene.count, bool)
        waiting = 0 if ideal else round(prepared.setup.delay / scene.dt)
        self._queue = deque([(np.zeros_like(start), self.headings)] * waiting)

    def send(self, command: Floats) -> Floats:
        """Queue a velocity command (M, d), and give the velocity that applies from now."""
        headings = self._queue[-1][1] if self._queue else self.headings
        if self._unicycle:
            command, headings = self._steered(command, headings)
        self._queue.append((command, headings))
        self.ahead = self.ahead + self._dt * command
        return self._queue[0][0]

    def move(self) -> None:
        """Advance one tick."""
        velocity, self.headings = self._queue.popleft()
        self.positions = self.positions + self._dt * velocity

    def fail(self, facility: int) -> None:
        """It stops at once. Commands on their way to the others are braked where they would hit it."""
        self.failed = self.failed | (np.arange(len(self.failed)) == facility)
        self.ahead = self.positions
        for _ in range(len(self._queue)):
            velocity, headings = self._queue.popleft()
            velocity = self._safety.guarded(self.ahead, velocity * ~self.failed[:, None], self._dt)
            self._queue.append((velocity, np.where(self.failed, self.headings, headings)))
            self.ahead = self.ahead + self._dt * velocity

    def _steered(self, command: Floats, headings: Floats) -> tuple[Floats, Floats]:
        speeds = lengths(command)
        off = np.where(speeds > 0, _wrapped(np.arctan2(command[:, 1], command[:, 0]) - headings), 0.0)
        turns = np.clip(off, -self._most_turn, self._most_turn)
        headings = _wrapped(headings + turns)
        speeds = speeds * np.maximum(np.cos(off - turns), 0)
        velocity = speeds[:, None] * np.column_stack([np.cos(headings), np.sin(headings)])
        return self._safety.guarded(self.ahead, velocity, self._dt), headings


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi

"""A user's own loop round `Tracker.step`, and measures of what came of it."""

from dataclasses import dataclass

import numpy as np

# The keys that make each kind of vehicle, for a top speed of about 3.
VEHICLES = {
    "point": {},
    "unicycle": {"model": "unicycle", "max_turn_rate": 4},
    "differential drive": {"model": "unicycle", "max_turn_rate": 4, "wheel_base": 0.5},
    "double-integrator": {"model": "double-integrator", "max_acceleration": 6},
    "fixed-wing": {"model": "fixed-wing", "min_speed": 1, "max_turn_rate": 3},
}


@dataclass
class Trace:
    """`positions` is (ticks + 1, M, d), and there is a command for each tick."""

    positions: np.ndarray
    commands: list

    def stacked(self, name):
        return np.array([getattr(command, name) for command in self.commands])

    @property
    def speeds(self):
        return np.linalg.norm(self.stacked("velocity"), axis=2)

    @property
    def statuses(self):
        return {command.status for command in self.commands}

    def events(self, kind):
        return [event for command in self.commands for event in command.events if event.kind == kind]


def follow(tracker, start, demand, ticks, dt=0.04, **more):
    """`demand` is points at rest, or a function of time that gives points and velocities."""
    positions, commands = [np.array(start, float)], []
    for tick in range(ticks):
        points, velocities = demand(tick * dt) if callable(demand) else (demand, None)
        commands.append(tracker.step(positions[-1], points, dt, velocities=velocities, **more))
        positions.append(positions[-1] + dt * commands[-1].velocity)
    return Trace(np.array(positions), commands)


def circling_groups(seed, points=500, groups=4, spread=1.5):
    """Clouds that each go round a circle of their own."""
    rng = np.random.default_rng(seed)
    group = np.arange(points) % groups
    angles = 2 * np.pi * np.arange(groups) / groups
    homes = 7 * np.exp(1j * angles)[group] + spread * rng.normal(size=(points, 2)) @ [1.3, 0.8j]
    rates, phases = rng.uniform(0.3, 0.6, groups)[group], rng.uniform(0, 6, groups)[group]

    def demand(t):
        arm = 2.5 * np.exp(1j * (rates * t + phases))
        return tuple(np.column_stack([z.real, z.imag]) for z in (homes + arm, 1j * rates * arm))

    return demand


def least_gap(positions):
    """The least distance between any two facilities, which move in straight lines between ticks."""
    first, second = np.triu_indices(positions.shape[1], 1)
    gaps = positions[:, first] - positions[:, second]
    starts, steps = gaps[:-1], np.diff(gaps, axis=0)
    along = np.clip(-np.vecdot(starts, steps) / np.maximum(np.vecdot(steps, steps), 1e-300), 0, 1)
    return np.linalg.norm(starts + along[..., None] * steps, axis=2).min()

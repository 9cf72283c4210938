"""`simtrack.Tracker` inside a control loop of your own: no scenario, no files, no window.

Replace `sense` and `drive` with your own robots. Run it with: python examples/robot_loop.py
"""

import numpy as np

import simtrack

DT = 0.05
rng = np.random.default_rng(0)
people = rng.normal(size=(90, 2)) * 1.5 + np.repeat([[-6, 0], [5, 3]], [60, 30], axis=0)
walking = np.repeat([[0.8, 0.1], [-0.3, -0.5]], [60, 30], axis=0)
robots = np.array([[0.0, -6], [2, -6], [4, -6]])


def sense(t):
    """Where the robots and the people are, and how the people move."""
    return robots, people + t * walking, walking


def drive(velocity):
    """Hold a velocity for one tick."""
    robots[:] += DT * velocity


tracker = simtrack.Tracker(
    max_load=35, max_speed=2.5, min_separation=1, obstacles=[{"center": [-2, -3], "radius": 1}]
)
for tick in range(201):
    facilities, points, velocities = sense(tick * DT)
    command = tracker.step(facilities, points, DT, velocities=velocities)
    drive(command.velocity)
    if tick % 40 == 0:
        print(f"t = {tick * DT:4.1f}  {command.status}  loads {command.soft_loads.round(1)}")

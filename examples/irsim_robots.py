"""`simtrack.Tracker` drives the differential-drive robots of another simulator, ir-sim.

Install it with `pip install ir-sim`, and run: python examples/irsim_robots.py [--show]
"""

import sys
from pathlib import Path

import irsim
import numpy as np

import simtrack

show = "--show" in sys.argv
env = irsim.make(str(Path(__file__).with_suffix(".yaml")), headless=not show, log_level="ERROR")
robots, dt = env.robot_list, env.step_time

# Two crowds walk along the far side of the pillars.
rng = np.random.default_rng(0)
people = rng.normal(size=(80, 2)) * 0.5 + np.repeat([[2, 8], [8, 8]], 40, axis=0)
walking = np.repeat([[0.05, 0], [0, -0.05]], 40, axis=0)

# A robot has a radius of 0.2. The margins add 0.05, because ir-sim moves in straight steps and not on arcs.
tracker = simtrack.Tracker(
    max_load=22,
    model="unicycle",
    max_speed=1,
    wheel_base=0.35,
    min_separation=0.45,
    min_clearance=0.25,
    obstacles=[{"center": pillar.state[:2, 0], "radius": pillar.radius} for pillar in env.obstacle_list],
    domain={"box": [[0.25, 0.25], [9.75, 9.75]]},
)
poses, controls = [], []
for tick in range(130):
    poses.append(np.array([robot.state[:3, 0] for robot in robots]))
    points = people + tick * dt * walking
    command = tracker.step(poses[-1][:, :2], points, dt, velocities=walking, headings=poses[-1][:, 2])
    controls.append(command.control)  # a speed and a turn rate for each robot
    env.step([control[:, None] for control in command.control], [robot.id for robot in robots])
    if show:
        env.render()

collisions = sum(robot.collision for robot in robots)
print(f"{collisions} collisions, loads {command.soft_loads.round(1)}")
env.end(0)

# The ir-sim world of irsim_robots.py. A robot that touches anything stops for good.
world: { width: 10, height: 10, step_time: 0.1, collision_mode: stop }

robot:
  - number: 4
    distribution: { name: manual }
    kinematics: { name: diff }
    shape: { name: circle, radius: 0.2 }
    state: [[4, 1, 0], [4.7, 1, 3], [5.4, 1, 1.5], [6.1, 1, -1.5]]
    vel_min: [0, -6]
    vel_max: [1, 6]

obstacle:
  - number: 2
    distribution: { name: manual }
    shape: { name: circle, radius: 0.9 }
    state: [[3.5, 4.5, 0], [6.5, 4.5, 0]]

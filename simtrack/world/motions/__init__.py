"""The motion laws, by the `kind` that a scenario gives."""

from simtrack.world.motions import constant, flock, gyre, linear, orbit, python, random_walk, waypoints
from simtrack.world.motions.law import Motion

MOTIONS: dict[str, type[Motion]] = {
    "constant": constant.Constant,
    "waypoints": waypoints.Waypoints,
    "orbit": orbit.Orbit,
    "linear": linear.Linear,
    "gyre": gyre.Gyre,
    "flock": flock.Flock,
    "random-walk": random_walk.RandomWalk,
    "python": python.Python,
}

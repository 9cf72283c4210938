"""Runs that between them compile nearly all of simtrack. The two halves compile different functions."""

import sys

import simtrack

SCENE = {
    "time": {"dt": 0.2, "duration": 3},
    "demand": [{"count": 150, "center": [4, 0], "motion": {"kind": "orbit"}}, {"count": 5, "weight": 9}],
    "facilities": {"count": 3, "max_share": 0.35, "max_speed": 3, "min_separation": 0.5},
}
WALL = {
    "obstacles": [{"polygon": [[-3, -4], [-2, -4], [-2, 4], [-3, 4]]}],
    "facilities.start": [[-5, -1], [-5, 0], [-5, 1]],
    "controller.kind": "capacitated-lloyd",
}
COVERAGE = {"facilities.range": 1, "controller.cost": "coverage"}
HALVES = {
    "tracking": [{"demand.1.weight": 1}, WALL | {"map.distance": "path", "controller.kind": "clf-cbf"}],
    "routing": [WALL, {"time.duration": 0}, COVERAGE],
}

if __name__ == "__main__":
    for overrides in HALVES[sys.argv[1]]:
        simtrack.simulate(SCENE, overrides=overrides)

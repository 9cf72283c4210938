"""Whole runs along a coast, judged from their logs with shapely."""

import numpy as np
import pytest
import shapely

import simtrack

# Two ragged shores, with a winding strait at least 0.6 wide between them.
_X = np.linspace(0, 20, 120)
_MIDDLE = 3 * np.sin(_X / 2) + 0.05 * np.random.default_rng(0).random(120)
SHORES = [
    shapely.Polygon([*zip(_X, _MIDDLE + 0.6 * side, strict=True), (20, 60 * side), (0, 60 * side)])
    for side in (-1, 1)
]


@pytest.mark.parametrize(
    ("controller", "clearance"), [({}, 0), ({"replan": False}, 0.15), ({"kind": "lloyd"}, 0)]
)
def test_boats_from_one_port_pass_a_winding_strait_in_good_time(controller, clearance):
    run = simtrack.simulate(
        {
            "time": {"duration": 30, "dt": 0.25},
            "demand": [{"count": 20, "center": [26, y], "spread": 0.2} for y in (-5, 5)],
            "obstacles": [{"polygon": np.array(shore.exterior.coords).tolist()} for shore in SHORES],
            "facilities": {
                "count": 2,
                "base": [-3, 0],
                "max_speed": 2,
                "min_separation": 0.5,
                "min_clearance": clearance,
            },
            "controller": controller,
        }
    )
    paths = run.facilities[["x", "y"]].to_numpy().reshape(-1, 2, 2).swapaxes(0, 1)
    gaps = shapely.distance(shapely.linestrings(paths), shapely.MultiPolygon(SHORES))
    assert gaps.min() > clearance
    # The way is about 37 long, and the boats could sail 60.
    assert np.abs(np.sort(paths[:, -1], axis=0) - [[26, -5], [26, 5]]).max() < 0.5
    steps = np.diff(paths, axis=1)
    back = np.vecdot(steps[:, 1:], steps[:, :-1]) < -0.01
    assert not (back[:, 1:] & back[:, :-1]).any()

"""The judge's short cuts, each against the plain computation."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import simtrack
from simtrack.costs import SQUARED_DISTANCE
from simtrack.model.frame import Demand
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem
from simtrack.simulation.cells import cell_loads, in_reach, least_distance
from tests.problems import cheapest_by_highs


@pytest.mark.parametrize(("count", "dimension", "reach"), [(1100, 2, np.inf), (513, 3, 1.0), (7, 1, 0.3)])
def test_the_compiled_cells_are_numpy_s(count, dimension, reach):
    random = np.random.default_rng(count)
    points, positions, prices = (random.normal(size=size) for size in ((count, dimension), (6, dimension), 6))
    weights, consumption = random.random((2, count))
    demand = Demand(points, None, weights, consumption, np.arange(count), np.zeros(count, int))
    far = cdist(points, positions)
    seen = far.min(axis=1) <= reach
    labels = np.where(far <= reach, far**2 + consumption[:, None] * prices, np.inf).argmin(axis=1)
    loads = np.bincount(labels, weights * consumption * seen, 6)
    assert cell_loads(demand, positions, prices, SQUARED_DISTANCE, reach) == pytest.approx(loads)
    assert (in_reach(points, positions, reach) == seen).all()
    assert least_distance(positions) == pytest.approx(pdist(positions).min())


def test_every_verdict_is_the_optimum_while_the_demand_the_fleet_and_the_limits_change():
    scene = {
        "time": {"duration": 1.3, "dt": 0.1},
        "demand": [
            {"count": 24, "center": [-3, 0], "motion": {"kind": "orbit", "period": 5}},
            {"count": 8, "center": [4, 2], "enter": 0.3},
        ],
        "facilities": {
            "count": 4,
            "max_load": 11,
            "max_speed": 1,
            "start": [[-3, 0], [0, 0], [1, 3], [9, 9]],
        },
        "controller": {"kind": "lloyd"},
        "failures": [{"facility": 1, "at": 0.6}],
        "edits": [{"at": 0.9, "kind": "limit", "max_load": 14}],
    }
    for frame in simtrack.Simulation(scene).frames():
        points, working = frame.demand.positions, frame.fleet.positions[~frame.fleet.failed]
        most = np.full(len(working), (11 if frame.t < 0.85 else 14) / len(points))
        problem = Problem(
            points, frame.demand.weights / len(points), None, Bounds(0 * most, most), SQUARED_DISTANCE
        )
        assert frame.metrics.cost == pytest.approx(cheapest_by_highs(problem, working))


def test_changing_a_frame_s_limits_changes_no_score():
    scene = {"time": {"duration": 0.2}, "demand": [{"count": 30}], "facilities": {"count": 3, "max_load": 11}}
    with simtrack.Simulation(scene) as simulation:
        for frame in simulation.frames():
            assert frame.fleet.max_loads.tolist() == [11] * 3
            frame.fleet.max_loads[:] = 1
    assert simulation.summary["load_violation"] == 0

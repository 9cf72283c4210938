"""The cost "coverage": against an exact MILP, and on cases whose answer is plain."""

import numpy as np
import pytest

import simtrack
from benchmarks.coverage import most_covered
from tests.problems import blobs

# Ten points at each end of a gap of 1.9, and twelve far away. One disc of radius 1 can take both ends.
LINE = np.repeat([[0.0, 0], [1.9, 0], [30, 0]], [10, 10, 12], axis=0)


@pytest.mark.parametrize("ranges", [[1.2] * 3, [2.0, 0.7, 0.7]])
def test_place_covers_as_much_as_the_exact_milp(ranges):
    rng = np.random.default_rng(1)
    points, weights = blobs(rng, 60), rng.integers(1, 5, 60)
    fit = simtrack.place(points, 3, weights=weights, cost="coverage", range=ranges)
    inside = np.linalg.norm(points - fit.locations[fit.labels], axis=1) <= np.take(ranges, fit.labels)
    assert fit.covered == pytest.approx(weights @ inside / weights.sum()) == pytest.approx(1 - fit.cost)
    assert fit.covered >= 0.99 * most_covered(points, weights, ranges)


def test_a_load_limit_moves_a_second_facility_to_the_crowd():
    points = np.repeat([[0.0, 0, 0], [30, 0, 0]], [18, 2], axis=0)
    assert simtrack.place(points, 2, cost="coverage", range=1).covered == 1
    assert simtrack.place(points, 2, cost="coverage", range=1, max_load=10).covered == pytest.approx(0.9)


@pytest.mark.parametrize("options", [{"method": "da"}, {"method": "slsqp"}, {"beta": 200}])
def test_the_smooth_methods_take_it_too(options):
    fit = simtrack.place(LINE, 2, cost="coverage", range=1.5, start=[[0, 0], [29, 0]], **options)
    assert fit.covered == 1


def test_a_range_with_another_cost_only_reports_the_share():
    assert simtrack.place(LINE, 1, range=1).covered == 0
    assert simtrack.place(LINE, 1, range=1, cost="coverage").covered == 20 / 32


@pytest.mark.parametrize(
    ("ranges", "words"), [(None, "needs a range"), (0, "above zero"), ([1, 2], "2 values")]
)
def test_a_bad_range_is_refused(ranges, words):
    with pytest.raises(simtrack.InputError, match=words):
        simtrack.place(LINE, 3, cost="coverage", range=ranges)
    with pytest.raises(simtrack.InputError, match=words):
        simtrack.Tracker(cost="coverage", range=ranges).step(LINE[[0, 10, 20]], LINE, 0.1)


@pytest.mark.parametrize("replan", [False, True])
def test_a_tracker_keeps_moving_demand_in_range_where_the_centroid_would_not(replan):
    points, drift = np.repeat([[0.0, 0], [1.6, 0], [9, 0]], [10, 10, 5], axis=0), np.tile([0, 0.3], (25, 1))
    tracker, facility = simtrack.Tracker(cost="coverage", range=1, max_speed=1, replan=replan), [[0.7, 0]]
    for _ in range(60):
        facility = facility + 0.1 * tracker.step(facility, points, 0.1, velocities=drift).velocity
        points = points + 0.1 * drift
    assert (np.linalg.norm(points - facility, axis=1) <= 1).sum() == 20


def test_the_judge_prefers_a_facility_in_range_also_after_a_failure(tmp_path):
    (tmp_path / "points.csv").write_text("x,y\n0,0\n3,0\n20,0\n")
    scenario = {
        "time": {"dt": 1, "duration": 3},
        "demand": [{"points": str(tmp_path / "points.csv")}],
        "facilities": {"count": 3, "start": [[20, 0], [4, 0], [0, 0]], "range": [1, 0.5, 3.5]},
        "controller": {"kind": "static", "cost": "coverage"},
        "failures": [{"at": 2, "facility": 0}],
    }
    metrics = simtrack.simulate(scenario).metrics
    assert metrics.covered.tolist() == pytest.approx([1, 1, 2 / 3, 2 / 3])
    assert metrics.cost.tolist() == pytest.approx([0, 0, 1 / 3, 1 / 3])

"""Small scenes on which trackers are known to fail."""

import numpy as np
import osqp
import pytest
import shapely
from numpy.testing import assert_allclose

import simtrack
from simtrack import Tracker
from tests.loops import circling_groups, follow, least_gap
from tests.problems import blobs

CLOUD = np.random.default_rng(0).normal(size=(120, 2))
CLOUD -= CLOUD.mean(axis=0)


def test_one_facility_stays_at_the_centre_of_a_cloud_that_expands():
    trace = follow(Tracker(), [[0, 0]], lambda t: (CLOUD * np.exp(t), CLOUD * np.exp(t)), 100)
    assert trace.speeds.max() < 1e-9


def test_a_load_rides_its_limit_for_2000_ticks():
    tracker = Tracker(min_share=0.1, max_share=[0.24, 0.24, 0.24, 0.18, 0.12], max_speed=4, replan=False)
    demand = circling_groups(1, points=200)
    trace = follow(tracker, demand(0)[0][:5], demand, 2000)
    shares = trace.stacked("soft_loads") / 200
    assert (shares - [0.24, 0.24, 0.24, 0.18, 0.12]).max() < 1e-6
    assert shares.min() > 0.1 - 1e-6
    assert np.mean(shares[:, 4] > 0.12 - 1e-6) > 0.9
    assert trace.statuses == {"ok"}


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("scatter", [0, 0.1])
def test_facilities_that_start_overlapped_move_apart_gently(dimension, scatter):
    rng = np.random.default_rng(1)
    tracker = Tracker(max_speed=0.5, min_separation=1.5)
    trace = follow(tracker, scatter * rng.normal(size=(4, dimension)), rng.normal(size=(60, dimension)), 200)
    assert trace.commands[0].status == "relaxed"
    assert len(trace.events("relaxed")) == 1
    assert trace.statuses == {"relaxed", "ok"}
    assert trace.speeds.max() <= 0.5
    assert least_gap(trace.positions[-20:]) >= 1.5


@pytest.mark.parametrize("obstacle", [{"center": [0, 0], "radius": 2}, shapely.box(-2, -2, 2, 2)])
@pytest.mark.parametrize("start", [[0, 0], [0.5, 0.2], [2, 0]])
def test_a_facility_inside_an_obstacle_comes_out_and_rests_beside_its_demand(obstacle, start):
    trace = follow(Tracker(max_speed=1, obstacles=[obstacle]), [start], 0.2 * CLOUD + [1, 0], 250)
    assert trace.speeds.max() <= 1
    assert_allclose(trace.positions[-1, 0], [2, 0], atol=0.05)
    assert trace.positions[-1, 0, 0] > 1.999
    assert trace.commands[-1].status == "ok"


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("start", [[1, 0], [1.9, 2], [0.2, -1]])
def test_a_facility_that_leaves_one_obstacle_does_not_enter_the_next(start, joined):
    home, neighbour = shapely.box(-2, -4, 2, 4), shapely.box(3, -6, 12, 6)
    obstacles = [home, neighbour] + [shapely.box(0, 3.5, 4, 4)] * joined
    trace = follow(Tracker(obstacles=obstacles, min_clearance=0.2), [start], CLOUD + np.array([25, 0]), 100)
    assert neighbour.distance(shapely.LineString(trace.positions[:, 0])) >= 0.2
    assert_allclose(trace.positions[-1, 0], [25, 0], atol=0.01)


def towns(places, sizes):
    return np.concatenate([place + 0.2 * CLOUD[:size] for place, size in zip(places, sizes, strict=True)])


def test_two_fast_facilities_pass_head_on_without_crossing_between_ticks():
    places = np.array([[10.0, 0], [-10, 0]])
    tracker = Tracker(max_load=[100, 20], max_speed=80, min_separation=1)
    trace = follow(tracker, -places, towns(places, [100, 20]), 150)
    assert least_gap(trace.positions) >= 1
    assert_allclose(trace.positions[-1], places, atol=0.3)


def test_four_facilities_that_cross_all_arrive():
    places, sizes = 10.0 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]), [20, 50, 80, 110]
    tracker = Tracker(min_load=sizes, max_load=sizes, max_speed=5, min_separation=2)
    trace = follow(tracker, -places, towns(places, sizes), 500)
    assert least_gap(trace.positions) >= 2
    assert_allclose(trace.positions[-1], places, atol=0.3)


U_SHAPE = shapely.Polygon([(-3, 3), (1, 3), (1, -3), (-3, -3), (-3, -4), (2, -4), (2, 4), (-3, 4)])


@pytest.mark.parametrize("shape", [shapely.Point(0, 0).buffer(3, 64), shapely.box(-1, -5, 1, 5), U_SHAPE])
@pytest.mark.parametrize("replan", [True, False])
@pytest.mark.parametrize("max_speed", [4, None])
def test_a_facility_finds_its_way_round_an_obstacle_exactly_in_line(shape, replan, max_speed):
    tracker = Tracker(max_speed=max_speed, obstacles=[shape], min_clearance=0.3, replan=replan)
    trace = follow(tracker, [[-8, 0]], CLOUD + np.array([9, 0]), 220)
    assert shape.distance(shapely.LineString(trace.positions[:, 0])) >= 0.3
    assert_allclose(trace.positions[-1, 0], [9, 0], atol=0.01)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_exactly_in_line_is_passed(dimension):
    goal = 8 * np.eye(dimension)[:1]
    trace = follow(Tracker(max_speed=4, obstacles=[(np.zeros(dimension), 2)]), -goal, goal, 250)
    assert np.linalg.norm(trace.positions, axis=2).min() >= 2
    assert_allclose(trace.positions[-1], goal, atol=0.01)


def test_demand_that_is_faster_is_pursued_at_full_speed_without_chatter():
    points, wind = 3 * CLOUD, np.tile([5.0, 1.0], (120, 1))
    start = simtrack.place(points, 4, max_share=0.3).locations
    tracker = Tracker(max_share=0.3, max_speed=2, min_separation=0.5)
    trace = follow(tracker, start, lambda t: (points + t * wind, wind), 300)
    headings = np.angle(trace.stacked("velocity") @ [1, 1j])
    assert trace.speeds[5:].min() > 0.96 * 2
    assert np.degrees(np.abs(np.diff(headings[5:], axis=0))).mean() < 0.5


def test_the_fleet_holds_still_while_all_demand_is_away():
    def demand(t):
        return (CLOUD if t < 1 else CLOUD[:0] if t < 2 else CLOUD[:50] + 4), None

    trace = follow(Tracker(max_share=0.4, max_speed=3), CLOUD[:3], demand, 150)
    assert not trace.speeds[25:50].any()
    assert trace.stacked("soft_loads")[50:].max() < 0.4 * 50 + 1e-4
    assert_allclose(trace.positions[-1].mean(axis=0), [4, 4], atol=0.5)


@pytest.mark.parametrize("points", [CLOUD[:2], np.ones((30, 2))])
@pytest.mark.parametrize("limits", [{}, {"max_share": 0.3}, {"min_share": 0.1, "min_separation": 0.2}])
def test_fewer_places_than_facilities_stay_finite(points, limits):
    trace = follow(Tracker(max_speed=5, **limits), CLOUD[5:9], points, 200)
    assert "fallback" not in trace.statuses
    nearest = np.linalg.norm(trace.positions[-1][:, None] - points, axis=2).min(axis=0)
    assert nearest.max() < 0.6


@pytest.mark.parametrize("replan", [True, False])
@pytest.mark.parametrize("start", [[[0, 0], [1, 0], [900, 900]], np.zeros((3, 2))])
def test_idle_facilities_come_back_into_use(start, replan):
    trace = follow(Tracker(replan=replan), start, CLOUD, 200)
    assert trace.commands[-1].soft_loads.min() > 15


def test_an_overload_is_reported_and_the_run_goes_on():
    def demand(t):
        return CLOUD[: 60 if t < 1 else 89 if t < 2 else 120], None

    trace = follow(Tracker(max_load=30), CLOUD[:3], demand, 75)
    assert trace.stacked("soft_loads")[:50].max() < 30 + 1e-4
    assert_allclose(trace.commands[-1].soft_loads, 40, atol=1e-3)
    assert len(trace.events("overload")) == 1
    assert trace.statuses == {"ok"}


def test_a_failed_qp_gives_a_standstill_and_an_event(monkeypatch):
    tracker, solve = Tracker(max_speed=1), osqp.OSQP.solve

    def failing(self, **options):
        result = solve(self, **options)
        result.info.status = "primal infeasible"
        return result

    with monkeypatch.context() as patch:
        patch.setattr(osqp.OSQP, "solve", failing)
        command = tracker.step([[5, 5]], CLOUD, 0.1)
    assert command.status == "fallback"
    assert not command.velocity.any()
    assert "primal infeasible" in command.events[0].detail
    assert tracker.step([[5, 5]], CLOUD, 0.1).status == "ok"


@pytest.mark.parametrize(("metre", "second"), [(1e-3, 1), (1, 1 / 60), (1e4, 1e3)])
@pytest.mark.parametrize("cost", ["squared-distance", "distance"])
def test_other_units_give_the_same_run(metre, second, cost):
    demand = circling_groups(2, points=150)

    def run(metre, second):
        def scaled(t):
            points, velocities = demand(t / second)
            return points * metre, velocities * metre / second

        tracker = Tracker(max_share=0.22, max_speed=3 * metre / second, min_separation=2 * metre, cost=cost)
        return follow(tracker, demand(0)[0][:5] * metre, scaled, 100, 0.04 * second).positions / metre

    assert_allclose(run(metre, second), run(1, 1), atol=1e-3)


def test_replanning_leaves_a_poor_minimum_once_and_for_all():
    places = np.array([[0.0, 0], [20, 0], [26, 0]])
    points, start = towns(places, [80, 80, 80]), [[-0.2, 0], [0.2, 0], [23, 0]]
    stuck, freed = (follow(Tracker(max_speed=10, replan=flag), start, points, 300) for flag in (False, True))
    assert np.sort(stuck.positions[-1, :, 0])[1] < 1
    assert_allclose(np.sort(freed.positions[-1, :, 0]), [0, 20, 26], atol=0.1)
    assert len(freed.events("replan")) == 1


def test_reset_repeats_a_run_exactly():
    tracker, demand = Tracker(max_share=0.25, max_speed=3, min_separation=1), circling_groups(3, points=100)
    first = follow(tracker, CLOUD[:5] * 4, demand, 60).positions
    tracker.reset()
    assert (follow(tracker, CLOUD[:5] * 4, demand, 60).positions == first).all()


def test_with_a_given_beta_the_tracker_rests_where_place_does():
    points = blobs(np.random.default_rng(5), 200, groups=3)
    fit = simtrack.place(points, 4, max_share=0.28, beta=1.5)
    trace = follow(Tracker(max_share=0.28, beta=1.5), fit.locations + 0.1, points, 200)
    assert_allclose(trace.positions[-1], fit.locations, atol=1e-4)


def test_a_delay_is_predicted_across():
    tracker, wall = Tracker(max_speed=6, obstacles=[((0, 0), 2)], delay=0.4), []
    position, sent = np.array([[-6.0, 0.1]]), [np.zeros((1, 2))] * 10
    for _ in range(200):
        sent.append(tracker.step(position, CLOUD + np.array([6, 0]), 0.04).velocity)
        position = position + 0.04 * sent.pop(0)
        wall.append(np.linalg.norm(position))
    assert min(wall) >= 2
    assert_allclose(position, [[6, 0]], atol=0.01)


@pytest.mark.parametrize(
    ("settings", "arguments", "words"),
    [
        ({"feedforward": "exakt"}, {}, "did you mean 'exact'"),
        ({"max_speed": -1}, {}, "max_speed"),
        ({"max_speed": [1, 2, 3]}, {}, "max_speed"),
        ({"max_share": [0.5, 0.5, 0.5]}, {}, "3 values for 2"),
        ({"obstacles": [((0, 0, 0), 1)]}, {}, "3 dimensions"),
        ({}, {"dt": 0}, "dt"),
        ({}, {"points": [[0, np.nan]]}, r"points\[0, 1\]"),
        ({}, {"velocities": CLOUD[:3]}, "velocities"),
        ({}, {"weights": -np.ones(120)}, "negative"),
    ],
)
def test_bad_arguments_are_named(settings, arguments, words):
    with pytest.raises(simtrack.SimtrackError, match=words) as caught:
        Tracker(**settings).step(**{"facilities": CLOUD[:2], "points": CLOUD, "dt": 0.1} | arguments)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("max_speed", [3, np.linspace(0, 3, 12), None])
def test_a_crowd_on_one_spot_spreads_out_with_no_failed_qp(max_speed):
    tracker = Tracker(max_speed=max_speed, min_separation=2, max_share=0.1)
    trace = follow(tracker, np.ones((12, 2)), 8 * CLOUD, 20)
    assert "fallback" not in trace.statuses
    assert least_gap(trace.positions[-2:]) > 0.05


@pytest.mark.parametrize(
    ("points", "count", "dimension", "settings"),
    [
        (150, 6, 2, {"min_separation": 5}),
        (5, 2, 2, {"cost": "distance"}),
        (3, 6, 2, {"min_separation": 1, "max_speed": 3}),
        (40, 3, 1, {"cost": "distance"}),
        (2, 8, 10, {"cost": "distance"}),
    ],
)
def test_on_still_demand_the_fleet_stays_near_it_and_comes_to_rest(points, count, dimension, settings):
    rng = np.random.default_rng(0)
    demand, start = blobs(rng, points, dimension=dimension), 5 * rng.normal(size=(count, dimension))
    trace = follow(Tracker(**settings), start, demand, 400)
    assert np.abs(trace.positions).max() < 20
    assert trace.speeds[-20:].max() < 0.02
    assert "fallback" not in trace.statuses


def test_a_fleet_files_through_a_gap_narrower_than_its_separation():
    walls = [shapely.box(-3, 0.2, 3, 60), shapely.box(-3, -60, 3, -0.2)]
    tracker = Tracker(obstacles=walls, max_speed=3, min_separation=1, max_share=0.3)
    trace = follow(tracker, [[-8, -2], [-8, 0], [-8, 2], [-10, 0]], 2 * CLOUD + [11, 3], 500, 0.05)
    assert (trace.positions[-1, :, 0] > 3).all()
    assert least_gap(trace.positions) >= 1


def test_facilities_on_a_line_never_plan_to_pass_each_other():
    line = np.concatenate([CLOUD[:20, :1] + 10, CLOUD[20:100, :1] - 10])
    trace = follow(Tracker(max_share=[0.2, 0.8], max_speed=30, min_separation=1), [[-1], [1]], line, 100)
    assert all((command.plans[0] < command.plans[1]).all() for command in trace.commands)
    assert not trace.events("replan")


@pytest.mark.parametrize("cost", ["squared-distance", "distance"])
def test_demand_on_one_spot_up_to_rounding_sets_no_wild_beta(cost):
    spot = np.array([0.1, 0.7]) * (1 + 2e-16 * np.arange(20)[:, None])
    trace = follow(Tracker(cost=cost, max_share=0.4), spot[:3], spot, 20)
    assert trace.stacked("beta").max() < 1e3
    assert trace.stacked("soft_loads").max() < 8 + 1e-4


def test_groups_far_apart_do_not_blur_each_other():
    points = np.concatenate([CLOUD, CLOUD + np.array([3000, 0])])
    fit = simtrack.place(points, 6)
    end = follow(Tracker(), fit.locations, points, 100).positions[-1]
    assert ((points[:, None] - end) ** 2).sum(axis=2).min(axis=1).mean() < 1.01 * fit.cost


@pytest.mark.parametrize("limits", [{}, {"min_share": 0.15, "max_share": 0.18}])
@pytest.mark.parametrize("seed", range(4))
def test_a_cloud_that_drifts_as_one_is_anticipated_exactly_from_anywhere(seed, limits):
    rng, wind = np.random.default_rng(seed), np.array([1.0, -0.5])
    points, facilities = rng.normal(size=(200, 2)), rng.normal(size=(6, 2))
    command = Tracker(replan=False, **limits).step(
        facilities, points, 0.1, velocities=np.tile(wind, (200, 1))
    )
    assert_allclose(command.feedforward, np.tile(wind, (6, 1)), atol=1e-3)


def test_the_tracker_takes_auto_as_a_scenario_does_but_no_word_for_a_flag():
    said, unsaid = (
        Tracker(**keys).step(CLOUD[:3], CLOUD, 0.1) for keys in ({"gain": "auto", "beta": "auto"}, {})
    )
    assert (said.velocity == unsaid.velocity).all()
    with pytest.raises(simtrack.InputError, match="replan must be True or False"):
        Tracker(replan="false")

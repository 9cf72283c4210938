"""Runs among walls: the log is recomputed with an exact distance, and with shapely's lines of sight."""

import pickle

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import connected_components

import simtrack
from simtrack.analysis.summary import introduction
from simtrack.presentation.outlines import DistanceMap, field_of_view
from tests.floors import BOX, FREE, MUSEUM, OBSTACLES, WALLS, exact, scattered, sees

ROOMS = {
    "time": {"dt": 0.25, "duration": 10},
    "map": {"distance": "path"},
    "domain": {"box": BOX},
    "obstacles": OBSTACLES,
    "demand": [{"density": "uniform", "resolution": 14}],
    "facilities": {
        "count": 2,
        "start": [[9, 1], [8, 2]],
        "max_speed": 3,
        "min_clearance": 0.2,
        "range": "2 s",
    },
}
BEHIND_THE_WALL = [{"count": 12, "center": [11.5, 1.5], "spread": 0.2}]


def rooms(overrides=None, **options):
    return simtrack.simulate(ROOMS, overrides=overrides, **options)


def own_distances(frame, free=FREE):
    return exact(frame.demand.positions, frame.fleet.positions, free)[range(len(frame.labels)), frame.labels]


@pytest.mark.parametrize(
    "kind", ["clf-cbf", "lloyd", "capacitated-lloyd", "local-clf-cbf", "local-lloyd", "oracle"]
)
def test_every_controller_finds_the_best_layout_and_is_judged_by_path(kind):
    run = rooms({"controller.kind": kind, "time.duration": 1 if kind == "oracle" else 10})
    for frame in run.frames[0], run.frames[-1]:
        distances = own_distances(frame)
        assert frame.metrics.cost == pytest.approx((distances**2).mean())
        assert frame.metrics.covered == pytest.approx((distances <= 6).mean())
    points = frame.demand.positions
    assert shapely.intersects_xy(FREE, points).all()
    table = exact(points, scattered(150)) ** 2
    assert frame.metrics.cost < 1.05 * np.minimum(table[:, None], table[..., None]).mean(axis=0).min()


@pytest.mark.parametrize(
    "settings",
    [{}, {"controller.replan": False}, {"controller.cost": "coverage"}, {"facilities.min_clearance": 0}],
)
def test_a_facility_goes_round_the_wall_to_its_demand(settings):
    fleet = {"facilities.count": 1, "facilities.start": [[9, 1]], "facilities.range": 2}
    run = rooms({"demand": BEHIND_THE_WALL} | fleet | settings)
    assert run.metrics["covered"].iloc[[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize("clearance", [0, 0.2])
@pytest.mark.parametrize("replan", [True, False])
def test_a_facility_comes_to_rest_at_a_corner(clearance, replan):
    points, place = np.array([[9, 2], [11, 2], [5, 9.5]]), np.array([[7.0, 5]])
    walls = {"obstacles": WALLS, "domain": BOX, "min_clearance": clearance}
    tracker = simtrack.Tracker(distance="path", max_speed=3, replan=replan, **walls)
    for _ in range(70):
        velocity = tracker.step(place, points, 0.25, weights=[1, 1.2, 0.3]).velocity
        place = place + 0.25 * velocity
    assert np.linalg.norm(place - [9.8, 8]) < 1.2 * clearance + 0.05 and np.abs(velocity).max() < 0.01


def test_the_feedforward_is_the_velocity_of_the_minimum():
    points, velocities = scattered(60), np.random.default_rng(0).normal(size=(60, 2))
    walls = {"distance": "path", "obstacles": WALLS[:1], "domain": BOX, "beta": 0.1}
    now = simtrack.place(points, 2, **walls).locations
    later = simtrack.place(points + 1e-4 * velocities, 2, start=now, **walls).locations
    command = simtrack.Tracker(replan=False, **walls).step(now, points, 0.01, velocities=velocities)
    assert command.feedforward == pytest.approx((later - now) / 1e-4, abs=1e-3)


def test_an_obstacle_that_is_added_lengthens_the_ways_in_a_copy_too():
    screen = shapely.box(4, -1, 4.5, 7)
    edit = {"kind": "add-obstacle", "at": 0.5, "polygon": shapely.get_coordinates(screen)[:-1].tolist()}
    settings = {
        "edits": [edit],
        "demand": [{"count": 9, "center": [2, 2], "spread": 0.3}],
        "time.duration": 0.5,
    }
    simulation = simtrack.Simulation(ROOMS, overrides=settings)
    simulation.step()
    *_, frame = pickle.loads(pickle.dumps(simulation)).frames()
    assert frame.metrics.cost == pytest.approx((own_distances(frame, FREE.difference(screen)) ** 2).mean())


def test_demand_that_is_cut_off_is_reported_and_never_covered():
    closed = [{"polygon": [[9.8, -1], [10.2, -1], [10.2, 11], [9.8, 11]]}]
    run = rooms({"obstacles": closed, "demand": BEHIND_THE_WALL, "time.duration": 2})
    assert (run.summary["unreachable"], run.summary["covered"]) == (pytest.approx(1), 0)
    assert run.metrics["cost"].iloc[-1] < 5
    assert run.events["kind"].tolist().count("unreachable") == 1
    assert "100% of the demand is inside an obstacle or cut off" in list(introduction(run))[-1].text


def test_a_report_on_straight_distances_gives_the_share_covered_by_path():
    run = rooms({"map.distance": "straight", "controller.kind": "static", "time.duration": 0.5})
    true = (own_distances(run.frames[0]) <= 6).mean()
    assert true < run.summary["covered"] - 0.1
    assert f"Measured round those, {100 * true:.3g}% was covered" in list(introduction(run))[-1].text


def test_a_range_that_is_a_time_needs_a_speed():
    still = {"time.duration": 0.25, "controller.kind": "static"}
    assert rooms(still | {"facilities.max_speed": [1, "2 m/s"]}).scene.range.tolist() == [2, 4]
    assert rooms(still | {"facilities.range": ["0.1 min", "2 m"]}).scene.range.tolist() == [18, 2]
    with pytest.raises(simtrack.InputError, match=r"facilities\.range.*needs a max_speed"):
        rooms({"facilities.max_speed": None})


def test_walls_hide_demand_and_block_the_radio():
    start, views = [[9, 1], [11, 1], [5, 5]], []

    class Listener(simtrack.LocalController):
        def act(self, view):
            views.append(view)
            return np.zeros(2), "hello"

    settings = {"sensing.line_of_sight": True, "network.line_of_sight": True, "time.duration": 0.25}
    run = rooms(settings | {"facilities.count": 3, "facilities.start": start}, controller=Listener)
    points = run.frames[0].demand.positions
    seen = sees(points, start)
    for view, others in zip(views[3:], [[2], [], [0]], strict=True):
        assert (view.points == points[seen[:, view.index]]).all()
        assert [message.sender for message in view.inbox] == view.neighbour_indices.tolist() == others
    assert run.summary["unseen"] == pytest.approx(1 - seen.any(axis=1).mean()) and run.summary["unseen"] > 0
    assert run.summary["connectivity"] == 0


@pytest.mark.parametrize("kind", ["lloyd", "local-lloyd"])
@pytest.mark.parametrize("keep", [True, False])
def test_keep_connected_keeps_the_fleet_in_sight(kind, keep):
    network = {"range": 30, "line_of_sight": True, "keep_connected": keep}
    fleet = {"facilities.start": [[6, 9], [12, 9]], "controller.kind": kind, "time.duration": 5}
    run = rooms({"network": network} | fleet)
    places = run.facilities[["x", "y"]].to_numpy().reshape(-1, 2, 2)
    assert all(connected_components(sees(each, each))[0] == 1 for each in places) == keep
    assert run.metrics["cost"].iloc[-1] < 0.9 * run.metrics["cost"].iloc[0]


def test_cells_ranges_and_views_are_drawn_as_they_are():
    run = rooms({"time.duration": 0.25, "controller.kind": "static", "sensing.line_of_sight": True})
    fleet = np.array([[8.0, 6], [12, 1]])
    found = DistanceMap(run.scene.paths(fleet, None), fleet, np.array(BOX))
    outline, border = np.vstack(found.range(0, 6)), np.vstack(found.cells(np.array([0.0, 9]))[0][1])
    assert exact(outline[::5], fleet[:1]) == pytest.approx(6, abs=0.02) and outline[:, 0].max() > 12
    assert exact(border[::5], fleet) ** 2 @ [1, -1] == pytest.approx(9, abs=0.5)
    view, places = (
        shapely.Polygon(field_of_view(run.scene.walls(run.frames[0], True), fleet[0], 30)),
        scattered(200),
    )
    assert (shapely.contains_xy(view, places) == sees(places, fleet[:1])[:, 0]).mean() > 0.97


def test_a_floor_plan_gives_the_domain_the_walls_and_the_cells(tmp_path):
    scenario = {"map": {"occupancy": str(MUSEUM), "distance": "path"}, "demand": [{"density": "uniform"}]}
    fleet = {"facilities": {"count": 2, "start": "random"}, "controller": {"kind": "static"}}
    simtrack.simulate(scenario | fleet | {"time": {"duration": 0.04}}, out=tmp_path / "run")
    run = simtrack.load_run(tmp_path / "run")
    assert len(run.frames[0].labels) == MUSEUM.read_text().count(".")
    assert run.scene.distance == "path" and "museum.map" in run.inputs

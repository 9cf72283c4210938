"""Tasks: who goes, how long it takes, and what is logged."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import simtrack
from simtrack.analysis import plot_response_times
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.view import theme
from simtrack.view.renderer import FrameRenderer

WALL = {"polygon": [[4, -4], [5, -4], [5, 4], [4, 4]]}


@pytest.fixture
def logged(tmp_path):
    """A scenario whose tasks are rows of (time, x, y)."""

    def scenario(rows, start, service=2, duration=20, kind="static", fleet=None, **tables):
        path = tmp_path / f"calls-{len(list(tmp_path.iterdir()))}.csv"
        pd.DataFrame(rows, columns=["time", "x", "y"]).to_csv(path, index=False)
        return {
            "time": {"duration": duration, "dt": 0.5},
            "demand": [{"events": str(path), "service_time": service}],
            "facilities": {"count": len(start), "start": start, "max_speed": 1, **(fleet or {})},
            "controller": {"kind": kind},
        } | tables

    return scenario


def square(kind="static", count=1, duration=30, **demand):
    return {
        "time": {"duration": duration, "dt": 0.5},
        "domain": {"box": [[0, 0], [4, 4]]},
        "demand": [{"density": "uniform", "resolution": 6, "arrivals": 0.3, "service_time": 2} | demand],
        "facilities": {"count": count, "max_speed": 2, "start": [[1, 1], [3, 3], [1, 3]][:count]},
        "controller": {"kind": kind},
    }


@pytest.mark.parametrize("kind", ["clf-cbf", "static", "lloyd", "capacitated-lloyd", "tvd-c"])
def test_the_quickest_goes_at_top_speed_and_stays_for_the_service(logged, kind):
    start, fleet = [[0, 0], [9.6, 0]], {"max_speed": [1, 3]}
    run = simtrack.simulate(logged([(0, 3, 0)], start, duration=5, kind=kind, fleet=fleet))
    assert_allclose(run.tasks[["facility", "appeared", "reached", "done"]], [[1, 0, 2.2, 4.2]], atol=1e-3)
    own = run.facilities.query("facility == 1")
    assert own["activity"].tolist() == ["to task"] * 5 + ["on task"] * 4 + ["covering"] * 2
    assert_allclose(own["x"][5:10], 3, atol=1e-3)
    assert not own["load"][:9].any()


def test_first_is_by_the_way_round_and_static_returns_to_its_post(logged):
    start = [[3.5, 0], [12, 0]]
    run = simtrack.simulate(logged([(0, 6, 0), (0, 4.1, 0)], start, duration=15, obstacles=[WALL]))
    assert run.tasks["facility"].tolist() == [1, 0]
    assert run.tasks["reached"][0] == pytest.approx(6)
    assert run.facilities["x"][::2].max() == pytest.approx(
        4, abs=0.05
    )  # one in the wall is served from its edge
    assert_allclose(run.frames[-1].fleet.positions, start, atol=1e-3)
    alone = simtrack.simulate(logged([(0, 6, 0)], start[:1], duration=12, obstacles=[WALL])).summary
    assert 9.15 < alone["response_time"] < 10.5 and alone["clearance"] >= 0


def test_a_task_that_is_walled_in_stays_unserved_and_holds_up_no_other(logged):
    ring = {"polygon": [[4, -2], [8, -2], [8, 2], [4, 2]], "holes": [[[5, -1], [7, -1], [7, 1], [5, 1]]]}
    run = simtrack.simulate(logged([(0, 6, 0), (1, 0, 2)], [[0, 0]], duration=5, obstacles=[ring]))
    assert_allclose(run.tasks["reached"], [np.nan, 3])
    assert (run.summary["tasks"], run.summary["unserved"], run.summary["response_time"]) == (2, 1, 2)


def test_a_task_outside_the_domain_is_served_from_its_edge_however_short_the_tick(logged):
    scenario = logged([(0, -5, 0)], [[0.5, 0]], 0, domain={"box": [[0, -2e3], [4e3, 2e3]]})
    assert (
        simtrack.simulate(scenario, overrides={"time": {"dt": 0.04, "duration": 1}}).summary["unserved"] == 0
    )


def test_a_queue_is_served_by_a_short_tour(logged):
    run = simtrack.simulate(logged([(0, x, 0) for x in (4, 1, 3, 2)], [[0, 0]], service=0.5, duration=6))
    assert run.tasks["reached"].tolist() == [5.5, 1, 4, 2.5]


def test_a_remote_task_does_not_starve(logged):
    rows = [(0, 3, 0)] + [(t, 0, 0) for t in [0] * 6 + list(range(1, 30))]
    tasks = simtrack.simulate(logged(rows, [[0, 0]], service=0.9, duration=40)).tasks
    assert 10 < tasks["reached"][0] < 30


def test_one_static_robot_follows_lindleys_recursion():
    scenario = square(duration=100, arrivals=0.35, service_time=1.9)
    tasks = simtrack.simulate(scenario, overrides={"facilities.max_speed": 1e4}).tasks.dropna()
    starts = [0.0]
    for appeared in tasks["appeared"]:
        starts.append(max(appeared, starts[-1] + 2 * (len(starts) > 1)))
    assert len(tasks) > 25 and tasks["reached"].sub(tasks["appeared"]).max() > 3
    assert_allclose(np.sort(tasks["reached"]), starts[1:], atol=1e-3)


def test_random_tasks_follow_their_rate_and_their_density():
    peak = {"density": None, "gaussians": [{"center": [1, 3], "spread": 0.3}], "resolution": 20}
    demand = {key: value for key, value in square(arrivals=400, **peak)["demand"][0].items() if value}
    with pytest.warns(simtrack.SimtrackWarning, match="more work than the fleet can serve.* 800 "):
        tasks = simtrack.simulate(square(duration=2) | {"demand": [demand]}).tasks
    assert abs(len(tasks) - 1000) < 130
    assert_allclose(tasks[["x", "y"]].agg(["mean", "std"]), [[1, 3], [0.31, 0.31]], atol=0.04)


@pytest.mark.parametrize("kind", ["clf-cbf", "lloyd"])
def test_the_idle_cover_for_the_busy(logged, kind):
    scenario = logged([(0, 0.5, 2)], [[1, 2], [3, 2]], 19, 10, kind, domain={"box": [[0, 0], [4, 4]]})
    scenario["demand"].append({"density": "uniform", "resolution": 8, "weight": 100})
    last = simtrack.simulate(scenario).frames[-1]
    assert_allclose(last.fleet.positions, [[0.5, 2], [2, 2]], atol=0.05)
    assert (last.labels == 1).all()


def test_a_log_is_learnt_from_its_past_alone(logged):
    past = [(t, 5, t % 2) for t in range(0, 8, 2)]
    near, far = (
        simtrack.simulate(logged([*past, (12, x, 0)], [[0, 0], [0, 1]], 0.5, 12, "clf-cbf")) for x in (5, -50)
    )
    assert_array_equal(near.facilities[["x", "y"]], far.facilities[["x", "y"]])
    assert near.facilities["x"].iloc[-2:].min() > 4.5


@pytest.mark.parametrize(("start", "post"), [("best-fixed", 7), ("first-half", 1)])
def test_fixed_posts_weigh_every_task_alike(logged, start, post):
    scenario = logged([(0, 0, 0), (1, 2, 0), (8, 10, 0), (9, 16, 0)], [[0, 0]], duration=10, service=1)
    frame = simtrack.Simulation(scenario, overrides={"facilities.start": start}).step()
    assert_allclose(frame.fleet.positions, [[post, 0]], atol=1e-3)


def test_another_takes_over_the_task_of_one_that_fails(logged):
    failures = [{"facility": 0, "at": 2}]
    run = simtrack.simulate(logged([(0, 1, 0)], [[0, 0], [4, 0]], duration=8, failures=failures))
    assert_allclose(run.tasks[["facility", "reached", "done"]], [[1, 1, 7]])
    assert run.facilities["activity"].iloc[-2] == "failed"


@pytest.mark.parametrize(
    ("fleet", "sensing"),
    [
        ({"model": "unicycle", "max_turn_rate": 1}, {}),
        ({"model": "double-integrator", "max_acceleration": 1}, {"delay": 0.5}),
        ({"drift": {"kind": "constant", "velocity": [0.2, 0]}}, {"position_noise": 0.01}),
    ],
)
@pytest.mark.parametrize("kind", ["clf-cbf", "static"])
def test_two_tasks_on_one_spot_are_both_served_safely(logged, kind, fleet, sensing):
    fleet, start = fleet | {"min_separation": 0.5}, [[-3, 0], [3, 0], [0, 5]]
    summary = simtrack.simulate(logged([(0, 0, 0)] * 2, start, 5, 10, kind, fleet, sensing=sensing)).summary
    assert summary["unserved"] == 0 and summary["separation"] >= 0.5 and summary["response_time"] > 2


def test_a_controller_of_your_own_is_told_only_of_the_idle(logged):
    counts = []

    class Still:
        def step(self, facilities, points, dt, **demand):
            counts.append(len(facilities))
            return 0 * facilities

    scenario = logged([(0, 1, 0)], [[0, 0], [4, 0]], service=1, duration=3)
    for controller in (Still(), simtrack.Tracker(max_speed=[1, 1])):
        assert simtrack.simulate(scenario, controller=controller).tasks["done"][0] == 2
    assert counts == [1] * 4 + [2] * 3


def test_velocities_from_outside_steer_only_the_idle(logged):
    run = simtrack.Simulation(logged([(0, 1, 0)], [[0, 0], [4, 0]]))
    assert_allclose(run.step([[0, 1], [0, 1]]).fleet.velocities, [[1, 0], [0, 1]], atol=1e-3)


def test_copies_and_other_controllers_meet_the_same_tasks():
    run = simtrack.Simulation(square("clf-cbf", 2, duration=8, arrivals=0.7))
    for _ in range(8):
        run.step()
    runs = [run, copy.deepcopy(run), pickle.loads(pickle.dumps(run))]
    ends = [repr(list(each.frames())[-1].tasks) for each in runs]
    assert len(set(ends)) == 1 and len({each.summary["response_time"] for each in runs}) == 1
    other = simtrack.simulate(square("static", 2, duration=8, arrivals=0.7))
    assert other.summary["tasks"] == run.summary["tasks"] > 2


def test_the_folder_has_every_task_and_replays_them(tmp_path):
    scenario, sparse = square(count=2, arrivals=0.7), {"log.every": 7}
    live, stored = (
        simtrack.simulate(scenario, overrides=sparse, out=out) for out in (None, tmp_path / "run")
    )
    table = pd.read_csv(tmp_path / "run/tasks.csv")
    pd.testing.assert_frame_equal(table, live.tasks, check_dtype=False)
    waits = (table["reached"] - table["appeared"]).dropna()
    expected = len(table), len(table) - len(waits), waits.mean(), waits.quantile(0.9)
    keys = "tasks", "unserved", "response_time", "response_time_p90"
    assert_allclose([stored.summary[key] for key in keys], expected)
    for made, read in zip(live.frames, stored.frames, strict=True):
        assert_allclose([task[2:5] for task in sorted(made.tasks)], [task[2:5] for task in read.tasks])
        assert_array_equal(made.fleet.activities, read.fleet.activities)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"facilities.max_speed": None}, "max_speed: is missing"),
        (
            {"facilities.model": "fixed-wing", "facilities.min_speed": 1, "facilities.max_turn_rate": 9},
            "cannot stop",
        ),
        ({"controller.kind": "local-lloyd"}, "dispatched centrally"),
        ({"controller.kind": "oracle"}, "jumps"),
        ({"controller.safety": "filter"}, "finds no way"),
        ({"network": {"range": 3, "keep_connected": True}}, "hold a facility back"),
        ({"demand.0.service_time": None}, "both arrivals and service_time"),
        ({"study.goal": {"response_time": 1, "time_share": 0.5}}, "needs either covered"),
    ],
)
def test_what_does_not_suit_is_refused(changes, message):
    with pytest.raises(simtrack.InputError, match=message):
        prepare(load_scenario(square(), changes))


def test_a_switch_to_a_local_controller_is_refused():
    with pytest.raises(simtrack.InputError, match="dispatched centrally"):
        simtrack.Simulation(square()).apply({"kind": "controller", "controller": "local-lloyd"})


def test_the_window_and_the_report_show_them(logged):
    run = simtrack.simulate(logged([(0, 1, 0), (0, 3, 0)], [[0, 0]], duration=6))
    frame = run.frames[3]
    pictures = [
        FrameRenderer(run.scene, (480, 270)).render(each) for each in (frame, replace(frame, tasks=()))
    ]
    assert np.subtract(*((each == theme.ARRIVAL).all(axis=2).sum() for each in pictures)) > 10
    assert_allclose(
        plot_response_times(run, Figure().add_subplot()).lines[0].get_xydata(), [[0, 0], [1, 0.5], [5, 1]]
    )

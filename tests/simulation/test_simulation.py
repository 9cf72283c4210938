"""A run as an object: stepped, steered, edited, copied and reset."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simtrack
from tests.loops import least_gap

SCENE = {
    "time": {"duration": 4, "dt": 0.1},
    "demand": [
        {"count": 30, "center": [-4, 0], "motion": {"kind": "orbit", "period": 20}},
        {"count": 18, "center": [4, 2], "motion": {"kind": "random-walk"}},
    ],
    "facilities": {
        "count": 4,
        "max_load": 17,
        "max_speed": 3,
        "min_separation": 1,
        "start": [[-5, 1], [-3, -1], [3, 1], [5, 3]],
    },
}
NOISY = {"sensing": {"noise": 0.1, "dropout": 0.1, "velocity": "estimated", "delay": 0.2}}
EDITS = [
    {"kind": "fail", "facility": 1},
    {"kind": "move", "facility": 0, "to": [0, 5]},
    {"kind": "restore", "facility": 1},
    {"kind": "limit", "facility": 2, "max_load": 9},
    {"kind": "add-demand", "center": [0, -6], "count": 6, "spread": 0.5},
    {"kind": "add-obstacle", "polygon": [[-1, -4], [1, -4], [0, -3]]},
    {"kind": "remove-demand", "center": [4, 2], "radius": 1},
    {"kind": "controller", "controller": {"kind": "capacitated-lloyd"}},
    {"kind": "remove-obstacle", "obstacle": 0},
]


def paths(frames):
    return np.array([frame.fleet.positions for frame in frames])


def steps(sim, count):
    return [sim.step() for _ in range(count)]


def scores(summary):
    return {name: value for name, value in summary.items() if name != "step_seconds"}


class Gather:
    """Sends every facility to one spot, and names no target."""

    def __init__(self, setup=None, gain=3):
        self.gain, self.calls = gain, 0

    def step(self, facilities, points, dt, **demand):
        self.calls += 1
        return simtrack.Command(-self.gain * facilities, metrics={"spread": facilities.std()})


def test_stepping_and_looking_give_what_simulate_does():
    overrides = NOISY | {"log.every": 3}
    sim, frames = simtrack.Simulation(SCENE, overrides=overrides), []
    while not sim.done:
        seen = sim.observe()
        seen.points[:] = 0
        frames.append(sim.step())
        assert seen.t == frames[-1].t and (seen.facilities == frames[-1].fleet.positions).all()
    run = simtrack.simulate(SCENE, overrides=overrides)
    assert (paths([*frames[::3], frames[-1]]) == paths(run.frames)).all()
    assert scores(sim.summary) == scores(run.summary)
    with pytest.raises(simtrack.InputError, match="has ended"):
        sim.step()


@pytest.mark.parametrize("kind", ["clf-cbf", "capacitated-lloyd"])
def test_a_copy_made_mid_run_goes_on_identically(kind):
    sim = simtrack.Simulation(
        SCENE, overrides=NOISY | {"controller.kind": kind, "facilities.model": "unicycle"}
    )
    steps(sim, 12)
    sim.apply(EDITS[0])
    sim.observe()
    copies = copy.deepcopy(sim), pickle.loads(pickle.dumps(sim))
    expected = paths(sim.frames())
    for other in copies:
        assert (paths(other.frames()) == expected).all() and scores(other.summary) == scores(sim.summary)


def test_a_pickle_carries_the_user_s_code_into_another_process(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import simtrack\ndef kappa(t, x): return 0.1 * x\n"
        "class Floor(simtrack.Barrier):\n    def value(self, t, y): return y[:, 1] + 1.1\n"
    )
    own = {
        "demand.1.motion": {"kind": "python", "function": f"{tmp_path}/mine.py:kappa"},
        "barriers": [{"kind": f"{tmp_path}/mine.py:Floor"}],
    }
    sim = simtrack.Simulation(SCENE, overrides=own | {"controller.kind": "lloyd"})
    steps(sim, 5)
    code = "import pickle, sys; s = pickle.load(sys.stdin.buffer); list(s.frames()); print(s.summary['cost'])"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(sim))
    assert len(list(sim.frames())) == 36 and float(printed) == sim.summary["cost"]


def test_reset_repeats_the_run_without_its_edits_and_a_seed_changes_it():
    sim = simtrack.Simulation(SCENE)
    first = paths(steps(sim, 8))
    sim.apply(EDITS[0])
    sim.reset()
    assert sim.t == 0 and sim.summary["ticks"] == 0 and (paths(steps(sim, 8)) == first).all()
    sim.reset(seed=5)
    other = paths(steps(simtrack.Simulation(SCENE, overrides={"seed": 5}), 8))
    assert (paths(steps(sim, 8)) == other).all() and (other != first).any()


@pytest.mark.parametrize(("safety", "least"), [("full", 1), ("filter", 1), ("none", 0)])
def test_own_velocities_are_filtered_and_may_alternate_with_the_controller_s(safety, least):
    sim, frames = (
        simtrack.Simulation(SCENE, overrides={"sensing.delay": 0.2, "controller.safety": safety}),
        [],
    )
    with pytest.raises(simtrack.InputError, match=r"velocity must have shape \(4, 2\)"):
        sim.step(np.zeros(3))
    while not sim.done:
        frames.append(sim.step(None if len(frames) % 7 == 6 else -5 * sim.observe().facilities))
    assert least <= least_gap(paths(frames)) < least + 0.2
    assert np.linalg.norm(np.diff(paths(frames), axis=0), axis=2).max() == pytest.approx(0.3)


@pytest.mark.parametrize(("safety", "arrives"), [("full", True), ("filter", False)])
def test_only_full_safety_routes_round_an_obstacle(safety, arrives):
    scene = {
        "time": {"duration": 6, "dt": 0.1},
        "demand": [{"count": 5, "center": [4, 0], "spread": 0}],
        "facilities": {"count": 1, "max_speed": 4, "start": [[-4, 0]]},
        "obstacles": [{"polygon": [[-1, -3], [1, -3], [1, 3], [-1, 3]]}],
    }
    for kind in ("clf-cbf", "lloyd"):
        run = simtrack.simulate(scene | {"controller": {"kind": kind, "safety": safety}})
        assert (run.metrics.cost.iloc[-1] < 0.01) == arrives and run.summary["clearance"] >= 0


def test_edits_are_logged_and_the_folder_s_scenario_repeats_them(tmp_path):
    with simtrack.Simulation(SCENE, overrides=NOISY, out=tmp_path / "live") as sim:
        for edit in EDITS:
            steps(sim, 3)
            sim.observe()
            sim.apply(edit)
        list(sim.frames())
    live, again = simtrack.load_run(sim.folder), simtrack.simulate(sim.folder / "scenario.toml")
    pd.testing.assert_frame_equal(live.facilities, again.facilities, check_exact=False, rtol=1e-14)
    edited = live.events.query("kind in ('failure', 'restore', 'edit', 'controller')")
    assert_allclose(edited.t, 0.3 * np.arange(1, 10))
    frames = live.frames
    assert [frames[k].fleet.failed[1] for k in (2, 3, 8, 9)] == [False, True, True, False]
    assert frames[6].fleet.positions[0].tolist() == [0, 5]
    assert [frames[k].fleet.max_loads[2] for k in (11, 12)] == [17, 9]
    assert len(frames[14].labels) + 6 == len(frames[15].labels) > len(frames[21].labels)
    assert [len(frames[k].obstacles or ()) for k in (17, 18, 27)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"kind": "fial", "facility": 0}, "did you mean 'fail'"),
        ({"kind": "fail", "facility": 9}, "facilities are 0 to 3"),
        ({"kind": "move", "facility": 0, "to": [1, 2, 3]}, "needs 2 numbers"),
        ({"kind": "limit", "min_load": 20}, "is above its max_load"),
        ({"kind": "limit", "facility": 2, "min_share": 0.5}, "least load, 24, is above its greatest, 17"),
        ({"kind": "remove-obstacle", "obstacle": 0}, "has 0 obstacles"),
        ({"kind": "remove-demand", "group": 4}, "no demand group 4"),
        ({"kind": "add-obstacle", "polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "not a simple shape"),
        ({"kind": "add-obstacle", "center": [0, 0], "radius": 50}, "no room in the domain"),
        ({"kind": "controller", "controller": "oracle"}, "oracle"),
        ({"kind": "controller", "controller": {"cost": "distance"}}, "one cost"),
        ("fail", "an edit is a dict"),
    ],
)
def test_a_bad_edit_is_named_and_changes_nothing(edit, words):
    sim = simtrack.Simulation(SCENE, overrides={"controller.kind": "lloyd", "domain.box": [[-9, -9], [9, 9]]})
    steps(sim, 2)
    untouched = copy.deepcopy(sim)
    with pytest.raises(simtrack.InputError, match=words):
        sim.apply(edit)
    assert (paths(steps(sim, 3)) == paths(steps(untouched, 3))).all()


def test_infeasible_limits_and_a_facility_inside_an_obstacle_are_reported_and_recovered_from():
    sim = simtrack.Simulation(SCENE)
    sim.apply({"kind": "limit", "max_load": 10})
    sim.apply({"kind": "add-obstacle", "center": sim.observe().facilities[0] + 0.1, "radius": 1})
    frame = sim.step()
    assert {"overload", "relaxed"} <= {event.kind for _, event in frame.events}
    assert frame.metrics.overload == pytest.approx(0.2) and frame.metrics.clearance < 0
    sim.apply({"kind": "limit", "max_share": 0.3})
    last = steps(sim, 25)[-1].metrics
    assert (last.status, last.overload, last.load_violation) == ("ok", 0, 0) and last.clearance >= 0


def test_a_failure_leaves_the_controller_its_state_and_may_end():
    class Counting(Gather):
        def reconfigure(self, setup, kept):
            self.kept.append(kept.tolist())

    own = Counting()
    own.kept = []
    failures = [{"facility": 1, "at": 1, "until": 2}, {"facility": 1, "at": 1.5, "until": 3}]
    run = simtrack.simulate(SCENE | {"failures": failures}, controller=own)
    assert own.kept == [[0, 2, 3], [0, -1, 1, 2]] and own.calls == 41
    assert run.facilities.query("failed == 1").t.agg(["min", "max"]).tolist() == [1, 2.9]
    beta = simtrack.simulate(SCENE | {"failures": [{"facility": 3, "at": 1}]}).metrics.beta
    assert beta[10] == pytest.approx(beta[9], rel=0.1)


def test_own_metrics_reach_the_log_and_the_summary(tmp_path):
    run = simtrack.simulate(SCENE, controller=Gather, out=tmp_path)
    assert run.scene.controller == "Gather"
    assert_allclose(run.metrics.spread, paths(run.frames).std(axis=(1, 2)))
    assert run.summary["metrics"] == {"spread": pytest.approx(run.metrics.spread.mean())}


@pytest.mark.parametrize(("count", "gain"), [(2, 1), (6, 3), (6, 10), (11, 3)])
def test_facilities_sent_to_one_spot_come_to_rest(count, gain):
    start = 6 * np.random.default_rng(count).normal(size=(count, 2))
    fleet = {"count": count, "max_speed": 3, "min_separation": 1, "start": start}
    run = simtrack.simulate(
        SCENE | {"facilities": fleet}, overrides={"time.duration": 16}, controller=Gather(gain=gain)
    )
    assert np.linalg.norm(run.frames[-1].fleet.velocities, axis=1).max() < 0.1
    assert np.linalg.norm(run.frames[-1].fleet.positions, axis=1).max() < 2.5


@pytest.mark.parametrize("kind", ["clf-cbf", "lloyd"])
@pytest.mark.parametrize("cost", ["squared-distance", "distance"])
def test_own_violation_and_energy_are_those_of_the_log(kind, cost):
    run = simtrack.simulate(
        SCENE, overrides={"controller": {"kind": kind, "cost": cost}, "facilities.max_load": 13}
    )
    for frame in run.frames:
        distances = np.linalg.norm(frame.demand.positions[:, None] - frame.fleet.positions, axis=2)
        cells = (distances ** (1 if cost == "distance" else 2) + np.nan_to_num(frame.fleet.prices)).argmin(
            axis=1
        )
        assert frame.metrics.own_violation == pytest.approx(max(np.bincount(cells).max() - 13, 0) / 48)
    assert run.summary["own_violation"] > 0.02 if kind == "lloyd" else run.summary["own_violation"] < 0.02
    moving = run.facilities.query("t < 4")
    assert run.summary["energy"] == pytest.approx(0.1 * (moving.vx**2 + moving.vy**2).sum())


def test_events_are_scored_from_where_the_fleet_stood_as_each_arrived(tmp_path):
    (tmp_path / "calls.csv").write_text("time,x,y\n0,3,0\n1,0,4\n2.5,0,9\n")
    scene = {
        "time": {"duration": 4, "dt": 0.5},
        "demand": [{"events": str(tmp_path / "calls.csv"), "lifetime": 1}],
        "facilities": {"count": 1, "range": 5, "start": [[0, 0]]},
        "controller": {"kind": "lloyd"},
    }
    summary = simtrack.simulate(scene, overrides={"log.every": 4}).summary
    assert summary["arrival_distance"] == pytest.approx((3 + 5 + 5) / 3)
    assert simtrack.simulate(scene, overrides={"facilities.range": 4}).summary[
        "covered_on_arrival"
    ] == pytest.approx(1 / 3)


def test_a_logged_simulation_is_neither_copied_nor_reset(tmp_path):
    with simtrack.Simulation(SCENE, out=tmp_path) as sim:
        sim.step()
        for action in (copy.deepcopy, pickle.dumps, simtrack.Simulation.reset):
            with pytest.raises(simtrack.InputError, match=tmp_path.name):
                action(sim)
    assert simtrack.load_run(tmp_path).status == "interrupted"


@pytest.mark.parametrize(
    "keys", [{"kind": "capacitated-lloyd", "feedforward": "centroid"}, {"dead_band": 0.1}]
)
def test_a_setting_that_the_controller_ignores_is_told(keys):
    with pytest.warns(simtrack.SimtrackWarning, match=f"controller.{list(keys)[-1]} has no effect"):
        simtrack.Simulation(SCENE | {"controller": keys})


def test_a_tracker_object_keeps_its_own_settings_through_failures_and_resets():
    failures = [{"facility": 1, "at": 0.3, "until": 0.6}]
    sim = simtrack.Simulation(
        SCENE | {"failures": failures}, controller=simtrack.Tracker(max_speed=[0.1, 0.2, 0.3, 0.4])
    )
    first = paths(steps(sim, 9))
    assert_allclose(
        np.linalg.norm(np.diff(first, axis=0), axis=2).max(axis=0), [0.01, 0.02, 0.03, 0.04], rtol=0.05
    )
    sim.reset()
    assert (paths(steps(sim, 9)) == first).all()


def test_scheduled_edits_outlive_live_ones_and_a_switch_keeps_the_cost_and_names_its_forecast():
    scheduled = {
        "controller": {"cost": "distance", "safety": "filter"},
        "obstacles": [{"center": [0, 9], "radius": 1}],
        "limit_changes": [{"at": 0.3, "over": 1, "max_load": 20}],
        "edits": [
            {"at": 0.2, "kind": "remove-obstacle", "obstacle": 0},
            {"at": 0.3, "kind": "controller", "controller": {"forecast": "perfect"}},
        ],
    }
    sim = simtrack.Simulation(SCENE | scheduled)
    sim.apply({"kind": "remove-obstacle", "obstacle": 0})
    sim.apply({"kind": "limit", "max_share": 0.5})
    with pytest.warns(simtrack.SimtrackWarning, match="'remove-obstacle' at t = 0.2 was refused"):
        frame = steps(sim, 5)[-1]
    assert frame.fleet.max_loads.tolist() == [20] * 4
    assert (sim.setup.safety, sim.summary["forecast"]) == ("filter", "velocity, perfect")
    with pytest.raises(ValueError, match="read-only"):
        frame.demand.weights[0] = 5


def test_a_run_that_ends_between_logged_frames_keeps_its_events_and_names_what_steered_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Still:\n def __init__(s, _): pass\n def step(s, y, *_, **k): return 0 * y"
    )
    with simtrack.Simulation(
        SCENE, overrides={"log.every": 9, "controller.kind": "lloyd"}, out=tmp_path / "run"
    ) as sim:
        sim.step()
        sim.step(np.zeros((4, 2)))
        sim.apply({"kind": "controller", "controller": f"{tmp_path}/mine.py:Still"})
    assert simtrack.load_run(sim.folder).events.kind.tolist() == ["steering", "controller"]
    assert "mine.py" in (sim.folder / "run.json").read_text()
    assert "does not repeat" in (sim.folder / "scenario.toml").read_text()


def test_a_static_solve_that_leaves_the_domain_says_so():
    keys = {"time.duration": 0, "facilities": {"count": 2}, "domain": {"box": [[-9, -9], [0, 9]]}}
    with pytest.warns(simtrack.SimtrackWarning, match="ignores the domain"):
        simtrack.simulate(SCENE, overrides=keys)

"""Every kernel that a run calls is ready before its first tick."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import simtrack
from simtrack.base.precompile import TABLE
from simtrack.distributed.tracker import LocalTracker
from simtrack.scenario.shipped import shipped_scenarios
from tests.kernels import GIVEN, SAMPLE_RUNS, SCENE, STILL, WALLS, ahead, calls_of, calls_seen, kernels

pytestmark = pytest.mark.skipif(not kernels(), reason="the compiler is disabled")
STALE = "kernels.json is out of date: run `python -m tests.kernels`, with a sample there for a new kernel"
SHORTER = {"swarm": {f"demand.{group}.count": 2500 for group in range(3)}}


def check(run):
    late = sorted(name for name, _ in run.calls - ahead(run.features))
    assert run.calls and not late, STALE


def test_the_table_lists_every_kernel_that_no_other_calls():
    known = kernels()
    spaces = [kernel.function.__globals__ for kernel in known.values()]
    parts = {each.py_func for space in spaces for each in space.values() if hasattr(each, "py_func")}
    called = {name for part in parts for name in part.__code__.co_names}
    uncalled = {name for name in known if name.partition(":")[2] not in called}
    assert uncalled <= json.loads(TABLE.read_bytes()).keys() <= known.keys(), STALE


def test_the_table_has_a_type_for_each_argument():
    known = kernels()
    for name, rows in json.loads(TABLE.read_bytes()).items():
        assert {len(row["types"]) for row in rows} == {known[name].function.__code__.co_argcount}, STALE


@pytest.mark.parametrize(("sample", "steered"), SAMPLE_RUNS)
def test_a_sample_calls_only_what_was_compiled_ahead(sample, steered):
    check(calls_of(SCENE, sample, 6, steered))


@pytest.mark.parametrize("name", shipped_scenarios())
def test_so_does_a_shipped_scenario(name):
    check(calls_of(shipped_scenarios()[name], {"seed": 5} | SHORTER.get(name, {}), 2))


@pytest.mark.parametrize(
    ("overrides", "steered"),
    [
        (WALLS | {"facilities.model": "double-integrator", "facilities.max_acceleration": 2}, False),
        (STILL | {"edits": [{"at": 1, "kind": "controller", "controller": {}}]}, False),
        (GIVEN | {"edits": [{"at": 1, "kind": "add-obstacle", **WALLS["obstacles"][0]}]}, False),
        (WALLS, True),
    ],
)
def test_so_does_a_run_with_edits_or_steering(overrides, steered):
    check(calls_of(SCENE, overrides, 12, steered))


def test_a_run_does_not_wait_for_kernels_that_it_cannot_call():
    def folders(steered):
        return {name.split(".")[1] for name, _ in ahead(calls_of(SCENE, {}, 1, steered).features)}

    assert "planning" in folders(False) - folders(True)
    assert not {"geometry", "distributed"} & folders(False)


@pytest.mark.parametrize("module", ["control.tracker", "safety.filter", "distributed.controller"])
def test_in_the_user_s_own_loop_the_first_step_compiles_for_all_later_ones(module, monkeypatch):
    asked, limits = [], {"max_speed": 2, "min_separation": 1}
    monkeypatch.setattr(f"simtrack.{module}.precompile", asked.append)
    points, fleet = 3 * np.random.default_rng(0).normal(size=(200, 2)), np.array([[0, 0], [0, 1.1], [1.1, 0]])
    tracker, safety = simtrack.Tracker(max_share=0.36, **limits), simtrack.SafetyFilter(**limits)
    robot = LocalTracker(LocalTracker.configure(max_share=0.36, **limits))

    def step(t, velocities):
        if module == "control.tracker":
            return tracker.step(fleet, points, 0.05, velocities=velocities).velocity
        if module == "safety.filter":
            return safety.step(fleet, -t * fleet, 0.05).velocity
        sensed = {
            "points": points,
            "velocities": velocities,
            "neighbours": fleet[1:],
            "neighbour_indices": [1, 2],
        }
        view = simtrack.LocalView(t=t, dt=0.05, index=0, fleet_size=3, position=fleet[0], **sensed)
        return robot.step(view)[0].velocity * [[1], [0], [0]]

    with calls_seen() as calls:
        for tick in range(80):
            velocities = np.outer(np.arange(200) < 100, [3.0, 0]) * (tick > 10)
            fleet, points = fleet + 0.05 * step(0.05 * tick, velocities), points + 0.05 * velocities
            assert len(asked) == 1
    check(SimpleNamespace(calls=calls, features=asked[0]))

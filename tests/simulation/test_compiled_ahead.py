"""Every kernel that a run calls is ready before its first tick."""

import json

import pytest

from simtrack.base.precompile import TABLE
from simtrack.scenario.shipped import shipped_scenarios
from tests.kernels import GIVEN, SAMPLE_RUNS, SCENE, STILL, WALLS, ahead, calls_of, kernels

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

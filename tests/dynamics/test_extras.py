"""A model that adds to the vehicles' state: an odometer, and the sum of the controls."""

import copy
import pickle
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simtrack
from simtrack.dynamics import MODELS
from simtrack.safety.delay import DelayPredictor

LIMITS = {
    "point": {},
    "unicycle": {"max_turn_rate": 3},
    "double-integrator": {"max_acceleration": 4},
    "fixed-wing": {"min_speed": 1, "max_turn_rate": 3},
}


def with_odometer(model):
    class Counting(model):
        extras: ClassVar = {"odometer": 100.0, "effort": np.zeros(2)}

        def advance(self, state, control, dt):
            after = super().advance(state, control, dt)
            odometer = after.extras["odometer"] + np.linalg.norm(after.positions - state.positions, axis=1)
            return replace(after, extras={"odometer": odometer, "effort": after.extras["effort"] + control})

    return Counting


@pytest.fixture(autouse=True)
def odometers(monkeypatch):
    for name, model in MODELS.items():
        monkeypatch.setitem(MODELS, name, with_odometer(model))


def simulation(model="point", kind="clf-cbf", **tables):
    fleet = {"count": 3, "max_speed": 2, "model": model, "start": [[-6, 0], [0, 6], [6, 0]], **LIMITS[model]}
    scenario = {"time": {"duration": 1.2, "dt": 0.1}, "demand": [{"count": 30}], "facilities": fleet}
    return simtrack.Simulation(scenario | {"sensing": {"delay": 0.2}, "controller": {"kind": kind}} | tables)


def odometers_and_positions(run):
    ticks = []
    while not run.done:
        ticks.append((run.observe().extras["odometer"], run.step().fleet.positions))
    return map(np.array, zip(*ticks, strict=True))


@pytest.mark.parametrize("model", LIMITS)
def test_the_plant_carries_extras_through_a_failure(model):
    failures = [{"facility": 1, "at": 0.5, "until": 0.8}]
    odometer, positions = odometers_and_positions(simulation(model, failures=failures))
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=2)
    assert_allclose(odometer[1:], 100 + steps.cumsum(axis=0))
    assert 100 < odometer[5, 1] == odometer[8, 1] < odometer[-1, 1]


def test_a_facility_that_is_moved_keeps_its_extras():
    run = simulation()
    for _ in range(5):
        run.step()
    before = run.observe().extras
    run.apply({"kind": "move", "facility": 0, "to": [9, 9]})
    np.testing.assert_equal(run.observe().extras, before)
    assert before["effort"].shape == (3, 2) and before["effort"][0].any()


@pytest.mark.parametrize("kind", ["clf-cbf", "lloyd", "local-lloyd"])
def test_the_delay_predictor_foresees_them(monkeypatch, kind):
    predict, foreseen = DelayPredictor.predict, {}

    def noted(self, dynamics, state, t, dt):
        after = predict(self, dynamics, state, t, dt)
        foreseen.setdefault(round(t / dt), []).extend(after.extras["odometer"])
        return after

    monkeypatch.setattr(DelayPredictor, "predict", noted)
    odometer, _ = odometers_and_positions(simulation(kind=kind, failures=[{"facility": 2, "at": 0.6}]))
    for tick in (2, 3):
        assert_allclose(foreseen[tick], odometer[tick + 2])
    assert_allclose(foreseen[8], odometer[10, :2])
    assert (odometer[10, :2] > odometer[8, :2]).all()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_has_its_own(copied):
    run = simulation("unicycle")
    for _ in range(5):
        run.step()
    twin = copied(run)
    ours, theirs = (next(odometers_and_positions(each)) for each in (run, twin))
    assert_array_equal(ours, theirs)
    assert ours[0].max() > 100


def test_a_controller_in_a_loop_of_your_own_must_be_given_them():
    with pytest.raises(simtrack.InputError, match=r"needs extras\['odometer'\], of shape \(1,\)"):
        simtrack.SafetyFilter().step([[0, 0]], [[1, 0]], 0.1)

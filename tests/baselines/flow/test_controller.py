import numpy as np
import pytest

import simtrack
from simtrack.baselines.flow import controller
from simtrack.baselines.flow.controller import FullController
from simtrack.model.limits import Limits
from simtrack.safety.solver import SolverError

DT, BETA = 0.05, 0.3
GROUPS = np.repeat([0, 1, 2], [14, 8, 8])
POINTS = np.array([[-6, 0], [6, 0], [0, 8]])[GROUPS] + 2 * np.random.default_rng(0).normal(size=(30, 2))
VELOCITIES = np.array([[1.0, 1], [0, -1], [1, 0]])[GROUPS]


def make(limits=None, **options):
    return FullController(simtrack.Setup(limits=limits or Limits(max_share=0.4)), **options)


def minimum(points, start=None):
    return simtrack.place(points, 3, max_share=0.4, beta=BETA, start=start).locations


@pytest.fixture(scope="module")
def start():
    return minimum(POINTS)


def fly(pilot, facilities, ticks, velocities=0 * POINTS, points=POINTS, dt=DT):
    commands = []
    for tick in range(ticks):
        commands.append(pilot.step(facilities, points + tick * dt * velocities, dt, velocities=velocities))
        facilities = facilities + dt * commands[-1].velocity
    return facilities, commands


def test_it_rests_at_the_minimum(start):
    _, commands = fly(make(beta=BETA), start, 15)
    assert np.abs([command.velocity for command in commands]).max() < 0.03


def test_the_free_energy_falls_within_the_limits(start):
    end, commands = fly(make(beta=BETA), start + 1.5, 40)
    assert np.diff([command.free_energy for command in commands[:15]]).max() < 0
    assert max(command.soft_loads.max() for command in commands) == pytest.approx(12, abs=1e-5)
    assert end == pytest.approx(start, abs=0.1)


def test_feedforward_removes_the_lag(start):
    goal = minimum(POINTS + 20 * DT * VELOCITIES, start)
    lags = {
        kind: np.abs(fly(make(beta=BETA, feedforward=kind), start, 20, VELOCITIES)[0] - goal).max()
        for kind in ("exact", "centroid", "none")
    }
    assert 5 * lags["exact"] < lags["none"]
    assert lags["exact"] < lags["centroid"] < lags["none"]


def test_units_do_not_matter(start):
    metres = fly(make(), start + 1, 5, VELOCITIES)[0]
    kilometres = fly(make(), (start + 1) / 1000, 5, VELOCITIES * 0.06, POINTS / 1000, DT / 60)[0]
    assert 1000 * kilometres == pytest.approx(metres, abs=1e-3)


def test_points_are_known_by_their_ids(start):
    plain, shuffled, ids = make(), make(), np.array([f"p{row}" for row in range(30)])
    for tick in range(4):
        order = np.random.default_rng(tick).permutation(30)
        expected = plain.step(start + tick, POINTS, DT).velocity
        assert shuffled.step(start + tick, POINTS[order], DT, ids=ids[order]).velocity == pytest.approx(
            expected, abs=1e-2
        )
    with pytest.raises(simtrack.InputError, match="30 different"):
        plain.step(start, POINTS, DT, ids=np.zeros(30))


def test_demand_that_comes_and_goes_and_overloads(start):
    pilot, kinds = make(Limits(max_load=8)), []
    for ids in map(np.array, (range(20), range(6, 29), range(30), range(0), range(1), range(3, 20))):
        command = pilot.step(start, POINTS[ids.astype(int)], DT, ids=ids)
        kinds += [event.kind for event in command.events]
        assert command.status == "ok"
        assert command.soft_loads.sum() == pytest.approx(len(ids))
        assert command.soft_loads.max() <= max(8, len(ids) / 3) + 1e-5
        assert len(ids) or not command.velocity.any()
    assert kinds == ["overload"]


@pytest.mark.parametrize("facilities", [np.zeros((3, 2)), np.array([[-6.0, 0], [6, 0], [3000, 0]])])
def test_stacked_and_idle_facilities_come_into_use(facilities):
    end, _ = fly(make(Limits()), facilities, 70)
    assert np.bincount(np.linalg.norm(POINTS[:, None] - end, axis=2).argmin(axis=1), minlength=3).min() >= 5


def test_a_failed_qp_gives_a_standstill(start, monkeypatch):
    def fail(*_):
        raise SolverError("no luck")

    pilot = make()
    with monkeypatch.context() as patch:
        patch.setattr(controller, "solve_whole", fail)
        command = pilot.step(start + 1, POINTS, DT)
    assert (command.status, command.events[0].detail, command.velocity.any()) == (
        "fallback",
        "no luck",
        False,
    )
    assert pilot.step(start + 1, POINTS, DT).status == "ok"

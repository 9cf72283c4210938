"""Barriers of the user's own, and the safety filter."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import simtrack
from examples.no_go_zone import Storm
from tests.loops import follow, least_gap

EXAMPLE = Path(__file__).parents[2] / "examples" / "no_go_zone.py"
CLOUD = np.random.default_rng(0).normal(size=(60, 2))


class Leash(simtrack.Barrier):
    """Concave, so that its tangent promises more room than there is."""

    def value(self, t, facilities):
        return 4 - (facilities**2).sum(axis=1)


class Tether(simtrack.Barrier):
    def value(self, t, facilities):
        return 3 - np.linalg.norm(facilities[0] - facilities[-1])


def values(barrier, positions, dt):
    return np.array([barrier.value(tick * dt, each) for tick, each in enumerate(positions)])


@pytest.mark.parametrize("kind", ["clf-cbf", "capacitated-lloyd"])
@pytest.mark.parametrize("more", [{}, {"sensing.delay": 0.3, "failures": [{"facility": 3, "at": 1}]}])
def test_the_example_s_moving_zone_is_kept_clear(kind, more):
    scenario = {
        "time": {"duration": 12, "dt": 0.1},
        "demand": [{"count": 40}, {"count": 12, "center": [0, 9]}],
        "facilities": {"count": 4, "max_speed": 2.5, "min_separation": 0.5, "start": [*CLOUD[:3], [0, 9]]},
        "barriers": [{"kind": f"{EXAMPLE}:Storm", "options": {"start": [-5, 0]}}],
        "controller": {"kind": kind},
    }
    run = simtrack.simulate(scenario, overrides=more)
    positions = np.array([frame.fleet.positions for frame in run.frames])
    assert 0 <= values(Storm((-5, 0)), positions, 0.1).min() < 0.05
    assert least_gap(positions) >= 0.5 and set(run.metrics.status) == {"ok"}
    assert np.linalg.norm(positions[-1], axis=1).min() < 1.5
    assert len(EXAMPLE.read_text().splitlines()) < 15


@pytest.mark.parametrize("max_speed", [3, None])
def test_a_concave_barrier_holds_and_is_slid_along(max_speed):
    def demand(t):
        return 0.1 * CLOUD + 6 * np.array([np.cos(t), np.sin(t)]), None

    # A plan knows nothing of the leash, and heads off the demand. So the sliding is measured without one.
    for replan in (True, False):
        tracker = simtrack.Tracker(max_speed=max_speed, barriers=[Leash()], replan=replan)
        trace = follow(tracker, [[0, 0]], demand, 80, 0.1)
        assert values(Leash(), trace.positions, 0.1).min() >= 0
    lag = np.angle(trace.positions[:, 0] @ [1, 1j] * np.exp(-0.1j * np.arange(81)))
    assert np.abs(lag).mean() < 0.4 and np.linalg.norm(trace.positions[10:, 0], axis=1).min() > 1.5


def test_a_barrier_may_tie_facilities_together_and_is_recovered_from():
    points = np.concatenate([0.1 * CLOUD - [5, 0], 0.1 * CLOUD + [5, 0]])
    trace = follow(simtrack.Tracker(max_speed=2, barriers=[Tether()]), [[-4, 0], [4, 0]], points, 60, 0.1)
    assert "Tether" in trace.events("relaxed")[0].detail
    assert values(Tether(), trace.positions, 0.1)[-1] == pytest.approx(0, abs=0.01)
    assert trace.commands[-1].status == "ok"


def test_a_zone_that_cannot_be_outrun_is_reported():
    trace = follow(
        simtrack.Tracker(max_speed=1, barriers=[Storm(velocity=(6, 0))]), [[0, 0.1]], CLOUD, 30, 0.1
    )
    assert trace.statuses == {"ok", "relaxed"} and trace.speeds.max() <= 1


def test_the_filter_gives_the_nearest_velocity_that_scipy_finds():
    positions, wanted = np.array([[0.0, 0], [1.2, 0], [0.5, 1.1]]), np.array([[2.0, 1], [-2, 0.5], [0, -3]])
    first, second = np.triu_indices(3, 1)
    offsets = positions[first] - positions[second]
    distances = np.linalg.norm(offsets, axis=1)

    def condition(flat):
        relative = flat.reshape(3, 2)[first] - flat.reshape(3, 2)[second]
        return np.vecdot(offsets, relative) / distances + 0.4 * (distances - 1) / 0.1

    nearest = optimize.minimize(
        lambda u: ((u - wanted.ravel()) ** 2).sum(),
        np.zeros(6),
        constraints={"type": "ineq", "fun": condition},
    )
    command = simtrack.SafetyFilter(min_separation=1).step(positions, wanted, 0.1)
    assert np.abs(command.velocity - wanted).max() > 1
    assert_allclose(command.velocity.ravel(), nearest.x, atol=3e-3)
    assert_allclose(simtrack.SafetyFilter(min_separation=1).step(positions, -wanted, 0.1).velocity, -wanted)


@pytest.mark.parametrize(
    ("method", "result", "words"),
    [
        ("value", lambda self, t, y: 1 / 0, "Faulty.value at t = 0 raised ZeroDivisionError.*test_own.py"),
        ("value", lambda self, t, y: y, r"must return shape \(K,\)"),
        ("value", lambda self, t, y: y[:, 0] * np.nan, "must be finite"),
        ("jacobian", lambda self, t, y: np.ones(3), r"must return shape \(K, 2, 2\)"),
        ("rate", lambda self, t, y: np.ones(5), "has 5 rows, but value has 2"),
    ],
)
def test_a_faulty_barrier_is_named(method, result, words):
    faulty = type("Faulty", (Leash,), {method: result})()
    with pytest.raises(simtrack.InputError, match=words):
        simtrack.SafetyFilter(barriers=[faulty]).step(CLOUD[:2], CLOUD[:2], 0.1)


def test_a_class_in_place_of_an_object_is_named():
    with pytest.raises(simtrack.InputError, match="not the class Leash"):
        simtrack.Tracker(barriers=[Leash])

"""Vehicles, drift and position noise in scenarios."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import simtrack
from simtrack.world.motions import MOTIONS

DRONE = {"model": "double-integrator", "max_acceleration": 2}
AIRCRAFT = {"model": "fixed-wing", "min_speed": 2, "max_turn_rate": 2}
DRIFTS = {
    "constant": {"velocity": [0.3, 0.1]},
    "waypoints": {"points": [[1, 1]], "speed": 0.3},
    "orbit": {"period": 300},
    "linear": {"A": [[0, 0.02], [0, 0]]},
    "gyre": {"size": 10, "speed": 0.4},
    "flock": {"speed": 0.2},
    "random-walk": {"speed": 0.2},
    "python": {"function": "wind.py:wind"},
}


def scenario(facilities, **tables):
    return {
        "time": {"duration": 5, "dt": 0.1},
        "demand": [{"count": 20, "center": [0, 0], "spread": 0.5}],
        "facilities": {"count": 2, "max_speed": 4, "min_separation": 1, "start": [[-8, 0], [8, 0]]}
        | facilities,
        "controller": {"kind": "lloyd"},
    } | tables


def paths(frames):
    return np.array([frame.fleet.positions for frame in frames])


@pytest.mark.parametrize("kind", MOTIONS)
def test_any_motion_law_is_a_drift(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wind.py").write_text("import numpy as np\ndef wind(t, x): return 0.3 * np.sin(x + t)\n")
    sensing = {"drift": "bounded" if len(kind) % 2 else "known", "delay": 0.2}
    frames = list(
        simtrack.Simulation(scenario({"drift": {"kind": kind} | DRIFTS[kind]}, sensing=sensing)).frames()
    )
    path, velocities = paths(frames), np.array([frame.fleet.velocities for frame in frames])
    assert_allclose(np.diff(path, axis=0) / 0.1, velocities[:-1], atol=1e-9)
    assert 1 <= np.linalg.norm(path[:, 0] - path[:, 1], axis=1).min() < 2.5
    assert np.abs(frames[10].drift[:, 1]).max() > 0.01
    assert not [event for frame in frames for _, event in frame.events]


def test_an_aircraft_in_a_wind_moves_as_its_equations_say():
    """Until its first command acts, it circles."""
    fleet = AIRCRAFT | {"count": 1, "start": [[3, 1]], "drift": {"kind": "orbit", "period": 60}}
    frames = list(simtrack.Simulation(scenario(fleet, sensing={"delay": 5})).frames())

    def slope(t, y):
        return 2 * np.array([np.cos(2 * t), np.sin(2 * t)]) + 2 * np.pi / 60 * np.array([-y[1], y[0]])

    exact = solve_ivp(slope, (0, 5), [3, 1], t_eval=np.arange(50) / 10, rtol=1e-9).y.T
    assert_allclose(paths(frames)[:50, 0], exact, atol=1e-3)


def test_noise_is_on_what_is_seen_and_a_copy_goes_on_identically():
    fleet = DRONE | {"drift": {"kind": "random-walk", "speed": 0.1}}
    simulation, errors = simtrack.Simulation(scenario(fleet, sensing={"position_noise": 0.1})), []
    for _ in range(30):
        errors.append(simulation.observe().facilities - simulation.step().fleet.positions)
    assert np.std(errors) == pytest.approx(0.1, rel=0.2) and np.abs(errors).max() <= 0.3 + 1e-12
    copy = pickle.loads(pickle.dumps(simulation))
    assert_array_equal(paths(copy.frames()), paths(simulation.frames()))


@pytest.mark.parametrize("fleet", [DRONE, AIRCRAFT], ids=lambda fleet: fleet["model"])
def test_a_follower_stops_short_of_a_leader_that_fails(fleet):
    failures = [{"facility": 0, "at": 4, "until": 7}]
    tables = {"sensing": {"delay": 1}, "failures": failures, "time": {"duration": 12, "dt": 0.1}}
    simulation = simtrack.Simulation(scenario(fleet | {"start": [[0, 0], [-3.5, 0]]}, **tables))
    path = paths([simulation.step([[3.9, 0], [4, 0]]) for _ in range(120)])
    assert_array_equal(path[40, 0], path[70, 0])
    assert path[-1, 0, 0] > path[70, 0, 0] + 1
    assert np.linalg.norm(path[:, 0] - path[:, 1], axis=1).min() >= 1
    assert simulation.summary["relaxed_ticks"] == 0


def test_a_start_that_is_computed_leaves_room_to_circle():
    stated = scenario(AIRCRAFT | {"count": 3}, time={"duration": 3, "dt": 0.1})
    stated["facilities"] |= {"base": [0, 0]}
    del stated["facilities"]["start"]
    summary = simtrack.simulate(stated).summary
    assert summary["separation"] >= 1 and summary["relaxed_ticks"] == 0


def test_a_start_that_is_not_safe_for_the_model_is_named():
    with pytest.warns(simtrack.SimtrackWarning, match="start is not safe for a fixed-wing.*radius 1.0"):
        simtrack.Simulation(scenario(AIRCRAFT | {"start": [[0, 0], [2, 0]]}))


@pytest.mark.parametrize(
    ("fleet", "tables", "message"),
    [
        ({"drift": {"kind": "gyre", "size": 1, "speed": 5}}, {}, "facilities.drift: the drift reaches"),
        (AIRCRAFT, {"domain": {"box": [[-9, -1], [9, 1]]}}, "too small.*turning circle"),
        (AIRCRAFT, {"domain": {"polygon": [[-12, -0.5], [12, -0.5], [0, 1.4]]}}, "too small.*turning circle"),
        ({"model": "fixed-wing"}, {}, "facilities.min_speed: is needed"),
        ({"drift": {"kind": "constant", "velocity": [1]}}, {}, "facilities.drift.velocity"),
    ],
)
def test_vehicles_that_cannot_be_safe_are_refused_before_the_run(fleet, tables, message):
    with pytest.raises(simtrack.InputError, match=message):
        simtrack.Simulation(scenario(fleet, **tables))

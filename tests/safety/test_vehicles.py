"""Vehicles that cannot stop at once, behind the tracker and the filter, on an outside plant."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import simtrack
from benchmarks import vehicle_safety
from benchmarks.outside_plant import OutsidePlant
from simtrack.barriers.connectivity import Connectivity
from simtrack.dynamics import MODELS
from simtrack.safety.qp import TickQP
from simtrack.safety.solver import SolverError

DT = 0.1
DRONE = {"model": "double-integrator", "max_speed": 4, "max_acceleration": 2}
AIRCRAFT = {"model": "fixed-wing", "max_speed": 4, "min_speed": 2, "max_turn_rate": 2}
ROBOT = {"model": "unicycle", "max_speed": 4, "max_turn_rate": 5, "wheel_base": 1}


def plant_for(keys, start, wind=0.0):
    start = np.array(start, float)
    return OutsidePlant(keys, start, np.zeros(len(start)), DT, lambda t, x: np.array(wind))


def drive(step, plant, ticks):
    """Run `step(positions, **the rest of the state)`, and give its commands."""
    commands = []
    for _ in range(ticks):
        commands.append(step(plant.positions, facility_velocities=plant.velocities, headings=plant.headings))
        plant.drive(commands[-1].control)
    assert plant.overshoot < 1e-12
    return commands


def filtered(keys, plant, velocity, ticks):
    safety = simtrack.SafetyFilter(**keys)
    return drive(lambda y, **state: safety.step(y, velocity(y), DT, **state), plant, ticks)


@pytest.mark.parametrize(
    ("model", "alone"), [*((model, False) for model in MODELS), ("double-integrator", True)]
)
def test_a_reckless_driver_breaks_no_limit(model, alone):
    outcome = vehicle_safety.reckless(vehicle_safety.random_scene(model, 3), 3, alone, seconds=6)
    assert outcome.spare >= 0 and outcome.overshoot < 1e-12


@pytest.mark.parametrize("model", ["double-integrator", "fixed-wing"])
def test_the_tracker_brings_each_vehicle_to_its_demand(model):
    outcome = vehicle_safety.tracked(vehicle_safety.random_scene(model, 2), 2, replan=False)
    assert outcome.spare >= 0 and outcome.overshoot < 1e-12 and outcome.arrived and not outcome.fallbacks


@pytest.mark.parametrize("dimension", [1, 3])
def test_drones_that_meet_head_on_stop_just_in_time(dimension):
    plant = plant_for(DRONE, np.outer([-12, 12], np.ones(dimension)) / np.sqrt(dimension))
    filtered(DRONE | {"min_separation": 1}, plant, lambda y: -100 * y, 70)
    path = np.array(plant.path)
    assert 1 <= np.linalg.norm(path[:, 0] - path[:, 1], axis=1).min() < 1.1
    assert np.linalg.norm(np.diff(path[:, 0], axis=0), axis=1).max() == pytest.approx(4 * DT / 10)


@pytest.mark.parametrize("replan", [False, True])
def test_a_drone_does_not_overshoot_and_an_aircraft_circles_its_station(replan):
    def tracked(keys):
        plant, tracker = plant_for(keys, [[-15, 0]]), simtrack.Tracker(**keys, replan=replan)
        drive(lambda y, **state: tracker.step(y, np.zeros((1, 2)), DT, **state), plant, 150)
        return np.array(plant.path)[:, 0]

    path = tracked(DRONE)
    # The quickest way, at full acceleration and full speed, takes 5.75 s.
    assert path[:, 0].max() < 0.05 and np.abs(path[650:]).max() < 0.05
    assert_allclose(np.linalg.norm(tracked(AIRCRAFT)[-320:], axis=1), 1, atol=0.02)


class Fence(simtrack.Barrier):
    def value(self, t, facilities):
        return 36 - (facilities**2).sum(axis=1)


@pytest.mark.parametrize("keys", [DRONE, AIRCRAFT, ROBOT], ids=lambda keys: keys["model"])
def test_a_barrier_of_the_user_s_own_holds_in_a_wind(keys):
    plant = plant_for(keys, [[0, 1]], [0.2, 0])
    filtered(keys | {"barriers": [Fence()], "drift": 0.2}, plant, lambda y: [[4, 0]], 60)
    assert 5 < np.linalg.norm(plant.path, axis=2).max() <= 6


class Wall(simtrack.Barrier):
    """One value for the whole fleet, so only the facility in front has a gradient."""

    def __init__(self, speed):
        self.speed = speed

    def value(self, t, facilities):
        return [4 - self.speed * t - facilities[:, 0].max()]


@pytest.mark.parametrize("keys", [DRONE, AIRCRAFT, ROBOT], ids=lambda keys: keys["model"])
@pytest.mark.parametrize(
    ("start", "speed"), [([[0, 0], [-0.3, 5]], 0), ([[0, 0]], 0.5)], ids=["pair", "moving"]
)
def test_a_wall_holds_against_the_whole_fleet_and_as_it_closes_in(keys, start, speed):
    plant = plant_for(keys, start)
    filtered(keys | {"barriers": [Wall(speed)]}, plant, lambda y: [[4, 0]] * len(y), 45)
    gaps = 4 - speed * np.linspace(0, plant.t, len(plant.path)) - np.array(plant.path)[..., 0].max(axis=1)
    assert 0 <= gaps.min() < 1.5


@pytest.mark.parametrize("keys", [DRONE, AIRCRAFT], ids=lambda keys: keys["model"])
def test_vehicles_that_scatter_stay_connected(keys):
    plant, ways = plant_for(keys, [[0, 0], [3, 0], [0, 3], [3, 3]]), [[-4, -3], [4, -1], [-1, 4], [3, 3]]
    filtered(keys | {"barriers": [Connectivity(7.0)]}, plant, lambda y: ways, 45)
    longest = max(minimum_spanning_tree(cdist(each, each)).max() for each in plant.path[::5])
    assert 6 < longest <= 7


@pytest.mark.parametrize("drift", [[0.5, 0], 0.5, lambda t, x: [0.5, 0]], ids=["vector", "bound", "function"])
def test_a_point_that_is_told_to_stay_holds_its_place_in_a_wind(drift):
    plant = plant_for({"model": "point", "max_speed": 2}, [[0, 0]], [0.5, 0])
    commands = filtered({"max_speed": 2, "drift": drift}, plant, np.zeros_like, 20)
    assert np.abs(plant.path).max() < 0.051
    assert_allclose(commands[-1].control, [[-0.5, 0]], atol=1e-9)


def test_a_wind_beyond_its_stated_bound_is_reported():
    plant = plant_for({"model": "point", "max_speed": 2}, [[0, 0]], [1, 0])
    commands = filtered({"max_speed": 2, "drift": 0.1}, plant, np.zeros_like, 3)
    assert "off course" in commands[1].events[0].detail


@pytest.mark.parametrize(("keys", "backup"), [(DRONE, [-2, 0]), (AIRCRAFT, [2, 2])])
def test_a_failed_qp_flies_the_backup(keys, backup, monkeypatch):
    def fail(*arguments):
        raise SolverError("on purpose")

    monkeypatch.setattr(TickQP, "solve", fail)
    state = {"facility_velocities": [[3, 0]], "headings": [0]}
    command = simtrack.SafetyFilter(**keys).step([[0, 0]], [[4, 0]], DT, **state)
    assert command.status == "fallback"
    assert_allclose(command.control, [backup])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "double-integrator"}, "max_acceleration is needed"),
        ({"max_acceleration": 1}, 'only for model = "double-integrator"'),
        (DRONE, "needs facility_velocities"),
        (AIRCRAFT | {"min_speed": 5}, "min_speed is above max_speed"),
        ({"max_speed": 1, "drift": [0, 1]}, "cannot hold its place"),
        ({"max_speed": 1, "drift": lambda t, x: x + 1}, "cannot hold its place"),
        ({"drift": [0, 1, 0]}, "drift needs 2 numbers"),
        ({"drift": lambda t, x: [1, 2, 3]}, r"drift at t = 0: returned shape \(3,\).*test_vehicles.py, line"),
        ({"model": "unicycle", "wheel_base": 1}, "needs max_speed"),
    ],
)
def test_bad_vehicles_are_named(keys, message):
    with pytest.raises(simtrack.SimtrackError, match=message):
        simtrack.Tracker(**keys).step([[0, 0]], [[1, 1]], DT, headings=[0])


def test_the_ir_sim_example_reaches_the_crowds_within_the_wheel_limits():
    pytest.importorskip("irsim")
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "irsim_robots.py"))
    places, (speeds, turn_rates) = np.array(names["poses"])[..., :2], np.array(names["controls"]).T
    assert names["collisions"] == 0
    assert (speeds + np.abs(turn_rates) * 0.35 / 2).max() <= 1
    assert np.linalg.norm(names["points"][:, None] - places[-1], axis=2).min(axis=1).mean() < 0.7

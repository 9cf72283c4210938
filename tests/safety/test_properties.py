"""From a safe state, no command breaks a margin. The vehicles are an outside plant, judged between ticks."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import simtrack
from benchmarks.outside_plant import OutsidePlant
from simtrack.dynamics import dynamics_for
from simtrack.model.vehicle import State
from simtrack.safety.layer import SafetyLayer
from tests.loops import VEHICLES

DT, TICKS_A_COMMAND = 0.1, 7
WALL = shapely.box(-9, -1, 0, 0)

angles = st.floats(-np.pi, np.pi)
# A command is a place to rush at and a gain, or a velocity for each facility.
places = st.sampled_from([(0, 0), (1, -1), (-3, -1), (1.5, 2), (9, 9), (-3, 1)])
velocities = st.lists(st.tuples(*[st.floats(-1e3, 1e3)] * 2), min_size=3, max_size=3)
commands = st.tuples(places, st.sampled_from([3, 100, 1e6])) | velocities


def safe_start(keys, headings, spare):
    """Three vehicles whose backup sets are `spare` from a corner of the margins and from each other."""
    dynamics = dynamics_for(simtrack.Tracker(**keys).setup, 3, 2)
    room = dynamics.margin(DT) + dynamics.start_drift + spare
    corner, step = np.array([0.2 + room] * 2), keys["min_separation"] + 2 * room
    steered = corner + step * np.array([[0, 0], [-1, 0], [0, 1]])
    domain = {"box": [[-9, -9], list(corner + step + room)]}
    disc = {"center": [corner[0] + room + 0.7, corner[1]], "radius": 0.5}
    return dynamics.placed(dynamics.at_rest(steered, headings)).positions, domain, disc


@pytest.mark.parametrize("vehicle", VEHICLES)
@settings(max_examples=12, derandomize=True, database=None, deadline=None)
@given(
    script=st.lists(commands, min_size=3, max_size=3),
    headings=st.lists(angles, min_size=3, max_size=3),
    spare=st.sampled_from([1e-6, 0.1, 1]),
    delay=st.sampled_from([0, 0.1, 0.3]),
    noise=st.sampled_from([0, 0.02]),
    gust=st.sampled_from([0, 0.3]),
    veer=angles,
    safety=st.sampled_from(["filter", "full"]),
)
def test_no_command_breaks_a_margin(vehicle, script, headings, spare, delay, noise, gust, veer, safety):
    keys = {"model": "point", "max_speed": 3, "min_separation": 0.8, "min_clearance": 0.2} | VEHICLES[vehicle]
    keys |= {"delay": delay, "position_noise": noise, "drift": gust, "safety": safety}
    start, domain, disc = safe_start(keys, headings, spare)
    layer, rng = (
        simtrack.SafetyFilter(**keys, obstacles=[WALL, disc], domain=domain),
        np.random.default_rng(0),
    )

    def wind(t, x):
        return gust * np.array([np.cos(veer * (1 + t)), np.sin(veer * (1 + t))])

    plant = OutsidePlant(keys, start, np.array(headings), DT, wind)
    for wanted in (each for each in script for _ in range(TICKS_A_COMMAND)):
        velocity = wanted if isinstance(wanted, list) else wanted[1] * (wanted[0] - plant.positions)
        motion = {"facility_velocities": plant.velocities, "headings": plant.headings}
        command = layer.step(plant.measured(rng), velocity, DT, **motion)
        assert command.status != "relaxed"
        plant.drive(command.control)

    path = np.array(plant.path)
    assert np.linalg.norm(path - np.roll(path, 1, axis=1), axis=2).min() >= 0.8
    assert shapely.distance(WALL, shapely.points(path)).min() >= 0.2
    assert np.linalg.norm(path - disc["center"], axis=2).min() >= 0.7
    assert (path >= domain["box"][0]).all() and (path <= domain["box"][1]).all()
    assert plant.overshoot < 1e-12


@pytest.mark.parametrize("gain", [0.1, 0.4, 0.8])
def test_a_tick_uses_up_the_barrier_s_gain_of_the_gap(gain):
    layer = SafetyLayer(simtrack.Tracker(domain=[[-1], [2]], safety="filter").setup, 1, 1, gain)
    state = layer.predict(State(np.zeros((1, 1)), np.zeros((1, 1)), np.full(1, np.nan)), DT)
    assert DT * layer.nearest(state, np.array([[50.0]]), DT).velocity == pytest.approx(2 * gain, rel=1e-3)

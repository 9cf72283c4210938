"""What the log says of a run is true of the fleet."""

import copy
import pickle
import time

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simtrack
from tests.loops import VEHICLES


def scene(duration=2, **tables):
    return {"time": {"duration": duration, "dt": 0.1}, "demand": [{"count": 12, "spread": 0.3}]} | tables


def path_of(frames):
    return np.array([frame.fleet.positions for frame in frames])


def test_compiling_in_the_middle_of_a_run_is_no_part_of_its_step_seconds(monkeypatch):
    hours, clock = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(hours))

    def slow_to_compile():
        pass

    @numba.extending.overload(slow_to_compile)
    def _():
        hours.append(1)
        return lambda: None

    class Compiles:
        ticks = 0

        def step(self, facilities, points, dt, **demand):
            self.ticks += 1
            if self.ticks == 2:
                numba.njit(lambda: slow_to_compile())()
            if self.ticks == 3:
                hours.append(1)
            return 0 * facilities

    run = simtrack.simulate(scene(0.3, facilities={"count": 1, "start": [[0, 0]]}), controller=Compiles())
    assert len(hours) > 1 and list(run.metrics["step_seconds"] // 3600) == [0, 0, 1, 0]


@pytest.mark.parametrize("limit", [{"max_share": 0.52}, {"min_share": 0.48}])
def test_loads_that_are_predicted_over_a_delay_are_judged_by_the_predicted_demand(limit):
    stated = scene(
        demand=[{"gaussians": [{"pulse": {"period": 2}}], "resolution": 8}],
        domain={"box": [[-3, -3], [3, 3]]},
        facilities={"count": 2, "start": [[-1, 0], [2, 0]]} | limit,
        sensing={"delay": 0.3},
    )
    assert simtrack.simulate(stated).summary["soft_violation"] < 1e-3


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_a_local_fleet_keeps_its_radio_links(copied):
    stated = scene(
        demand=[{"count": 6, "center": [x, 0]} for x in (-9, 9)],
        facilities={"count": 2, "max_speed": 2, "start": [[-1, 0], [1, 0]]},
        network={"range": 5, "keep_connected": True},
        controller={"kind": "local-lloyd"},
    )
    simulation = simtrack.Simulation(stated)
    simulation.step()
    path = path_of(copied(simulation).frames())
    assert_array_equal(path, path_of(simulation.frames()))
    assert 3 < np.ptp(path[-1, :, 0]) <= 5


ZONES = """
import numpy as np, simtrack

class Disc(simtrack.Barrier):
    def __init__(self, radius=1.5):
        self.radius = radius

    def value(self, t, facilities):
        return np.linalg.norm(facilities, axis=1) - self.radius

class OneRobot(Disc):
    def value(self, t, facilities):
        [(x, y)] = facilities
        return [np.hypot(x, y) - self.radius]

class Wall(simtrack.Barrier):
    def value(self, t, facilities):
        return facilities[:, 0] + 6 - t
"""


@pytest.fixture(scope="module")
def zones(tmp_path_factory):
    (path := tmp_path_factory.mktemp("zones") / "zones.py").write_text(ZONES)
    return path


def events_of(frames, kind):
    return [(t, event) for frame in frames for t, event in frame.events if event.kind == kind]


def relaxed(frames):
    return np.array([frame.metrics.status == "relaxed" for frame in frames])


@pytest.mark.parametrize(
    ("rule", "kind", "zone"),
    [
        ({}, "lloyd", "Disc"),
        ({"start": "random"}, "lloyd", "Disc"),
        ({"start": "best-fixed"}, "lloyd", "Disc"),
        ({"base": [0, 0]}, "lloyd", "Disc"),
        ({"base": [0, 0]} | VEHICLES["fixed-wing"], "lloyd", "Disc"),
        ({"start": "random"}, "local-lloyd", "OneRobot"),
    ],
)
def test_a_computed_start_keeps_the_barriers_of_a_scenario_s_own_file(zones, rule, kind, zone):
    fleet = {"count": 2, "max_speed": 3, "min_separation": 0.5} | rule
    stated = scene(0.5, facilities=fleet, barriers=[{"kind": f"{zones}:{zone}"}], controller={"kind": kind})
    frames = list(simtrack.Simulation(stated).frames())
    assert 1.5 <= np.linalg.norm(path_of(frames), axis=2).min() < 2.5
    assert not relaxed(frames).any() and not events_of(frames, "backup")


@pytest.mark.parametrize("rule", ["random", "best-fixed"])
def test_a_computed_start_is_connected_on_a_short_radio(rule, monkeypatch):
    monkeypatch.setattr("simtrack.simulation.start._MOST_TICKS", 20)  # its first try crawls, however long
    stated = scene(
        demand=[{"count": 30, "spread": 20}],
        facilities={"count": 9, "max_speed": 3, "min_separation": 1, "start": rule},
        network={"range": 3, "keep_connected": True},
        obstacles=[{"polygon": [[-1, -40], [3, -40], [3, 40], [-1, 40]]}],
    )
    frame = simtrack.Simulation(stated).step(np.zeros((9, 2)))
    assert frame.metrics.connectivity > 0 and frame.metrics.separation >= 1 and frame.metrics.clearance >= 0
    assert rule != "random" or np.ptp(frame.fleet.positions, axis=0).max() > 5


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("start", [[0, 0], [0.05, -0.3]])
def test_a_vehicle_leaves_a_zone_even_from_its_centre(zones, vehicle, start):
    fleet = {"count": 1, "max_speed": 3, "start": [start]} | VEHICLES[vehicle]
    simulation = simtrack.Simulation(scene(5, facilities=fleet, barriers=[{"kind": f"{zones}:Disc"}]))
    frames = [simulation.step([[0, 0]]) for _ in range(45)]
    inside = np.linalg.norm(path_of(frames)[:, 0], axis=1) < 1.5
    assert_array_equal(relaxed(frames), inside)
    assert not inside[40:].any()


def test_the_status_is_of_where_the_fleet_is_and_not_of_where_it_will_be_after_the_delay():
    safety = simtrack.SafetyFilter(max_speed=2, obstacles=[([0, 0], 1)], delay=0.5)
    position, sent, commands = np.array([[0.4, 0]]), [np.zeros((1, 2))] * 5, []
    for _ in range(20):
        commands.append(safety.step(position, [[2, 0]], 0.1))
        assert (commands[-1].status == "relaxed") == (position[0, 0] < 1)
        sent.append(commands[-1].velocity)
        position = position + 0.1 * sent.pop(0)
    assert commands[-1].status == "ok" and sum(len(each.events) for each in commands) == 1


@pytest.mark.parametrize("kind", ["lloyd", "local-lloyd"])
def test_a_split_is_reported_for_as_long_as_it_lasts(kind):
    stated = scene(
        demand=[{"count": 5, "center": [x, 0], "spread": 0.1} for x in (-4, 0, 4)],
        facilities={"count": 3, "max_speed": 1, "start": [[-4, 0], [0, 0], [4, 0]]},
        network={"range": 5, "keep_connected": True},
        failures=[{"facility": 1, "at": 0.5, "until": 1}],
        controller={"kind": kind},
    )
    frames = list(simtrack.Simulation(stated).frames())
    assert_array_equal(relaxed(frames), [frame.metrics.connectivity == 0 for frame in frames])
    [(t, event)] = events_of(frames, "relaxed")
    assert t == 0.5 and "split" in event.detail and relaxed(frames).sum() == 5


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_under_a_bounded_drift_a_vehicle_keeps_its_home_through_edits_and_a_failure(vehicle):
    drift = {"kind": "constant", "velocity": [0.3, 0.1]}
    fleet = {"count": 2, "max_speed": 3, "min_separation": 1, "start": [[0, 0], [9, 0]], "drift": drift}
    stated = scene(3, facilities=fleet | VEHICLES[vehicle], sensing={"drift": "bounded"})
    edits = [{"at": tick / 10, "kind": "limit", "max_share": 1} for tick in range(5, 15)]
    edits += [{"at": 1.5, "kind": "fail", "facility": 1}, {"at": 1.7, "kind": "restore", "facility": 1}]
    simulations = simtrack.Simulation(stated), simtrack.Simulation(stated | {"edits": edits})
    plain, edited = (path_of(each.step(np.zeros((2, 2))) for _ in range(20)) for each in simulations)
    assert_allclose(edited[:, 0], plain[:, 0], atol=1e-9)


@pytest.mark.parametrize("vehicle", ["point", "double-integrator", "fixed-wing"])
def test_robots_give_way_to_a_neighbour_that_a_moving_barrier_drives(zones, vehicle):
    """Three in a file all press toward the wall, in a lane too narrow to pass in."""
    width = 0.8 if vehicle == "fixed-wing" else 0.3
    stated = scene(
        4,
        domain={"box": [[-9, -width], [30, width]]},
        facilities={"count": 3, "max_speed": 4, "min_separation": 1, "base": [-2, 0]} | VEHICLES[vehicle],
        barriers=[{"kind": f"{zones}:Wall"}],
        controller={"kind": "local-lloyd"},
    )
    simulation = simtrack.Simulation(stated)
    frames = [simulation.step([[-2, 0]] * 3) for _ in range(40)]
    gaps = path_of(frames)[..., 0].min(axis=1) + 6 - np.arange(40) / 10
    assert 0 <= gaps.min() < 2 and simulation.summary["separation"] >= 1


def test_a_control_of_the_user_s_own_is_refused_and_a_tracker_s_passes():
    class Pushes:
        def step(self, facilities, points, dt, **demand):
            return simtrack.Command(0 * facilities, control=np.array([[0.5, 1]]))

    class Wraps:
        tracker = simtrack.Tracker(max_speed=3, **VEHICLES["unicycle"], replan=False)

        def step(self, facilities, points, dt, *, headings, **demand):
            return self.tracker.step(facilities, points, dt, headings=headings)

    stated = scene(0.3, facilities={"count": 1, "max_speed": 3, "start": [[-3, 0]]} | VEHICLES["unicycle"])
    with pytest.raises(simtrack.InputError, match="control cannot be given"):
        simtrack.simulate(stated, controller=Pushes())
    assert simtrack.simulate(stated, controller=Wraps()).summary["path_length"] > 0.5


@pytest.mark.parametrize("model", ["unicycle", "double-integrator", "fixed-wing"])
def test_a_control_beside_its_velocity_changes_nothing(model):
    class Wraps:
        def __init__(self, with_control):
            self.with_control = with_control
            self.tracker = simtrack.Tracker(max_speed=3, **VEHICLES[model], replan=False)

        def step(self, facilities, points, dt, *, headings, facility_velocities, **demand):
            state = {"headings": headings, "facility_velocities": facility_velocities}
            command = self.tracker.step(facilities, points, dt, **state)
            return simtrack.Command(command.velocity, control=command.control if self.with_control else None)

    # It faces away from the demand, so a unicycle first turns on the spot.
    stated = scene(0.3, facilities={"count": 1, "max_speed": 3, "start": [[3, 0]]} | VEHICLES[model])
    with pytest.warns(simtrack.SimtrackWarning, match="control is not used"):
        given = simtrack.simulate(stated, controller=Wraps(True))
    assert_array_equal(
        path_of(given.frames), path_of(simtrack.simulate(stated, controller=Wraps(False)).frames)
    )

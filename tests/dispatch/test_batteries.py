"""Batteries: the drain, the barrier, the bookings, and what is refused."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import simtrack
from simtrack.analysis import plot_charge
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.view import theme
from simtrack.view.renderer import FrameRenderer

WALL = {"polygon": [[1, -6], [2, -6], [2, 6], [1, 6]]}
RING = {"polygon": [[-2, -2], [2, -2], [2, 2], [-2, 2]], "holes": [[[-1, -1], [1, -1], [1, 1], [-1, 1]]]}


def scenario(start=((4, 0),), duration=60, kind="static", tables=None, **fleet):
    batteries = {"endurance": 40, "idle_power": 0.8, "charge_time": 8, "chargers": [[0, 0]]}
    return {
        "time": {"duration": duration, "dt": 1},
        "demand": [{"count": 40, "center": [4, 0]}],
        "facilities": {"count": len(start), "start": start, "max_speed": 1} | batteries | fleet,
        "controller": {"kind": kind},
    } | (tables or {})


def column(run, name):
    return run.facilities[name].to_numpy().reshape(-1, run.scene.count)


def test_the_logged_charge_follows_from_the_logged_motion(tmp_path):
    run = simtrack.simulate(scenario(), out=tmp_path / "run")
    table = pd.read_csv(tmp_path / "run/facilities.csv")
    drain = (0.8 + 0.2 * np.hypot(table["vx"], table["vy"])) / 40
    change = np.where(table["activity"] == "charging", 1 / 8, -drain)
    assert_allclose(table["charge"][1:], (table["charge"] + change).clip(upper=1)[:-1])
    phases = table["activity"][table["activity"] != table["activity"].shift()]
    assert phases.tolist() == ["covering", "to charger", "charging", "covering"]
    assert_allclose(table.query("activity == 'charging'")[["x", "y"]], 0, atol=1e-3)
    assert (
        0.05 < run.summary["least_charge"] == pytest.approx(table["charge"].min())
        and table["charge"].min() < 0.25
    )
    assert_array_equal(run.frames[30].fleet.charge, table["charge"][30:31].round(17).astype(float))


@pytest.mark.parametrize(
    ("fleet", "sensing"),
    [
        ({}, {}),
        ({"model": "unicycle", "max_turn_rate": 0.5}, {}),
        ({"model": "double-integrator", "max_acceleration": 0.4}, {"delay": 2}),
        ({"drift": {"kind": "constant", "velocity": [0.1, 0.3]}}, {}),
    ],
)
def test_the_barrier_keeps_the_charge_for_the_way_round(fleet, sensing):
    tables = {"obstacles": [WALL], "sensing": sensing}
    run = simtrack.simulate(
        scenario(duration=55, tables=tables, endurance=50, idle_power=1, chargers=[[-1, 0]], **fleet)
    )
    assert run.summary["least_charge"] > 0.03 and (column(run, "activity") == "charging").any()


def test_bookings_save_a_fleet_that_the_threshold_loses_in_the_queue():
    crowd = scenario([[4, 0], [4, 2], [4, -2], [6, 0]], 90, min_separation=0.5, charge_time=9)
    booked = simtrack.simulate(crowd)
    activities = column(booked, "activity")
    assert booked.summary["least_charge"] > 0.05 and booked.summary["separation"] >= 0.5
    assert (activities == "charging").sum(axis=1).max() == 1 and (activities == "queuing").mean() < 0.04
    rival = simtrack.simulate(crowd, overrides={"controller.charge_below": 0.3, "time.duration": 55})
    flat = rival.events.query("kind == 'failure'")
    assert rival.summary["least_charge"] == 0 and set(flat["detail"]) == {"its battery has run flat"}
    assert (column(rival, "activity")[-1, flat["facility"]] == "failed").all()


def test_a_crowd_at_the_end_of_a_wall_is_passed_quickly():
    tables = {"obstacles": [{"polygon": [[1, -9], [1.4, -9], [1.4, 2], [1, 2]]}]}
    start, charges = [[3, 0], [-0.5, 3.3]], [0.3, 1]
    run = simtrack.simulate(scenario(start, 12, tables=tables, start_charge=charges, min_separation=0.3))
    assert (column(run, "activity")[:, 0] == "to charger").sum() <= 8  # the way is 5.2 long


def test_with_a_charger_each_they_still_take_turns():
    run = simtrack.simulate(scenario([[4, 0], [4, 3]], chargers=[[0, 0], [0, 3]]))
    charging = column(run, "activity") == "charging"
    assert charging.any(axis=0).all() and charging.sum(axis=1).max() == 1


def test_a_charger_is_given_up_to_one_that_is_nearly_flat():
    late = scenario([[0, 0], [2, 0]], 20, charge_time=30, start_charge=[0.1, 0.2])
    assert simtrack.simulate(late).summary["least_charge"] > 0


def test_the_load_is_handed_over_along_a_ramp():
    run = simtrack.simulate(
        scenario([[4, 1], [4, -1]], 22, "clf-cbf", start_charge=[0.6, 1], chargers=[[-4, 0]])
    )
    leaving = column(run, "activity")[:, 0] == "to charger"
    limits, loads = (column(run, name)[leaving, 0] for name in ("max_load", "soft_load"))
    assert_allclose(np.hypot(column(run, "vx"), column(run, "vy"))[leaving, 0][:-1], 1, atol=0.02)
    assert len(limits) > 6 and limits[0] > 10
    assert_allclose(np.diff(limits), limits[1] - limits[0])
    assert limits[-1] < limits[0] / 6 and (loads <= limits + 0.01).all()
    assert (
        run.summary["fallbacks"] == 0 and not column(run, "load")[column(run, "activity") == "charging"].any()
    )


def test_a_failure_frees_its_charger_and_stops_the_drain():
    tables = {"failures": [{"facility": 0, "at": 3}]}
    run = simtrack.simulate(
        scenario([[0, 0], [4, 0]], 30, tables=tables, start_charge=[0.1, 0.6], min_separation=0.5)
    )
    assert column(run, "activity")[2, 0] == "charging" and np.ptp(column(run, "charge")[3:, 0]) == 0
    assert column(run, "charge")[-1, 1] > 0.6


def test_a_task_goes_to_one_that_has_the_charge_for_it(tmp_path):
    (tmp_path / "calls.csv").write_text("time,x,y\n0,5,0\n")
    tables = {"demand": [{"events": str(tmp_path / "calls.csv"), "service_time": 10}]}
    run = simtrack.simulate(scenario([[4, 0], [9, 0]], 16, tables=tables, start_charge=[0.5, 1]))
    assert_allclose(run.tasks[["facility", "reached", "done"]], [[1, 4, 14]])


def test_copies_go_on_alike_and_a_controller_can_read_the_charge():
    seen = []

    class Still:
        def step(self, facilities, points, dt, extras, **demand):
            seen.append(extras["charge"])
            return 0 * facilities

    simtrack.Simulation(scenario(start_charge=0.7), controller=Still()).step()
    assert_array_equal(seen, [[0.7]])
    run = simtrack.Simulation(scenario([[4, 1], [4, -1]], 14, "lloyd", start_charge=[0.3, 1]))
    assert [run.step() for _ in range(3)][-1].fleet.activities[0] == "to charger"
    runs = run, copy.deepcopy(run), pickle.loads(pickle.dumps(run))
    assert len({list(each.frames())[-1].fleet.charge.tobytes() for each in runs}) == 1


def test_the_window_and_the_report_show_the_charge():
    run = simtrack.simulate(scenario(duration=3))
    full = run.frames[0]
    half = replace(full, fleet=replace(full.fleet, charge=full.fleet.charge / 2))
    pictures = [FrameRenderer(run.scene, (480, 270)).render(each) for each in (full, half)]
    assert np.subtract(*((each == theme.LINK).all(axis=2).sum() for each in pictures)) > 5
    assert_allclose(plot_charge(run, Figure().add_subplot()).lines[0].get_ydata(), [1, 0.98, 0.96, 0.94])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"obstacles": [RING]}, "chargers.0: is out of reach: it is cut off"),
        ({"obstacles": [RING], "facilities.start": None}, "cut off"),
        (
            {"facilities.chargers": [[0, 0], [50, 0]]},
            "chargers.1: is out of reach.*farther than a full charge",
        ),
        ({"obstacles": [{"center": [0, 0], "radius": 1}]}, "in an obstacle"),
        ({"domain.box": [[1, -5], [9, 5]]}, "outside the domain"),
        ({"facilities.chargers": [[0, 0, 0]]}, "facilities.chargers"),
        ({"facilities.endurance": None}, "needs an endurance"),
        ({"facilities.charge_time": None}, "need a charge_time"),
        ({"facilities.max_speed": None}, "batteries need it"),
        ({"controller.kind": "local-clf-cbf"}, "dispatched centrally"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(simtrack.InputError, match=message):
        prepare(load_scenario(scenario(), changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"facilities.charge_time": 60}, "too few chargers: even at rest the fleet keeps 1.09 in use"),
        ({"facilities.start_charge": [1, 0.1]}, "facility 1 starts with every charger out of reach"),
        ({"facilities.chargers": None}, "there are no facilities.chargers"),
    ],
)
def test_what_will_run_flat_is_named_before_the_run(changes, message):
    fleet = scenario([[4, 0], [6, 0]])
    assert not prepare(load_scenario(fleet)).warnings
    assert message in "".join(prepare(load_scenario(fleet, changes)).warnings)

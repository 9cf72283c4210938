"""Whole runs, judged from their logs alone."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import simtrack
from benchmarks.safety import outcome
from simtrack.methods import CONTROLLERS
from tests.loops import least_gap

SHIPPED = Path(__file__).parents[2] / "scenarios"


@pytest.fixture(scope="module")
def still(simulate):
    """The run of a fleet that never moves, which others are held against."""
    return simulate({"controller.kind": "static"})


def table(run, *columns):
    """(ticks, M, columns) from facilities.csv."""
    return run.facilities[list(columns)].to_numpy().reshape(-1, run.scene.count, len(columns))


def check_logs(run, slack=0.0):
    """Recompute motion, loads and costs, and hold them against the limits."""
    scene, positions, velocities = run.scene, table(run, "x", "y"), table(run, "vx", "vy")
    assert_allclose(
        np.diff(positions, axis=0), scene.dt * velocities[:-1], atol=1e-9 * np.abs(positions).max()
    )
    assert (np.linalg.norm(velocities, axis=2) <= scene.max_speed).all()
    assert least_gap(positions) >= scene.min_separation.min()
    served = run.demand.merge(run.facilities, on=["t", "facility"], suffixes=("", "_facility"))
    served["paid"] = served.weight * (
        (served.x - served.x_facility) ** 2 + (served.y - served.y_facility) ** 2
    )
    totals = served.groupby("t")[["paid", "weight"]].sum()
    assert_allclose(run.metrics.cost.dropna(), totals.paid / totals.weight)
    by_facility = served.groupby(["t", "facility"]).agg(own=("weight", "sum"), logged=("load", "first"))
    assert_allclose(by_facility.own, by_facility.logged)
    assert run.summary["cost"] == pytest.approx(run.metrics.cost.mean())
    assert run.summary["path_length"] == pytest.approx(
        np.linalg.norm(np.diff(positions, axis=0), axis=2).sum()
    )
    assert run.metrics.load_violation.max() <= slack
    assert set(run.metrics.status) == {"ok"}


def check_soft_loads(run):
    loads, least, most = table(run, "soft_load", "min_load", "max_load").transpose(2, 0, 1)
    misses = np.fmax(least - loads, loads - most) / loads.sum(axis=1, keepdims=True)
    assert misses.max() < 1e-6
    assert np.mean(misses.max(axis=1) > -1e-6) > 0.3, "the limits should bind"


@pytest.mark.parametrize("name", ["students", "football", "harbor"])
def test_real_tracks_break_no_limit_and_beat_capacitated_lloyd(shared, name):
    path = shared / "scenarios" / f"{name}.toml"
    run = simtrack.simulate(path)
    check_logs(run)
    check_soft_loads(run)
    rival = simtrack.simulate(path, overrides={"controller.kind": "capacitated-lloyd"})
    assert (
        run.summary["cost"]
        <= rival.summary["cost"] * {"students": 0.97, "football": 0.92, "harbor": 1.01}[name]
    )
    # In the harbor, a little cost buys much less travel.
    assert name != "harbor" or run.summary["path_length"] < 0.8 * rival.summary["path_length"]


def test_six_boats_keep_the_harbor_s_ships_in_range(shared):
    ships = {"tracks": str(shared / "data/tracks/ny-harbor-ais.csv"), "max_gap": 1800}
    boats = {"count": 6, "max_speed": "25 kn", "range": "5 nm"}
    scenario = {
        "time": {"dt": 20},
        "demand": [ships],
        "facilities": boats,
        "controller": {"cost": "coverage"},
    }
    assert simtrack.simulate(scenario).summary["covered"] >= 0.94


def test_the_surveillance_scenario_breaks_no_limit():
    run = simtrack.simulate(SHIPPED / "surveillance.toml")
    check_logs(run)
    check_soft_loads(run)


@pytest.mark.parametrize("kind", [kind for kind in CONTROLLERS if kind not in ("oracle", "clf-cbf-full")])
@pytest.mark.parametrize("model", ["point", "unicycle"])
def test_every_controller_is_kept_safe_and_starts_alike(simulate, still, kind, model):
    run = simulate({"controller.kind": kind, "facilities.model": model, "sensing.delay": 0.4, "time.dt": 0.1})
    check_logs(run)
    assert (table(run, "x", "y")[:5] == table(still, "x", "y")[:5]).all()
    assert kind in ("static", "lawnmower", "ergodic") or run.summary["cost"] < still.summary["cost"] / 2


def test_the_oracle_is_below_the_others_and_the_paper_s_qp_tracks(simulate):
    kinds = "oracle", "clf-cbf", "clf-cbf-full", "static"
    oracle, ours, full, still = (
        simulate({"controller.kind": k, "time.duration": 3}).summary["cost"] for k in kinds
    )
    assert oracle < ours
    assert full < still / 2


def test_the_judge_s_assignment_is_the_cheapest(simulate):
    run = simulate({"facilities.min_load": 0, "controller.kind": "lloyd"})
    for frame in run.frames[::20]:
        costs = ((frame.demand.positions[:, None] - frame.fleet.positions.repeat(23, axis=0)) ** 2).sum(
            axis=2
        )
        assert frame.metrics.cost == pytest.approx(costs[linear_sum_assignment(costs)].mean())


@pytest.mark.parametrize(
    "more", [{}, {"facilities.min_separation": 4}, {"controller.beta": 0.5}, {"controller.cost": "distance"}]
)
def test_with_no_motion_the_fleet_stays_still(simulate, more):
    run = simulate({"demand.0.motion": [], "demand.1.motion": []} | more)
    assert run.summary["path_length"] < 1e-3


def test_a_unicycle_drives_along_its_heading_and_turns_no_faster_than_it_may(simulate):
    run = simulate({"facilities.model": "unicycle", "facilities.max_turn_rate": 1.5})
    headings, velocities = table(run, "heading")[..., 0], table(run, "vx", "vy") @ [1, 1j]
    assert np.abs(np.diff(np.unwrap(headings, axis=0), axis=0)).max() == pytest.approx(1.5 * 0.05)
    assert_allclose(velocities[:-1], np.abs(velocities[:-1]) * np.exp(1j * headings[1:]), atol=1e-12)


@pytest.mark.parametrize("kind", ["clf-cbf", "capacitated-lloyd"])
def test_a_failed_facility_stops_serves_nothing_and_is_avoided(simulate, kind):
    run = simulate({"failures": [{"facility": 1, "at": 2}], "sensing.delay": 0.3, "controller.kind": kind})
    after = table(run, "x", "y", "load")[40:, 1]
    assert (after == [*after[0, :2], 0]).all()
    assert least_gap(table(run, "x", "y")) >= 2
    assert run.metrics.overload.iloc[-1] == pytest.approx(80 / 69 - 1)
    assert run.events.query("kind != 'replan'").kind.tolist() == ["failure", "overload"]


@pytest.mark.parametrize("kind", ["clf-cbf", "capacitated-lloyd"])
def test_each_survivor_keeps_its_own_separation_from_a_wreck(simulate, kind):
    leaving = {"kind": "linear", "A": [[0, 0], [0, 0]], "b": [-3, 0]}
    demand = [
        {"count": 30, "center": [0, 0], "spread": 0.5},
        {"count": 30, "center": [14, 0], "motion": leaving},
    ]
    fleet = {
        "count": 3,
        "max_speed": 4,
        "min_separation": [0.5, 0.5, 6],
        "start": [[-0.4, 0], [0.4, 0], [14, 0]],
    }
    keys = {
        "demand": demand,
        "facilities": fleet,
        "failures": [{"facility": 0, "at": 0.5}],
        "time.duration": 4,
    }
    run = simulate(keys | {"controller.kind": kind})
    positions = table(run, "x", "y")
    gaps = np.linalg.norm(positions[:, 1:] - positions[:, :1], axis=2)
    assert (gaps.min(axis=0) >= [0.5, 6]).all() and gaps[:30, 0].max() < 2
    assert run.summary["relaxed_ticks"] == 0


def test_a_fleet_too_large_for_a_gap_starts_safely_round_it(simulate):
    keys = {
        "demand": [{"count": 60, "center": [0], "spread": 0.3}],
        "facilities": {"count": 4, "min_separation": 1.5},
        "obstacles": [{"center": [2.4], "radius": 1.5}, {"center": [-3.6], "radius": 1.5}],
    }
    summary = simulate(keys | {"time.duration": 0.5}).summary
    assert summary["separation"] >= 1.5
    assert summary["clearance"] >= 0


def test_a_run_goes_on_with_no_facility_or_no_demand(simulate):
    run = simulate({"failures": [{"facility": j, "at": 1} for j in range(4)], "time.duration": 2})
    assert run.metrics.covered.iloc[-1] == 0
    assert (run.summary["load_violation"], run.summary["overload"]) == (1, np.inf)
    assert run.events.detail.iloc[-1] == "no facility can take the demand"
    late = simulate({"demand.0.enter": 1, "demand.1.enter": 1, "time.duration": 2})
    assert late.metrics.cost.isna().sum() == 20


def test_a_run_goes_on_after_a_density_has_faded_to_nothing(simulate, tmp_path):
    (tmp_path / "mine.py").write_text("def phi(t, x):\n    return max(0.22 - t, 0) + 0 * x[:, 0]\n")
    demand = [{"density": f"{tmp_path}/mine.py:phi", "resolution": 8}]
    keys = {"demand": demand, "domain.box": [[0, 0], [4, 4]], "facilities": {"count": 2, "max_share": 0.6}}
    run = simulate(keys | {"time.duration": 0.5})
    assert run.metrics.cost.isna().tolist() == [False] * 5 + [True] * 6
    assert not table(run, "load")[5:].any()


def test_handovers_and_gaps_in_cover_are_those_of_the_log(simulate, still):
    run = simulate({"facilities.range": 2, "demand.1.leave": 4})
    served = run.demand.merge(run.facilities, on=["t", "facility"], suffixes=("", "_f"))
    served["far"] = np.hypot(served.x - served.x_f, served.y - served.y_f) > 2
    handovers, longest = 0, 0.0
    for _, point in served.sort_values("t").groupby(["group", "id"]):
        handovers += (point.facility.diff().dropna() != 0).sum()
        since = None
        for t, far in zip(point.t, point.far, strict=True):
            longest = max(longest, 0 if since is None else t - since)
            since = None if not far else t if since is None else since
    assert run.summary["handovers"] == handovers > 0
    assert run.summary["longest_uncovered"] == pytest.approx(longest)
    assert run.summary["stalled_time"] == 0 < still.summary["stalled_time"]


def test_feedforward_on_noisy_estimates_lengthens_paths_by_under_a_tenth(simulate):
    noisy = {"sensing.noise": 0.3, "sensing.velocity": "estimated", "controller.replan": False}
    exact, none = (simulate(noisy | {"controller.feedforward": kind}).summary for kind in ("exact", "none"))
    assert exact["path_length"] < 1.1 * none["path_length"]
    assert exact["velocities"] == "estimated"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["clf-cbf", "capacitated-lloyd"])
def test_random_scenes_are_safe_and_nobody_is_stuck(seed, kind):
    result = outcome(seed, kind)
    assert min(result.separation, result.clearance) >= 0
    assert result.left_to_go <= 0
    assert result.fallbacks == 0


OWN = """
import numpy as np, simtrack
class Chase:
    def __init__(self, setup, gain=1):
        self.gain = gain
    def step(self, facilities, points, dt, **demand):
        velocity = self.gain * (points.mean(axis=0) - facilities)
        points[:] = 0
        return simtrack.Command(velocity)
class Broken(Chase):
    def step(self, *arguments, **demand):
        return 1 / 0
class Flat(Chase):
    def step(self, facilities, *arguments, **demand):
        return simtrack.Command(facilities[:, 0])
class Talker(Chase):
    def step(self, facilities, *arguments, **demand):
        return simtrack.Command(0 * facilities, events=[simtrack.Event("mine", "hello", 2)])
class Mumbler(Chase):
    def step(self, facilities, *arguments, **demand):
        return simtrack.Command(0 * facilities, events=[{"kind": "mine"}])
"""


def test_a_controller_of_your_own_is_filtered_and_cannot_change_the_world(simulate, still, tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    run = simulate({"controller.kind": f"{tmp_path}/mine.py:Chase", "controller.options": {"gain": 9}})
    check_logs(run)
    assert run.summary["separation"] < 2.01
    assert run.demand.x.equals(still.demand.x)


def test_a_controller_of_your_own_logs_events_and_is_not_given_the_gain(simulate, tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    with pytest.warns(simtrack.SimtrackWarning, match="use controller.options.gain"):
        run = simulate({"controller.kind": f"{tmp_path}/mine.py:Talker", "controller.gain": 2})
    assert run.events.iloc[0][["kind", "detail", "facility"]].tolist() == ["mine", "hello", 2]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Mumbler", "list of simtrack.Event"),
        ("Broken", r"ZeroDivisionError.*line 12"),
        ("Flat", r"shape \(4, 2\), not \(4,\)"),
    ],
)
def test_a_faulty_controller_is_named(simulate, tmp_path, name, words):
    (tmp_path / "mine.py").write_text(OWN)
    with pytest.raises(simtrack.InputError, match=f"mine.py:{name} at t = 0.*{words}"):
        simulate({"controller.kind": f"{tmp_path}/mine.py:{name}"}, out=tmp_path / "run")
    assert simtrack.load_run(tmp_path / "run").status == "failed"


def test_a_duration_of_zero_is_the_static_solve(simulate):
    run = simulate({"time.duration": 0})
    fit = simtrack.place(run.demand[["x", "y"]], 4, min_load=12, max_load=23)
    assert_allclose(table(run, "x", "y")[0], fit.locations)
    assert len(run.metrics) == 1
    with pytest.raises(simtrack.InputError, match="80"):
        simulate({"time.duration": 0, "facilities.max_load": 15})


def test_soft_loads_are_held_against_the_demand_that_was_sensed(simulate):
    limits = {"count": 4, "min_share": 0.2, "max_share": 0.3}
    run = simulate({"facilities": limits, "sensing.dropout": 0.3, "time.duration": 1})
    assert run.facilities.groupby("t").soft_load.sum().max() < 75
    assert run.metrics.soft_violation.max() < 1e-6

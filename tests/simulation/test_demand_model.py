"""Demand that sees the fleet, wherever a scenario can go."""

import copy
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simtrack
from simtrack.envs import CoverageEnv, ParallelCoverageEnv

FIRE = f"{Path(__file__).parents[2] / 'examples/wildfire.py'}:Fire"
MODELS = """
import numpy as np
import simtrack

class Echo(simtrack.DemandModel):
    "Is where it last saw the fleet."
    seen = [[9.0, 9.0]]
    def demand(self, t): return self.seen
    def advance(self, t, dt, facilities): self.seen = facilities

class Queue(simtrack.DemandModel):
    "Five points 10 apart, with rising weights. At t = 0.5 the first leaves, and `added` join."
    def __init__(self, setup, speed=0, added=0): self.speed, self.added = speed, added
    def demand(self, t):
        k = np.arange(5) if t < 0.45 else np.arange(1, 5 + self.added)
        return np.column_stack([10.0 * k, np.full(len(k), self.speed * t)]), 1 + k + t

class Doubling(simtrack.DemandModel):
    def demand(self, t):
        assert t < 2, "followed too far"
        return np.arange(2.0 * 2 ** round(10 * t)).reshape(-1, 2)

class Jump(simtrack.DemandModel):
    def demand(self, t): return [[0, 0, 5 * (t > 0.25)]], 1 + (t > 0.25)
"""


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MODELS)


def scenario(*demand, **tables):
    fleet = {"count": 2, "max_speed": 3, "start": [[-4, 0], [4, 0]]}
    return {"time": {"duration": 1, "dt": 0.1}, "demand": list(demand), "facilities": fleet} | tables


def fire(**tables):
    return scenario({"model": FIRE, "options": {"spread": 1, "reach": 1.5}}, **tables)


def demands(simulation):
    return [frame.demand for frame in simulation.frames()]


def test_a_model_sees_the_working_facilities_as_they_were_logged():
    failures = [{"facility": 0, "at": 0.3}, {"facility": 1, "at": 0.6}]
    frames = list(simtrack.Simulation(scenario({"model": "mine.py:Echo"}, failures=failures)).frames())
    assert [len(frame.demand.ids) for frame in frames] == [1, 2, 2, 2, 1, 1, 1, 0, 0, 0, 0]
    for before, frame in pairwise(frames):
        working = before.fleet.positions[~before.fleet.failed]
        assert sorted(frame.demand.positions.tolist()) == sorted(working.tolist())


@pytest.mark.parametrize(("speed", "added"), [(0, 0), (0, 1), (2, 0), (2, 3)])
def test_points_keep_their_ids_and_rates_when_rows_come_and_go(speed, added):
    group = {"model": "mine.py:Queue", "options": {"speed": speed, "added": added}, "weight": 2}
    ticks = demands(simtrack.Simulation(scenario(group)))
    for demand in ticks:
        assert_allclose(demand.ids - ticks[0].ids[0], demand.positions[:, 0] / 10)
    for demand in ticks[2:]:
        old = demand.positions[:, 0] < 45
        assert_allclose(demand.velocities[old], [[0, speed]] * old.sum(), atol=1e-12)
        assert_allclose(demand.weight_rates[old], 2)


def test_a_jump_has_no_rate_and_the_start_sets_the_dimension():
    tables = scenario({"model": "mine.py:Jump"}, facilities={"count": 1, "start": [[0, 0, 0]]})
    ticks = demands(simtrack.Simulation(tables))
    assert ticks[-1].positions.tolist() == [[0, 0, 5]]
    assert not any(each.velocities.any() or each.weight_rates is not None for each in ticks)


def test_a_log_holds_a_model_beside_named_and_added_points(tmp_path):
    Path("named.csv").write_text("id,x,y\na,0,1\nb,2,3\n")
    edits = [{"kind": "add-demand", "at": 0.5, "count": 2}]
    tables = fire(edits=edits)
    tables["demand"] += [{"points": "named.csv"}]
    run, live = simtrack.simulate(tables, out="run"), demands(simtrack.Simulation(tables))
    assert len({len(each.ids) for each in live}) > 3
    for logged, demand in zip(run.frames, live, strict=True):
        assert (np.diff(demand.ids) > 0).all()
        assert_array_equal(logged.demand.ids, demand.ids)
        assert_array_equal(logged.demand.positions, demand.positions)
    assert set(run.demand.query("group == 1").id) == {"a", "b"}
    assert_array_equal(simtrack.simulate("run/scenario.toml").metrics.cost, run.metrics.cost)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("forecast", ["velocity", "model", "perfect"])
def test_a_copy_goes_on_alike_under_any_sensing_and_forecast(copied, forecast):
    sensing = {"noise": 0.05, "dropout": 0.2, "velocity": "estimated"}
    original = simtrack.Simulation(fire(sensing=sensing, controller={"forecast": forecast, "horizon": 1}))
    for _ in range(6):
        original.step()
    twin = copied(original)
    for ours, theirs in zip(demands(original), demands(twin), strict=True):
        assert_array_equal(ours.positions, theirs.positions)
    assert original.summary["cost"] == twin.summary["cost"]


def test_a_perfect_forecast_follows_the_fleet_and_leaves_the_truth_alone():
    class Watcher:
        def __init__(self):
            self.ahead = []

        def step(self, facilities, points, dt, forecast, **more):
            self.ahead.append(forecast(0.3)[0] if forecast else None)
            return np.ones_like(facilities)

    watcher, perfect = Watcher(), {"forecast": "perfect"}
    run = simtrack.simulate(scenario({"model": "mine.py:Echo"}, controller=perfect), controller=watcher)
    assert_allclose(np.sort(watcher.ahead[8], axis=0), run.frames[7].fleet.positions)
    plain, foreseen = (simtrack.simulate(fire(controller=c), controller=Watcher()) for c in ({}, perfect))
    assert plain.demand.equals(foreseen.demand)


def test_a_perfect_forecast_stops_following_demand_that_runs_away():
    class FarSighted:
        def step(self, facilities, points, dt, forecast, **more):
            assert 4000 < forecast(60)[1].sum() < 20_000
            return np.zeros_like(facilities)

    tables = scenario({"model": "mine.py:Doubling"}, controller={"forecast": "perfect"})
    simtrack.Simulation(tables, controller=FarSighted()).step()


@pytest.mark.parametrize("kind", [CoverageEnv, ParallelCoverageEnv])
def test_an_agent_changes_the_demand_and_a_reset_repeats_it(kind):
    env = kind(fire())

    def points(push):
        env.reset(seed=3)
        action = np.array([[push, 0], [-push, 0]], np.float32)
        for _ in range(8):
            env.step(action if kind is CoverageEnv else dict(zip(env.agents, action, strict=True)))
        return env.simulation.observe().points.tolist()

    assert points(1) == points(1) != points(0)


def test_the_fleet_puts_the_example_out_sooner_than_fixed_posts():
    def left(kind):
        tables = scenario({"model": FIRE}, time={"duration": 6, "dt": 0.2}, controller={"kind": kind})
        return len(demands(simtrack.Simulation(tables))[-1].ids)

    assert left("lloyd") < left("static")


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"model": "fire"}, "must name a file and a class"),
        ({"model": FIRE, "count": 3}, "its own keys go in options"),
        ({"model": FIRE, "options": {"wind": 3}}, r"at t = 0, .*made: TypeError.*\(wildfire.py, line \d+\)"),
        ({"model": "mine.py:Jump"}, r"returned shape \(1, 3\), not \(N, 2\)"),
    ],
)
def test_a_mistake_is_named(group, message):
    with pytest.raises(simtrack.InputError, match=message):
        simtrack.simulate(scenario(group))

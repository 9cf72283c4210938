"""The user's own parts: a file is run once for each run, and a fault in any part is reported alike."""

import copy
import pickle

import numpy as np
import pytest

import simtrack
from simtrack.base.errors import UserCodeError

SHARING = """
from dataclasses import dataclass
import numpy as np
import simtrack

print("loaded")
shared = {"speed": 0.0}

def kappa(t, x):
    return np.array([shared["speed"], 0.0])

def calm(t, x):
    return np.zeros(2)

class Wall(simtrack.Barrier):
    def value(self, t, facilities):
        return 100 + shared["speed"] - facilities[:, 0]

@dataclass
class Faster:
    setup: object

    def step(self, facilities, points, dt, **more):
        shared["speed"] += 1
        return np.zeros_like(facilities)
"""
COPIES = [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]


def law(name):
    return {"kind": "python", "function": f"mine.py:{name}"}


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """A short scenario beside a mine.py with this code."""
    monkeypatch.chdir(tmp_path)

    def make(code, **tables):
        (tmp_path / "mine.py").write_text(code)
        fleet = {"count": 1, "max_speed": 5, "start": [[0, 0]]} | tables.pop("facilities", {})
        return {"time": {"duration": 1, "dt": 0.1}, "demand": [{"count": 5}], "facilities": fleet} | tables

    return make


def sharing(scenario, extra=""):
    return scenario(
        SHARING + extra,
        demand=[{"count": 3, "motion": law("kappa")}],
        facilities={"start": "best-fixed", "drift": law("calm")},
        barriers=[{"kind": "mine.py:Wall"}],
        controller={"kind": "mine.py:Faster", "forecast": "perfect"},
    )


def speeds(simulation, ticks):
    return [simulation.step().demand.velocities[0, 0] for _ in range(ticks)]


def test_a_file_is_run_once_for_each_run_and_its_parts_share_its_globals(scenario, capsys):
    one, other = (simtrack.Simulation(sharing(scenario)) for _ in range(2))
    assert speeds(one, 3) == speeds(other, 3) == [0, 1, 2]
    one.apply({"kind": "add-demand", "count": 1, "motion": law("kappa")})
    assert one.step().demand.velocities[:, 0].tolist() == [3] * 4
    assert capsys.readouterr().out.count("loaded") == 2
    one.reset()
    assert speeds(one, 2) == [0, 1] and speeds(other, 1) == [3]


@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_has_the_files_state_for_itself(scenario, capsys, copied):
    original = simtrack.Simulation(sharing(scenario))
    speeds(original, 2)
    twin = copied(original)
    assert speeds(twin, 3) == speeds(original, 3) == [2, 3, 4]
    twin.apply({"kind": "controller", "controller": "mine.py:Faster"})
    assert speeds(copied(twin), 2) == speeds(twin, 2) == [5, 6]
    assert capsys.readouterr().out.count("loaded") == 1


def test_what_cannot_be_copied_is_shared(scenario):
    original = simtrack.Simulation(sharing(scenario, "import threading\nshared['lock'] = threading.Lock()"))
    speeds(original, 1)
    assert speeds(copy.deepcopy(original), 2) == speeds(original, 2) == [1, 2]


def test_the_search_for_a_start_draws_none_of_the_runs_random_numbers(scenario):
    code = "import numpy as np\nr = np.random.default_rng(0)\nkappa = lambda t, x: r.normal(size=x.shape)"
    demand = [{"count": 3, "motion": law("kappa")}]
    stated, found = (
        simtrack.Simulation(scenario(code, demand=demand, facilities={"start": start}))
        for start in ([[0, 0]], "best-fixed")
    )
    assert speeds(stated, 3) == speeds(found, 3)


FAULTY = """import numpy as np, simtrack
def spoiled(t, good):
    return good if t < 0.45 else {fault}
def kappa(t, x): return spoiled(t, 0 * x)
def phi(t, x): return spoiled(t, 1 + 0 * x[:, 0])
class Wall(simtrack.Barrier):
    def value(self, t, y): return spoiled(t, 9 - y[:, 0])
class Still:
    def __init__(self, setup): self.t = -0.1
    def step(self, y, points, dt, **more): self.t += dt; return spoiled(self.t, 0 * y)
class Robot(simtrack.LocalController):
    def act(self, view): return spoiled(view.t, 0 * view.position), None
class Fire(simtrack.DemandModel):
    def demand(self, t): return spoiled(t, np.eye(2))
"""
BOX = {"box": [[-2, -2], [2, 2]]}
PARTS = {
    "motion": (4, {"demand": [{"count": 5, "motion": law("kappa")}]}),
    "density": (5, {"demand": [{"density": "mine.py:phi", "resolution": 4}], "domain": BOX}),
    "barrier": (7, {"barriers": [{"kind": "mine.py:Wall"}]}),
    "controller": (10, {"controller": {"kind": "mine.py:Still"}}),
    "model": (14, {"demand": [{"model": "mine.py:Fire"}]}),
    "robot": (12, {"controller": {"kind": "mine.py:Robot"}}),
}
FAULTS = ["1 / 0", "good * np.nan", "np.ones((7, 7, 7))"]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("part", PARTS)
def test_a_fault_ends_the_run_with_the_time_the_file_and_the_line(scenario, tmp_path, part, fault):
    line, tables = PARTS[part]
    where = rf"at t = 0\.[45].*\(mine\.py, line {3 if fault == '1 / 0' else line}\)$"
    with pytest.raises(UserCodeError, match=where):
        simtrack.simulate(scenario(FAULTY.format(fault=fault), **tables), out=tmp_path / "run")
    run = simtrack.load_run(tmp_path / "run")
    assert run.status == "failed" and len(run.metrics) >= 4
    assert "mine.py, line" in (tmp_path / "run/run.json").read_text()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_drift_or_forecast_is_reported_alike(scenario, fault):
    where = rf"at t = 0\.[45].*\(mine\.py, line {3 if fault == '1 / 0' else 4}\)$"
    with pytest.raises(UserCodeError, match=where):
        simtrack.simulate(scenario(FAULTY.format(fault=fault), facilities={"drift": law("kappa")}))
    points = np.arange(10.0).reshape(5, 2)
    forecast = eval(compile(f"lambda ahead: {fault}", "mine.py", "eval"), {"np": np, "good": points})
    with pytest.raises(UserCodeError, match=r"at t = 0.*\(mine\.py, line 1\)$"):
        simtrack.Tracker(max_speed=1).step([[0, 0]], points, 0.1, forecast=forecast)


@pytest.mark.parametrize(("count", "sensing"), [(50, {"dropout": 0.3}), (6000, {}), (50, {"range": 1})])
def test_a_forecast_gives_the_users_law_the_whole_group(scenario, capsys, count, sensing):
    code = "def pull(t, x):\n    print(len(x))\n    return x.mean(axis=0) - x"
    demand, controller = [{"count": count, "motion": law("pull")}], {"forecast": "model"}
    speeds(simtrack.Simulation(scenario(code, demand=demand, controller=controller, sensing=sensing)), 3)
    assert set(capsys.readouterr().out.split()) == {str(count)}

"""A cost of the user's own, wherever a cost is used."""

import copy
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import simtrack
from examples.hills import Hills
from simtrack.base.errors import UserCodeError
from simtrack.cli.main import main
from simtrack.costs import as_cost
from tests.studies.inputs import work_in_process

POINTS = np.random.default_rng(0).normal(size=(30, 2)) + np.array([0.5, 0])
HILL = Hills(height=9)
BEST = minimize(lambda y: HILL.value(POINTS, y[None]).mean(), POINTS.mean(axis=0), tol=1e-10)
FAULTY = """import numpy as np
import simtrack

class Faulty(simtrack.Cost):
    def value(self, points, facilities):
        costs = ((facilities - points[:, None]) ** 2).sum(axis=2)
        return costs if points.max() < 0.25 else {}
"""


@pytest.fixture
def scenario(tmp_path):
    """Writes a scenario file beside the example, away from the working folder."""
    shutil.copy(Path(__file__).parents[2] / "examples" / "hills.py", tmp_path)
    np.savetxt(tmp_path / "points.csv", POINTS, delimiter=",", header="x,y", comments="")
    (file := tmp_path / "hills.toml").write_text(
        'time = { duration = 4, dt = 0.1 }\ndemand = [{ points = "points.csv" }]\n'
        "facilities = { count = 1, max_speed = 5 }\n"
        'controller = { cost = "hills.py:Hills", cost_options = { height = 9 } }\n'
    )
    return file


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e7, 1), (0, 1e-6), (0, 1e6)])
def test_the_default_gradient_is_the_derivative_in_any_units(origin, unit):
    class Cubic(simtrack.Cost):
        def value(self, points, facilities):
            return ((facilities - points[:, None]) ** 3).sum(axis=2)

    points, facilities = origin + unit * POINTS, origin + unit * POINTS[:3]
    exact = 3 * (facilities - points[:, None]) ** 2
    assert_allclose(as_cost(Cubic()).gradient(points, facilities), exact, atol=1e-5 * unit**2)


def test_a_given_gradient_is_used_and_no_other_attribute_is():
    class Mine(Hills):
        power, quadratic, ranges = 2, True, [1, 2]

        def gradient(self, points, facilities):
            return np.full((len(points), *facilities.shape), 7.0)

    cost = as_cost(Mine())
    assert (cost.gradient(POINTS, POINTS[:2]) == 7).all()
    assert not cost.power and not cost.quadratic and np.isinf(cost.ranges(3)).all()


@pytest.mark.parametrize("cost", [HILL, (HILL.value, HILL.gradient)])
@pytest.mark.parametrize("method", ["clf-cbf", "da"])
def test_place_finds_scipys_minimum(cost, method):
    assert np.linalg.norm(BEST.x - POINTS.mean(axis=0)) > 1
    assert simtrack.place(POINTS, 1, cost=cost, method=method).cost == pytest.approx(BEST.fun, rel=1e-5)


def test_a_pickled_tracker_goes_there():
    tracker, facilities = pickle.loads(pickle.dumps(simtrack.Tracker(cost=HILL))), np.array([[3.0, 1.0]])
    for _ in range(60):
        facilities = facilities + 0.1 * tracker.step(facilities, POINTS, 0.1).velocity
    assert HILL.value(POINTS, facilities).mean() == pytest.approx(BEST.fun, rel=1e-3)


@pytest.mark.parametrize(
    "kind", ["clf-cbf", "lloyd", "oracle", "ot-tracking", "local-clf-cbf", "local-lloyd"]
)
def test_each_controller_goes_there_and_the_judge_scores_it(scenario, kind):
    overrides = {"controller.kind": kind, "facilities.start": [[3, 1]]}
    if kind == "clf-cbf":  # which would not pay for the last of the way
        overrides["controller.move_cost"] = 0
    if kind.startswith("local"):
        overrides["sensing.range"] = 20
    last = list(simtrack.Simulation(scenario, overrides=overrides).frames())[-1]
    assert last.metrics.cost == pytest.approx(HILL.value(POINTS, last.fleet.positions).mean())
    assert last.metrics.cost == pytest.approx(BEST.fun, rel=2e-3)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_and_another_controller_keep_it(scenario, copied):
    original = simtrack.Simulation(scenario, overrides={"facilities.start": [[3, 1]]})
    assert_allclose(original.setup.cost.value(POINTS, POINTS), HILL.value(POINTS, POINTS))
    original.step()
    twin = copied(original)
    for each in (original, twin):
        each.apply({"kind": "controller", "controller": "lloyd"})
        each.step()
    assert twin.cost == original.cost < HILL.value(POINTS, np.array([[3, 1]])).mean()


def test_a_static_solve_logs_it_and_its_folder_repeats(scenario, tmp_path):
    run = simtrack.simulate(scenario, overrides={"time.duration": 0}, out=tmp_path / "run")
    assert run.scene.cost == "hills.py:Hills" and run.summary["cost"] == pytest.approx(BEST.fun, rel=1e-5)
    assert simtrack.simulate(run.folder / "scenario.toml").summary["cost"] == run.summary["cost"]


def test_the_command_line_places_with_it(scenario, capsys, monkeypatch):
    monkeypatch.chdir(scenario.parent)
    assert main(["place", "points.csv", "-k", "1", "--cost", "hills.py:Hills"]) == 0
    assert f"{simtrack.place(POINTS, 1, cost=Hills()).cost:.6g} (mean cost)" in capsys.readouterr().out


def test_a_study_sweeps_its_options_and_starts_each_case_at_its_own_minimum(scenario, tmp_path, monkeypatch):
    work_in_process(monkeypatch)
    monkeypatch.setattr("simtrack.studies.report.write_report", lambda *arguments: None)
    study = {"controllers": ["static"], "seeds": 1, "sweep": {"controller.cost_options.height": [0, 9]}}
    results = simtrack.study(scenario, overrides={"study": study, "time.duration": 0.1}, out=tmp_path / "out")
    assert results.results.cost.tolist() == pytest.approx([POINTS.var(axis=0).sum(), BEST.fun], rel=1e-5)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("1 / 0", r"ZeroDivisionError.*line 7"),
        ("costs * np.nan", r"is nan.*line 5"),
        ("costs[:, 0]", r"shape \(\d+,\).*line 5"),
    ],
)
def test_a_fault_names_the_time_and_the_line_and_keeps_the_log(scenario, tmp_path, fault, words):
    (tmp_path / "mine.py").write_text(FAULTY.format(fault))
    overrides = {
        "controller": {"kind": "lloyd", "cost": str(tmp_path / "mine.py:Faulty")},
        "demand": [{"count": 3, "spread": 0, "motion": {"kind": "constant", "velocity": [1, 0]}}],
    }
    with pytest.raises(UserCodeError, match=rf"t = 0\.3.*Faulty.*{words.replace('line', 'mine.py, line')}"):
        simtrack.simulate(scenario, overrides=overrides, out=tmp_path / "run")
    assert len(simtrack.load_run(tmp_path / "run").metrics) == 3


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        ({"cost": "hills.py"}, 'is named as "file.py:Class"'),
        ({"cost": "hills.py:Hills", "cost_options": {"hieght": 1}}, "could not be made.*hieght"),
        ({"cost": "plain.py:Plain"}, "must derive from simtrack.Cost"),
    ],
)
def test_a_cost_that_cannot_be_made_is_refused(scenario, controller, words, monkeypatch):
    monkeypatch.chdir(scenario.parent)
    Path("plain.py").write_text("class Plain: ...")
    with pytest.raises(simtrack.InputError, match=words):
        simtrack.simulate(scenario, overrides={"controller": controller})

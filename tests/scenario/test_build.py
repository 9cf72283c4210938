import hashlib
import json
import pickle

import numpy as np
import pyproj
import pytest

from simtrack.base.errors import InputError, UserCodeError
from simtrack.scenario.build import prepare
from simtrack.scenario.overrides import parse_override
from simtrack.scenario.scenario import load_scenario
from simtrack.scenario.user_code import load_object

FILES = {
    "scenario.toml": "[[demand]]\ncount = 10\n[facilities]\ncount = 2\n",
    "plane.csv": "x,y,weight\n0,0,2\n4,0,6\n",
    "arctic.csv": "lat,lon\n70,179.9\n70,-179.9\n",
    "numbered.csv": "id,time,x,y\n1,0,0,0\n1,9,1,1\n",
    "dated.csv": "id,time,x,y\n1,2020-01-01T00:00:00,0,0\n1,2020-01-01T00:00:09,1,1\n",
    "mine.py": "raise RuntimeError('it ran')\n",
}


@pytest.fixture
def build(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    return lambda *settings: prepare(
        load_scenario(tmp_path / "scenario.toml", dict(map(parse_override, settings)))
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["demand=[{center=[0, 0]}, {center=[1]}]"], "demand.1.center = [1.0]: has 1 dimensions"),
        (["demand.0.spread=[1, 2, 3]"], "demand.0.spread = [1.0, 2.0, 3.0]: needs one number, or 2"),
        (["demand.0.motion={kind='constant', velocity=[1]}"], "demand.0.motion.velocity = [1.0]: needs 2"),
        (["demand.0={center=[0], motion={kind='gyre'}}"], "needs at least 2 dimensions"),
        (["demand.0.center=[0]", "facilities.model=unicycle"], "needs 2 dimensions"),
        (["facilities.start=[[0, 0], [1]]"], "facilities.start: [1.0] needs 2 numbers"),
        (["facilities.max_share=60"], "write 0.25 for 25%"),
        (
            ["obstacles.0.polygon=[[0, 0], [1, 1], [1, 0], [0, 1]]"],
            "obstacles.0.polygon is not a simple shape",
        ),
        (["time.dt=1e-9"], "the most is 100,000,000"),
        (["time.dt=100"], "longer than the whole run"),
        (["demand=[{count=15_000_000}, {count=15_000_000}]"], "has 30,000,000 points"),
        (["demand=[{points='plane.csv'}, {points='arctic.csv'}]"], "demand.1 has lat/lon"),
        (["demand=[{tracks='numbered.csv'}, {tracks='dated.csv'}]"], "share no clock"),
        (["demand.1.points=arctic.csv", "demand.0.center=[70, 179]"], "positions are [lon, lat]"),
        (["limit_changes.0={at=1, over=2, max_load=5}"], "cannot ramp from or to no limit"),
        (
            ["facilities.min_load=3", "limit_changes.0={at=1, facility=1, max_load=2}"],
            "t = 1 facility 1's min",
        ),
    ],
)
def test_what_does_not_fit_together_is_refused(build, settings, message):
    with pytest.raises(InputError, match=r"scenario\.toml") as raised:
        build(*settings)
    assert message in str(raised.value)


def test_times_become_whole_ticks(build):
    failures = "failures=[{facility=1, at=0.25}, {facility=0, at=0.3}, {facility=1, at=0.1}]"
    run = build("time={dt=0.1, duration=0.7}", "sensing.delay=0.11", failures)
    failures = tuple((tick, edit.facility) for tick, edit in run.edits)
    assert (run.ticks, run.setup.delay, failures) == (7, 0.2, ((1, 1), (3, 0)))
    assert run.notes == ["sensing.delay is rounded up to whole ticks: 0.2 s"]
    assert build("demand.0={tracks='dated.csv'}").scenario.time.duration == 9
    assert build().ticks == 1500 and build("time.duration=0").ticks == 0


def test_limits_step_and_ramp(build):
    changes = (
        "limit_changes=[{at=6, max_load=[1, 2]}, {at=2, over=2, facility=1, max_load=4}, {at=1, min_load=1}]"
    )
    limits = pickle.loads(pickle.dumps(build("facilities.max_load=8", changes))).setup.limits
    found = [limits.loads(2, 10.0, t) for t in (0, 2, 3, 5, 6)]
    assert [bounds.upper.tolist() for bounds in found] == [[8, 8], [8, 8], [8, 6], [8, 4], [1, 2]]
    assert [bounds.lower[0] for bounds in found] == [0, 1, 1, 1, 1]


def test_limits_that_cannot_fit_at_the_start_are_told_with_the_numbers(build):
    assert "load is 10, but the maximum loads add up to 8" in build("facilities.max_load=4").misfit
    assert "minimum loads add up to 12" in build("facilities.min_share=0.6").misfit
    assert "load is 20" in build("facilities.max_share=0.6", "demand.0.consumption=2").misfit
    assert build("facilities.max_share=0.5", "demand.1={count=9, enter=1, consumption=5}").misfit is None


def test_degrees_become_true_metres_across_the_date_line(build, tmp_path):
    ring = [[179.99, 70], [-179.99, 70], [-179.99, 70.01], [179.99, 70]]
    (tmp_path / "isle.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    run = build(
        "demand.0={points='arctic.csv'}",
        "demand.1={count=1, spread=0, center=[179.9, 70]}",
        "demand.1.motion={kind='waypoints', points=[[-179.9, 70]], times=[1]}",
        "facilities.start=[[179.9, 70], [-179.9, 70]]",
        "obstacles=[{center=[179.9, 70], radius=50}, {geojson='isle.geojson'}]",
        "time.dt=1",
    )
    world = run.world()
    west, east, traveller = world.demand().positions
    true = pyproj.Geod(ellps="WGS84").inv(179.9, 70, -179.9, 70)[2]
    assert np.linalg.norm(east - west) == pytest.approx(true, rel=1e-6)
    np.testing.assert_allclose(
        [*run.start, traveller, run.scene.obstacles[0].center], [west, east, west, west]
    )
    assert run.scene.obstacles[1].shape.area == pytest.approx(true / 10 * 1115.6 / 2, rel=1e-3)
    world.advance()
    np.testing.assert_allclose(world.demand().positions[2], east, atol=1e-6)


def test_swapped_degrees_get_a_warning(build):
    settings = ("demand.0={points='arctic.csv'}", "obstacles.0={center=[178, 71], radius=1}")
    assert build(*settings).warnings == []
    (warning,) = build(*settings, "demand.0.motion={kind='waypoints', points=[[70, 79]]}").warnings
    assert warning.startswith("demand.0.motion.points is 2,") and warning.endswith("[lon, lat]")


def test_a_barrier_that_is_switched_off_gets_a_warning(build):
    settings = "network.range=9", "network.keep_connected=true", "facilities.max_speed=1"
    assert not build(*settings).warnings
    assert "keep_connected has no effect" in build(*settings, "controller.safety=none").warnings[0]


def test_a_changed_file_is_read_again(build, tmp_path):
    table = "demand.0={points='plane.csv', weight=0.5, columns={x='x', y='y', weight='weight'}}"
    assert build(table).world().demand().weights.tolist() == [1, 3]
    (tmp_path / "plane.csv").write_bytes(content := b"x,y,weight\n0,0,4\n4,0,6\n")
    assert build(table).world().demand().weights.tolist() == [2, 3]
    assert build(table).input_hashes == {"plane.csv": hashlib.sha256(content).hexdigest()}


def test_only_the_world_runs_the_users_code(build):
    run = build("demand.0.motion={kind='python', function='mine.py:kappa'}", "controller.kind=mine.py:Mine")
    assert run.scene.controller == "mine.py:Mine"
    with pytest.raises(UserCodeError, match=r"mine.py could not be loaded: RuntimeError: it ran .*line 1"):
        run.world()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def kapa(t, x): ...", "has no 'kappa'; did you mean 'kapa'"),
        ("kappa = 3", "not a function or class"),
        ("\ndef kappa(:", "SyntaxError.*line 2"),
        ("import no_such_module", "ModuleNotFoundError"),
    ],
)
def test_a_file_that_cannot_give_the_object_says_why(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(UserCodeError, match=message):
        load_object(f"{tmp_path / 'mine.py'}:kappa")


def test_a_users_file_starts_afresh_and_may_import_its_neighbour(tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text("STEP = 2")
    (tmp_path / "mine.py").write_text(
        "from neighbour_of_mine import STEP\n"
        "calls = []\ndef count():\n    calls.append(STEP)\n    return calls"
    )
    assert [load_object(f"{tmp_path / 'mine.py'}:count")() for _ in range(2)] == [[2], [2]]


@pytest.mark.parametrize("module", ["steps", "parts.steps"])
def test_a_neighbour_is_never_stale_or_another_projects(tmp_path, module):
    def step(project, value):
        neighbour = tmp_path / project / f"{module.replace('.', '/')}.py"
        neighbour.parent.mkdir(parents=True, exist_ok=True)
        neighbour.write_text(f"STEP = [{value}]")
        (tmp_path / project / "mine.py").write_text(f"from {module} import STEP\nstep = lambda: STEP")
        return load_object(f"{tmp_path / project / 'mine.py'}:step")()

    assert [step("a", 1), step("a", 2), step("b", 3), step("a", 2)] == [[1], [2], [3], [2]]
    assert step("a", 2) is step("a", 2)

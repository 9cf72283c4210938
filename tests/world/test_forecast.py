import pickle
from copy import deepcopy

import numpy as np
import pytest

from simtrack.base.errors import InputError
from simtrack.scenario.demand import add_group
from simtrack.scenario.groups import Generated
from simtrack.world.forecast import Forecaster

TIME = {"dt": 0.1, "duration": 8}
WALK = {"kind": "random-walk", "speed": 1, "memory": 2}
ROUTE = {"kind": "waypoints", "points": [[4, 0], [4, 4], [4, 4]], "times": [2, 5, 6]}
TRACKS = "id,time,x,y\na,0,0,0\na,3,3,0\na,8,{},1\nb,0,5,5\nb,3,5,2\nb,{},0,0\nc,{},1,1\nc,8,2,2\n"
MIXED = (
    {"count": 9, "motion": [WALK, {"kind": "gyre"}]},
    {"count": 12, "motion": {"kind": "flock"}, "leave": 5},
    {"count": 4, "motion": [ROUTE, WALK], "enter": 3.5},
    {"tracks": "tracks.csv"},
)


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "tracks.csv").write_text(TRACKS.format(9, 8, 4))
    (tmp_path / "mine.py").write_text("def kappa(t, x):\n    return 0.3 * t - 0.5 * x[:, ::-1] * [1, -1]")


class Run:
    def __init__(self, prepared, kind, **options):
        self.world, self.sensor = prepared.world(), prepared.sensor()
        self.forecaster = Forecaster(self.world, kind, **options)

    def forecasts(self, ticks, ahead=(0, 0.3, 1.7, 4)):
        found = []
        for _ in range(ticks):
            self.sensed = self.sensor.observe(self.world.demand(), self.world.dt)
            forecast = self.forecaster.update(self.sensed)
            found.append([forecast(seconds) for seconds in ahead])
            self.world.advance()
        return found


def test_a_perfect_forecast_is_the_true_future(prepared, play):
    run = prepared(*MIXED, time=TIME, sensing__noise=0.3)
    truth = play(run)
    for tick, samples in enumerate(Run(run, "perfect").forecasts(40)):
        for ahead, (points, weights, _) in zip((0, 3, 17, 40), samples, strict=True):
            np.testing.assert_allclose(points, truth[tick + ahead].positions, atol=1e-12)
            np.testing.assert_equal(weights, truth[tick + ahead].weights)


@pytest.mark.parametrize(
    ("motion", "tolerance"),
    [
        (ROUTE, 0.01),
        ({"kind": "orbit", "period": 5}, 0.002),
        ([{"kind": "gyre", "speed": 2, "period": 4}, {"kind": "constant", "velocity": [1, 0]}], 0.01),
        ({"kind": "python", "function": "mine.py:kappa"}, 0.002),
        ({"kind": "flock", "speed": 0.5}, 0.15),
    ],
)
def test_the_model_follows_a_law_that_has_no_noise(prepared, play, motion, tolerance):
    run = prepared({"count": 30, "motion": motion}, time=TIME)
    truth = play(run)
    for tick, samples in enumerate(Run(run, "model").forecasts(40)):
        for ahead, (points, _, _) in zip((0, 3, 17, 40), samples, strict=True):
            assert np.abs(points - truth[tick + ahead].positions).mean() < tolerance


def test_the_model_sees_no_future_noise_and_no_future_fix(prepared, tmp_path):
    """Two worlds agree until t = 3, and then differ in every random draw and every fix."""
    one = prepared(*MIXED, time=TIME)
    (tmp_path / "tracks.csv").write_text(TRACKS.format(-20, 5, 6))
    other, reseeded = prepared(*MIXED, time=TIME), prepared(*MIXED, time=TIME, seed=1)

    def forecasts(kind):
        runs = Run(one, kind), Run(other, kind)
        for run in runs:
            run.forecasts(29, ahead=())
        groups = runs[1].world.groups
        walk = groups[0]._law.laws[0]
        walk.random, walk.coming, walk.accelerations = (
            np.random.default_rng(5),
            -walk.coming,
            -walk.accelerations,
        )
        unborn = reseeded.world().groups[2]
        groups[2]._positions, groups[2]._law.laws[1] = unborn._positions, unborn._law.laws[1]
        for run in runs:
            run.forecaster = Forecaster(run.world, kind)
        return [run.forecasts(1)[0] for run in runs]

    np.testing.assert_equal(*forecasts("model"))
    first, second = forecasts("perfect")
    np.testing.assert_equal(first[0], second[0])
    assert (first[2][0][[0, 21, 25]] != second[2][0][[0, 21, 25]]).any(axis=1).all()


def test_the_model_knows_the_distribution_of_a_group_to_come_but_not_its_draw(prepared, play):
    run = prepared({"count": 1000, "center": [7, 0], "spread": 2, "enter": 3}, time=TIME)
    truth, points = play(run)[40].positions, Run(run, "model").forecasts(1, ahead=[4])[0][0][0]
    assert [*points.mean(axis=0), *points.std(axis=0)] == pytest.approx([7, 0, 2, 2], abs=0.2)
    assert not np.isin(points, truth).any()


def test_a_random_walk_is_predicted_by_its_mean(prepared, play):
    run = prepared({"count": 2000, "motion": WALK}, time=TIME)
    truth, (points, _, _) = play(run), Run(run, "model").forecasts(11, ahead=[4])[-1][0]
    predicted, moved = points - truth[10].positions, truth[50].positions - truth[10].positions
    assert np.vdot(predicted, moved) / np.vdot(predicted, predicted) == pytest.approx(1, abs=0.06)


def test_velocities_of_tracks_are_trusted_as_far_as_they_lasted(prepared, tmp_path):
    def reach(x):
        (tmp_path / "own.csv").write_text(
            "id,time,x,y\n" + "".join(f"a,{k / 5},{x(k)},{k / 1e3}\n" for k in range(41))
        )
        run = Run(prepared({"tracks": "own.csv"}, time=TIME), "model")
        points = run.forecasts(61, ahead=[4])[-1][0][0]
        return (points - run.sensed.positions)[0, 0] / run.sensed.velocities[0, 0]

    assert reach(lambda k: k) == pytest.approx(4 * (1 - np.exp(-1)), rel=0.01)
    assert 0 <= reach(lambda k: k % 2) < 0.3


@pytest.mark.parametrize("center", [1, 1e30])
def test_the_model_stays_finite_when_a_law_runs_away(prepared, center):
    run = prepared({"center": [center], "motion": {"kind": "linear", "A": [[90]]}}, time=TIME)
    assert np.isfinite(Run(run, "model").forecasts(1)[0][-1][0]).all()


def test_the_model_knows_only_the_points_that_are_sensed(prepared):
    world = prepared({"count": 20, "motion": {"kind": "orbit"}}, time=TIME).world()
    forecaster = Forecaster(world, "model")
    for rows in (slice(0, 5), slice(10, 15)):
        for _ in range(10):
            sensed = world.demand().among(rows)
            forecast = forecaster.update(sensed)
            points, _ = forecast(0)[0], forecast(2)
            world.advance()
        np.testing.assert_allclose(points, sensed.positions)


def test_the_model_starts_from_what_is_sensed(prepared):
    run = Run(prepared(*MIXED, time=TIME, sensing__noise=0.5), "model")
    for _ in range(45):
        points = run.forecasts(1)[0][0][0]
        np.testing.assert_allclose(points, run.sensed.positions, atol=1e-9)


@pytest.mark.parametrize("kind", ["model", "perfect"])
def test_forecasts_leave_the_world_alone_and_copies_go_on_identically(prepared, play, kind):
    scenario = prepared(*MIXED, time=TIME, sensing={"noise": 0.1, "dropout": 0.3, "velocity": "estimated"})
    run = Run(scenario, kind)
    run.forecasts(25)
    copies = [deepcopy(run), deepcopy(run)]
    vars(copies[1]).update(pickle.loads(pickle.dumps(vars(run))))
    expected = run.forecasts(30)
    for copy in copies:
        np.testing.assert_equal(copy.forecasts(30), expected)
    np.testing.assert_equal(run.world.demand().positions, play(scenario)[55].positions)


@pytest.mark.parametrize("kind", ["model", "perfect"])
def test_a_law_with_its_own_random_numbers_is_not_disturbed(prepared, play, tmp_path, kind):
    code = "import numpy as np\nr = np.random.default_rng(0)\nkappa = lambda t, x: r.normal(size=x.shape)"
    (tmp_path / "mine.py").write_text(code)
    scenario = prepared({"count": 3, "motion": {"kind": "python", "function": "mine.py:kappa"}}, time=TIME)
    run, truth = Run(scenario, kind), play(scenario)
    points = run.forecasts(10)[-1][2][0]
    np.testing.assert_equal(run.world.demand().positions, truth[10].positions)
    assert np.allclose(points, truth[26].positions) == (kind == "perfect")


@pytest.mark.parametrize("kind", ["model", "perfect"])
def test_a_large_group_is_thinned_and_keeps_its_weight_and_load(prepared, tmp_path, kind):
    table = np.random.default_rng(0).random((3000, 4))
    table[7, 2] = 500
    np.savetxt(tmp_path / "many.csv", table, delimiter=",", header="x,y,weight,consumption", comments="")
    run = prepared({"points": "many.csv", "motion": {"kind": "constant", "velocity": [1, 0]}}, time=TIME)
    points, weights, consumption = Run(run, kind, most_points=300).forecasts(3)[-1][-1]
    assert 150 < len(points) < 330
    assert [weights.sum(), weights @ consumption] == pytest.approx(
        [table[:, 2].sum(), table[:, 2] @ table[:, 3]]
    )
    centre = np.average(table[:, :2], axis=0, weights=table[:, 2]) + np.array([4.2, 0])
    assert np.average(points, axis=0, weights=weights) == pytest.approx(centre, abs=0.04)


@pytest.mark.parametrize("kind", ["model", "perfect"])
def test_edits_change_the_world_and_its_forecasts(prepared, play, kind):
    scenario = prepared({"count": 40, "motion": WALK}, {"count": 5, "enter": 4}, time=TIME)
    run, truth = Run(scenario, kind), play(scenario)
    world = run.world
    assert len(run.forecasts(10)[-1][-1][0]) == 45

    kept = np.linalg.norm(truth[10].positions, axis=1) > 1
    assert world.remove_within(np.zeros(2), 1) == (~kept).sum() > 0
    assert world.remove_group(1) == 0
    late = Generated(count=3, center=[9, 9], spread=0, motion={"kind": "constant", "velocity": [1, 0]})
    assert add_group(world, late, scenario.scene, None) == 2
    points = run.forecasts(10)[0][-1][0]
    assert len(points) == kept.sum() + 3 and points[-1] == pytest.approx([13, 9])

    demand = world.demand()
    assert demand.ids.tolist() == [*np.flatnonzero(kept), 45, 46, 47] and demand.groups[-1] == 2
    np.testing.assert_allclose(demand.positions, [*truth[20].positions[kept], *[[10, 9]] * 3])
    with pytest.raises(InputError, match="no demand group 1; the groups are 0, 2"):
        world.remove_group(1)
    assert [world.remove_group(0), world.remove_group(2)] == [kept.sum(), 3]
    assert run.forecasts(1)[0][-1][0].shape == world.demand().positions.shape == (0, 2)

"""Densities that must be explored, and densities that go stale."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import simtrack
from tests.floors import BOX, OBSTACLES

PEAKS = [{"center": center, "spread": 2} for center in ([8, 8], [32, 12], [18, 32])]
UNKNOWN = {
    "time": {"duration": 40, "dt": 1},
    "domain": {"box": [[0, 0], [40, 40]]},
    "demand": [{"gaussians": PEAKS, "resolution": 20}],
    "facilities": {"count": 3, "max_speed": 3, "start": [[6, 6], [10, 6], [8, 11]]},
    "sensing": {"range": 6},
}
STALE = {
    "time": {"duration": 90, "dt": 1},
    "domain": {"box": [[0, 0], [40, 40]]},
    "demand": [{"density": "uniform", "resolution": 20, "stale": True}],
    "facilities": {"count": 2, "max_speed": 2, "range": 4, "start": [[5, 5], [9, 5]]},
}
# (∫ √φ)² / (4 R v M ∫ φ)
BOUND = 40**2 / (4 * 4 * 2 * 2)
OURS = pytest.mark.parametrize("kind", ["clf-cbf", "local-clf-cbf"])


def frames(scene, overrides, **more):
    return list(simtrack.Simulation(scene, overrides=overrides, **more).frames())


def paths(run):
    return np.array([frame.fleet.positions for frame in run])


@OURS
def test_the_fleet_finds_all_three_peaks_and_settles(kind):
    run = frames(
        UNKNOWN,
        {"controller.kind": kind, "time.duration": 60, "facilities.min_separation": 0.2, "sensing.range": 8},
    )
    assert cdist([peak["center"] for peak in PEAKS], run[-1].fleet.positions).min(axis=1).max() < 1
    assert np.abs(np.diff(paths(run[-8:]), axis=0)).max() < 0.05
    last = run[-1].metrics
    assert last.explored > 0.99 and last.belief_error < 0.1
    assert min(frame.metrics.separation for frame in run) >= 0.2


def test_looking_beats_the_belief_alone_which_beats_no_belief():
    changes = [{}, {"controller.explore": 0}, {"sensing.belief": "seen"}, {"sensing.belief": "none"}]
    looking, believing, seen, none = (frames(UNKNOWN, each)[-1].metrics for each in changes)
    assert looking.cost < believing.cost and 2 * believing.cost < min(seen.cost, none.cost)
    assert none.belief_error == pytest.approx(none.unseen)
    assert seen.belief_error == pytest.approx(1 - seen.explored)


@OURS
@pytest.mark.parametrize("start", [{"facilities.start": None}, {"facilities.start": "random", "seed": 1}])
def test_no_command_depends_on_where_nobody_has_looked(kind, start, tmp_path):
    overrides = start | {"controller.kind": kind, "time.duration": 6, "sensing.range": 4}
    overrides |= {"facilities.max_share": 0.4, "facilities.max_load": 900}

    def run(name, hidden):
        code = f"def phi(t, x): return 1 + x[:, 0] / 40 + {hidden.tolist()}"
        (tmp_path / f"{name}.py").write_text(code, encoding="utf-8")
        field = {"density": f"{tmp_path / name}.py:phi", "resolution": 20}
        return frames(UNKNOWN, overrides | {"demand.0": field})

    first = run("first", np.zeros(400))
    unseen = cdist(first[0].demand.positions, paths(first).reshape(-1, 2)).min(axis=1) > 4
    second = run("second", unseen * np.linspace(0, 50, 400))
    assert second[0].demand.weights.sum() > 5 * first[0].demand.weights.sum()
    assert (paths(first) == paths(second)).all() and np.ptp(paths(first), axis=0).max() > 3


def test_a_peak_that_leaves_is_looked_for():
    peaks = [PEAKS[0] | {"leave": 30}, PEAKS[1] | {"enter": 30}]
    run = frames(UNKNOWN, {"demand.0.gaussians": peaks, "time.duration": 70, "log.every": 10})
    assert run[-1].metrics.cost < 10


def test_maps_cost_bytes_and_inform_the_others():
    local = {
        "controller.kind": "local-clf-cbf",
        "time.duration": 12,
        "facilities.start": [[8, 8], [32, 12], [18, 32]],
    }
    errors, sizes = [], []
    for shared in (True, False):
        simulation = simtrack.Simulation(
            UNKNOWN, overrides=local | {"network.share_maps": shared}, controller=None
        )
        list(simulation.frames())
        errors.append(simulation._started.controller.maps[0].belief.maps[0].uncertainty.mean())
        sizes.append(simulation.summary["message_bytes"])
    assert errors[0] < errors[1] / 2 and sizes[0] > sizes[1] > 0


def test_a_controller_of_the_user_s_own_gets_the_belief_that_is_asked_for():
    class Told:
        def step(self, facilities, points, dt, uncertainty=None, **demand):
            self.counts = len(points), None if uncertainty is None else (uncertainty == 0).sum()
            return 0 * facilities

    own, near = Told(), int(frames(UNKNOWN, {"time.duration": 1})[0].belief[1].sum())
    for belief, counts in {None: (near, None), "seen": (400, near), "inferred": (400, near)}.items():
        frames(UNKNOWN, {"time.duration": 1, "sensing.belief": belief}, controller=own)
        assert own.counts == counts


def test_the_noise_is_a_share_of_the_mean():
    noisy = {
        "demand.0": {"density": "uniform", "resolution": 40, "weight": 3},
        "sensing": {"value_noise": 0.2},
    }
    assert simtrack.Simulation(UNKNOWN, overrides=noisy).observe().weights.std() == pytest.approx(
        0.6, rel=0.05
    )


@OURS
def test_observing_and_copying_change_nothing(kind):
    overrides = {
        "controller.kind": kind,
        "time.duration": 6,
        "sensing": {"range": 6, "value_noise": 0.2, "dropout": 0.1},
    }
    simulation, run = simtrack.Simulation(STALE, overrides=overrides), []
    while not simulation.done:
        simulation.observe()
        simulation = pickle.loads(pickle.dumps(deepcopy(simulation)))
        run.append(simulation.step())
    assert (paths(run) == paths(frames(STALE, overrides))).all()


def test_each_seed_draws_a_new_world_within_the_bounds():
    drawn = {"random_gaussians": {"count": 1, "spread": [0.3, 0.4], "weight": [6, 10]}, "resolution": 200}
    worlds = [
        frames(UNKNOWN, {"demand.0": drawn, "seed": seed, "time.duration": 1, "controller.kind": "static"})[
            0
        ].demand
        for seed in (0, 0, 1)
    ]
    assert (worlds[0].weights == worlds[1].weights).all() and (worlds[0].weights != worlds[2].weights).any()
    for world in worlds:
        spreads = np.sqrt(np.cov(world.positions.T, aweights=world.weights, ddof=0).diagonal())
        assert 6 <= world.weights.sum() <= 10 and spreads == pytest.approx([0.35, 0.35], abs=0.06)


def test_ages_and_beliefs_follow_from_the_logged_paths(tmp_path):
    overrides = {"time.duration": 12, "demand.0": {"gaussians": PEAKS, "resolution": 20, "stale": True}}
    overrides |= {"sensing.range": 6, "facilities.range": [3, 5], "failures": [{"facility": 1, "at": 6}]}
    run = simtrack.simulate(STALE, overrides=overrides, out=tmp_path / "run")
    density = simtrack.Simulation(UNKNOWN, overrides={"sensing": None}).observe().weights
    visited, explored = np.zeros(400), np.zeros(400, bool)
    for frame in run.frames:
        distances = cdist(frame.demand.positions, frame.fleet.positions) + 99 * frame.fleet.failed
        visited[(distances <= [3, 5]).any(axis=1)] = frame.t
        explored |= (distances <= 6).any(axis=1)
        ages = frame.t - visited
        assert frame.ages == pytest.approx(ages) and frame.demand.weights == pytest.approx(density * ages)
        assert frame.metrics.age == pytest.approx(np.average(ages, weights=density))
        assert frame.metrics.explored == pytest.approx(density[explored].sum() / density.sum())
        assert (frame.belief[1] == explored).all()
    assert run.summary["max_age"] == 12 and run.summary["explored"] == frame.metrics.explored


@pytest.mark.parametrize(
    ("overrides", "most"),
    [
        ({}, 1.3),
        (
            {"controller.kind": "local-clf-cbf", "sensing.range": 4, "network": {"range": 20, "loss": 0.3}},
            1.4,
        ),
        ({"facilities.model": "unicycle", "facilities.max_turn_rate": 1}, 1.4),
        ({"controller.kind": "lawnmower"}, 1.3),
        ({"controller.kind": "ergodic"}, 1.8),
    ],
)
def test_a_patrol_keeps_the_mean_age_near_its_bound(overrides, most):
    run = frames(STALE, overrides | {"log.every": 5})
    assert 0.8 < np.mean([frame.metrics.age for frame in run[10:]]) / BOUND < most


def test_load_limits_share_out_the_ground():
    run = frames(STALE, {"facilities.max_share": [0.05, 1], "time.duration": 80})[30:]
    small, large = (
        (cdist(run[0].demand.positions, paths(run)[:, j]).min(axis=1) <= 4).mean() for j in range(2)
    )
    assert small < 0.35 * large and max(frame.metrics.soft_violation for frame in run) < 1e-3


def test_a_patrol_reaches_the_room_behind_a_wall():
    floor = {
        "domain.box": BOX,
        "obstacles": OBSTACLES,
        "map.distance": "path",
        "time": {"duration": 45, "dt": 0.5},
    }
    floor |= {
        "facilities": {"count": 1, "max_speed": 2, "range": 2.5, "min_clearance": 0.2, "start": [[2, 2]]}
    }
    run = frames(STALE, floor | {"sensing.line_of_sight": True, "log.every": 5})
    assert run[-1].metrics.explored > 0.95 and run[-1].metrics.age < 1.5 * 200 / (4 * 2.5 * 2)
    assert min(frame.metrics.clearance for frame in run) >= 0.2 - 1e-9


def test_a_barrier_of_the_user_s_own_holds_a_patrol(tmp_path):
    code = "import simtrack\nclass Fence(simtrack.Barrier):\n    def value(self, t, y): return 14 - y[:, 0]\n"
    (tmp_path / "fence.py").write_text(code, encoding="utf-8")
    fenced = {"barriers": [{"kind": f"{tmp_path / 'fence.py'}:Fence"}], "domain.box": [[0, 0], [24, 12]]}
    fenced |= {
        "facilities": {"count": 1, "max_speed": 2, "range": 4, "start": [[2, 2]]},
        "time.duration": 120,
    }
    run = frames(STALE, fenced | {"demand.0.resolution": 12})
    assert paths(run)[..., 0].max() <= 14 and paths(run)[80:, :, 0].min() < 6


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"facilities.range": None}, "stale = true: needs facilities.range"),
        ({"facilities.max_speed": None}, "needs facilities.max_speed"),
        ({"sensing.range": 3}, "at least facilities.range"),
        ({"time.duration": 0}, "needs time to pass"),
        ({"controller.forecast": "perfect"}, "cannot foresee"),
        ({"demand.0": {"stale": True}}, "only a density has it"),
        ({"demand.0": {"count": 9}, "sensing.belief": "seen"}, "is for a density"),
        ({"demand.0": {"random_gaussians": {"count": 2, "spread": [3, 1]}}}, "the least and the greatest"),
    ],
)
def test_keys_that_cannot_work_together_are_refused(overrides, message):
    with pytest.raises(simtrack.InputError, match=message):
        simtrack.Simulation(STALE, overrides=overrides)


@pytest.mark.parametrize("overrides", [{"controller.forecast": "model"}, {"facilities.start": "best-fixed"}])
def test_keys_that_give_the_field_away_get_a_warning(overrides):
    with pytest.warns(simtrack.SimtrackWarning, match="where nobody has looked"):
        frames(UNKNOWN, overrides | {"time.duration": 2})

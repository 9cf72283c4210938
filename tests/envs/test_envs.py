"""The learning environments, against their libraries' own checks and against plain runs."""

import subprocess
import sys
from contextlib import closing
from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import simtrack
from examples import learn_policy
from simtrack.envs import CoverageEnv, ParallelCoverageEnv

SCENE = {
    "time": {"duration": 2, "dt": 0.1},
    "demand": [
        {"count": 30, "center": [-4, 0], "leave": 1, "motion": {"kind": "orbit", "period": 20}},
        {"count": 12, "center": [4, 2], "enter": 0.5, "leave": 1.6},
    ],
    "facilities": {
        "count": 3,
        "max_share": 0.5,
        "max_speed": 3,
        "min_separation": 1,
        "start": [[-5, 1], [-3, 0], [5, 3]],
    },
    "failures": [{"facility": 1, "at": 1.2}],
}
LLOYD = np.array([20.0, 1, 0, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("mode", [None, "rgb_array"])
def test_gymnasium_s_check_passes(mode):
    env = gymnasium.make("simtrack/Coverage-v0", scenario=SCENE, render_mode=mode).unwrapped
    check_env(env)
    assert env.render() is None if mode is None else len(np.unique(env.render())) > 20


@pytest.mark.parametrize("overrides", [{}, {"sensing.range": 5}])
def test_pettingzoo_s_checks_pass(overrides):
    parallel_api_test(ParallelCoverageEnv(SCENE, overrides=overrides), num_cycles=30)
    parallel_seed_test(lambda: ParallelCoverageEnv(SCENE, overrides=overrides), num_cycles=5)
    env = ParallelCoverageEnv(SCENE, overrides=overrides)
    state_test(parallel_to_aec(env), env, num_cycles=25)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_run_the_single_one_s_episodes_on_distinct_seeds(mode):
    short = {"time.duration": 0.2}
    envs = gymnasium.make_vec("simtrack/Coverage-v0", 2, mode, scenario=SCENE, overrides=short)

    def seeds():
        return [simulation.scene.seed for simulation in envs.get_attr("simulation")]

    with closing(envs):
        envs.reset()
        drawn = seeds()
        envs.reset(seed=7)
        actions = np.ones((2, 3, 2), np.float32)
        _, (observations, rewards, _, over, info), _ = (envs.step(actions) for _ in range(3))
        assert len({*drawn, *seeds(), 7, 8}) == 6 and over.all()
    for index in range(2):
        alone = CoverageEnv(SCENE, overrides=short)
        alone.reset(seed=7 + index)
        _, (observation, reward, _, _, last) = (alone.step(actions[index]) for _ in range(2))
        assert (observation == observations[index]).all() and reward == rewards[index]
        assert last["summary"]["cost"] == info["summary"]["cost"][index]


def test_the_state_is_what_perfect_sensors_would_observe():
    poor = ParallelCoverageEnv(SCENE, overrides={"sensing.range": 2, "sensing.noise": 0.5})
    perfect, still = CoverageEnv(SCENE), np.zeros((3, 2))
    poor.reset(seed=1), perfect.reset(seed=1)
    for _ in range(14):
        observations = poor.step(dict(zip(poor.agents, still, strict=True)))[0]
        assert (poor.state() == perfect.step(still)[0].ravel()).all()
        assert (poor.state() != np.ravel(list(observations.values()))).any()


def test_copies_of_a_new_environment_draw_episodes_of_their_own():
    for env in (CoverageEnv(SCENE), ParallelCoverageEnv(SCENE)):
        copies = [deepcopy(env) for _ in range(3)]
        for each in copies:
            each.reset()
        assert len({each.unwrapped.simulation.scene.seed for each in copies}) == 3


def test_the_picture_is_of_the_state_that_was_observed(monkeypatch):
    monkeypatch.setattr("simtrack.view.renderer.FrameRenderer.render", lambda self, frame: frame)
    env = CoverageEnv(SCENE, overrides={"time.duration": 0.3}, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(3):
        info = env.step(np.ones((3, 2)))[-1]
        assert (env.render().t, env.render().metrics.cost) == pytest.approx((info["t"], info["cost"]))


def test_a_policy_gives_the_same_run_as_a_controller_and_the_rewards_are_its_costs():
    env, rewards, over = CoverageEnv(SCENE), [], False
    observation, _ = env.reset(seed=4)
    while not over:
        assert observation in env.observation_space
        observation, reward, _, over, info = env.step(learn_policy.action(LLOYD, observation))
        rewards.append(reward)
    overrides = {"seed": 4, "controller.options.gains": LLOYD}
    run = simtrack.simulate(SCENE, overrides=overrides, controller=learn_policy.Linear)
    assert_allclose(rewards, -run.metrics.cost.fillna(0)[1:] / (25 * 0.1 * 3) ** 2, atol=1e-9)
    assert info["summary"]["cost"] == pytest.approx(run.summary["cost"])
    assert not observation[1].any()


def test_a_policy_object_learns_of_a_failure():
    speeds = {"facilities.max_speed": [3, 1, 2]}
    made = learn_policy.Linear(simtrack.Simulation(SCENE, overrides=speeds).setup, LLOYD)
    options = speeds | {"controller.options.gains": LLOYD}
    of_class = simtrack.simulate(SCENE, overrides=options, controller=learn_policy.Linear).summary["cost"]
    assert simtrack.simulate(SCENE, overrides=speeds, controller=made).summary["cost"] == of_class


def test_the_first_features_are_the_offset_and_the_velocity_of_the_nearest_points():
    env = CoverageEnv(SCENE)
    observation, seen = env.reset(seed=0)[0], env.simulation.observe()
    own = np.linalg.norm(seen.points[:, None] - seen.facilities, axis=2).argmin(axis=1) == 0
    assert_allclose(7.5 * observation[0, :2], seen.points[own].mean(axis=0) - seen.facilities[0], atol=1e-5)
    assert_allclose(3 * observation[0, 2:4], seen.velocities[own].mean(axis=0), atol=1e-5)


def test_an_agent_observes_nothing_beyond_its_range():
    def first(overrides):
        return ParallelCoverageEnv(SCENE, overrides={"sensing.range": 5} | overrides).reset(seed=0)[0]

    near, far = first({}), first({"demand.1.enter": 0, "facilities.start.2": [4, 4]})
    assert (near["facility_0"] == far["facility_0"]).all() and (near["facility_2"] != far["facility_2"]).any()


def test_an_agent_observes_nothing_behind_a_wall():
    wall = {"sensing.line_of_sight": True, "obstacles": [{"polygon": [[1, -20], [2, -20], [2, 20], [1, 20]]}]}

    def first(overrides):
        return ParallelCoverageEnv(SCENE, overrides=wall | overrides).reset(seed=0)[0]

    near, far = (
        first({}),
        first({"demand.1.enter": 0, "demand.1.center": [9, 2], "facilities.start.2": [4, 4]}),
    )
    assert (near["facility_0"] == far["facility_0"]).all() and (near["facility_2"] != far["facility_2"]).any()


def test_the_example_learns_to_beat_standing_still():
    gains = learn_policy.learn(generations=2, population=12)
    assert learn_policy.cost(gains, 100) < 0.5 * learn_policy.cost(0 * gains, 100)


def test_a_fleet_with_no_top_speed_and_a_missing_extra_are_named():
    with pytest.raises(simtrack.InputError, match="max_speed"):
        CoverageEnv(SCENE, overrides={"facilities.max_speed": None})
    code = "import sys, simtrack; sys.modules['gymnasium'] = None; e = simtrack.envs; e.Policy; e.CoverageEnv"
    assert (
        "needs the extra rl"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_a_policy_may_have_features_of_its_own():
    class Mine(simtrack.envs.Policy):
        def _features(self, observation):
            return observation[:, :2]

        def act(self, observation):
            return self._features(observation)

    assert simtrack.simulate(SCENE, controller=Mine).summary["path_length"] > 0

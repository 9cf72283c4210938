"""Learn a linear policy by the cross-entropy method, with NumPy alone. It needs the extra `rl`."""

import numpy as np

import simtrack
from simtrack.envs import CoverageEnv, Policy

SCENARIO = {
    "time": {"duration": 6, "dt": 0.2},
    "demand": [
        {"count": 40, "center": [-6, 0], "motion": {"kind": "orbit", "period": 25}},
        {"count": 40, "center": [4, 3], "motion": {"kind": "constant", "velocity": [0.3, -1.2]}},
    ],
    "facilities": {"count": 3, "max_speed": 2.5, "min_separation": 0.5, "start": [[-5, 1], [0, 0], [4, 1]]},
}
# The observation begins with this many vectors in the plane. The policy adds them up, with a gain for each.
VECTORS = 8


def action(gains, observation):
    return np.clip(gains @ observation[:, : 2 * VECTORS].reshape(-1, VECTORS, 2), -1, 1)


def total_reward(env, gains, seed):
    observation, _ = env.reset(seed=seed)
    total, over = 0.0, False
    while not over:
        observation, reward, _, over, _ = env.step(action(gains, observation))
        total += reward
    return total


def learn(generations=8, population=24):
    env, random = CoverageEnv(SCENARIO), np.random.default_rng(0)
    mean, spread = np.zeros(VECTORS), np.full(VECTORS, 2.0)
    for generation in range(generations):
        candidates = random.normal(mean, spread, (population, VECTORS))
        rewards = [total_reward(env, gains, generation) for gains in candidates]
        best = candidates[np.argsort(rewards)[-population // 4 :]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.3
    return mean


class Linear(Policy):
    """In a study: { kind = "learn_policy.py:Linear", options = { gains = [...] } }."""

    def __init__(self, setup, gains):
        super().__init__(setup)
        self.gains = np.array(gains)

    def act(self, observation):
        return action(self.gains, observation)


def cost(gains, seed):
    """The mean cost of a whole run."""
    overrides = {"seed": seed, "controller.options.gains": gains}
    return simtrack.simulate(SCENARIO, overrides=overrides, controller=Linear).summary["cost"]


if __name__ == "__main__":
    gains = learn()
    print("gains", gains.round(2).tolist())
    for name, each in (("standing still", 0 * gains), ("learned", gains)):
        print(f"{name}: cost {np.mean([cost(each, seed) for seed in range(100, 105)]):.2f} on 5 new seeds")

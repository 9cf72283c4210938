"""The PettingZoo environment: each facility is an agent, with only its own row of the observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from simtrack.base.errors import InputError
from simtrack.envs.episode import RENDER_MODES, Episodes


class ParallelCoverageEnv(ParallelEnv):
    """All agents get the same reward. One that has failed stays in the episode, and observes zeros."""

    metadata = {"name": "simtrack_coverage_v0", "render_modes": RENDER_MODES, "render_fps": 25}  # noqa: RUF012

    def __init__(
        self, scenario: Any, *, overrides: Mapping[str, Any] | None = None, render_mode: str | None = None
    ) -> None:
        self._episodes = Episodes(scenario, overrides, render_mode, local=True)
        self.simulation, self.render_mode = self._episodes.simulation, render_mode
        self.possible_agents = [f"facility_{index}" for index in range(self._episodes.count)]
        self.agents: list[str] = []
        self._spaces = {agent: self._episodes.spaces() for agent in self.possible_agents}
        rows = self._episodes.spaces(self._episodes.count)[0]
        self.state_space = Box(rows.low.ravel(), rows.high.ravel())
        # Made by the first reset, so that copies of a new environment do not draw the same episodes.
        self._random: np.random.Generator | None = None

    def observation_space(self, agent: str) -> Box:
        return self._spaces[agent][0]

    def action_space(self, agent: str) -> Box:
        return self._spaces[agent][1]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        if seed is not None or self._random is None:
            self._random = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        rows = self._episodes.reset(seed, self._random)
        return dict(zip(self.agents, rows, strict=True)), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        agents = self.possible_agents
        if missing := [agent for agent in agents if agent not in actions]:
            raise InputError(f"there is no action for {missing[0]}")
        rows, reward, over, info = self._episodes.step([actions[agent] for agent in agents])
        self.agents = [] if over else self.agents
        observations = dict(zip(agents, rows, strict=True))
        rewards, terminated, truncated = (dict.fromkeys(agents, each) for each in (reward, False, over))
        return observations, rewards, terminated, truncated, {agent: dict(info) for agent in agents}

    def state(self) -> np.ndarray:
        """For a central critic: the agents' rows end to end, as if each sensed everything exactly."""
        return self._episodes.rows(truly=True).ravel()

    def render(self) -> Any:
        return self._episodes.render()

"""The Gymnasium environment: one agent steers the whole fleet."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from simtrack.envs.episode import RENDER_MODES, Episodes


class CoverageEnv(gymnasium.Env):
    """An observation is (M, F) and an action (M, d). The reward is minus the judge's cost, without units."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 25}  # noqa: RUF012

    def __init__(
        self, scenario: Any, *, overrides: Mapping[str, Any] | None = None, render_mode: str | None = None
    ) -> None:
        self._episodes = Episodes(scenario, overrides, render_mode, local=False)
        self.simulation, self.render_mode = self._episodes.simulation, render_mode
        self.observation_space, self.action_space = self._episodes.spaces(self._episodes.count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.reset(seed, self.np_random), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observation, reward, over, info = self._episodes.step(action)
        return observation, reward, False, over, info

    def render(self) -> Any:
        return self._episodes.render()

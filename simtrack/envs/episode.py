"""What the two environments share: a simulation seen as observations, actions and rewards."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from simtrack.base.arrays import Flags, Floats
from simtrack.base.choices import one_of
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.distributed.controller import LocalController
from simtrack.envs.features import BOUND, UNIT_TICKS, Features, feature_count, top_speeds
from simtrack.envs.policy import as_velocity
from simtrack.model.control import Setup
from simtrack.model.frame import Demand
from simtrack.model.vehicle import State
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.simulation.controllers import working_setup
from simtrack.simulation.loop import Loop
from simtrack.simulation.simulation import Simulation

RENDER_MODES = ["rgb_array"]
_PICTURE_SIZE = (960, 540)


class Agent(LocalController):
    """Stands in for a robot whose velocity is always given."""


class Steered(Simulation):
    """A simulation that can also be stepped and read with no frame, no copies and no second check."""

    def steer(self, velocity: Floats) -> str:
        """As `step`, for a `velocity` that is checked and is the run's to keep. Gives the tick's status."""
        self._require_running()
        self._note_steering()
        self._tick(velocity, "none")
        return self._loop().status

    def known(self, truly: bool) -> tuple[Loop, State, Demand]:
        """The run, with the fleet and the demand as they are sensed, or as they `truly` are."""
        with self._closing_on_failure():
            loop = self._loop()
            return (
                (loop, loop.plant.state, loop.demand()) if truly else (loop, loop.plant.sensed, loop.sense())
            )


class Episodes:
    """Runs of one scenario. With `local`, each facility's action is filtered by what it senses alone."""

    def __init__(
        self, scenario: Any, overrides: Mapping[str, Any] | None, render_mode: str | None, local: bool
    ) -> None:
        self.render_mode = None if render_mode is None else one_of("render_mode", render_mode, RENDER_MODES)
        loaded = load_scenario(scenario, overrides or {})
        if loaded.unknown:  # an agent has no belief unless one is asked for, whatever the unused controller
            loaded = loaded.with_overrides({"sensing.belief": loaded.belief(None)})
        prepared = prepare(loaded)
        for doubt in prepared.warnings:
            warnings.warn(doubt, SimtrackWarning, stacklevel=3)
        # The controller never acts. A local one gives each robot its own safety filter.
        local = local and not prepared.setup.senses_all
        self.simulation = Steered(prepared, controller=Agent if local else None)
        scene = self.simulation.scene
        if not scene.duration:
            raise InputError("an environment needs time.duration above 0")
        self.count, self._dimension = scene.count, scene.dimension
        self._speeds = top_speeds(self.simulation.setup, scene.count)
        power = self.simulation.setup.cost.power
        self._cost_unit = (UNIT_TICKS * scene.dt * float(self._speeds.mean())) ** power
        self._velocity = np.zeros((self.count, self._dimension))
        self._last_frame: Any = None
        self._renderer: Any = None
        self._features: dict[bool, tuple[Setup, Flags, Features]] = {}

    def spaces(self, *rows: int) -> tuple[Box, Box]:
        """The spaces of observations and of actions, for one facility or with `rows` for the fleet."""
        observations = Box(-BOUND, BOUND, (*rows, feature_count(self._dimension)), np.float32)
        return observations, Box(-1.0, 1.0, (*rows, self._dimension), np.float32)

    def reset(self, seed: int | None, random: np.random.Generator) -> np.ndarray:
        """Start the run of `seed`, or of a seed drawn from `random`. Gives the first observation."""
        self.simulation.reset(int(random.integers(2**31)) if seed is None else seed)
        self._velocity, self._renderer = 0 * self._velocity, None
        return self.rows()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, dict[str, Any]]:
        """The observation and the reward after one tick, whether time is up, and the info dict."""
        simulation = self.simulation
        self._velocity = as_velocity(action, self._speeds, self._dimension)
        status = simulation.steer(self._velocity)
        observation, cost = self.rows(), simulation.cost
        info: dict[str, Any] = {"t": simulation.t, "cost": cost, "status": status}
        if over := simulation.t >= simulation.scene.duration:
            self._last_frame = simulation.step(0 * self._velocity)
            info["summary"] = {
                name: value for name, value in simulation.summary.items() if name != "step_seconds"
            }
        return observation, 0.0 if isnan(cost) else -cost / self._cost_unit, over, info

    def render(self) -> np.ndarray | None:
        """A picture of the state that was last observed, (height, width, 3)."""
        if self.render_mode is None:
            return None
        from simtrack.view.renderer import FrameRenderer

        self._renderer = self._renderer or FrameRenderer(self.simulation.scene, size=_PICTURE_SIZE)
        if self.simulation.done:
            return self._renderer.render(self._last_frame)
        # A frame is made by the step that starts from it, so a copy takes that step.
        return self._renderer.render(deepcopy(self.simulation).step(self._velocity))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_renderer": None}

    def rows(self, truly: bool = False) -> np.ndarray:
        """(M, F): the observation, or if `truly` the same with no noise and no limit to what is sensed."""
        loop, fleet, demand = self.simulation.known(truly)
        setup, failed = loop.setup, loop.plant.failed
        known = self._features.get(truly)
        if known is None or known[0] is not setup or known[1] is not failed:
            working = working_setup(setup, failed, fleet.positions)
            working = replace(working, sensing_range=inf, sensing_sight=False) if truly else working
            count = int((~failed).sum()) or self.count
            known = self._features[truly] = setup, failed, Features(working, count)
        assert demand.velocities is not None
        features, points = known[2], (demand.positions, demand.velocities, demand.weights)
        if not np.count_nonzero(failed):
            return features.rows(loop.t, loop.scene.dt, fleet, *points)
        rows = np.zeros((self.count, feature_count(self._dimension)), np.float32)
        if not failed.all():
            rows[~failed] = features.rows(loop.t, loop.scene.dt, fleet.among(~failed), *points)
        return rows

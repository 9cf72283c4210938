"""Environments for reinforcement learning, and the way back from a learned policy to a controller.

The two environments need the extra `rl`. `Policy` does not. With the extra, importing this package registers
`CoverageEnv` with Gymnasium.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from simtrack.envs.policy import Policy

if TYPE_CHECKING:
    from simtrack.envs.central import CoverageEnv
    from simtrack.envs.parallel import ParallelCoverageEnv

__all__ = ["CoverageEnv", "ParallelCoverageEnv", "Policy"]

_HOMES = {"CoverageEnv": "central", "ParallelCoverageEnv": "parallel"}

if find_spec("gymnasium"):
    import gymnasium

    gymnasium.register("simtrack/Coverage-v0", "simtrack.envs:CoverageEnv")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simtrack.envs' has no attribute {name!r}")
    try:
        return getattr(import_module(f"simtrack.envs.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        if error.name not in ("gymnasium", "pettingzoo"):
            raise
        raise ImportError(f"{name} needs the extra rl; pip install 'simtrack[rl]' adds it") from None

"""Environments for reinforcement learning, and the way back from a learned policy to a controller.

The two environments need the extra `rl`. `Policy` does not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simtrack.envs.policy import Policy

if TYPE_CHECKING:
    from simtrack.envs.central import CoverageEnv
    from simtrack.envs.parallel import ParallelCoverageEnv

__all__ = ["CoverageEnv", "ParallelCoverageEnv", "Policy"]

_HOMES = {"CoverageEnv": "central", "ParallelCoverageEnv": "parallel"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simtrack.envs' has no attribute {name!r}")
    try:
        return getattr(import_module(f"simtrack.envs.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        if error.name not in ("gymnasium", "pettingzoo"):
            raise
        raise ImportError(f"{name} needs the extra rl; pip install 'simtrack[rl]' adds it") from None

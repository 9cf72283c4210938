"""Random numbers. Each use has a stream of its own, so that no use disturbs another."""

from enum import IntEnum

import numpy as np


class Use(IntEnum):
    """The numbers are part of what a seed means: changing one changes every run."""

    PLACES = 1
    MOTION = 2
    NOISE = 3
    DROPOUT = 4
    VALUE_NOISE = 5
    TYPICAL_PLACES = 20
    POSITION_NOISE = 30
    DRIFT = 31
    MESSAGE_LOSS = 40
    TASKS = 70


def stream(seed: int, use: Use, *indices: int) -> np.random.Generator:
    """The generator for one use, and within it for one group or one of its motions."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(use), *indices)))

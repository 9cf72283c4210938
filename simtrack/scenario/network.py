"""The [network] table."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simtrack.base.errors import InputError
from simtrack.methods import CONTROLLERS
from simtrack.model.control import Setup
from simtrack.model.frame import Scene
from simtrack.world.section import Amount, Count, Flag, Length, Seconds, Section

MAX_ROUNDS = 1000


class NetworkTable(Section):
    range: Length | None = None
    loss: Annotated[Amount, Field(le=1)] = 0.0
    latency: Seconds = 0.0
    rounds: Annotated[Count, Field(le=MAX_ROUNDS)] = 1
    keep_connected: Flag = False

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.keep_connected and self.range is None:
            raise ValueError("keep_connected needs a range")
        return self


def check_radio_range(setup: Setup, scene: Scene) -> None:
    """Refuse to keep a fleet connected if its vehicles cannot come close enough."""
    if not setup.keep_connected or scene.count == 1:
        return
    from simtrack.distributed.links import stray_room

    least = 4 * stray_room(setup, scene.count, scene.dimension, scene.dt) + np.max(setup.min_separation or 0)
    if setup.radio_range <= least:
        raise InputError(
            f"network.range = {setup.radio_range:g} is too short to keep connected: with their separation, "
            f"the vehicles need more than {least:.4g}"
        )


def network_warnings(network: NetworkTable, kind: str) -> Iterator[str]:
    """The keys of the radio that a central controller does not use."""
    if not CONTROLLERS[kind].local:
        for key in network.model_dump(exclude_defaults=True, include={"loss", "latency", "rounds"}):
            yield f'network.{key} has no effect with kind = "{kind}", which is central'

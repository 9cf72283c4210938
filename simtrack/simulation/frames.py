"""Putting a frame together from the judge's verdict and the controller's command."""

from math import nan
from typing import Any

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.model.control import Command
from simtrack.model.frame import Fleet, Metrics
from simtrack.simulation.judge import Verdict

_OF_THE_COMMAND = "free_energy", "beta", "lyapunov", "minimum_distance", "clf_slack", "active_barriers"


def fleet_of(
    positions: Floats, velocities: Floats, headings: Floats, failed: Flags, command: Command, verdict: Verdict
) -> Fleet:
    """What the controller does not define is NaN."""
    vectors = _defined(command, np.full(positions.shape, nan), "feedforward", "targets")
    numbers = _defined(
        command, np.full(len(positions), nan), "soft_loads", "prices", "springs", "safety_change"
    )
    return Fleet(
        positions=positions,
        velocities=velocities,
        loads=verdict.loads,
        min_loads=verdict.bounds.lower.copy(),  # the judge keeps its own for later ticks
        max_loads=verdict.bounds.upper.copy(),
        headings=headings,
        failed=failed,
        **vectors,
        **numbers,
    )


def metrics_of(
    command: Command,
    verdict: Verdict,
    soft_violation: float,
    spacing: tuple[float, float],
    seconds: float,
    **more: float,
) -> Metrics:
    """`spacing` is the separation and the clearance. `more` are further fields of `Metrics`."""
    for name in _OF_THE_COMMAND:
        if (value := getattr(command, name)) is not None:
            more[name] = value
    return Metrics(
        cost=verdict.cost,
        covered=verdict.covered,
        soft_violation=soft_violation,
        load_violation=verdict.violation,
        overload=verdict.overload,
        unreachable=verdict.unreachable,
        separation=spacing[0],
        clearance=spacing[1],
        status=command.status,
        step_seconds=seconds,
        **more,
    )


def _defined(command: Command, blank: Any, *names: str) -> dict[str, Any]:
    return {name: blank if (value := getattr(command, name)) is None else value for name in names}

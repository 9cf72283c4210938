"""Putting a frame together from the judge's verdict and the controller's command."""

from math import nan

import numpy as np

from simtrack.base.arrays import Flags, Floats
from simtrack.model.control import Command
from simtrack.model.frame import Fleet, Metrics
from simtrack.simulation.judge import Verdict


def fleet_of(
    positions: Floats, velocities: Floats, headings: Floats, failed: Flags, command: Command, verdict: Verdict
) -> Fleet:
    """What the controller does not define is NaN."""
    blank = np.full(len(positions), nan)
    return Fleet(
        positions=positions,
        velocities=velocities,
        feedforward=np.full(positions.shape, nan) if command.feedforward is None else command.feedforward,
        loads=verdict.loads,
        soft_loads=blank if command.soft_loads is None else command.soft_loads,
        prices=blank if command.prices is None else command.prices,
        min_loads=verdict.bounds.lower,
        max_loads=verdict.bounds.upper,
        headings=headings,
        failed=failed,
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
    return Metrics(
        cost=verdict.cost,
        covered=verdict.covered,
        free_energy=nan if command.free_energy is None else command.free_energy,
        beta=nan if command.beta is None else command.beta,
        lyapunov=nan if command.lyapunov is None else command.lyapunov,
        soft_violation=soft_violation,
        load_violation=verdict.violation,
        overload=verdict.overload,
        separation=spacing[0],
        clearance=spacing[1],
        status=command.status,
        step_seconds=seconds,
        **more,
    )

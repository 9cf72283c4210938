"""Descent to a minimum of the free energy at one β: the tracker's step with no motion, taken whole.

Each solver is a generator that yields its work after each step, so that a caller can count it and stop it.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.energy.curvature import curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import TOLERANCE, Priced, solve_prices
from simtrack.placement.idle import rescue_targets
from simtrack.placement.path_steps import wall_shifts

T = TypeVar("T")
# Each yield is the work of one step, in units of one point against one facility: a nanosecond or two.
Work: TypeAlias = Generator[float, None, T]

# Lower than the tracker's, since here a step that does not pay is taken back.
_EIGENVALUE_FLOOR = 0.02
_STEP_OVERHEAD = 100_000
# The line search tries this many lengths, each this share of the last.
_MOST_TRIALS, _SHRINK = 8, 0.4


@dataclass(frozen=True, eq=False, slots=True)
class Layout:
    """Locations (M, d) with their prices (M,), their mean `cost`, and the `score` that is being minimised."""

    locations: Floats
    prices: Floats
    cost: float
    score: float
    converged: bool


def settle(
    energy: FreeEnergy,
    locations: Floats,
    prices: Floats,
    beta: float,
    tolerance: float,
    most_steps: int = 60,
) -> Work[Layout]:
    """Step until the free energy is within `tolerance` × cost of a minimum. The score is the free energy."""
    problem = energy.problem
    # A residual r in the loads moves the free energy by about r².
    precision = min(max(np.sqrt(tolerance) / 30, 1e-10), 1e-3)
    current, converged = solve_prices(energy, locations, prices, beta, precision), False
    pass_work = (2 * len(problem.points) * min(problem.count, 12) + 3000) * (1 if energy.on_kernel else 10)
    if problem.cost.paths is not None:
        pass_work += int(problem.cost.paths.work(len(problem.points), problem.count))
    for _ in range(most_steps):
        passes, moments = energy.passes, current.moments
        if (shifts := wall_shifts(problem, moments)) is not None:
            moments = moments.shifted(shifts)
        curved = curvature(moments, _EIGENVALUE_FLOOR, fixed=problem.fixed)
        step = -curved.error.reshape(locations.shape)
        if shifts is not None:
            step = np.where(shifts.any(axis=1, keepdims=True), moments.to_centres, step)
        excess = -float(moments.gradient @ step.ravel()) / 2  # above the minimum, by Newton's estimate
        scale = abs(moments.cost) + 1e-3 / beta
        idle, targets = rescue_targets(problem, moments)
        step[idle] = targets - moments.locations[idle]
        near = excess <= tolerance * scale
        if near and not curved.saddle and not len(idle):
            converged = True
            break
        price_step = curved.price_rates(step)
        # Close to the minimum the fall is lost in rounding, and a Newton step needs no check.
        noise = 1e-11 * (scale + 1 / beta)
        allowance = -noise if near else noise if excess < noise else 0.0
        trial = _backtrack(energy, current, step, price_step, precision, allowance)
        yield _STEP_OVERHEAD + (energy.passes - passes) * pass_work
        if trial is None:
            converged = excess <= max(tolerance, 1e-6) * scale
            break
        # At high β the points' own grain makes shallow saddles without end.
        converged = curved.saddle and current.free_energy - trial.free_energy < tolerance * scale
        current = trial
        if converged:
            break
    moments = current.moments
    feasible = current.residual <= max(precision, 3 * TOLERANCE)
    return Layout(
        moments.locations, moments.prices, moments.cost, current.free_energy, converged and feasible
    )


def finish(work: Work[T], told: Callable[[float], None] = lambda spent: None) -> T:
    """Do all of `work` at once. After each step, `told` is given the work so far."""
    spent = 0.0
    while True:
        try:
            spent += next(work)
        except StopIteration as stop:
            return stop.value
        told(spent)


def moved_prices(prices: Floats, change: Floats) -> Floats:
    """Prices after a predicted change. One that would change sign stops at zero, where its limit lets go."""
    moved = prices + change
    moved[moved * prices < 0] = 0
    return moved


def _backtrack(
    energy: FreeEnergy,
    current: Priced,
    step: Floats,
    price_step: Floats,
    precision: float,
    allowance: float,
) -> Priced | None:
    """The first of ever shorter steps that raises the free energy by less than `allowance`, if any."""
    moments = current.moments
    ceiling = current.free_energy + allowance
    for attempt in range(_MOST_TRIALS):
        length = _SHRINK**attempt
        prices = moved_prices(moments.prices, length * price_step)
        locations = moments.locations + length * step
        trial = solve_prices(energy, locations, prices, moments.beta, precision, ceiling=ceiling)
        if trial.free_energy < ceiling:
            return trial
    return None

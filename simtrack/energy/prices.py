"""The prices that hold the fractional loads within their limits.

They maximise the concave dual  G(λ) − Σ_j (C_j max(λ_j, 0) + L_j min(λ_j, 0)),  whose maximum is the least
free energy for the given locations, less log M / β.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from simtrack.base.arrays import Floats, any_of
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.energy.price_step import bounded_step, residual_and_rent, step_error, usable_prices

# As a share of the total load.
TOLERANCE = 3e-7
# A step that is proved to leave a smaller error than this needs no pass to confirm it.
PROVED_TOLERANCE = 3 * TOLERANCE
# The first trust radius, in 1/β: the distance over which a softmax is roughly linear.
_FIRST_RADIUS = 8.0
_MOST_PASSES = 50
_COOLING = 4.0
# After a step whose error is bounded by this, the next one can usually be proved.
_NEXT_PROVED = 1e-3


@dataclass(eq=False, slots=True)
class Priced:
    """The state at some locations once the prices are solved. `residual` is a share of the total load.

    `in_one_step` says that the guess was within one proved step of the answer.
    """

    moments: Moments
    free_energy: float
    residual: float
    in_one_step: bool = False


def solve_prices(
    energy: FreeEnergy,
    locations: Floats,
    prices: Floats,
    beta: float,
    tolerance: float = TOLERANCE,
    full: bool = True,
    ceiling: float = math.inf,
) -> Priced:
    """Solve from the guess `prices`. Limits that cannot be met leave a residual above `tolerance`.

    The dual only rises, so a caller that wants a free energy below `ceiling` is answered once it is passed.
    """
    best = _ascend(energy, locations, prices, beta, tolerance, full, ceiling)
    return best if best.free_energy >= ceiling else _completed(energy, best, tolerance, full)


def track_prices(energy: FreeEnergy, locations: Floats, prices: Floats, beta: float, near: bool) -> Priced:
    """As `solve_prices`, but the last step is taken by Taylor's series where that is proved to be enough.

    If the guess is expected to be `near`, the first pass is a full one, and may then be the only one.
    """
    best = _ascend(energy, locations, prices, beta, TOLERANCE, True, near=near, proving=True)
    return _completed(energy, best, PROVED_TOLERANCE, True)


def _completed(energy: FreeEnergy, best: Priced, tolerance: float, full: bool) -> Priced:
    """`best`, solved again from a low β if it stalled, and from a full pass if that is wanted."""
    locations, beta = best.moments.locations, best.moments.beta
    if best.residual > max(tolerance, TOLERANCE):
        # At high β the dual is nearly a polyhedron. Its smooth versions lead to the right face.
        levels = math.ceil(math.log(max(beta * abs(best.moments.cost), 1.0), _COOLING))
        prices = np.zeros(len(locations))
        for level in range(levels, 0, -1):
            prices = _ascend(energy, locations, prices, beta / _COOLING**level, 1e-6, False).moments.prices
        again = _ascend(energy, locations, prices, beta, tolerance, full)
        best = min(best, again, key=lambda priced: priced.residual)
    if full and not best.moments.full:
        return _priced(energy, energy.evaluate(locations, best.moments.prices, beta))[0]
    return best


def _ascend(
    energy: FreeEnergy,
    locations: Floats,
    prices: Floats,
    beta: float,
    tolerance: float,
    full: bool,
    ceiling: float = math.inf,
    near: bool = False,
    proving: bool = False,
) -> Priced:
    """Newton's method, damped by residual / radius so that steps stay bounded where S is singular.

    `proving` and `near` are for `track_prices`.
    """
    limits = energy.problem.bounds.lower, energy.problem.bounds.upper
    prices = usable_prices(np.array(prices, float), *limits)
    expect_done = near or tolerance > 1e-5 or not any_of(prices)
    current, rent, total = _priced(energy, energy.evaluate(locations, prices, beta, full and expect_done))
    radius, before, in_one_step = _FIRST_RADIUS / (beta * total), 0.0, True
    for step in range(_MOST_PASSES):
        if current.residual <= tolerance or current.free_energy >= ceiling:
            break
        moments = current.moments
        damping = current.residual * total, radius, 1e-13 * beta * total**2
        prices, rise = bounded_step(moments.hessian, moments.loads, moments.prices, *limits, *damping)
        # The pass that is expected to be the last is a full one. A step divides the residual by about as
        # much as the one before it did, or more; the first squares it.
        fall = current.residual / before / 3 if before else len(prices) * current.residual / 2
        last, before = full and fall * current.residual < tolerance, current.residual
        if proving:
            error = _step_error(energy, moments, prices) / total
            in_one_step = step == 0 and error < PROVED_TOLERANCE
            if moments.full and error < PROVED_TOLERANCE:
                stepped = _priced(energy, moments.repriced(prices))[0]
                if stepped.residual + error <= PROVED_TOLERANCE:
                    return Priced(stepped.moments, stepped.free_energy, stepped.residual, in_one_step)
            last = last or error < _NEXT_PROVED
        trial, trial_rent, _ = _priced(energy, energy.evaluate(locations, prices, beta, last))
        promised, gained = rise - (trial_rent - rent), trial.free_energy - current.free_energy
        if promised > 1e-12 * (abs(moments.value) + 1 / beta):
            success = gained / promised
        else:  # the gain is lost in rounding, but the loads still tell
            success = float(trial.residual <= current.residual * (1 + 1e-9))
        if success > 0.05:
            radius *= 4 if success > 0.6 else 1
            current, rent = trial, trial_rent
        else:
            radius = min(radius, np.abs(prices - moments.prices).max()) / 4
            if radius == 0:
                break
    return replace(current, in_one_step=in_one_step) if proving else current


def _step_error(energy: FreeEnergy, moments: Moments, prices: Floats) -> float:
    """A bound on how far the loads at `prices` are from their linear prediction."""
    problem = energy.problem
    if problem.has_matrix:
        return math.inf
    most = 1.0 if problem.consumption is None else float(problem.consumption.max())
    return step_error(moments.hessian, prices - moments.prices, moments.beta * most)


def _priced(energy: FreeEnergy, moments: Moments) -> tuple[Priced, float, float]:
    bounds, loads = energy.problem.bounds, moments.loads
    residual, rent = residual_and_rent(loads, moments.prices, bounds.lower, bounds.upper)
    total = 1.0 if energy.problem.consumption is None else float(loads.sum()) or 1.0
    free_energy = moments.value - rent + math.log(len(loads)) / moments.beta
    return Priced(moments, free_energy, residual / total), rent, total

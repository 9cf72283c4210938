"""One damped Newton step on the dual, compiled. The dual has a kink at each zero price."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled, inlined
from simtrack.base.vectors import eliminate

# Newton's own step is tried first, with this share of the damping. It is kept if it is this much shorter
# than the trust radius.
_LIGHT_DAMPING, _WELL_WITHIN = 0.01, 8


@compiled
def usable_prices(prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """`prices`, but zero for each one whose limit is not there."""
    usable = np.empty(len(prices))
    for j in range(len(prices)):
        usable[j] = prices[j] if (upper[j] < np.inf if prices[j] > 0 else lower[j] != 0) else 0.0
    return usable


@compiled
def residual_and_rent(loads: Floats, prices: Floats, lower: Floats, upper: Floats) -> tuple[float, float]:
    """The loads' largest error for their prices, and the rent Σ (C max(λ, 0) + L min(λ, 0))."""
    residual, rent = 0.0, 0.0
    for j in range(len(prices)):
        if prices[j] == 0:
            residual = max(residual, loads[j] - upper[j], lower[j] - loads[j])
        else:
            limit = upper[j] if prices[j] > 0 else lower[j]
            residual = max(residual, abs(loads[j] - limit))
            rent += prices[j] * limit
    return residual, rent


@compiled
def step_error(hessian: Floats, change: Floats, sharpness: float) -> float:
    """A bound on the loads' departure from a straight line when the prices move by `change`, Δ.

    With `sharpness` b = β max c, the softmax gives |load_j″| ≤ b Σ_k |S_jk| (Δ_k − Δ_j)², and along the step
    each S_jk grows at a rate of at most g = 2 b (max Δ − min Δ).
    """
    bend, least, most = 0.0, np.inf, -np.inf
    for j in range(len(change)):
        total = 0.0
        for k in range(len(change)):
            total += abs(hessian[j, k]) * (change[k] - change[j]) ** 2
        bend, least, most = max(bend, total), min(least, change[j]), max(most, change[j])
    growth = 2 * sharpness * (most - least)
    # ∫ (1 − t) exp(g t) dt over the step is at most exp(g / 2) / 2 while g ≤ 2.
    return sharpness * bend * np.exp(growth / 2) / 2 if growth <= 2 else np.inf


@compiled
def bounded_step(
    hessian: Floats, loads: Floats, prices: Floats, lower: Floats, upper: Floats, miss: float, radius: float,
    least_damping: float,
) -> tuple[Floats, float]:  # fmt: skip
    """Nearly Newton's own step if that stays within `radius`, and otherwise one damped by miss / radius."""
    for share in (_LIGHT_DAMPING, 1.0):
        damping = max(share * miss / radius, least_damping)
        new, rise = _newton_step(hessian, loads, prices, lower, upper, damping)
        longest = 0.0
        for j in range(len(prices)):
            longest = max(longest, abs(new[j] - prices[j]))
        if longest <= radius / _WELL_WITHIN:
            break
    return new, rise


@inlined
def _newton_step(
    hessian: Floats, loads: Floats, prices: Floats, lower: Floats, upper: Floats, damping: float
) -> tuple[Floats, float]:
    """The prices that maximise loads·Δ − ½ Δᵀ (S + damping I) Δ − rent, and the rise in G that S predicts.

    An active-set method: solve on the prices that have a side, stop where one would cross zero, and give a
    side to those whose load then lies outside its limits. The model rises at every move, so it cannot cycle.
    """
    count = len(prices)
    new, side, predicted, active = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.int64),
    )
    for j in range(count):
        new[j], side[j] = prices[j], np.sign(prices[j])
    settled = True
    for attempt in range(10 * count + 10):
        size, added = 0, False
        for j in range(count):
            fall = damping * (new[j] - prices[j])
            for k in range(count if attempt else 0):
                fall -= hessian[j, k] * (new[k] - prices[k])
            predicted[j] = loads[j] - fall
            if settled and side[j] == 0 and max(predicted[j] - upper[j], lower[j] - predicted[j]) > 1e-15:
                side[j], added = (1.0 if predicted[j] > upper[j] else -1.0), True
            if side[j] != 0:
                active[size] = j
                size += 1
        if size == 0 and not settled:
            settled = True
            continue
        if size == 0 or (settled and attempt > 0 and not added):
            break
        system, change = np.empty((size, size)), np.empty((size, 1))
        for a in range(size):
            j = active[a]
            change[a, 0] = predicted[j] - (upper[j] if side[j] > 0 else lower[j])
            for b in range(size):
                system[a, b] = -hessian[j, active[b]]
            system[a, a] += damping
        eliminate(system, change)
        length = 1.0
        for a in range(size):
            if side[active[a]] * change[a, 0] < 0:
                length = min(length, -new[active[a]] / change[a, 0])
        for a in range(size):
            j = active[a]
            if side[j] * change[a, 0] < 0 and -new[j] / change[a, 0] <= length * (1 + 1e-12):
                new[j], side[j] = 0.0, 0.0
            else:
                new[j] += length * change[a, 0]
        settled = length == 1.0
    rise = 0.0
    for j in range(count):
        fall = 0.0
        for k in range(count):
            fall -= hessian[j, k] * (new[k] - prices[k])
        rise += (loads[j] - fall / 2) * (new[j] - prices[j])
    return new, rise

"""One damped Newton step on the dual, compiled. The dual has a kink at each zero price."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled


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
    bend = 0.0
    for j in range(len(change)):
        total = 0.0
        for k in range(len(change)):
            total += abs(hessian[j, k]) * (change[k] - change[j]) ** 2
        bend = max(bend, total)
    growth = 2 * sharpness * (change.max() - change.min())
    # ∫ (1 − t) exp(g t) dt over the step is at most exp(g / 2) / 2 while g ≤ 2.
    return sharpness * bend * np.exp(growth / 2) / 2 if growth <= 2 else np.inf


@compiled
def newton_step(
    matrix: Floats, loads: Floats, prices: Floats, lower: Floats, upper: Floats, damping: float
) -> tuple[Floats, float]:
    """The prices that maximise loads·Δ − ½ Δᵀ (S + damping I) Δ − rent, and the rise in G that S predicts.

    An active-set method: solve on the prices that have a side, stop where one would cross zero, and give a
    side to those whose load then lies outside its limits. The model rises at every move, so it cannot cycle.
    """
    count = len(prices)
    new, side = prices.copy(), np.sign(prices)
    predicted, active = np.empty(count), np.empty(count, np.int64)
    settled = True
    for attempt in range(10 * count + 10):
        size, added = 0, False
        for j in range(count):
            fall = damping * (new[j] - prices[j])
            for k in range(count if attempt else 0):
                fall += matrix[j, k] * (new[k] - prices[k])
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
        system, change = np.empty((size, size)), np.empty(size)
        for a in range(size):
            j = active[a]
            change[a] = predicted[j] - (upper[j] if side[j] > 0 else lower[j])
            for b in range(size):
                system[a, b] = matrix[j, active[b]]
            system[a, a] += damping
        _solve_in_place(system, change)
        length = 1.0
        for a in range(size):
            if side[active[a]] * change[a] < 0:
                length = min(length, -new[active[a]] / change[a])
        for a in range(size):
            j = active[a]
            if side[j] * change[a] < 0 and -new[j] / change[a] <= length * (1 + 1e-12):
                new[j], side[j] = 0.0, 0.0
            else:
                new[j] += length * change[a]
        settled = length == 1.0
    rise = 0.0
    for j in range(count):
        fall = 0.0
        for k in range(count):
            fall += matrix[j, k] * (new[k] - prices[k])
        rise += (loads[j] - fall / 2) * (new[j] - prices[j])
    return new, rise


@compiled
def _solve_in_place(system: Floats, right: Floats) -> None:
    """Elimination without pivoting, which a diagonally dominant matrix allows. It skips the many zeros."""
    size = len(right)
    for a in range(size):
        for b in range(a + 1, size):
            if system[a, b] != 0:
                factor = system[a, b] / system[a, a]
                right[b] -= factor * right[a]
                target, source = system[b, b:], system[a, b:]
                for c in range(len(target)):
                    target[c] -= factor * source[c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            right[a] -= system[a, b] * right[b]
        right[a] /= system[a, a]

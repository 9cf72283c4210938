"""The compiled steps on a fleet's paths. A path is (K, M, d): M facilities at K knots after the start."""

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.base.compiled import compiled, inlined
from simtrack.base.vectors import distance

_MOST_ITERATIONS = 80
_PENALTY = 0.3
_RELAXATION = 1.6
# ADMM stops when no step is further than this share of the slow speed from its copy.
_TOLERANCE = 0.05
_SEPARATION_SWEEPS = 12


@compiled
def best_paths(
    start: Floats, guess: Floats, spans: Floats, pulls: Floats, centres: Floats,
    travel_prices: Floats, speeds: Floats, slow_speed: float,
) -> Floats:  # fmt: skip
    """Each facility's path that minimises Σ_k pulls_k |y_k − centres_k|² + travel_prices_k travel(s_k).

    The step s_k = y_k − y_(k−1) takes `spans[k]` seconds, at no more than the facility's speed. `pulls` and
    `travel_prices` are (K, M).
    ADMM alternates a tridiagonal solve for y with shrinking and clipping each step.
    """
    knots, count, dimension = guess.shape
    paths = np.empty((knots, count, dimension))
    steps, duals, y = np.empty((knots, dimension)), np.empty((knots, dimension)), np.empty((knots, dimension))
    rho, pivots, wanted = np.zeros(knots + 1), np.empty(knots), np.empty(dimension)
    for j in range(count):
        # A step moves every later knot, so its penalty follows their pull.
        later, elapsed, whole = 0.0, 0.0, 0.0
        for k in range(knots):
            elapsed, whole = elapsed + spans[k], whole + pulls[k, j]
        for k in range(knots - 1, -1, -1):
            later += pulls[k, j]
            rho[k] = _PENALTY * (later + 1e-6 * whole) * elapsed / spans[k]
            elapsed -= spans[k]
        for k in range(knots):
            pivots[k] = 2 * pulls[k, j] + rho[k] + rho[k + 1] - (rho[k] ** 2 / pivots[k - 1] if k else 0.0)
            for a in range(dimension):
                step = guess[k, j, a] - (guess[k - 1, j, a] if k else start[j, a])
                steps[k, a], duals[k, a] = (step if whole else 0.0), 0.0
        for _ in range(_MOST_ITERATIONS if whole else 0):  # with no pull, the facility stays
            for a in range(dimension):
                for k in range(knots):
                    side = 2 * pulls[k, j] * (centres[k, j, a] - start[j, a])
                    side += rho[k] * (steps[k, a] - duals[k, a])
                    if k + 1 < knots:
                        side -= rho[k + 1] * (steps[k + 1, a] - duals[k + 1, a])
                    y[k, a] = (side + (rho[k] * y[k - 1, a] if k else 0.0)) / pivots[k]
                for k in range(knots - 2, -1, -1):
                    y[k, a] += rho[k + 1] / pivots[k] * y[k + 1, a]
            worst = 0.0
            for k in range(knots):
                size = 0.0
                for a in range(dimension):
                    step = y[k, a] - (y[k - 1, a] if k else 0.0)
                    wanted[a] = _RELAXATION * step + (1 - _RELAXATION) * steps[k, a] + duals[k, a]
                    size += wanted[a] ** 2
                size, shrink, slow = np.sqrt(size), travel_prices[k, j] / rho[k], slow_speed * spans[k]
                length = min(max(size - shrink, size * slow / (slow + shrink)), speeds[j] * spans[k])
                for a in range(dimension):
                    step = wanted[a] * length / size if size > 0 else 0.0
                    change = abs(step - steps[k, a]) + abs(wanted[a] - step - duals[k, a])
                    worst = max(worst, change / slow)
                    steps[k, a], duals[k, a] = step, wanted[a] - step
            if worst < _TOLERANCE:
                break
        for k in range(knots):
            for a in range(dimension):
                paths[k, j, a] = steps[k, a] + (paths[k - 1, j, a] if k else start[j, a])
    return paths


@compiled
def travel_cost(
    start: Floats, paths: Floats, spans: Floats, travel_prices: Floats, slow_speed: float
) -> float:
    """Σ price × travel. A step's travel is its length, rounded off below the `slow_speed` (Huber's loss)."""
    total = 0.0
    for k in range(len(paths)):
        for j in range(len(start)):
            length, slow = distance(paths[k, j], paths[k - 1, j] if k else start[j]), slow_speed * spans[k]
            total += travel_prices[k, j] * (length - slow / 2 if length > slow else length**2 / (2 * slow))
    return total


@compiled
def separated(start: Floats, layouts: Floats, masses: Floats, separations: Floats) -> tuple[Floats, bool]:
    """Each of `layouts` (K, M, d) pushed apart, and whether any moved. `masses` (K, M) resist the push."""
    layouts, moved = layouts.copy(), False
    for k in range(len(layouts)):
        moved |= _separate(start, layouts[k], masses[k], separations)
    return layouts, moved


@compiled
def followed(
    start: Floats, paths: Floats, spans: Floats, masses: Floats, separations: Floats, speeds: Floats,
    turn_rates: Floats, accelerations: Floats, headings: Floats, velocities: Floats,
) -> Floats:  # fmt: skip
    """Where a fleet gets to that heads for each knot in turn, within its limits and separations."""
    paths, headings, velocities = paths.copy(), headings.copy(), velocities.copy()
    reach = np.empty(len(start))
    for k in range(len(paths)):
        before, layout = paths[k - 1] if k else start, paths[k]
        for j in range(len(start)):
            reach[j] = speeds[j] * spans[k]
            if np.isfinite(turn_rates[j]) and distance(layout[j], before[j]) > 0:
                course = np.arctan2(layout[j, 1] - before[j, 1], layout[j, 0] - before[j, 0])
                off = 0.0 if np.isnan(headings[j]) else (course - headings[j] + np.pi) % (2 * np.pi) - np.pi
                turn = min(abs(off), turn_rates[j] * spans[k])
                headings[j] = course - np.sign(off) * (abs(off) - turn)
                # Headway is the cosine of the angle still to turn, and none while that is over a right angle.
                headway = np.sin(min(abs(off), np.pi / 2)) - np.sin(min(abs(off) - turn, np.pi / 2))
                moving = spans[k] - (turn - headway) / turn_rates[j]
                reach[j] = speeds[j] * moving if moving > 1e-9 * spans[k] else 0.0
            if np.isfinite(accelerations[j]):
                most = _run_up(before[j], layout[j], velocities[j], speeds[j], accelerations[j], spans[k])
                reach[j] = min(reach[j], most)
        _within_reach(before, layout, reach)
        if _separate(start, layout, masses[k], separations):
            _within_reach(before, layout, reach)
    return paths


@inlined
def _run_up(
    start: Floats, goal: Floats, velocity: Floats, top: float, acceleration: float, span: float
) -> float:
    """How far toward `goal` a facility gets in `span` seconds. Its `velocity` becomes that at the end."""
    length, along = distance(goal, start) + 1e-300, 0.0
    for a in range(len(start)):
        along += velocity[a] * (goal[a] - start[a]) / length
    speed = min(along + acceleration * span, top)
    reach = max(speed * span - (speed - along) ** 2 / (2 * acceleration), 0.0)
    for a in range(len(start)):
        velocity[a] = (goal[a] - start[a]) / length * (speed if length > reach else length / span)
    return reach


@inlined
def _within_reach(before: Floats, layout: Floats, reach: Floats) -> None:
    for j in range(len(layout)):
        length = distance(layout[j], before[j])
        if length > reach[j]:
            for a in range(layout.shape[1]):
                layout[j, a] = before[j, a] + (layout[j, a] - before[j, a]) * reach[j] / length


@compiled
def _separate(start: Floats, layout: Floats, masses: Floats, separations: Floats) -> bool:
    """Push close pairs apart in place, and say whether there were any. On a line they keep their order."""
    count, dimension = layout.shape
    for sweep in range(_SEPARATION_SWEEPS * (count if dimension == 1 else 1)):
        crowded = False
        for i in range(count):
            for j in range(i):
                least = max(separations[i], separations[j])
                if least == 0 or (dimension > 1 and abs(layout[i, 0] - layout[j, 0]) >= least):
                    continue
                gap = distance(layout[i], layout[j])
                pair = layout if dimension > 1 and gap > 0 else start
                size = distance(pair[i], pair[j])
                if dimension == 1:
                    gap = (layout[i, 0] - layout[j, 0]) * np.sign(start[i, 0] - start[j, 0])
                if gap < least * (1 - 1e-3) and size > 0:
                    crowded = True
                    share = (masses[j] + 1e-300) / (masses[i] + masses[j] + 2e-300)
                    for a in range(dimension):
                        push = (least - gap) * (pair[i, a] - pair[j, a]) / size
                        layout[i, a] += share * push
                        layout[j, a] -= (1 - share) * push
        if not crowded:
            return sweep > 0
    return True

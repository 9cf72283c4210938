"""A few weighted points that stand in for many."""

from dataclasses import replace

import numpy as np

from simtrack.model.arrays import Floats, Integers
from simtrack.model.placement import Problem


def coarsened(problem: Problem, most: int) -> Problem:
    """At most `most` cells, each at the centre of its points' weight and with their whole load.

    The widest cells are halved first. That ranks placements far more steadily than a random sample does.
    """
    points, weights = problem.points, problem.weights
    if len(points) <= most:
        return problem
    cells, count = np.zeros(len(points), np.int64), 1
    while count < most:
        centres = _means(points, weights, cells, count)
        offsets = points - centres[cells]
        scatter = _sums(offsets**2, weights, cells, count)
        widths = scatter.max(axis=1)
        widest = np.argsort(-widths, kind="stable")[: min(count // 2 + 1, most - count)]
        widest = widest[widths[widest] > 1e-20 * widths[widest[0]]]
        new_cell = np.arange(count)
        new_cell[widest] = count + np.arange(len(widest))
        beyond = offsets[np.arange(len(points)), scatter.argmax(axis=1)[cells]] > 0
        cells = np.where(beyond, new_cell[cells], cells)
        filled = np.bincount(cells) > 0
        if filled.sum() == count:
            cells = (filled.cumsum() - 1)[cells]
            break
        cells, count = (filled.cumsum() - 1)[cells], int(filled.sum())
    return merged(problem, cells, count)


def merged(problem: Problem, cells: Integers, count: int) -> Problem:
    """One point for each of `count` cells. Weights must be above 0."""
    weights, consumption = problem.weights, problem.consumption
    if consumption is not None:
        means = _means(consumption.reshape(len(weights), -1), weights, cells, count)
        consumption = means.reshape(count, *consumption.shape[1:])
    points = _means(problem.points, weights, cells, count)
    return replace(
        problem, points=points, weights=np.bincount(cells, weights, count), consumption=consumption
    )


def _sums(values: Floats, weights: Floats, cells: Integers, count: int) -> Floats:
    return np.column_stack([np.bincount(cells, weights * column, count) for column in values.T])


def _means(values: Floats, weights: Floats, cells: Integers, count: int) -> Floats:
    return _sums(values, weights, cells, count) / np.bincount(cells, weights, count)[:, None]

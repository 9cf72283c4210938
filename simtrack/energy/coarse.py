"""Merging many points into a few weighted ones, by splitting cells at their centroids."""

from dataclasses import replace

import numpy as np

from simtrack.base.arrays import Integers, means, totals, weighted_sums
from simtrack.model.placement import Problem


def coarsened(problem: Problem, most: int) -> Problem:
    """At most `most` points. They rank placements far more steadily than a random sample does."""
    return problem if len(problem.points) <= most else merged(problem, cells_of(problem, most))


def cells_of(problem: Problem, most: int) -> Integers:
    """Each point's cell, of at most `most`. The widest cells are halved first. Weights must be above 0."""
    points, weights = problem.points, problem.weights
    cells, count, rows = np.zeros(len(points), np.int64), 1, np.arange(len(points))
    while count < most:
        offsets = points - means(cells, points, weights).take(cells, axis=0)
        scatter = weighted_sums(cells, offsets**2, weights)
        widths = scatter.max(axis=1)
        widest = np.argsort(-widths, kind="stable")[: min(count // 2 + 1, most - count)]
        widest = widest[widths[widest] > 1e-20 * widths[widest[0]]]
        halves = np.arange(count).repeat(2).reshape(count, 2)
        halves[widest, 1] = count + np.arange(len(widest))
        beyond = offsets.take(rows * points.shape[1] + scatter.argmax(axis=1)[cells]) > 0
        cells = halves.take(2 * cells + beyond)
        filled = np.bincount(cells) > 0
        cells, last, count = (filled.cumsum() - 1)[cells], count, int(filled.sum())
        if count == last:
            break
    return cells


def merged(problem: Problem, cells: Integers) -> Problem:
    """One point for each cell, at the centre of its weight and with its whole load."""
    weights, consumption = problem.weights, problem.consumption
    if consumption is not None:
        columns = means(cells, consumption.reshape(len(weights), -1), weights)
        consumption = columns.reshape(-1, *consumption.shape[1:])
    points = means(cells, problem.points, weights)
    return replace(problem, points=points, weights=totals(cells, weights), consumption=consumption)

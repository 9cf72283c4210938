"""Steps to the centres of cells when distance goes round walls. Pieces are as in `lloyd`."""

from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, Integers, lengths, totals
from simtrack.base.compiled import compiled
from simtrack.costs.path import PathCost, along
from simtrack.energy.moments import Moments
from simtrack.energy.numpy_reference import assignment
from simtrack.geometry.paths import Paths, Ways
from simtrack.model.placement import Problem
from simtrack.placement.idle import IDLE_SHARE

# A point or a corner nearer than this share of the typical distance acts as if it were that far.
_KINK = 0.1
# A step that does not pay is shortened by this factor.
_SHRINK = 0.35
# As shares of the typical distance: the longest step that is taken on trust, and the shortest that is taken.
_TRUSTED, _NO_STEP = 0.05, 1e-7
# A step is near a wall if it is over this share of the way to one. The true centre then takes so many steps,
# and leaves out the points that the facility serves less of than this share of the most.
_NEAR_A_WALL, _STEPS, _LEAST_SERVED = 0.5, 5, 0.02


def path_centres(
    cost: PathCost, points: Floats, locations: Floats, where: Integers, served: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Each facility's place after so many `steps` toward its centre, and its stiffness.

    `points`, `where` and `served` have a row for each piece. Newton's step is taken only if it pays. If not,
    the nearest corner is tried, since the best place is often right on one, and then a shorter step.
    """
    count, paths = len(locations), cost.paths
    places = paths.reached(locations)[0]
    distances = (ways := cost.ways(points, places, where)).lengths
    typical = np.sqrt(served @ distances**2 / (served.sum() or 1.0)) or 1.0

    def measured(ways: Ways, rows: Any, places: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """From the ways of some pieces: each facility's cost, stiffness and `_moves`, and their images."""
        distances, legs, leaving = map(np.ascontiguousarray, ways[:3])
        own = np.ascontiguousarray(where[rows])
        paid = served[rows] * cost.at(cost.in_units(distances**2, count, own))
        nearest = cost.in_units(np.maximum(distances, _KINK * typical) ** 2, count, own)
        pulls = served[rows] * cost.in_units(cost.slope(nearest), count, own)
        moves = _moves(distances, legs, leaving, pulls, own, count, _KINK * typical)
        moves[lengths(moves) < _NO_STEP * typical] = 0
        return (
            totals(own, paid, count),
            totals(own, pulls, count),
            moves,
            places[own] + (distances * leaving).T,
        )

    paid, stiffness, moves, images = measured(ways, slice(None), places)
    to_corner, shortened = np.zeros((2, count), bool)
    for _ in range(steps):
        # A short step that keeps well off the corners needs no check, and is the last.
        newton, corner = lengths(moves).T
        if (
            last := ~shortened & (newton < _TRUSTED * typical) & ((corner == 0) | (newton < _KINK * corner))
        ).any():
            last &= paths.walls.graph.clear(places, places + moves[:, 0])
            places[last], moves[last] = places[last] + moves[last, 0], 0
        step = np.where(to_corner[:, None], moves[:, 1], moves[:, 0])
        if not (going := lengths(step) > 0).any():
            break
        trial, rows = stepped(paths, places, step, points, images, where), np.flatnonzero(going[where])
        after, _, onward, moved = measured(cost.ways(points[rows], trial, where[rows]), rows, trial)
        better = going & (after < paid)
        moves *= np.where(to_corner[:, None], [1, 0], [_SHRINK, 1])[..., None]
        newton, corner = lengths(moves).T
        to_corner, shortened = ~better & (corner > 0) & (_SHRINK * corner < newton), ~better
        places[better], moves[better], paid[better] = trial[better], onward[better], after[better]
        images[rows[better[where[rows]]]] = moved[better[where[rows]]]
    return places, stiffness


def wall_shifts(problem: Problem, moments: Moments) -> Floats | None:
    """From the centres that `moments` give to the true ones, (M, d); 0 where a step keeps clear of walls.

    Distance round walls has a kink at each corner, and jumps across a wall, so Newton's step fails there.
    """
    if problem.cost.paths is None:
        return None
    cost, places = along(problem.cost.smoothed(moments.beta), problem.cost.paths), moments.locations
    near = lengths(moments.to_centres) > _NEAR_A_WALL * cost.paths.walls.boundary.nearest(places)[2]
    near[: problem.fixed] = False
    if not (near := near & (moments.masses > IDLE_SHARE)).any():
        return None
    served = problem.weights[:, None] * assignment(problem, places, moments.prices, moments.beta) * near
    who, where = np.nonzero(served > _LEAST_SERVED * served.max(axis=0))
    centres = path_centres(cost, problem.points[who], places, where, served[who, where], _STEPS)[0]
    return near[:, None] * (centres - places - moments.to_centres)


def stepped(
    paths: Paths, places: Floats, steps: Floats, points: Floats, images: Floats, where: Integers
) -> Floats:
    """The free `places` after their `steps`. A step that meets a wall follows a way round it instead.

    That is the way to the point whose image, as its facility `where` sees it, is nearest to the step's end.
    """
    ends = places + steps
    for j in np.flatnonzero(~paths.walls.graph.clear(places, ends)):
        own = np.flatnonzero(where == j)
        guide = own[lengths(images[own] - ends[j]).argmin()]
        ends[j] = paths.toward(places[j], points[guide], float(lengths(steps[j])))
    return ends


@compiled
def _moves(
    distances: Floats, legs: Floats, leaving: Floats, pulls: Floats, where: Integers, count: int, kink: float
) -> Floats:
    """(M, 2, 2): the step to the least Σ pull × distance², and that to the nearest corner of any way.

    Across its first leg, a way curves by distance / leg.
    """
    sums, moves, nearest = np.zeros((count, 5)), np.zeros((count, 2, 2)), np.full(count, np.inf)
    for piece, j in enumerate(where):
        pull, x, y = pulls[piece], leaving[0, piece], leaving[1, piece]
        if legs[piece] < min(distances[piece], nearest[j]):
            nearest[j], moves[j, 1, 0], moves[j, 1, 1] = legs[piece], legs[piece] * x, legs[piece] * y
        across = pull * max(distances[piece] / max(legs[piece], kink) - 1, 0.0)
        sums[j, 0] += pull * distances[piece] * x
        sums[j, 1] += pull * distances[piece] * y
        sums[j, 2] += pull + across * y * y
        sums[j, 3] -= across * x * y
        sums[j, 4] += pull + across * x * x
    for j in range(count):
        x, y, xx, xy, yy = sums[j, 0], sums[j, 1], sums[j, 2], sums[j, 3], sums[j, 4]
        determinant = xx * yy - xy * xy
        if determinant > 0:
            moves[j, 0, 0], moves[j, 0, 1] = (yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant
    return moves

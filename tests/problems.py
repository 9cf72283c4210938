"""Random problems that several test files share."""

import numpy as np
from scipy import optimize, sparse

from simtrack.costs import SQUARED_DISTANCE
from simtrack.model.limits import Limits
from simtrack.model.placement import Problem


def blobs(rng, count, groups=5, dimension=2, spread=1.0):
    centres = rng.uniform(-6, 6, (groups, dimension))
    return centres[rng.integers(groups, size=count)] + spread * rng.normal(size=(count, dimension))


def random_problem(seed, points=300, count=5, dimension=2, cost=SQUARED_DISTANCE, kind="weighted"):
    """A problem whose limits bind, and locations for it. `kind` is equal, weighted, vector or matrix."""
    rng = np.random.default_rng(seed)
    x = blobs(rng, points, dimension=dimension)
    weights = np.ones(points) if kind == "equal" else rng.uniform(0.2, 2, points)
    weights /= weights.sum()
    shapes = {"vector": points, "matrix": (points, count)}
    consumption = rng.uniform(0.5, 1.5, shapes[kind]) if kind in shapes else None
    total = 1.0 if consumption is None else np.mean(weights @ consumption)
    limits = Limits(min_load=0.8 * total / count, max_load=rng.uniform(1.05, 1.3, count) * total / count)
    locations = x[rng.choice(points, count)] + 0.3 * rng.normal(size=(count, dimension))
    return Problem(x, weights, consumption, limits.loads(count, 1.0), cost), locations


def cheapest_by_highs(problem, locations, whole=False):
    """The least cost of an assignment within the limits, by SciPy; None if there is none."""
    points, count = len(problem.points), problem.count
    costs = problem.weights[:, None] * problem.cost.value(problem.points, locations)
    once = sparse.kron(sparse.eye(points), np.ones((1, count)))
    loads = sparse.kron(np.ones((1, points)), sparse.eye(count)).multiply(problem.sizes().ravel() * points)
    rows = [(once, 1, 1), (loads, problem.bounds.lower * points, problem.bounds.upper * points)]
    result = optimize.milp(
        costs.ravel() * points,
        integrality=whole,
        bounds=(0, 1),
        constraints=rows,
        options={"mip_rel_gap": 1e-9},
    )
    return None if result.x is None else result.fun / points

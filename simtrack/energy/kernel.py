"""The pass over the demand, compiled. `numpy_reference.py` states the same sums plainly.

Points come in tiles of near neighbours. A tile meets only the few facilities that can matter to it, and
every inner loop runs along the tile, in SIMD lanes. Nothing of size N × M is ever stored.
"""

import numpy as np

from simtrack.energy.compiled import compiled, inlined
from simtrack.energy.moments import GRADIENT, MASS, PULL, RATE
from simtrack.model.arrays import Floats, Integers
from simtrack.model.cost import ROUNDING

TILE = 64
# The rows of a tile; the coordinates follow, then the velocities if there are any.
WEIGHT, CONSUMPTION, POSITION = range(3)
# A facility whose score is this many 1/β above the best gets under 1e-11 of a point, and is left out.
CUTOFF = 25.0


@compiled
def sweep(
    tiles: Floats, boxes: Floats, locations: Floats, prices: Floats, beta: float, squared: bool,
    sums: Floats, hessian: Floats,
) -> tuple[float, float, int]:  # fmt: skip
    """Add the tiles' part to `sums` and `hessian`; give their G, their cost, and the facilities they met."""
    count, dimension = locations.shape
    full = hessian.shape[1] > count
    moving = full and tiles.shape[1] > POSITION + dimension
    near, scores = np.empty(count, np.int64), np.empty(count)
    costs, parts = np.empty((count, TILE)), np.empty((count, TILE))
    # A feature is ∂ℓ_ij/∂λ_j or a coordinate of ∂ℓ_ij/∂y_j: `plain`, times P, and times w P.
    features = np.empty((3, count * (dimension + 1), TILE))
    columns, owners = np.empty(count * (dimension + 1), np.int64), np.empty(count * (dimension + 1), np.int64)
    scratch = np.empty((count + 2, TILE))
    value, cost, met = 0.0, 0.0, 0
    for index in range(len(tiles)):
        tile = tiles[index]
        size = _near_facilities(boxes[index], locations, prices, beta, squared, near, scores)
        value += _assign(tile, locations, prices, beta, squared, near, size, costs, parts, scratch)
        cost += _first_sums(
            tile, locations, squared, near, size, costs, parts, features, columns, owners, sums, full
        )
        used = size * (dimension + 1) if full else size
        if size > 1:
            _covariances(features, columns, owners, used, beta, hessian)
        if len(hessian) > count:
            _own_curvature(tile, dimension, squared, near, size, costs, parts, features, hessian)
        if moving:
            _rates(
                tile, locations, beta, squared, size, costs, parts, features, columns, owners, scratch, sums
            )
        met += size
    for row in range(len(hessian)):
        for column in range(row):
            hessian[row, column] = hessian[column, row]
    return value, cost, met


@inlined
def _near_facilities(
    box: Floats, locations: Floats, prices: Floats, beta: float, squared: bool, near: Integers, scores: Floats
) -> int:
    """List the facilities that come within the cutoff of the best anywhere in the tile's box."""
    count, dimension = locations.shape
    best, radius = 0, 0.0
    for axis in range(dimension):
        radius += box[1, POSITION + axis] ** 2
    for j in range(count):
        cost = 0.0 if squared else (ROUNDING / beta) ** 2
        for axis in range(dimension):
            cost += (locations[j, axis] - box[0, POSITION + axis]) ** 2
        scores[j] = (cost if squared else np.sqrt(cost)) + prices[j] * box[0, CONSUMPTION]
        if scores[j] < scores[best]:
            best = j
    size = 0
    for j in range(count):
        swing = abs(prices[j] - prices[best]) * box[1, CONSUMPTION]
        if squared:  # the difference of two squared distances is linear across the box
            for axis in range(dimension):
                swing += 2 * abs(locations[j, axis] - locations[best, axis]) * box[1, POSITION + axis]
        else:
            swing += 2 * np.sqrt(radius)
        if j == best or scores[j] - scores[best] - swing < CUTOFF / beta:
            near[size] = j
            size += 1
    return size


@inlined
def _assign(
    tile: Floats, locations: Floats, prices: Floats, beta: float, squared: bool, near: Integers, size: int,
    costs: Floats, parts: Floats, scratch: Floats,
) -> float:  # fmt: skip
    """Fill `costs` with d and `parts` with P; give the tile's part of G."""
    for i in range(TILE):
        scratch[0, i], scratch[1, i] = np.inf, 0.0  # the least score, and the sum of the exponentials
    for k in range(size):
        price = prices[near[k]]
        for i in range(TILE):
            costs[k, i] = 0.0 if squared else (ROUNDING / beta) ** 2
        for axis in range(locations.shape[1]):
            place = locations[near[k], axis]
            for i in range(TILE):
                costs[k, i] += (place - tile[POSITION + axis, i]) ** 2
        if not squared:
            for i in range(TILE):
                costs[k, i] = np.sqrt(costs[k, i])
        for i in range(TILE):
            parts[k, i] = costs[k, i] + price * tile[CONSUMPTION, i]
            scratch[0, i] = parts[k, i] if parts[k, i] < scratch[0, i] else scratch[0, i]
    for k in range(size):
        for i in range(TILE):
            parts[k, i] = _exp_of_minus(beta * (parts[k, i] - scratch[0, i]))
            scratch[1, i] += parts[k, i]
    least, product, unequal = 0.0, 1.0, 0.0
    for i in range(TILE):
        least += tile[WEIGHT, i] * scratch[0, i]
        product *= scratch[1, i] if tile[WEIGHT, i] > 0 else 1.0
        unequal += tile[WEIGHT, i] * abs(tile[WEIGHT, i] - tile[WEIGHT, 0])
    logs = tile[WEIGHT, 0] * np.log(product)  # equal weights need one logarithm for the whole tile
    if unequal > 0:
        logs = 0.0
        for i in range(TILE):
            logs += tile[WEIGHT, i] * np.log(scratch[1, i])
    for i in range(TILE):
        scratch[1, i] = 1 / scratch[1, i]
    for k in range(size):
        for i in range(TILE):
            parts[k, i] *= scratch[1, i]
    return least - logs / beta


@inlined
def _exp_of_minus(x: float) -> float:
    """exp(−x) to 1e-13 as a Taylor series squared seven times; libm's exp does not run in SIMD lanes."""
    z = (x if x < CUTOFF else CUTOFF) * (-1 / 128)
    tail = 1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (1 / 362880))))
    y = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * tail))))
    for _ in range(7):
        y *= y
    return y if x < CUTOFF else 0.0


@inlined
def _first_sums(
    tile: Floats, locations: Floats, squared: bool, near: Integers, size: int, costs: Floats, parts: Floats,
    features: Floats, columns: Integers, owners: Integers, sums: Floats, full: bool,
) -> float:  # fmt: skip
    """Fill the features and add loads, masses and gradients; turn `costs` into s; give the tile's cost."""
    count, dimension = locations.shape
    cost = 0.0
    for k in range(size):
        j = near[k]
        columns[k], owners[k] = j, k
        mass, load, stiffness = 0.0, 0.0, 0.0
        for i in range(TILE):
            served = tile[WEIGHT, i] * parts[k, i]
            mass += served
            load += served * tile[CONSUMPTION, i]
            cost += served * costs[k, i]
            costs[k, i] = 2.0 if squared else 1 / costs[k, i]
            stiffness += served * costs[k, i]
        for i in range(TILE):
            features[0, k, i] = tile[CONSUMPTION, i]
            features[1, k, i] = tile[CONSUMPTION, i] * parts[k, i]
            features[2, k, i] = tile[CONSUMPTION, i] * parts[k, i] * tile[WEIGHT, i]
        sums[GRADIENT, j] += load
        sums[MASS, j] += mass
        sums[PULL, j] += stiffness
        for axis in range(dimension if full else 0):
            a = size + k * dimension + axis
            columns[a], owners[a] = count + j * dimension + axis, k
            place, gradient = locations[j, axis], 0.0
            for i in range(TILE):
                slope = costs[k, i] * (place - tile[POSITION + axis, i])
                weighted = slope * parts[k, i] * tile[WEIGHT, i]
                features[0, a, i], features[1, a, i], features[2, a, i] = slope, slope * parts[k, i], weighted
                gradient += weighted
            sums[GRADIENT, columns[a]] += gradient
    return cost


@inlined
def _covariances(
    features: Floats, columns: Integers, owners: Integers, used: int, beta: float, hessian: Floats
) -> None:
    """Add −β cov of every two features to the Hessian's upper triangle."""
    for a in range(used):
        if columns[a] >= len(hessian):
            break
        for b in range(a, used):
            total = 0.0
            if owners[a] == owners[b]:
                for i in range(TILE):
                    total += features[2, a, i] * (features[1, b, i] - features[0, b, i])
            else:
                for i in range(TILE):
                    total += features[2, a, i] * features[1, b, i]
            hessian[columns[a], columns[b]] += beta * total


@inlined
def _own_curvature(
    tile: Floats, dimension: int, squared: bool, near: Integers, size: int, slopes: Floats, parts: Floats,
    features: Floats, hessian: Floats,
) -> None:  # fmt: skip
    """Add Σ w P ∂²d/∂y², which is s I for squared distance and s (I − ∇d ∇dᵀ) for plain."""
    for k in range(size):
        corner, first = len(near) + near[k] * dimension, size + k * dimension
        stiffness = 0.0
        for i in range(TILE):
            stiffness += tile[WEIGHT, i] * parts[k, i] * slopes[k, i]
        for a in range(dimension):
            hessian[corner + a, corner + a] += stiffness
            for b in range(a, 0 if squared else dimension):
                total = 0.0
                for i in range(TILE):
                    total += slopes[k, i] * features[2, first + a, i] * features[0, first + b, i]
                hessian[corner + a, corner + b] -= total


@inlined
def _rates(
    tile: Floats, locations: Floats, beta: float, squared: bool, size: int, slopes: Floats, parts: Floats,
    features: Floats, columns: Integers, owners: Integers, scratch: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Add G_λt, G_yt and the momentum. `scratch` takes ∂ℓ/∂t = −∇d·κ for each facility, then its mean."""
    dimension = locations.shape[1]
    velocity = POSITION + dimension
    for i in range(TILE):
        scratch[size, i] = 0.0
    for k in range(size):
        for i in range(TILE):
            scratch[k, i] = 0.0
        for axis in range(dimension):
            a = size + k * dimension + axis
            momentum = 0.0
            for i in range(TILE):
                scratch[k, i] -= features[0, a, i] * tile[velocity + axis, i]
                momentum += tile[WEIGHT, i] * parts[k, i] * slopes[k, i] * tile[velocity + axis, i]
            sums[PULL, columns[a]] += momentum
            sums[RATE, columns[a]] -= momentum
        for i in range(TILE):
            scratch[size, i] += parts[k, i] * scratch[k, i]
    for a in range(size * (dimension + 1)):
        k, total = owners[a], 0.0
        for i in range(TILE):
            total += features[2, a, i] * (scratch[k, i] - scratch[size, i])
        total *= beta
        if a >= size and not squared:
            for i in range(TILE):
                total += features[2, a, i] * slopes[k, i] * scratch[k, i]
        sums[RATE, columns[a]] -= total

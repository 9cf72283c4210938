"""The pass over the demand, compiled. `numpy_reference.py` states the same sums plainly.

Points come in tiles of near neighbours. A tile meets only the few facilities that can matter to it, and
every inner loop runs along the tile, in SIMD lanes. Nothing of size N × M is ever stored.

Every cost here has ∂d/∂y = s (y − x) and ∂²d/∂y² = s I + b ∇d ∇dᵀ, for a slope s and a bend b.
Round walls that holds for the points' `images`, of which each facility has a tile of its own.
"""

import numpy as np

from simtrack.base.arrays import Floats, Integers
from simtrack.base.compiled import compiled, inlined
from simtrack.costs.radial import COVERAGE, PLAIN, SQUARED, Profile
from simtrack.energy import tiles
from simtrack.energy.images import TURNING
from simtrack.energy.moments import GRADIENT, GROWTH, MASS, PULL, RATE
from simtrack.energy.tiles import CONSUMPTION, TILE, TOTALS, WEIGHT, WEIGHT_RATE

# The tables of one number for each near facility and point: d, P, s and b.
COST, SHARE, SLOPE, BEND = range(4)
# A feature is ∂ℓ_ij/∂λ_j or a coordinate of ∂ℓ_ij/∂y_j. It is kept times P − 1, times P, and times w P.
SHORT, SHARED, WEIGHTED = range(3)
# A facility whose score is this many 1/β above the best gets under 1e-11 of a point, which counts as none.
MOST_CUTOFF = 25.0
# The covariances are summed for this many features of each of two facilities at once: all, in the plane.
_BLOCK = 3
# Facilities are ruled out for this many tiles at once, and then for each.
_GROUP = 16


@compiled
def sweep(
    start: int, stop: int, vectors: Floats, amounts: Floats, boxes: Floats, totals: Floats, images: Floats,
    profile: Profile, ranges: Floats, locations: Floats, prices: Floats, beta: float, cutoff: float,
    sums: Floats, hessian: Floats,
) -> tuple[float, float, int]:  # fmt: skip
    """Add some tiles' part to `sums` and `hessian`; give their G, their cost, and the facilities they met.

    A tile leaves out a facility whose score is everywhere over `cutoff` / β above the best.
    """
    count, dimension = locations.shape
    full, width = hessian.shape[1] > count, count * (dimension + 1)
    everyone, nearby, near = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    columns, owners = np.empty(width, np.int64), np.empty(width, np.int64)
    bounds, box = np.empty((2, count)), np.empty((2, dimension + 1))
    tables, features = _aligned(5, count + 1), _aligned(3, width)
    table, scratch = tables[:4], tables[4]
    margin, least_share = cutoff / beta, np.exp(-cutoff) / TILE
    for j in range(count):
        everyone[j] = j
    value, cost, met, nearest = 0.0, 0.0, 0, 0
    for index in range(start, stop):
        if len(images):
            size = _near_images(
                images[index], boxes[index], profile, ranges, locations, prices, margin, bounds, near
            )
        else:
            if (index - start) % _GROUP == 0:
                _enclose(boxes, index, min(index + _GROUP, stop), box)
                _cost_bounds(box, everyone, count, profile, ranges, locations, bounds)
                nearest = _near(box, everyone, count, profile, locations, prices, margin, bounds, nearby)
            _cost_bounds(boxes[index], nearby, nearest, profile, ranges, locations, bounds)
            size = _near(boxes[index], nearby, nearest, profile, locations, prices, margin, bounds, near)
        met += size
        if size == 1 and profile.formula == SQUARED and not len(images):
            paid = _whole_tile(boxes[index], totals[index], locations, near[0], full, sums, hessian)
            value += paid + prices[near[0]] * totals[index, TOTALS, tiles.TOTAL_LOAD]
            cost += paid
            continue
        tile = images[index] if len(images) else vectors[index : index + 1]
        own = amounts[max(index - len(vectors) + len(amounts), 0)]
        _costs(tile, profile, ranges, locations, near, size, table)
        size = _scores(own, prices, margin, near, size, table, scratch)
        value += _assign(own, beta, size, table, scratch)
        cost += _first_sums(
            tile, own, profile, locations, near, size, table, features, columns, owners, sums, full
        )
        used = size * (dimension + 1) if full else size
        if size > 1:
            speck = least_share * totals[index, TOTALS, tiles.TOTAL_LOAD] * boxes[index, 0, dimension]
            _covariances(features, columns, size, dimension * full, speck, beta, hessian)
        if len(hessian) > count:
            _own_curvature(own, dimension, profile, near, size, table, features, hessian)
        if len(hessian) > count and len(images):
            _turning(tile, own, locations, near, size, table, hessian)
        if full and vectors.shape[1] > dimension:
            _motion(tile, own, profile, beta, near, size, table, features, columns, owners, scratch, sums)
        if full and len(sums) > GROWTH:
            _growth(own, profile, size, used, table, features, columns, sums)
    return value, cost, met


@inlined
def _aligned(kinds: int, rows: int) -> Floats:
    """An empty (`kinds`, `rows`, TILE) that starts on a cache line, so that no SIMD load straddles two."""
    memory = np.empty(kinds * rows * TILE + 8)
    start = -np.int64(memory.ctypes.data) // 8 % 8
    return memory[start : start + kinds * rows * TILE].reshape(kinds, rows, TILE)


@inlined
def _enclose(boxes: Floats, start: int, stop: int, box: Floats) -> None:
    for axis in range(box.shape[1]):
        low, high = np.inf, -np.inf
        for index in range(start, stop):
            low = min(low, boxes[index, 0, axis] - boxes[index, 1, axis])
            high = max(high, boxes[index, 0, axis] + boxes[index, 1, axis])
        box[0, axis], box[1, axis] = (low + high) / 2, (high - low) / 2


@inlined
def _cost_bounds(
    box: Floats, candidates: Integers, count: int, profile: Profile, ranges: Floats, locations: Floats,
    bounds: Floats,
) -> None:  # fmt: skip
    """The least and greatest cost in the box, or for squared distance the cost at its middle."""
    radius = 0.0
    for axis in range(locations.shape[1]):
        radius += box[1, axis] ** 2
    for k in range(count):
        j, least = np.uint64(candidates[k]), 0.0
        for axis in range(locations.shape[1]):
            least += (locations[j, axis] - box[0, axis]) ** 2
        most = least
        if profile.formula != SQUARED:  # a cost rises with distance, so the box's ends bound it
            least = _cost_at(max(np.sqrt(most) - np.sqrt(radius), 0.0) ** 2, profile, ranges[j])
            most = _cost_at((np.sqrt(most) + np.sqrt(radius)) ** 2, profile, ranges[j])
        bounds[0, k], bounds[1, k] = least, most


@inlined
def _near(
    box: Floats, candidates: Integers, count: int, profile: Profile, locations: Floats,
    prices: Floats, margin: float, bounds: Floats, near: Integers,
) -> int:  # fmt: skip
    """List the first `count` candidates that come within `margin` of the best anywhere in the box."""
    dimension, leader, best, size = locations.shape[1], candidates[0], np.inf, 0
    for k in range(count):
        score = bounds[1, k] + prices[candidates[k]] * box[0, dimension]
        leader += (candidates[k] - leader) * (score < best)
        best = min(best, score)
    for k in range(count):
        j = candidates[k]
        swing = abs(prices[j] - prices[leader]) * box[1, dimension]
        # The difference of two squared distances is linear across the box.
        for axis in range(dimension if profile.formula == SQUARED else 0):
            swing += 2 * abs(locations[j, axis] - locations[leader, axis]) * box[1, axis]
        near[size] = j
        size += (j == leader) | (bounds[0, k] + prices[j] * box[0, dimension] - best - swing < margin)
    return size


@inlined
def _near_images(
    tile: Floats, box: Floats, profile: Profile, ranges: Floats, locations: Floats, prices: Floats,
    margin: float, scores: Floats, near: Integers,
) -> int:  # fmt: skip
    """As `_near`, from each facility's nearest and farthest image."""
    best, size = np.inf, 0
    for j in range(len(locations)):
        low, high = np.inf, 0.0
        for i in range(TILE):
            square = (locations[j, 0] - tile[j, 0, i]) ** 2 + (locations[j, 1] - tile[j, 1, i]) ** 2
            low, high = min(low, square), max(high, square)
        rent, swing = prices[j] * box[0, 2], abs(prices[j]) * box[1, 2]
        scores[0, j] = _cost_at(low, profile, ranges[j]) + rent - swing
        best = min(best, _cost_at(high, profile, ranges[j]) + rent + swing)
    for j in range(len(locations)):
        if scores[0, j] - best <= margin:
            near[size] = j
            size += 1
    return size


@compiled
def _cost_at(square: float, profile: Profile, reach: float) -> float:
    if profile.formula == SQUARED:
        return square
    if profile.formula == PLAIN:
        return np.sqrt(square + profile.softness**2)
    return _coverage(square, profile, reach)[0]


@inlined
def _coverage(square: float, profile: Profile, reach: float) -> tuple[float, float, float]:
    """The cost, slope and bend of `Coverage` at a squared distance."""
    q, steepness = square / reach**2, 0.5 / profile.softness
    odds = _exp_of_minus(abs(q - 1) * steepness)
    step = (1.0 if q > 1 else odds) / (1 + odds)
    root = np.sqrt(np.sqrt(1 + q))
    rise, tie = step * (1 - step) * steepness, profile.tie_break * root / (4 * (1 + q))
    second = rise * (1 - 2 * step) * steepness - 0.75 * tie / (1 + q)
    return step + profile.tie_break * (root - 1), 2 * (rise + tie) / reach**2, second / (rise + tie) ** 2


@inlined
def _whole_tile(
    box: Floats, totals: Floats, locations: Floats, j: int, full: bool, sums: Floats, hessian: Floats
) -> float:
    """Add a tile that facility j serves alone at squared distance, from its totals; give its cost."""
    count, dimension = locations.shape
    weight, rate = totals[TOTALS, tiles.TOTAL_WEIGHT], totals[TOTALS, tiles.TOTAL_RATE]
    cost = totals[TOTALS, tiles.SCATTER]
    sums[GRADIENT, j] += totals[TOTALS, tiles.TOTAL_LOAD]
    sums[MASS, j] += weight
    sums[PULL, j] += 2 * weight
    if full and len(sums) > GROWTH:
        sums[RATE, j] += totals[TOTALS, tiles.TOTAL_LOAD_RATE]
        sums[GROWTH, j] += 2 * rate
    for axis in range(dimension):
        gap, column = locations[j, axis] - box[0, axis], count + j * dimension + axis
        cost += gap * (weight * gap - 2 * totals[tiles.OFFSETS, axis])
        if full:
            momentum = 2 * (totals[tiles.MOMENTUM, axis] + totals[tiles.RATE_OFFSETS, axis] - rate * gap)
            sums[GRADIENT, column] += 2 * (weight * gap - totals[tiles.OFFSETS, axis])
            sums[PULL, column] += momentum
            sums[RATE, column] -= momentum
        if len(hessian) > count:
            hessian[column, column] += 2 * weight
    return max(cost, 0.0)


@inlined
def _costs(
    tile: Floats,
    profile: Profile,
    ranges: Floats,
    locations: Floats,
    near: Integers,
    size: int,
    table: Floats,
) -> None:
    """Fill the table's costs, slopes and bends. Squared distance has no bend."""
    for k in range(size):
        place, view = locations[near[k], 0], min(near[k], len(tile) - 1)
        for i in range(TILE):
            table[COST, k, i], table[SLOPE, k, i] = (place - tile[view, 0, i]) ** 2, 2.0
        for axis in range(1, locations.shape[1]):
            place = locations[near[k], axis]
            for i in range(TILE):
                table[COST, k, i] += (place - tile[view, axis, i]) ** 2
        if profile.formula == PLAIN:
            for i in range(TILE):
                cost = np.sqrt(table[COST, k, i] + profile.softness**2)
                table[COST, k, i], table[SLOPE, k, i], table[BEND, k, i] = cost, 1 / cost, -1 / cost
        elif profile.formula == COVERAGE:
            reach = ranges[near[k]]
            for i in range(TILE):
                table[COST, k, i], table[SLOPE, k, i], table[BEND, k, i] = _coverage(
                    table[COST, k, i], profile, reach
                )


@inlined
def _scores(
    own: Floats, prices: Floats, margin: float, near: Integers, size: int, table: Floats, scratch: Floats
) -> int:
    """Put the scores ℓ in place of the shares. Keep the facilities that come within `margin` of the best."""
    for i in range(TILE):
        scratch[0, i], scratch[1, i] = np.inf, 0.0  # the least score, and the sum of the exponentials
    for k in range(size):
        price = prices[near[k]]
        for i in range(TILE):
            score = table[COST, k, i] + price * own[CONSUMPTION, i]
            table[SHARE, k, i], scratch[0, i] = score, (score if score < scratch[0, i] else scratch[0, i])
    k = 0
    while k < size:
        within = 0
        for i in range(TILE):
            within += table[SHARE, k, i] - scratch[0, i] <= margin
        if within or size == 1:
            k += 1
            continue
        size -= 1
        near[k] = near[size]
        for row in range(len(table)):
            for i in range(TILE):
                table[row, k, i] = table[row, size, i]
    return size


@inlined
def _assign(own: Floats, beta: float, size: int, table: Floats, scratch: Floats) -> float:
    """Turn the scores into shares; give the tile's part of G."""
    for k in range(size):
        for i in range(TILE):
            odds = _exp_of_minus(beta * (table[SHARE, k, i] - scratch[0, i]))
            table[SHARE, k, i] = odds
            scratch[1, i] += odds
    least, product, unequal = 0.0, 1.0, 0.0
    for i in range(TILE):
        least += own[WEIGHT, i] * scratch[0, i]
        product *= scratch[1, i]
        unequal += abs(own[WEIGHT, i] - own[WEIGHT, 0])
    logs = own[WEIGHT, 0] * np.log(product)  # equal weights need one logarithm for the whole tile
    if unequal > 0:
        logs = 0.0
        for i in range(TILE):
            logs += own[WEIGHT, i] * _log(scratch[1, i])
    for i in range(TILE):
        scratch[1, i] = 1 / scratch[1, i]
    for k in range(size):
        for i in range(TILE):
            table[SHARE, k, i] *= scratch[1, i]
    return least - logs / beta


@inlined
def _exp_of_minus(x: float) -> float:
    """exp(−x) to 1e-13 as a Taylor series squared seven times; libm's exp does not run in SIMD lanes."""
    z = (x if x < MOST_CUTOFF else MOST_CUTOFF) * (-1 / 128)
    # In Estrin's form, whose parts do not wait for each other.
    z2 = z * z
    z4 = z2 * z2
    low = 1 + z + z2 * (1 / 2 + z / 6)
    high = 1 / 24 + z / 120 + z2 * (1 / 720 + z / 5040)
    y = low + z4 * (high + z4 * (1 / 40320 + z / 362880))
    for _ in range(7):
        y *= y
    return y if x < MOST_CUTOFF else 0.0


@inlined
def _log(x: float) -> float:
    """log x to 1e-13 for 1 ≤ x < 2¹⁶, in SIMD lanes: halve x to near 1, then sum the series of 2 atanh."""
    halvings = 0.0
    for bits in (8.0, 4.0, 2.0, 1.0):
        large = x > 2 ** (bits - 0.5)
        x, halvings = x * (0.5**bits if large else 1.0), halvings + (bits if large else 0.0)
    z = (x - 1) / (x + 1)
    u = z * z
    series = 1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * (1 / 11 + u * (1 / 13 + u / 15))))))
    return 2 * z * series + halvings * np.log(2.0)


@inlined
def _first_sums(
    tile: Floats, own: Floats, profile: Profile, locations: Floats, near: Integers, size: int, table: Floats,
    features: Floats, columns: Integers, owners: Integers, sums: Floats, full: bool,
) -> float:  # fmt: skip
    """Fill the features, and add loads, masses, stiffnesses and gradients; give the tile's cost."""
    count, dimension = locations.shape
    cost = 0.0
    for k in range(size):
        j, view = near[k], min(near[k], len(tile) - 1)
        columns[k], owners[k] = j, k
        mass, load, stiffness = 0.0, 0.0, 0.0
        for i in range(TILE):
            served = own[WEIGHT, i] * table[SHARE, k, i]
            mass += served
            load += served * own[CONSUMPTION, i]
            cost += served * table[COST, k, i]
            stiffness += served * table[SLOPE, k, i]
            shared = own[CONSUMPTION, i] * table[SHARE, k, i]
            features[SHORT, k, i], features[SHARED, k, i] = shared - own[CONSUMPTION, i], shared
            features[WEIGHTED, k, i] = shared * own[WEIGHT, i]
        sums[GRADIENT, j] += load
        sums[MASS, j] += mass
        sums[PULL, j] += profile.stiffening * stiffness
        for axis in range(dimension if full else 0):
            a = size + k * dimension + axis
            columns[a], owners[a] = count + j * dimension + axis, k
            place, gradient = locations[j, axis], 0.0
            for i in range(TILE):
                bare = table[SLOPE, k, i] * (place - tile[view, axis, i])
                shared = bare * table[SHARE, k, i]
                weighted = shared * own[WEIGHT, i]
                features[SHORT, a, i], features[SHARED, a, i] = shared - bare, shared
                features[WEIGHTED, a, i] = weighted
                gradient += weighted
            sums[GRADIENT, columns[a]] += gradient
    return cost


@inlined
def _covariances(
    features: Floats, columns: Integers, size: int, axes: int, speck: float, beta: float, hessian: Floats
) -> None:
    """Add −β cov of every two features that have a place in the Hessian. Each facility has 1 + `axes`.

    Two facilities are passed over if what they share is no more than a `speck`.
    """
    for k in range(size):
        for m in range(k, size):
            both = _dot(features, k, m, m == k)
            if m > k and both < speck:
                continue
            hessian[columns[k], columns[m]] += beta * both
            if m > k:
                hessian[columns[m], columns[k]] += beta * both
            for first in range(0, 1 + axes if axes else 0, _BLOCK):
                # Without G_yy, only the blocks that hold a price have a place.
                for second in range(0, 1 if first and len(hessian) < hessian.shape[1] else 1 + axes, _BLOCK):
                    left, right = _block(k, first, size, axes), _block(m, second, size, axes)
                    totals = _dots(features, left, right, m == k)
                    for u in range(_BLOCK):
                        for v in range(_BLOCK):
                            if first + u > axes or second + v > axes or first + u + second + v == 0:
                                continue
                            a, b = np.uint64(columns[left[u]]), np.uint64(columns[right[v]])
                            if a < np.uint64(len(hessian)):
                                hessian[a, b] += beta * totals[_BLOCK * u + v]
                            if m > k and b < np.uint64(len(hessian)):
                                hessian[b, a] += beta * totals[_BLOCK * u + v]


@inlined
def _block(k: int, first: int, size: int, axes: int) -> tuple[int, int, int]:
    """The rows of facility k's features from its `first` on. Past the last, that one repeats."""
    start = size + k * axes - 1
    return start + first if first else k, start + min(first + 1, axes), start + min(first + 2, axes)


@inlined
def _dot(features: Floats, a: int, b: int, same: bool) -> float:
    """−cov of two features, which may be of the `same` facility."""
    total, kind = 0.0, SHORT if same else SHARED
    for i in range(TILE):
        total += features[WEIGHTED, a, i] * features[kind, b, i]
    return total


@inlined
def _dots(
    features: Floats, left: tuple[int, int, int], right: tuple[int, int, int], same: bool
) -> tuple[float, ...]:
    """`_dot` of each of `left` with each of `right`. Together they read a third as much."""
    kind = SHORT if same else SHARED
    ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
    for i in range(TILE):
        a, b = features[WEIGHTED, left[0], i], features[WEIGHTED, left[1], i]
        c, x = features[WEIGHTED, left[2], i], features[kind, right[0], i]
        y, z = features[kind, right[1], i], features[kind, right[2], i]
        ax, ay, az = ax + a * x, ay + a * y, az + a * z
        bx, by, bz = bx + b * x, by + b * y, bz + b * z
        cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
    return ax, ay, az, bx, by, bz, cx, cy, cz


@inlined
def _own_curvature(
    own: Floats, dimension: int, profile: Profile, near: Integers, size: int, table: Floats, features: Floats,
    hessian: Floats,
) -> None:  # fmt: skip
    """Add Σ w P ∂²d/∂y²."""
    for k in range(size):
        corner, first = len(near) + near[k] * dimension, size + k * dimension
        stiffness = 0.0
        for i in range(TILE):
            stiffness += own[WEIGHT, i] * table[SHARE, k, i] * table[SLOPE, k, i]
        for a in range(dimension):
            hessian[corner + a, corner + a] += stiffness
            for b in range(a, 0 if profile.formula == SQUARED else dimension):
                total = 0.0
                for i in range(TILE):
                    bare = features[SHARED, first + b, i] - features[SHORT, first + b, i]
                    total += table[BEND, k, i] * features[WEIGHTED, first + a, i] * bare
                hessian[corner + a, corner + b] += total
                hessian[corner + b, corner + a] += total * (b > a)


@inlined
def _turning(
    tile: Floats, own: Floats, locations: Floats, near: Integers, size: int, table: Floats, hessian: Floats
) -> None:
    """Add the curvature across the first legs of the ways that turn a corner."""
    for k in range(size):
        j, xx, xy, yy = near[k], 0.0, 0.0, 0.0
        for i in range(TILE):
            dx, dy = locations[j, 0] - tile[j, 0, i], locations[j, 1] - tile[j, 1, i]
            added = own[WEIGHT, i] * table[SHARE, k, i] * table[SLOPE, k, i] * tile[j, TURNING, i]
            xx, xy, yy = xx + added * dy * dy, xy - added * dx * dy, yy + added * dx * dx
        a = len(near) + 2 * j
        hessian[a, a] += xx
        hessian[a, a + 1] += xy
        hessian[a + 1, a] += xy
        hessian[a + 1, a + 1] += yy


@inlined
def _motion(
    tile: Floats, own: Floats, profile: Profile, beta: float, near: Integers, size: int, table: Floats,
    features: Floats, columns: Integers, owners: Integers, scratch: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Add what velocities give to G_λt, G_yt and the momentum.

    `scratch` takes ∂ℓ/∂t = −∇d·κ for each facility, and then its mean over them.
    """
    dimension = tile.shape[1] // 2
    for i in range(TILE):
        scratch[size, i] = 0.0
    for k in range(size):
        for i in range(TILE):
            scratch[k, i] = 0.0
        for axis in range(dimension):
            a, momentum, view = size + k * dimension + axis, 0.0, min(near[k], len(tile) - 1)
            for i in range(TILE):
                speed = tile[view, dimension + axis, i]
                momentum += own[WEIGHT, i] * table[SHARE, k, i] * table[SLOPE, k, i] * speed
                scratch[k, i] -= (features[SHARED, a, i] - features[SHORT, a, i]) * speed
            sums[PULL, columns[a]] += profile.stiffening * momentum
            sums[RATE, columns[a]] -= momentum
        for i in range(TILE):
            scratch[size, i] += table[SHARE, k, i] * scratch[k, i]
    for a in range(size * (dimension + 1)):
        k, total = owners[a], 0.0
        for i in range(TILE):
            total += features[WEIGHTED, a, i] * (scratch[size, i] - scratch[k, i])
        total *= beta
        if a >= size and profile.formula != SQUARED:
            for i in range(TILE):
                total += features[WEIGHTED, a, i] * table[BEND, k, i] * scratch[k, i]
        sums[RATE, columns[a]] += total


@inlined
def _growth(
    own: Floats, profile: Profile, size: int, used: int, table: Floats, features: Floats, columns: Integers,
    sums: Floats,
) -> None:  # fmt: skip
    """Add what changing weights give to G_λt, G_yt, the momentum and the rate of the stiffness."""
    for a in range(used):
        total = 0.0
        for i in range(TILE):
            total += own[WEIGHT_RATE, i] * features[SHARED, a, i]
        sums[RATE, columns[a]] += total
        if a >= size:
            sums[PULL, columns[a]] -= total
    for k in range(size):
        total = 0.0
        for i in range(TILE):
            total += own[WEIGHT_RATE, i] * table[SHARE, k, i] * table[SLOPE, k, i]
        sums[GROWTH, columns[k]] += profile.stiffening * total

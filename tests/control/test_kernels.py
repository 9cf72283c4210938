"""The small compiled steps of a tick, each against its statement in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from simtrack.barriers.capacity import CapacityRows, held_rates
from simtrack.barriers.separation import Separation
from simtrack.base.arrays import capped, lengths, means
from simtrack.base.vectors import eliminate, shortened, squared_distances
from simtrack.control import anchors
from simtrack.control.clf import MidTick, clf_objective
from simtrack.control.minimum import near_minimum
from simtrack.control.spring import Pull, Spring
from simtrack.dynamics.speed import SpeedRows
from simtrack.energy.curvature import curvature, tracking_floor
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.price_step import usable_prices
from simtrack.energy.prices import solve_prices
from simtrack.estimation import velocity_forecast as forecast
from simtrack.model.limits import Bounds
from simtrack.safety.qp import Objective, build
from tests.problems import random_problem

pytestmark = pytest.mark.parametrize("seed", range(4))


def priced(seed, beta=1.0):
    problem, locations = random_problem(seed)
    velocities = np.random.default_rng(seed).normal(size=problem.points.shape)
    energy = FreeEnergy(problem, velocities)
    return problem, solve_prices(energy, locations, np.zeros(problem.count), beta).moments


def test_elimination_and_distances(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.3)
    sides, system = rng.normal(size=(9, 3)), root @ root.T + np.eye(9)
    solved, least = sides.copy(), np.linalg.eigvalsh(system)[0]
    assert eliminate(system.copy(), solved)
    assert_allclose(solved, np.linalg.solve(system, sides), atol=1e-12)
    assert not eliminate(system - 1.01 * least * np.eye(9), solved)
    points = rng.normal(size=(40, 2 * seed + 2))[::2, ::2]
    assert_allclose(squared_distances(points, points[:7]), cdist(points, points[:7], "sqeuclidean"))


@pytest.mark.parametrize(
    ("beta", "floor", "fixed"), [(0.01, 1e-3, 0), (1, 1e-3, 1), (1, 0.6, 0), (8, 0.1, 2), (900, 0.99, 0)]
)
def test_curvature(seed, beta, floor, fixed):
    _, moments = priced(seed, beta)
    held, rates = moments.prices != 0, np.arange(len(moments.prices)) / 50
    S = moments.price_matrix[held][:, held] + 1e-9 * beta * np.eye(held.sum())
    B, r = moments.coupling[held], (moments.load_drift - rates)[held]
    free = np.arange(moments.locations.size) >= 2 * fixed
    scale = np.sqrt(moments.stiffness).repeat(2)
    H = (moments.location_hessian + B.T @ np.linalg.solve(S, B)) / np.outer(scale, scale)
    H = np.where(np.outer(free, free), H, np.eye(len(H)))
    values, vectors = np.linalg.eigh(H)
    centres = free * moments.momentum / scale
    rest = -(moments.gradient_drift + B.T @ np.linalg.solve(S, r)) / scale * free - H @ centres
    along = (free * moments.gradient / scale) @ vectors / np.maximum(np.abs(values), floor)
    nudge = 0.05 * np.sqrt(moments.cost / len(held))
    along = np.where((values < -0.01) & (np.abs(along) < nudge), np.copysign(nudge, along), along)
    beyond = vectors @ (rest @ vectors / np.maximum(np.abs(values), min(floor, 0.1)))

    ours = curvature(moments, floor, rates, fixed)
    assert ours.saddle == (values[0] < -0.01)
    assert_allclose(ours.metric, vectors * np.maximum(np.abs(values), floor) @ vectors.T, atol=1e-6)
    assert_allclose(ours.error, vectors @ along / scale, atol=1e-6)
    assert_allclose(ours.feedforward, (centres + beyond) / scale, rtol=1e-5, atol=1e-6)
    assert_allclose(S @ ours.response[:, len(held) :], B, atol=1e-8)


def test_the_minimum_and_the_objective(seed):
    problem, moments = priced(seed)
    count, radius = problem.count, moments.cell_radius
    assert_allclose(moments.to_centres, -moments.gradient.reshape(-1, 2) / moments.stiffness[:, None], 1e-6)
    local = curvature(moments, tracking_floor(moments, problem.cost))
    centres = moments.momentum.reshape(-1, 2) / moments.stiffness[:, None]
    beyond = capped(local.feedforward.reshape(-1, 2) - centres, np.full(count, 0.05 * radius / 0.5))
    ours = near_minimum(moments, problem.cost, np.zeros(count), "exact", 0.5)
    assert_allclose(ours.error, capped(local.error.reshape(-1, 2), lengths(moments.to_centres) + radius))
    assert_allclose(ours.feedforward, centres + beyond)
    speeds = np.geomspace(1e-4, 1, count)
    objective = clf_objective(ours, ours.feedforward, 2.0, speeds, ours)
    assert_allclose(objective.error, capped(ours.error, 150 * speeds))
    assert_allclose(objective.feedforward, capped(ours.feedforward, 300 * speeds))


def test_the_middle_of_the_tick(seed):
    velocities, mid_tick = np.random.default_rng(seed).normal(size=(3, 20, 2)).cumsum(axis=0), MidTick()
    *_, ours = (mid_tick.velocity(each, dt) for each, dt in zip(velocities, (0.1, 0.2, 0.3), strict=True))
    older, slope = np.diff(velocities, axis=0) / [[[0.1]], [[0.2]]]
    agreed = np.sign(slope) * np.minimum(np.abs(older), np.abs(slope)) * (older * slope > 0)
    assert_allclose(ours, velocities[-1] + 0.15 * agreed)


def test_the_spring(seed):
    (_, moments), rng, dt = priced(seed), np.random.default_rng(seed), 0.1
    y, spring, pinned = moments.locations, Spring(5, 2), np.arange(5) == 4
    places, velocities = rng.normal(size=(2, 5, 2))

    def sprung(*strengths):
        pull = Pull(np.array(strengths, float), places, 0.7, np.linspace(0.2, 9, 5), places, pinned)
        return spring.added_to(moments, pull, velocities, 1.0, dt), pull

    sprung(0, 5, 5, 5, 5)
    before, state = spring._stiffness, spring._anchors.copy()
    ours, pull = sprung(5, 0, 5, 9, 5)
    after, fresh = spring._stiffness, ((before == 0) | pinned)[:, None]
    a, speed = np.where(fresh, y, state[:, 0]), np.where(fresh, velocities, state[:, 1])
    speed -= np.expm1(-4 * dt / 0.7) * (capped((places - a) / 0.7, pull.speeds) - speed)
    K, force = np.maximum(before, after)[:, None], before[:, None] * (y - a)
    gradient = moments.gradient.reshape(5, 2)
    own = np.maximum(moments.stiffness, 0.01 * moments.stiffness.mean())
    stretch = y - a - (after < before)[:, None] * (gradient + force) / (own + before)[:, None]
    rate = ((after - before)[:, None] / dt * stretch - K * speed) * ~pinned[:, None]
    force[pinned] = (K * (y - places))[pinned]
    assert_allclose(ours.gradient, (gradient + force).ravel())
    assert_allclose(ours.gradient_drift, moments.gradient_drift + rate.ravel())
    assert_allclose(ours.momentum, moments.momentum - rate.ravel())
    assert_allclose(ours.location_hessian, moments.location_hessian + np.diag(K.repeat(2)))
    assert_allclose(spring._anchors[:4, 0], (a + dt * speed)[:4])


def test_trips(seed):
    rng = np.random.default_rng(seed)
    (places, error, velocity), speeds = rng.normal(size=(3, 30, 2)), rng.uniform(0, 3, 30)
    assert_allclose(shortened(places, speeds, 0.5), capped(places, speeds / 2))
    along = np.clip(np.vecdot(error, velocity) / np.vecdot(velocity, velocity), 0, 0.5)
    trips, travelling = lengths(error - along[:, None] * velocity), speeds > 2
    assert_allclose(anchors._off_course(error, velocity, 0.5), trips)
    strengths = 30 * np.clip(trips / (1.5 * np.where(travelling, 0.25, 0.6)) - 1, 0, 1) ** 2
    assert_allclose(anchors._strengths(trips, 1.5, False, True, travelling), strengths)
    assert (travelling == (strengths > 0)).all()


def test_capacity(seed):
    (_, moments), rng, dt = priced(seed), np.random.default_rng(seed), 0.2
    prices, loads, velocity = moments.prices, moments.loads, 3 * rng.normal(size=(5, 2))
    later = Bounds(loads * [0, 0.99, 0.99, 0.5, 0.99], loads * [1.01, np.inf, 1.01, 1.5, 1.01])
    limits = np.where(prices > 0, later.upper, later.lower)
    assert_allclose(held_rates(moments, later, dt), np.where(limits < np.inf, limits - loads, 0) / dt)
    usable = prices * ((limits > 0) & (limits < np.inf))
    assert_allclose(usable_prices(prices, later.lower, later.upper), usable)

    local = curvature(moments, 0.1)
    rates, rows = local.price_rates(velocity), CapacityRows(moments, local, later, dt)
    rates[local.binding] += local.drift
    moved = prices + rates * min(dt, (moments.cost + 8) / np.abs(rates).max(initial=1e-9))
    assert_allclose(rows.next_prices(velocity, np.empty(0)), moved * (moved * prices >= 0))
    ends = loads + dt * (
        moments.coupling @ velocity.ravel() - moments.price_matrix @ rates + moments.load_drift
    )
    broken = (prices == 0) & ((ends > later.upper) | (np.maximum(ends, 0) < later.lower))
    rows.rows(velocity, np.empty(0))
    assert rows._taken.tolist() == np.flatnonzero(broken).tolist()


def test_separations_within_reach(seed):
    rng = np.random.default_rng(seed)
    places, reach, separations = rng.normal(0, 3, (30, 3)), rng.random(30), rng.integers(0, 3, 30) / 2
    margins = np.maximum.outer(separations, separations)
    gaps = cdist(places, places) - margins
    pairs = np.triu((gaps <= np.add.outer(reach, reach)) & (margins > 0), 1)
    near = Separation(separations, 3).near(places, reach)
    assert near.members.tolist() == np.argwhere(pairs).tolist()
    assert_allclose(near.values, gaps[pairs])


def test_speed_facets_and_the_scaled_program(seed):
    rng = np.random.default_rng(seed)
    (feedforward, error), speeds = rng.normal(size=(2, 3, 2)), np.array([0.1, 99, 0.2])
    objective = Objective(feedforward, error, 2.0, rng.uniform(0.5, 2, 3).repeat(2), None)
    guess = capped(objective.nominal_velocity, speeds)
    rows = SpeedRows(speeds, 2).rows(guess, None)
    for j, facets in ((0, rows.on_velocity[:2]), (2, rows.on_velocity[2:])):
        turns = facets.reshape(2, 3, 2)[:, j] @ [1, 1j] / (guess[j] @ [1, 1j]) * speeds[j]
        assert_allclose(np.sort_complex(turns.round(9)), 1 + np.tan(np.pi / 12) * np.array([-1j, 1j]))

    program, start, units = build(objective, [rows], guess)
    x = rng.normal(size=7)
    values = rows.on_velocity @ (feedforward.ravel() + (x * units)[1:])
    excess = np.maximum(rows.lower - values, values - rows.upper) / lengths(rows.on_velocity * units[1:])
    assert_allclose(program.excess(x)[1:5], excess)
    touched = program.rows[1:5]
    force = start.x + start.multipliers[0] * program.rows[0]
    assert_allclose(start.multipliers[1:5], -(touched @ force) / np.abs(touched @ touched.T).sum(axis=1))


def test_the_velocity_forecast(seed):
    rng = np.random.default_rng(seed)
    (sensed, points, later), earlier = rng.normal(size=(3, 40, 2)), rng.normal(size=(40, 4, 2))
    (shares, later_shares), rows, cells = rng.random((2, 40)), rng.integers(-1, 9, 40), rng.integers(0, 3, 40)
    known, kept, velocities = rows >= 0, np.array([0.3, 0.8]), np.empty((40, 4, 2))
    forecast._smooth(sensed, earlier, rows, kept, cells, shares, 3, velocities)
    lag = (earlier[rows, 1:3] - sensed[:, None]) * known[:, None, None]
    assert_allclose(velocities[:, 1:3], sensed[:, None] + kept[:, None] * lag)
    assert_allclose(velocities[:, 3], means(cells, velocities[:, 1], shares)[cells])

    gram, side, mix = np.eye(4), np.ones(4), rng.normal(size=4)
    X, y = velocities.transpose(0, 2, 1).reshape(-1, 4), (later[rows] - points).ravel() / 0.5
    w = (np.minimum(shares, later_shares[rows]) * known).repeat(2)
    missed = forecast._regress(
        points, velocities, shares, rows, later, later_shares, 0.5, mix, 0.9, gram, side
    )
    assert_allclose(missed, [w @ (0.5 * (y - X @ mix)) ** 2, w.sum() / 2])
    assert_allclose(gram, 0.9 * np.eye(4) + X.T * w @ X)
    assert_allclose(side, 0.9 + X.T * w @ y)

    ridge = gram[0, 0] * (0.03 + 0.3 / 2)
    mix = np.linalg.solve(gram + ridge * np.eye(4), side + ridge * np.eye(4)[0])
    mix *= (mix.sum() > 0) / max(mix.sum(), np.abs(mix).max() / 3, 1)
    assert_allclose(forecast._fitted(gram[None], side[None], np.array([2.0]))[0], mix)

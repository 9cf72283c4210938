"""The controller against what it claims: the moving minimum, and the QP in all N·M unknowns."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from scipy.special import logsumexp

import simtrack
from simtrack import Tracker
from simtrack.barriers.capacity import CapacityRows
from simtrack.base.arrays import capped
from simtrack.control import tracker as tracker_module
from simtrack.costs import SQUARED_DISTANCE, PlainDistance
from simtrack.dynamics.speed import SpeedRows
from simtrack.energy import numpy_reference
from simtrack.energy.curvature import curvature
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.prices import solve_prices
from simtrack.model.limits import Bounds, Limits
from simtrack.model.placement import Problem
from simtrack.model.rows import Rows
from simtrack.placement.settle import finish, settle
from simtrack.safety import qp
from simtrack.safety.qp import Objective, TickQP
from simtrack.safety.solver import Program, Solution, SolverError, solve, solve_in_row_space
from simtrack.safety.warm_start import warm_start
from tests.loops import circling_groups, follow
from tests.problems import random_problem


def minimum(problem, locations, beta):
    return finish(settle(FreeEnergy(problem), locations, np.zeros(problem.count), beta, 1e-20, 300))


def test_settling_ends_at_a_minimum_that_scipy_cannot_improve():
    problem, locations = random_problem(0, points=80, count=3)
    lower, upper = problem.bounds.lower, problem.bounds.upper

    def free_energy(flat):
        costs = problem.cost.value(problem.points, flat.reshape(3, 2))

        def negative_dual(sides):
            scores = -0.5 * (costs + sides[:3] - sides[3:])
            return problem.weights @ logsumexp(scores, axis=1) / 0.5 + upper @ sides[:3] - lower @ sides[3:]

        return (
            np.log(3) / 0.5
            - optimize.minimize(negative_dual, np.zeros(6), bounds=[(0, None)] * 6, tol=1e-13).fun
        )

    layout = minimum(problem, locations, 0.5)
    assert layout.converged
    assert layout.prices.any()
    assert layout.score == pytest.approx(free_energy(layout.locations.ravel()), abs=1e-7)
    nudges = 0.02 * np.random.default_rng(0).normal(size=(10, 6))
    assert min(free_energy(layout.locations.ravel() + nudge) for nudge in nudges) > layout.score


@pytest.mark.parametrize(("cost", "beta"), [(SQUARED_DISTANCE, 0.6), (PlainDistance(), 1.5)])
@pytest.mark.parametrize("kind", ["vector", "matrix"])
def test_feedforward_is_the_motion_of_the_constrained_minimum(cost, beta, kind):
    problem, locations = random_problem(1, count=4, cost=cost, kind=kind)
    layout = minimum(problem, locations, beta)
    rng = np.random.default_rng(0)
    velocities, rates = problem.points @ rng.normal(size=(2, 2)) / 4, 0.01 * rng.normal(size=4)

    def at(t):
        bounds = Bounds(problem.bounds.lower + t * rates, problem.bounds.upper + t * rates)
        return minimum(
            replace(problem, points=problem.points + t * velocities, bounds=bounds), layout.locations, beta
        )

    moments = FreeEnergy(problem, velocities).evaluate(layout.locations, layout.prices, beta)
    assert moments.prices.any()
    expected = (at(2e-4).locations - at(-2e-4).locations) / 4e-4
    assert_allclose(curvature(moments, 1e-4, rates).feedforward, expected.ravel(), atol=2e-4)


def test_the_reduced_qp_equals_the_one_in_all_unknowns():
    problem, locations = random_problem(4, points=12, count=3)
    N, M, beta, gain, dt, w = 12, 3, 0.25, 3.0, 0.1, problem.weights
    kappa = np.random.default_rng(2).normal(size=(N, 2))
    rest = minimum(replace(problem, bounds=Bounds(np.zeros(3), np.array([0.25, 1, 1]))), locations, beta)
    problem = replace(problem, bounds=Bounds(np.zeros(3), np.array([0.25, 1, 1])))
    y = rest.locations + 0.2 * np.random.default_rng(3).normal(size=(M, 2))
    moments = solve_prices(FreeEnergy(problem, kappa), y, rest.prices, beta, 1e-12).moments
    assert (moments.prices > 0).tolist() == [True, False, False]
    shape = curvature(moments, 1e-9)
    u_ff, error = shape.feedforward.reshape(M, 2), shape.error.reshape(M, 2)
    objective = Objective(u_ff, error, gain, shape.scale, shape.metric)

    # Give a free facility a limit that the unhindered command would break.
    free = CapacityRows(moments, shape, problem.bounds, dt)
    rates = moments.coupling @ objective.nominal_velocity.ravel() - moments.price_matrix @ free.price_rate(
        objective.nominal_velocity, []
    )
    rising = 1 + np.argmax((rates + moments.load_drift)[1:])
    upper = problem.bounds.upper.copy()
    upper[rising] = moments.loads[rising] + 0.1 * dt * (rates + moments.load_drift)[rising]
    reduced, z, *_ = TickQP().solve(
        objective, [CapacityRows(moments, shape, Bounds(np.zeros(3), upper), dt)], objective.nominal_velocity
    )
    assert z > 0
    assert np.abs(reduced - objective.nominal_velocity).max() > 1e-3

    def P_at(t):
        moved = replace(problem, points=problem.points + t * kappa)
        prices = solve_prices(FreeEnergy(moved), y + t * u_ff, moments.prices, beta, 1e-13).moments.prices
        return numpy_reference.assignment(moved, y + t * u_ff, prices, beta)

    P, v_ff = P_at(0), (P_at(1e-4) - P_at(-1e-4)) / 2e-4
    offsets = y - problem.points[:, None]
    cross = 2 * np.einsum("i,ija,jk->ijka", w, offsets, np.eye(M)).reshape(N * M, 2 * M)
    quadratic = np.block(
        [[np.diag((w[:, None] / (beta * P)).ravel()), cross], [cross.T, np.diag(2 * (w @ P).repeat(2))]]
    )
    quadratic = linalg.block_diag(quadratic, 1)
    g, n = moments.gradient, np.sqrt(moments.gradient @ shape.error)

    def load_rates(x):
        return w @ (v_ff + x[: N * M].reshape(N, M))

    rows = [
        {"type": "eq", "fun": lambda x: np.append(x[: N * M].reshape(N, M).sum(axis=1), load_rates(x)[0])},
        {"type": "ineq", "fun": lambda x: ((upper - w @ P) / dt - load_rates(x))[1:]},
        {"type": "ineq", "fun": lambda x: x[-1] - 2 * gain * n - g @ x[N * M : -1] / n},
    ]
    units = 1 / np.sqrt(quadratic.diagonal())
    rows = [row | {"fun": lambda x, fun=row["fun"]: fun(x * units)} for row in rows]
    scaled = quadratic * units * units[:, None]
    whole = optimize.minimize(
        lambda x: x @ scaled @ x,
        np.zeros(len(units)),
        jac=lambda x: 2 * scaled @ x,
        constraints=rows,
        tol=1e-14,
    )
    assert_allclose(reduced, u_ff + (whole.x * units)[N * M : -1].reshape(M, 2), atol=1e-4)


def test_exact_feedforward_is_far_nearer_the_minimum_than_the_cheaper_kinds():
    demand, dt, limits = circling_groups(0), 1 / 30, {"min_share": 0.09, "max_share": 0.14}
    beta = 3 / simtrack.place(demand(0)[0], 8, **limits).cost
    start = simtrack.place(demand(0)[0], 8, beta=beta, **limits).locations
    bounds, medians = Limits(**limits).loads(8, 1.0), {}
    for kind in ("exact", "centroid", "none"):
        trace = follow(
            Tracker(feedforward=kind, gain=2, beta=beta, replan=False, **limits), start, demand, 300, dt
        )
        distances = []
        for tick in range(60, 300, 12):
            problem = Problem(demand(tick * dt)[0], np.full(500, 1 / 500), None, bounds, SQUARED_DISTANCE)
            true = minimum(problem, trace.positions[tick], beta).locations
            distances.append(np.linalg.norm(trace.positions[tick] - true, axis=1).mean())
        medians[kind] = np.median(distances)
    print(medians)
    assert medians["exact"] < medians["none"] / 20
    assert medians["exact"] < medians["centroid"] / 3


def test_without_price_correction_the_capacity_rows_keep_the_loads_near_their_limits(monkeypatch):
    demand, limits = circling_groups(4), {"min_share": 0.1, "max_share": 0.145}
    start = simtrack.place(demand(0)[0], 8, beta=1.0, **limits).locations

    def overshoot():
        calls = []

        def first_tick_only(energy, locations, prices, beta, near):
            calls.append(beta)
            return solve_prices(energy, locations, prices, beta, np.inf if len(calls) > 1 else 1e-9)

        monkeypatch.setattr(tracker_module, "track_prices", first_tick_only)
        shares = (
            follow(Tracker(beta=1.0, replan=False, **limits), start, demand, 300).stacked("soft_loads") / 500
        )
        return max(shares.max() - 0.145, 0.1 - shares.min())

    with_rows = overshoot()
    monkeypatch.setattr(CapacityRows, "rows", lambda self, velocity, z: None)
    print(with_rows, overshoot())
    assert with_rows < overshoot() / 20


def test_limits_that_change_are_met_as_they_go():
    demand = circling_groups(5, points=200)
    tracker = Tracker(max_share=lambda t: [0.4 - 0.05 * t, 0.4, 0.4, 0.4], replan=False)
    shares = follow(tracker, demand(0)[0][:4], demand, 150).stacked("soft_loads")[:, 0] / 200
    limit = 0.4 - 0.05 * 0.04 * np.arange(150)
    assert (shares - limit).max() < 1e-6
    assert_allclose(shares[-40:], limit[-40:], atol=1e-6)


@pytest.mark.parametrize("dimension", [1, 2, 3, 6])
def test_the_speed_polytope_lies_in_the_ball_and_reaches_it_along_the_command(dimension):
    rng = np.random.default_rng(dimension)
    command = 10 * rng.normal(size=(1, dimension))
    family = SpeedRows(np.array([2.0]), dimension)
    family.rows(command, None)
    rows = family.rows(-command, None)
    directions = np.vstack([command, rng.normal(size=(2000, dimension))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    reach = (rows.upper / np.maximum(np.abs(directions @ rows.on_velocity.T), 1e-12)).min(axis=1)
    assert reach[0] == pytest.approx(2)
    assert reach.max() <= 2 + 1e-9


@pytest.mark.parametrize(("count", "dimension", "drift"), [(120, 2, 0), (120, 2, 4), (3, 70, 1)])
def test_a_large_qp_under_speed_limits_alone_has_osqp_s_answer(monkeypatch, count, dimension, drift):
    rng = np.random.default_rng(count + drift)
    feedforward, error = rng.normal(size=(2, count, dimension)) / dimension**0.5
    objective = Objective(drift * feedforward, error, 2.0, rng.uniform(0.5, 2, count).repeat(dimension), None)
    speeds = np.linspace(0.5, 8, count)
    direct = warm_start(objective, speeds)
    assert np.abs(direct - capped(objective.nominal_velocity, speeds)).max() > 0.01
    monkeypatch.setattr(qp, "MANY_UNKNOWNS", 10**6)
    assert_allclose(TickQP().solve(objective, [SpeedRows(speeds, dimension)], direct)[0], direct, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_dense_qp_with_few_rows_is_solved_small_and_meets_the_optimality_conditions(
    seed, monkeypatch
):
    rng = np.random.default_rng(seed)
    root, (feedforward, error) = rng.normal(size=(220, 220)) / 15, rng.normal(size=(2, 110, 2))
    objective = Objective(feedforward, error, 2.0, rng.uniform(0.5, 2, 220), root @ root.T + np.eye(220) / 10)
    matrix = rng.normal(size=(12, 220))[[*range(12), 0]]  # a repeated row, and `build` adds idle ones
    at_nominal = matrix @ objective.nominal_velocity.ravel()
    rows = Rows(matrix, at_nominal + 9 * np.resize([1, -1, 1], 13), at_nominal + 30)
    program, start, _ = qp.build(objective, [rows], objective.nominal_velocity)
    sizes, run = [], qp.DenseSolver.solve
    monkeypatch.setattr(
        qp.DenseSolver, "solve", lambda *given: sizes.append(given[1].rows.shape) or run(*given)
    )

    found = TickQP()._solution(program, start)
    assert sizes == [(16, 16)]
    pressing, values = np.abs(found.multipliers) > 1e-6, program.rows @ found.x
    assert 5 < pressing.sum() < 14
    assert program.excess(found.x).max() < 1e-5
    assert_allclose(program.hessian @ found.x, -found.multipliers @ program.rows, atol=1e-5)
    limits = np.where(found.multipliers > 0, program.upper, program.lower)
    assert_allclose(values[pressing], limits[pressing], atol=1e-5)


def test_a_qp_that_is_not_strictly_convex_is_left_to_the_whole_solve():
    program = Program(np.diag([1.0, 1, 0]), np.zeros(3), np.array([[1.0, 1, 0]]), np.ones(1), np.ones(1))
    start = Solution(np.zeros(3), np.zeros(1))
    with pytest.raises(SolverError, match="strictly convex"):
        solve_in_row_space(program, start, solve)

"""Numbered problems, their starts and their optima are from Hock and Schittkowski (1981)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from numpy import exp, log, sin, sqrt
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

import simtrack


def solve(fun, x0, **given):
    return minimize(fun, x0, method=simtrack.minimize_clf_cbf, **given)


@dataclass
class Case:
    fun: Any
    x0: list
    best: float
    eq: Any = None
    ineq: Any = None
    bounds: Any = None

    def solve(self, **given):
        kinds = {"eq": self.eq, "ineq": self.ineq}
        constraints = [{"type": kind, "fun": fun} for kind, fun in kinds.items() if fun]
        return solve(self.fun, self.x0, bounds=self.bounds, constraints=constraints, **given)

    def violation(self, x):
        misses = [
            0.0,
            np.max(np.abs(self.eq(x))) if self.eq else 0,
            -np.min(self.ineq(x)) if self.ineq else 0,
        ]
        return max(misses)


CASES = {
    "rosenbrock": Case(rosen, [-1.2, 1], 0),
    "rosenbrock times 1e8": Case(lambda x: 1e8 * rosen(x), [-1.2, 1], 0),
    "rosenbrock in odd units": Case(lambda x: rosen(x * [1e3, 1e-3]), [-1.2e-3, 1e3], 0),
    "brown, badly scaled": Case(
        lambda x: (x[0] - 1e6) ** 2 + (x[1] - 2e-6) ** 2 + (x.prod() - 2) ** 2, [1, 1], 0
    ),
    "no slope at the start": Case(np.sum, [0, 0], -sqrt(2), eq=lambda x: x @ x - 1),
    "3": Case(lambda x: x[1] + 1e-5 * (x[1] - x[0]) ** 2, [10, 1], 0, bounds=[(None, None), (0, None)]),
    "6": Case(lambda x: (1 - x[0]) ** 2, [-1.2, 1], 0, eq=lambda x: 10 * (x[1] - x[0] ** 2)),
    "7": Case(
        lambda x: log(1 + x[0] ** 2) - x[1], [2, 2], -sqrt(3), lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4
    ),
    "19": Case(
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [20.1, 5.84],
        -6961.81388,
        ineq=lambda x: [np.sum((x - 5) ** 2) - 100, 82.81 - np.sum((x - [6, 5]) ** 2)],
        bounds=[(13, 100), (0, 100)],
    ),
    "34": Case(
        lambda x: -x[0],
        [0, 1.05, 2.9],
        -log(log(10)),
        ineq=lambda x: x[1:] - exp(x[:2]),
        bounds=[(0, 100), (0, 100), (0, 10)],
    ),
    "37": Case(lambda x: -x.prod(), [10] * 3, -3456, ineq=lambda x: 72 - x @ [1, 2, 2], bounds=[(0, 42)] * 3),
    "40": Case(
        lambda x: -x.prod(),
        [0.8] * 4,
        -0.25,
        eq=lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
    ),
    "43": Case(
        lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        [0] * 4,
        -44,
        ineq=lambda x: [
            8 - x @ x - x @ [1, -1, 1, -1],
            10 - x**2 @ [1, 2, 1, 2] + x[0] + x[3],
            5 - x**2 @ [2, 1, 1, 0] - 2 * x[0] + x[1] + x[3],
        ],
    ),
    "61": Case(
        lambda x: x**2 @ [4, 2, 2] + x @ [-33, 16, -24],
        [0] * 3,
        -143.6461422,
        eq=lambda x: [3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11],
    ),
    "64": Case(
        lambda x: x @ [5, 20, 10] + (1 / x) @ [5e4, 72e3, 144e3],
        [1] * 3,
        6299.842428,
        ineq=lambda x: 1 - (1 / x) @ [4, 32, 120],
        bounds=[(1e-5, None)] * 3,
    ),
    "71": Case(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        17.0140173,
        eq=lambda x: x @ x - 40,
        ineq=lambda x: x.prod() - 25,
        bounds=[(1, 5)] * 4,
    ),
    "74": Case(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [0] * 4,
        5126.4981,
        eq=lambda x: [
            1000 * (sin(-x[2] - 0.25) + sin(-x[3] - 0.25)) + 894.8 - x[0],
            1000 * (sin(x[2] - 0.25) + sin(x[2] - x[3] - 0.25)) + 894.8 - x[1],
            1000 * (sin(x[3] - 0.25) + sin(x[3] - x[2] - 0.25)) + 1294.8,
        ],
        ineq=lambda x: [x[3] - x[2] + 0.55, x[2] - x[3] + 0.55],
        bounds=[(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
    ),
    "110": Case(
        lambda x: np.sum(log(x - 2) ** 2 + log(10 - x) ** 2) - x.prod() ** 0.2,
        [9] * 10,
        -45.77846971,
        bounds=[(2.001, 9.999)] * 10,
    ),
}


@pytest.mark.parametrize(
    ("name", "metric"),
    [*((name, None) for name in CASES), *((name, "euclidean") for name in ("rosenbrock", "43", "71"))],
)
def test_it_descends_to_the_optimum_through_feasible_points(name, metric):
    case, path = CASES[name], []
    result = case.solve(callback=path.append, options={"metric": metric})
    assert result.success
    assert result.fun == pytest.approx(case.best, abs=1e-5)
    assert result.nit == len(path)
    assert max(map(case.violation, path)) <= 1e-8
    if case.violation(start := np.array(case.x0, float)) == 0:
        path.insert(0, start)
    assert (np.diff([case.fun(x) for x in path]) <= 0).all()


def test_a_small_objective_is_not_taken_for_a_converged_one():
    assert solve(lambda x: 1e-10 * rosen(x), [-1.2, 1]).x == pytest.approx([1, 1], abs=1e-5)


def test_the_multipliers_and_the_residual_are_the_published_ones():
    result = CASES["43"].solve()
    assert result.multipliers[0] == pytest.approx([-1, 0, -2], abs=1e-5)
    assert result.kkt_residual < 1e-5
    assert CASES["43"].solve(options={"maxiter": 1}).kkt_residual > 0.1


@pytest.mark.parametrize(
    "given",
    [
        {"constraints": {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (2,)}},
        {"constraints": [{"type": "EQ", "fun": lambda x: x.sum() - 2, "jac": np.ones_like}]},
        {"constraints": LinearConstraint([1, 1], ub=2)},
        {"constraints": (LinearConstraint(sparse.csr_matrix([[1, 1], [2, 2]]), [2, 4], [2, 4]),)},
        {"constraints": NonlinearConstraint(np.sum, -5, 2)},
        {"constraints": NonlinearConstraint(lambda x: x, -np.inf, [0.5, 1.5], lambda x: sparse.eye(2))},
        {"bounds": Bounds(-np.inf, [0.5, 1.5])},
        {"bounds": [(0.5, 0.5), (None, 1.5)]},
        {"bounds": np.array([[0, 0.5], [0, 1.5]])},
    ],
)
def test_every_form_of_constraint(given):
    result = solve(lambda x: np.sum((x - [1, 2]) ** 2), [7, -3], **given)
    assert result.success
    assert result.x == pytest.approx([0.5, 1.5], abs=1e-6)


def test_args_and_both_ways_to_give_a_gradient():
    def both(x, shift):
        return rosen(x - shift), rosen_der(x - shift)

    together = solve(both, [2, 2], args=(3,), jac=True)
    apart = solve(lambda x, s: both(x, s)[0], [2, 2], args=3, jac=lambda x, s: both(x, s)[1])
    direct = simtrack.minimize_clf_cbf(both, [2, 2], (3,), jac=True)
    for result in (together, apart, direct):
        assert result.x == pytest.approx([4, 4], abs=1e-7)
        assert result.nfev < 3 * result.nit


def test_nothing_is_called_outside_the_bounds():
    def fun(x):
        assert 0 <= x[0] <= 1 and x[1] >= 2
        return x[1] - x[0]

    result = solve(fun, [-4, 9], bounds=[(0, 1), (2, None)])
    assert result.x == pytest.approx([1, 2])
    assert result.bound_multipliers == pytest.approx([1, -1])


def test_a_step_into_nan_is_taken_back():
    result = solve(lambda x: x[0] - log(x[0]) if x[0] > 0 else np.nan, 50.0)
    assert result.x == pytest.approx([1], abs=1e-6)


def test_many_variables():
    wanted = np.linspace(-1, 1, 1000)
    result = solve(
        lambda x: (np.sum((x - wanted) ** 2), 2 * (x - wanted)), 0 * wanted, jac=True, bounds=Bounds(0, 0.5)
    )
    assert result.success
    assert result.x == pytest.approx(wanted.clip(0, 0.5), abs=1e-6)


def test_a_callback_may_take_the_result_and_stop():
    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 3:
            raise StopIteration

    result = solve(rosen, [-1.2, 1], callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 3)


def test_tol_and_unknown_options():
    assert solve(rosen, [-1.2, 1], tol=0.1).nit < solve(rosen, [-1.2, 1]).nit
    with pytest.warns(OptimizeWarning, match="max_iter"):
        solve(lambda x: x @ x, [1.0], options={"max_iter": 3})


@pytest.mark.parametrize(
    ("fun", "given", "status"),
    [
        (rosen, {"options": {"maxiter": 2}}, 1),
        (rosen, {"constraints": {"type": "ineq", "fun": lambda x: [x[0] - 1, -x[0]]}}, 2),
        (rosen, {"constraints": {"type": "eq", "fun": lambda x: x @ x + 1}}, 2),
        (rosen, {"jac": lambda x: -rosen_der(x)}, 3),
        (lambda x: 1e-3 * np.sum(x**8), {"x0": [90, 70], "jac": lambda x: 8e-3 * x**7 + 1}, 3),
        (lambda x: -x[0], {}, 4),
        (rosen, {"jac": lambda x: np.nan * x}, 5),
    ],
)
def test_failure_is_not_called_success(fun, given, status):
    result = solve(fun, **{"x0": [-1.2, 1]} | given)
    assert (result.success, result.status) == (False, status)


@pytest.mark.parametrize(
    ("fun", "given", "message"),
    [
        (rosen, {"bounds": [(1, 0), (0, 1)]}, "nothing lies between 1 and 0"),
        (rosen, {"bounds": [(0, 1)] * 3}, "2 ranges"),
        (rosen, {"constraints": {"type": "inequ", "fun": np.sum}}, "did you mean 'ineq'"),
        (rosen, {"constraints": [np.sum]}, r"constraints\[0\] must be"),
        (rosen, {"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "3 columns"),
        (rosen, {"constraints": {"type": "eq", "fun": np.sum, "jac": lambda x: [1]}}, "shape"),
        (rosen, {"jac": lambda x: [1]}, "1 numbers for 2"),
        (rosen, {"options": {"metric": "bgfs"}}, "did you mean 'bfgs'"),
        (lambda x: x, {}, "one number"),
        (lambda x: np.nan, {}, "nan at the starting point"),
    ],
)
def test_bad_input_is_named(fun, given, message):
    with pytest.raises(simtrack.InputError, match=message):
        solve(fun, [-1.2, 1], **given)


def test_an_option_that_is_none_takes_its_default():
    options = dict.fromkeys(("maxiter", "tol", "constraint_tol", "metric"))
    result = minimize(lambda x: (x[0] - 2) ** 2, [0], method=simtrack.minimize_clf_cbf, options=options)
    assert result.success and result.x == pytest.approx([2])

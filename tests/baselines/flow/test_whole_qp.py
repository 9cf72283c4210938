import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from simtrack.baselines.flow.programs import safe_gradient_velocity
from simtrack.baselines.flow.state import WholeState
from simtrack.baselines.flow.whole_energy import WholeEnergy
from simtrack.baselines.flow.whole_qp import solve_whole
from simtrack.baselines.placers.flows import GAIN, clf_cbf_law
from simtrack.baselines.placers.scipy_solvers import hessian
from simtrack.costs import SQUARED_DISTANCE, PlainDistance
from simtrack.model.limits import Bounds
from simtrack.model.placement import Problem

RANDOM, BETA = np.random.default_rng(1), 20.0
X, W, C = RANDOM.normal(size=(6, 2)), RANDOM.dirichlet([5] * 6), RANDOM.uniform(0.5, 2, (6, 3))
P, Y = RANDOM.dirichlet([2] * 3, 6), RANDOM.normal(size=(3, 2))
LOADS = W @ (P * C)
LOWER, UPPER = LOADS - 0.01, LOADS + np.array([0, 0.01, np.inf])


def whole(cost=SQUARED_DISTANCE, fixed=0):
    energy = WholeEnergy(Problem(X, W, C, Bounds(LOWER, UPPER), cost, fixed), BETA, WholeState(P, Y))
    return energy, energy.pack(WholeState(P, Y))


@pytest.mark.parametrize("cost", [SQUARED_DISTANCE, PlainDistance()])
def test_derivatives_against_differences(cost):
    energy, z = whole(cost, fixed=1)
    for floor in (1e-12, 0.3):
        differences = approx_fprime(z, lambda z, floor=floor: energy.evaluate(z, floor)[0], 1e-7)
        assert energy.evaluate(z, floor)[1] == pytest.approx(differences, abs=1e-4)
    differences = approx_fprime(z, lambda z: energy.evaluate(z)[1], 1e-7)
    assert hessian(energy, z).toarray() == pytest.approx(differences, abs=1e-3)


def test_the_velocity_is_that_of_equation_13_written_out():
    energy, z = whole()
    squares = ((X[:, None] - Y) ** 2).sum(axis=2)
    f = (np.sum(W[:, None] * P * (squares + np.log(P) / BETA)) + np.log(3) / BETA) / energy.unit
    f_p = W[:, None] * (squares + (np.log(P) + 1) / BETA) / energy.unit
    f_y = 2 * np.einsum("i,ij,ijk->jk", W, P, Y - X[:, None]) * energy.length / energy.unit

    def inequalities(x):
        v, u, delta = x[:18].reshape(6, 3), x[18:24].reshape(3, 2), x[24]
        rates = W @ (v * C)
        lyapunov = delta - f - np.sum(f_p * v) - np.sum(f_y * u)
        inside = (1 - 2 * P) * v + P * (1 - P)
        return np.r_[lyapunov, (UPPER - LOADS - rates)[:2], rates + LOADS - LOWER, inside.ravel()]

    rows = [
        {"type": "ineq", "fun": inequalities},
        {"type": "eq", "fun": lambda x: x[:18].reshape(6, 3).sum(1)},
    ]
    weights = np.r_[np.ones(24), GAIN / f]
    x = minimize(
        lambda x: weights @ x**2, np.r_[np.zeros(24), f], method="SLSQP", constraints=rows, tol=1e-12
    ).x
    v, u = energy.unpack_rates(clf_cbf_law(energy, z, *energy.evaluate(z), None).u)
    assert np.sum(inequalities(x) < 1e-8) >= 4
    assert np.r_[v.ravel(), u.ravel() / energy.length] == pytest.approx(x[:24], abs=2e-3)


def test_equation_13_is_the_safe_gradient_flow_at_another_gain():
    energy, z = whole()
    value, gradient = energy.evaluate(z)
    ours = clf_cbf_law(energy, z, value, gradient, None)
    theirs = safe_gradient_velocity(gradient, ours.gain, energy.barriers(z), solve_whole)
    assert 0 < ours.gain < GAIN
    assert ours.u == pytest.approx(theirs.u, abs=2e-3)

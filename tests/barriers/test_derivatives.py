"""Every barrier's and every vehicle's derivatives, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simtrack
from simtrack.barriers.connectivity import Connectivity
from simtrack.barriers.own import as_barriers
from simtrack.barriers.safe_set import SafeSet
from simtrack.dynamics import MODELS, dynamics_for
from simtrack.geometry.domain import as_domain
from simtrack.geometry.obstacles import as_obstacles
from simtrack.model.control import Setup
from simtrack.model.vehicle import Vehicle

POSITIONS = np.random.default_rng(0).uniform(-3, 3, (6, 2))
STEP = 1e-6


class Wave(simtrack.Barrier):
    """Leaves both derivatives to the defaults."""

    def value(self, t, facilities):
        return np.sin(facilities[:3, 0] * facilities[3:, 1] + t**2)


def barriers():
    obstacles = as_obstacles([((1, 1), 0.5), {"polygon": [[-3, -3], [0, -3], [-1, -2], [0, 0], [-3, 0]]}])
    setup = Setup(min_separation=np.arange(6.0), obstacles=obstacles, min_clearance=0.1)
    setup = replace(setup, domain=as_domain({"polygon": [[-4, -4], [4, -4], [4, 4], [0, 2], [-4, 4]]}))
    return [*SafeSet(setup, 6, 2).distances, Connectivity(3.0), *as_barriers([Wave()])]


def barrier_case(barrier):
    """h along a straight motion of the fleet in time, and the slope that its derivatives give."""
    velocity, t = np.random.default_rng(1).normal(size=(6, 2)), 0.7
    slope = np.tensordot(barrier.jacobian(t, POSITIONS), velocity) + barrier.rate(t, POSITIONS)
    return lambda s: barrier.value(t + s, POSITIONS + s * velocity), slope


def vehicle_case(model):
    """The positions under a held control, and the velocity that the model reports."""
    vehicle = Vehicle(model=model, max_turn_rate=1.0, max_acceleration=3.0, min_speed=0.5)
    dynamics = dynamics_for(Setup(max_speed=2.0, vehicle=vehicle), 6, 2)
    state = replace(dynamics.at_rest(POSITIONS, np.arange(6.0)), velocities=POSITIONS / 4)
    control = dynamics.control_for(state, POSITIONS[::-1], 0.1)
    return lambda s: dynamics.advance(state, control, s).positions, dynamics.mean_velocity(
        state, control, 1e-9
    )


@pytest.mark.parametrize(
    ("case", "subject"),
    [pytest.param(barrier_case, each, id=type(each).__name__) for each in barriers()]
    + [pytest.param(vehicle_case, model, id=model) for model in MODELS],
)
def test_derivatives_match_finite_differences(case, subject):
    function, slope = case(subject)
    assert np.abs(slope).max() > 0.1
    assert_allclose(slope, (function(STEP) - function(-STEP)) / (2 * STEP), atol=1e-6)

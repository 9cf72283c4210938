"""Each model's backup stays in its set, on an outside plant and against the worst that is allowed."""

import numpy as np
import pytest

from benchmarks.outside_plant import OutsidePlant
from simtrack.barriers.safe_set import SafeSet
from simtrack.dynamics import dynamics_for
from simtrack.model.vehicle import State
from simtrack.safety.arguments import fleet_setup
from simtrack.safety.backup import BackupCheck

COUNT, DT = 300, 0.1
FLEETS = {
    "point": {"model": "point"},
    "unicycle": {"model": "unicycle", "max_turn_rate": 2},
    "differential drive": {"model": "unicycle", "max_turn_rate": 3, "wheel_base": 2},
    "double integrator": {"model": "double-integrator", "max_acceleration": 3},
    "fixed-wing": {"model": "fixed-wing", "min_speed": 2, "max_turn_rate": 2},
    "fixed-wing at one speed": {"model": "fixed-wing", "min_speed": 5, "max_turn_rate": 2},
}


def turned(vectors, angles):
    units = (vectors @ [1, 1j] + 1e-12) * np.exp(1j * angles)
    return np.column_stack([units.real, units.imag]) / np.abs(units)[:, None]


@pytest.mark.parametrize(("drift", "noise"), [(0.0, 0), (1.0, 0.05), (3.0, 0)])
@pytest.mark.parametrize("fleet", FLEETS)
def test_the_backup_stays_in_its_set_and_uses_much_of_it(fleet, drift, noise):
    """Each vehicle has its own adversary, who pushes it and misleads it at fixed angles from the way out."""
    keys, rng = FLEETS[fleet] | {"max_speed": 5}, np.random.default_rng(0)
    barriers = {"min_separation": None, "obstacles": (), "min_clearance": 0, "barriers": (), "safety": "none"}
    setup = fleet_setup(**keys, **barriers, delay=0, drift=drift, position_noise=noise)
    dynamics, (pushes, lies) = dynamics_for(setup, COUNT, 2), rng.uniform(-1, 1, (2, COUNT)) * [[1.5], [3.2]]

    def believed():
        errors = 3 * np.sqrt(2) * noise * turned(outward, lies)
        return State(plant.positions + errors, plant.velocities, plant.headings)

    outward = rng.normal(size=(COUNT, 2))
    plant = OutsidePlant(keys, np.zeros((COUNT, 2)), rng.uniform(0, 7, COUNT), DT, lambda t, x: wind)
    plant.velocities = turned(outward, 0) * rng.uniform(0, 5, (COUNT, 1))
    held, used = dynamics.backup_set(believed(), DT), 0.0
    for _ in range(80):
        true = State(plant.positions, plant.velocities, plant.headings)
        outward = dynamics.steered(true) - held.homes
        wind = drift * turned(outward, pushes)
        plant.drive(dynamics.backup(believed(), DT, held.homes))
        distances = np.linalg.norm(np.array(plant.path[-10:]) - held.centres, axis=2)
        assert (distances <= held.radii + 1e-9).all()
        used = max(used, (distances / (held.radii + 1e-9)).max())
        held = dynamics.shrunk(held, believed(), DT)
    assert plant.overshoot < 1e-12
    assert used > 1 / 3 or not plant.positions.any()


@pytest.mark.parametrize("fleet", ["point", "differential drive", "double integrator", "fixed-wing"])
def test_the_check_alone_keeps_every_margin(fleet):
    """With no QP to help, two vehicles fly at each other and at a wall, and the wind pushes them on."""
    keys, rng = FLEETS[fleet] | {"max_speed": 5, "position_noise": 0.02}, np.random.default_rng(0)
    barriers = {"min_separation": 1, "obstacles": (), "min_clearance": 0, "barriers": (), "safety": "filter"}
    setup = fleet_setup(**keys, **barriers, domain=[[-20, -20], [20, 8]], delay=0, drift=0.3)
    dynamics, check = dynamics_for(setup, 2, 2), BackupCheck(SafeSet(setup, 2, 2))
    start = np.array([[-7.0, 0], [7, 0]])
    plant = OutsidePlant(keys, start, np.array([0, 3.0]), DT, lambda t, x: 0.3 * turned([0, 9] - x, 0))
    for tick in range(60):
        state = State(plant.measured(rng), plant.velocities, plant.headings)
        control = dynamics.control_for(state, 9 * ([0, 9] - state.positions), DT)
        plant.drive(check.checked(dynamics, state, control, tick * DT, DT))
    path = np.array(plant.path)
    assert 1 <= np.linalg.norm(path[:, 0] - path[:, 1], axis=1).min() < 5
    assert 5 < path[..., 1].max() <= 8

"""The compiled features, against the manual's table written in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simtrack.envs.features import Features
from simtrack.geometry.domain import as_domain
from simtrack.model.control import Setup
from simtrack.model.limits import Limits
from simtrack.model.vehicle import State


def reference_row(j, setup, t, dt, fleet, points, velocities, weights):
    place, speed = fleet.positions[j], setup.max_speed[j]
    unit, others = 25 * dt * speed, np.delete(fleet.positions, j, axis=0)
    apart = np.linalg.norm(others - place, axis=1)
    neighbours = others[apart.argsort()][np.sort(apart) <= setup.sensing_range]
    far = np.linalg.norm(points - place, axis=1)
    sensed = weights * (far <= setup.sensing_range)
    cell = sensed * (far[:, None] <= np.linalg.norm(points[:, None] - neighbours, axis=2)).all(axis=1)
    mass, total = cell.sum() or 1, sensed.sum()
    nearest = np.zeros((3, len(place)))
    nearest[: len(neighbours)] = neighbours[:3] - place
    bounds = setup.limits.loads(len(fleet.positions), total, t)
    row = [
        cell @ (points - place) / mass / unit,
        cell @ velocities / mass / speed,
        sensed @ (points - place) / (total or 1) / unit,
        fleet.velocities[j] / speed,
        0 * place if setup.domain is None else (setup.domain.box.mean(axis=0) - place) / unit,
        nearest.ravel() / unit,
        np.arange(3) < len(neighbours),
        [np.sqrt(cell @ far**2 / mass) / unit, cell.sum() / (total or 1)],
        np.minimum([bounds.lower[j] / total, bounds.upper[j] / total], 1) if total else [0, 1],
        np.nan_to_num([np.cos(fleet.headings[j]), np.sin(fleet.headings[j]), 1]),
    ]
    return np.concatenate(row).clip(-10, 10)


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_are_those_of_the_reference(seed):
    random, count, dimension = np.random.default_rng(seed), 1 + seed, 1 + seed % 3
    setup = Setup(
        limits=Limits(1.0, (lambda t: 8 * t) if seed % 2 else 9.0, 0.1, random.uniform(0.3, 1.2, count)),
        max_speed=random.uniform(0.02, 2, count),
        sensing_range=(np.inf, 0.4, 1.0, 1.5)[seed % 4],
        domain=as_domain([[-5, -4], [9, 5]]) if dimension == 2 else None,
    )
    headings = random.normal(size=count) if seed % 2 else np.full(count, np.nan)
    fleet = State(*random.normal(size=(2, count, dimension)), headings)
    given = 1.5, 0.1, fleet, *random.normal(size=(2, 6 * seed, dimension)), random.random(6 * seed)
    expected = [reference_row(j, setup, *given) for j in range(count)]
    assert_allclose(Features(setup, count).rows(*given), expected, rtol=1e-6, atol=1e-7)

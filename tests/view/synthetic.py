"""Frames made by formula, so that the view is tested and measured without the solver."""

from dataclasses import replace

import numpy as np

from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene


def scene(count=3, duration=2.0, dimension=2, **changes):
    usual = Scene(
        name="orbit",
        controller="clf-cbf",
        seed=0,
        dt=0.1,
        duration=duration,
        every=1,
        dimension=dimension,
        count=count,
        cost="squared-distance",
        range=np.full(count, 4.0),
        max_speed=np.full(count, 9.0),
        min_separation=np.full(count, 1.0),
    )
    return replace(usual, **changes)


def frame(scene, t=0.0, points=60, **fleet_changes):
    """Each facility circles the origin amid a cloud of its own."""
    angles = 0.4 * t + np.arange(scene.count) * 2 * np.pi / scene.count
    phases = angles[:, None] - np.arange(scene.dimension) * np.pi / 2
    positions, velocities = 10 * np.cos(phases), -4 * np.sin(phases)
    labels = np.arange(points) % scene.count
    offsets = 1.7 * np.random.default_rng(0).standard_normal((points, scene.dimension))
    loads = np.bincount(labels, minlength=scene.count).astype(float)
    fleet = Fleet(
        positions=positions,
        velocities=velocities,
        feedforward=0.7 * velocities,
        loads=loads,
        soft_loads=loads,
        prices=np.zeros(scene.count),
        min_loads=np.full(scene.count, 0.5 * points / scene.count),
        max_loads=np.full(scene.count, 1.5 * points / scene.count),
        headings=np.full(scene.count, np.nan),
        failed=np.zeros(scene.count, bool),
    )
    ones = np.ones(points)
    return Frame(
        t,
        Demand(positions[labels] + offsets, None, ones, ones, np.arange(points), labels),
        labels,
        replace(fleet, **{name: np.asarray(value) for name, value in fleet_changes.items()}),
        Metrics(cost=6 + np.sin(t), covered=0.94, beta=0.5),
    )


def frames(scene, points=60):
    for tick in range(0, round(scene.duration / scene.dt) + 1, scene.every):
        yield frame(scene, tick * scene.dt, points)

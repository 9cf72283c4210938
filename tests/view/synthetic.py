"""Frames made by formula, so that the view is tested and measured without the solver."""

import json
import os
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from simtrack.base.errors import InputError, NoResultError, SimtrackWarning
from simtrack.geometry.domain import Domain
from simtrack.geometry.grid import Grid
from simtrack.model.control import Event
from simtrack.model.frame import Demand, Fleet, Frame, Metrics, Scene
from simtrack.view.link import LiveRun, RunInfo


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
        targets=positions,
        springs=np.zeros(scene.count),
        safety_change=np.zeros(scene.count),
    )
    ones = np.ones(points)
    return Frame(
        t,
        Demand(positions[labels] + offsets, None, ones, ones.copy(), np.arange(points), labels.copy()),
        labels,
        replace(fleet, **{name: np.asarray(value) for name, value in fleet_changes.items()}),
        Metrics(cost=6 + np.sin(t), covered=0.94, beta=0.5, lyapunov=np.exp(-t)),
    )


def square(half, center=(0, 0)):
    return np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]) * half + center


def with_density(scene, frame, density, half=14, cells=28):
    """The scene and frame with `density(x, y)` on a square domain as their only demand."""
    box = square(half)[[0, 2]]
    centers = (np.mgrid[:cells, :cells].reshape(2, -1).T + 0.5) * 2 * half / cells - half
    ids, weights = np.arange(len(centers)), density(*centers.T) * (2 * half / cells) ** 2
    labels = np.linalg.norm(centers[:, None] - frame.fleet.positions, axis=2).argmin(axis=1)
    demand = Demand(centers, None, weights, np.ones(len(ids)), ids, 0 * ids)
    grid = Grid(0, 0, box, (cells, cells), ids)
    return replace(scene, domain=Domain(box), grids=(grid,)), replace(frame, demand=demand, labels=labels)


def with_everything(scene, frame):
    """The scene and frame with names, plans, drift, sensing and a radio."""
    plans = frame.fleet.positions[:, None] + np.linspace(0, 1.5, 6)[:, None] * frame.fleet.velocities[:, None]
    places = np.mgrid[-14:15:4, -14:15:4].reshape(2, -1).T.astype(float)
    names = tuple(f"Boat {index}" for index in range(scene.count))
    places = places[:, : scene.dimension]
    return (
        replace(scene, names=names, forecast="velocity", sensing_range=6.0, radio_range=18.0),
        replace(
            frame,
            plans=plans,
            drift=np.stack([places, places[:, ::-1] * [0.1, -0.1][: scene.dimension]], axis=1),
        ),
    )


def frames(scene, points=60):
    for tick in range(0, round(scene.duration / scene.dt) + 1, scene.every):
        yield frame(scene, tick * scene.dt, points)


@contextmanager
def live_run(scene, folder, make_frames=frames, get_ready=LiveRun.get_ready):
    """A run for the simulation's process. It leaves its edits and how it ended in `folder`."""

    def apply(edit):
        if edit.get("facility", 0) >= scene.count:
            raise InputError("there is no such facility")
        with (folder / "edits").open("a") as file:
            print(json.dumps(edit), file=file)
        events.append((0.0, Event("edit", edit["kind"])))

    def edited():
        for frame in make_frames(scene):
            told, events[:] = tuple(events), []
            yield replace(frame, events=told)

    events, ending = [], "closed"
    try:
        yield LiveRun(RunInfo(scene, folder, "Compiling"), edited(), apply, lambda: None, get_ready)
    except BaseException as error:
        ending = type(error).__name__
        raise
    finally:
        (folder / "ending").write_text(ending)


def stuck(scene):
    time.sleep(1000)
    yield


def failing(scene):
    yield frame(scene)
    warnings.warn("a doubt", SimtrackWarning, stacklevel=1)
    raise NoResultError("it broke")


def crashing(scene):
    yield frame(scene)
    os._exit(7)


def get_ready_for_ever(tell):
    tell("half done")
    time.sleep(600)

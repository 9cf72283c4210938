"""format-1/run was written by simtrack 0.1.0. Every later release must open it: never write it again."""

from pathlib import Path

import numpy as np
import pandas as pd

import simtrack

FOLDER = Path(__file__).parent / "format-1/run"


def test_it_opens_as_tables_and_as_frames():
    run = simtrack.load_run(FOLDER)
    assert (run.status, run.scene.count, len(run.scene.obstacles)) == ("finished", 3, 2)
    assert run.metrics.t.tolist() == [frame.t for frame in run.frames] == [0, 1, 2, 3, 4]
    assert run.events.query("kind == 'failure'")[["t", "facility"]].to_numpy().tolist() == [[3, 2]]
    alba = run.demand.query("id == 'Alba'")
    np.testing.assert_allclose(alba.lon, np.linspace(5, 5.001, 5), atol=1e-8)
    for frame in run.frames:
        offsets = frame.demand.positions - frame.fleet.positions[frame.labels]
        cost = np.average((offsets**2).sum(axis=1), weights=frame.demand.weights)
        np.testing.assert_allclose(frame.metrics.cost, cost)
        np.testing.assert_allclose(frame.fleet.loads, np.bincount(frame.labels, frame.demand.weights, 3))
        assert frame.fleet.failed.tolist() == [False, False, frame.t >= 3]


def test_its_scenario_runs_again_on_the_same_demand(tmp_path):
    old, new = simtrack.load_run(FOLDER), simtrack.simulate(FOLDER / "scenario.toml", out=tmp_path)
    columns = old.demand.columns.drop("facility")
    pd.testing.assert_frame_equal(new.demand[columns], old.demand[columns], atol=1e-6)
    assert new.status == "finished" and set(old.metrics) <= set(new.metrics)
    assert set(old.facilities) <= set(new.facilities)


def test_a_runs_own_scenario_repeats_it_exactly(tmp_path):
    first = simtrack.simulate(FOLDER / "scenario.toml", out=tmp_path / "first")
    simtrack.simulate(first.folder / "scenario.toml", out=tmp_path / "again")
    for name in ("scenario.toml", "facilities.csv", "events.csv"):
        assert (tmp_path / "again" / name).read_bytes() == (first.folder / name).read_bytes()

"""What was added to scenes and frames after the first release."""

import shutil
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simtrack.geometry.domain import Domain
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import as_obstacles
from simtrack.model.frame import Demand
from simtrack.runs import layout
from simtrack.runs.folders import log_size
from simtrack.runs.reader import Run, load_run
from simtrack.runs.writer import RunWriter
from tests.runs.test_round_trip import write

ISLAND, ROCK = as_obstacles(
    [{"polygon": [[0, 0], [4, 0], [4, 4], [0, 4]], "holes": [[[1, 1], [2, 1], [2, 2]]]}, ([1, 2], 0.5)]
)
BOX = np.array([[0.0, 0], [4, 4]])


@pytest.mark.parametrize("domain", [Domain(BOX), Domain(BOX, ISLAND)])
def test_the_whole_scene_comes_back_and_land_stays_out_of_the_manifest(tmp_path, make_scene, domain):
    angles = np.linspace(0, 6, 20_000)
    (coast,) = as_obstacles([{"polygon": np.column_stack([np.cos(angles), np.sin(angles)])}])
    scene = make_scene(
        model="fixed-wing",
        forecast="model",
        names=("Ada", "Bell", "Čapek"),
        domain=domain,
        grids=(Grid(1, 7, BOX, (3, 4), np.array([0, 1, 2, 5, 10, 11])),),
        event_groups=(0, 2),
        land=(ISLAND, coast),
        land_credit="a survey",
        keep_to="water",
        units="nautical",
        epoch=0.0,
        sensing_range=15.0,
        radio_range=30.0,
    )
    np.testing.assert_equal(asdict(write(tmp_path, scene, []).scene), asdict(scene))
    assert (tmp_path / "run.json").stat().st_size < 4000


def test_own_metrics_may_first_appear_at_any_tick(tmp_path, make_scene, make_frame):
    scene = make_scene()
    own = (
        [{}] * 2 + [{"rounds": 3.0}] * 4 + [{'a, "b"': 0.25, "rounds": 4.0}] * 3 + [{"cost": 1.0, "=x": 2.0}]
    )
    frames = [replace(make_frame(scene, tick), own_metrics=each) for tick, each in enumerate(own)]
    run = write(tmp_path, scene, frames)
    assert [frame.own_metrics for frame in run.frames] == [*own[:-1], {"controller_cost": 1, "'=x": 2}]
    pd.testing.assert_frame_equal(run.metrics, Run.from_frames(scene, frames, {}).metrics)
    by_pandas = pd.read_csv(tmp_path / "metrics.csv")
    np.testing.assert_equal(by_pandas["rounds"].to_numpy(), [np.nan] * 2 + [3] * 4 + [4] * 3 + [np.nan])


def test_plans_drift_and_edited_obstacles_replay_in_any_order(tmp_path, make_scene, make_frame):
    scene, random = make_scene(), np.random.default_rng(0)
    frames = [make_frame(scene, tick) for tick in range(14)]
    for tick in (1, 2, 3, 9):
        far = replace(frames[tick].fleet, positions=frames[tick].fleet.positions + 6e6)
        plans, drift = random.normal(size=(3, tick, 2)) + 6e6, random.normal(size=(5, 2, 2))
        plans[1] = np.nan
        frames[tick] = replace(
            frames[tick], fleet=far, plans=plans, drift=drift, anchors=far.positions + tick
        )
    for tick in range(10, 14):
        frames[tick] = replace(frames[tick], obstacles=(ISLAND, ROCK) if tick < 13 else ())
    run = write(tmp_path, scene, frames)
    for tick in random.permutation(14):
        stored, given = asdict(run.frames[tick]), asdict(frames[tick])
        np.testing.assert_equal(stored["obstacles"], given["obstacles"])
        for name in ("plans", "drift", "anchors"):
            if given[name] is None:
                assert stored[name] is None
            else:
                np.testing.assert_allclose(stored[name], given[name], atol=1e-6, rtol=0)


@pytest.mark.parametrize(("names", "ids"), [([70, 80], [70, 80, 2, 3]), (["a", "b"], ["a", "b", "2", "3"])])
def test_points_that_an_edit_added_are_numbered(tmp_path, make_scene, make_frame, names, ids):
    scene = make_scene(point_names=np.array(names))
    assert write(tmp_path, scene, [make_frame(scene, 0, points=4)]).demand["id"].tolist() == ids


@pytest.mark.parametrize(("speed", "most_bytes"), [(0.0, 1.0), (1.0, 5.5)])
def test_a_density_takes_room_for_its_changing_weights_alone(
    tmp_path, make_scene, make_frame, speed, most_bytes
):
    ids = np.arange(80 * 80)
    places = (np.column_stack(np.divmod(ids, 80)) + 0.5) / 20
    scene = make_scene(grids=(Grid(0, 0, BOX, (80, 80), ids),))
    writer = RunWriter(tmp_path, scene, "", {}, True)
    for tick in range(40):
        weights = np.exp(-((places - [1.234 + speed * tick / 31, 2.1]) ** 2).sum(axis=1))
        demand = Demand(places, None, weights, np.ones(len(ids)), ids, 0 * ids)
        writer.write(replace(make_frame(scene, tick), demand=demand, labels=(places[:, 0] > 2).astype(int)))
    writer.close("finished", {}, {})
    size = sum(part.stat().st_size for part in (tmp_path / "demand").iterdir())
    assert size < most_bytes * 40 * len(ids) and size < 1.2 * log_size(scene, 40, len(ids), True)
    last = pd.read_parquet(tmp_path / "demand").tail(len(ids))
    np.testing.assert_equal(last[["x", "y"]].to_numpy(), places)
    np.testing.assert_allclose(last["weight"], weights, rtol=1e-11)
    np.testing.assert_equal(load_run(tmp_path).frames[-1].demand.ids, ids)


def test_an_own_metric_keeps_a_column_that_simtrack_added_after_the_release(tmp_path, make_scene, make_frame):
    scene = make_scene()
    frames = [make_frame(scene, tick) for tick in range(10)]
    frames = [
        replace(
            each, metrics=replace(each.metrics, message_bytes=8), own_metrics={"message_bytes": 1, "age": 2}
        )
        for each in frames
    ]
    frames[-1] = replace(frames[-1], own_metrics={})
    summary = {"metrics": {"message_bytes": 1, "age": 2}}
    # A run that is still going, or was killed, has no summary.
    for run in (write(tmp_path, scene, frames), Run.from_frames(scene, frames, summary)):
        first = run.frames[0]
        assert first.own_metrics == summary["metrics"]
        assert first.metrics.message_bytes == 8 and np.isnan(first.metrics.age)
        found = run.metrics[["message_bytes", "age", "simtrack_message_bytes"]].to_numpy()
        np.testing.assert_equal(found, [[1, 2, 8]] * 9 + [[np.nan, np.nan, 8]])


def test_age_in_a_first_folder_is_the_controllers_own(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1/run", tmp_path / "run")
    header, *rows = (folder / "metrics.csv").read_text().splitlines()
    (folder / "metrics.csv").write_text(f"{header},age\n" + "".join(f"{row},7\n" for row in rows))
    run = load_run(folder)
    assert run.frames[0].own_metrics == {"age": 7} and np.isnan(run.frames[0].metrics.age)
    assert set(run.metrics["age"]) == {7}


def test_a_run_records_its_libraries_and_a_first_folder_has_none(tmp_path, make_scene):
    for run in (write(tmp_path, make_scene(), []), Run.from_frames(make_scene(), [], {})):
        assert (run.libraries["numpy"], run.libraries["pandas"]) == (np.__version__, pd.__version__)
    assert load_run(Path(__file__).parent / "format-1/run").libraries == {}


def test_a_first_folder_has_every_later_column_as_nan(tmp_path):
    run = load_run(shutil.copytree(Path(__file__).parent / "format-1/run", tmp_path / "run"))
    assert list(run.metrics) == ["t", *layout.METRIC_NAMES]
    assert run.metrics.iloc[:, 13:].isna().all(axis=None) and run.frames[0].own_metrics == {}


def test_the_scenario_is_replaced_after_an_edit(tmp_path, make_scene):
    RunWriter(tmp_path, make_scene(), "seed = 0\n", {}, True).rewrite_scenario("seed = 1\n")
    assert [path.read_text() for path in tmp_path.glob("*scenario*")] == ["seed = 1\n"]

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from simtrack.geometry.obstacles import as_obstacles
from simtrack.geometry.projection import Projection
from simtrack.model.control import Event
from simtrack.runs.reader import Run, load_run
from simtrack.runs.writer import RunWriter

MAP = Projection("+proj=aeqd +lat_0=70 +lon_0=180 +datum=WGS84 +units=m")
SCENES = {
    "plane": {},
    "line": {"dimension": 1, "count": 1},
    "five dimensions": {"dimension": 5},
    "globe": {"projection": MAP, "point_names": np.arange(10) + 367_000_000},
    "named": {"point_names": np.array([*"abcdefgh", "=1+1", "Åse"], dtype=object)},
}


def write(folder, scene, frames, log_demand=True, summary=None):
    writer = RunWriter(folder, scene, "seed = 0\n", {"a.csv": "00"}, log_demand)
    for index, frame in enumerate(frames):
        writer.write(frame)
        if index % 4 == 3:
            writer.flush()
    writer.close("finished", summary or {}, {"gain": 2.0})
    return load_run(folder)


@pytest.mark.parametrize("changes", SCENES.values(), ids=SCENES)
def test_frames_come_back_bit_for_bit_in_any_order(tmp_path, make_scene, make_frame, changes):
    scene = make_scene(**changes)
    frames = [make_frame(scene, tick, points=tick % 6) for tick in range(11)]
    run = write(tmp_path, scene, frames)
    assert len(run.frames) == len(list(run.frames)) == 11
    for index in (10, 0, 5, 4, -1, 6, 2, 8):
        np.testing.assert_equal(asdict(run.frames[index]), asdict(frames[index]))
    assert [frame.t for frame in run.frames[2:7:2]] == [frames[index].t for index in (2, 4, 6)]
    np.testing.assert_equal(run.scene.point_names, scene.point_names)
    in_memory = Run.from_frames(scene, frames, {})
    for table in ("metrics", "facilities", "demand", "events"):
        pd.testing.assert_frame_equal(getattr(run, table), getattr(in_memory, table), check_exact=True)


def test_pandas_alone_reads_the_documented_columns(tmp_path, make_scene, make_frame):
    scene = make_scene(**SCENES["globe"])
    frames = [make_frame(scene, tick) for tick in range(6)]
    write(tmp_path, scene, frames)
    metrics = pd.read_csv(tmp_path / "metrics.csv")
    assert " ".join(metrics).startswith(
        "t cost covered free_energy beta lyapunov soft_violation load_violation overload separation "
        "clearance status step_seconds"
    )
    assert metrics.cost.tolist() == pytest.approx([frame.metrics.cost for frame in frames], rel=1e-12)
    facilities = pd.read_csv(tmp_path / "facilities.csv")
    assert " ".join(facilities) == (
        "t facility x y vx vy load soft_load price feedforward_x feedforward_y min_load max_load "
        "heading failed lat lon target_x target_y spring safety_change charge activity"
    )
    assert "nan" not in (tmp_path / "facilities.csv").read_text().lower()
    demand = pd.read_parquet(tmp_path / "demand")
    assert " ".join(demand) == "t group id x y weight consumption facility point lat lon"
    assert demand.t.is_monotonic_increasing and len(demand) == 30
    assert demand.id.tolist()[:2] == [367_000_000, 367_000_001]
    for table in (demand, facilities):
        np.testing.assert_allclose((table.lat - 70) * 111_562, table.y, atol=1e-3)
    events = pd.read_csv(tmp_path / "events.csv")
    assert " ".join(events) == "t kind facility detail" and events.detail[0] == 'a "b", c'


def test_the_manifest_is_strict_json_and_holds_the_scene(tmp_path, make_scene):
    square = [[0, 0], [4, 0], [4, 4], [0, 4]]
    obstacles = as_obstacles([([1, 2], 0.5), {"polygon": square, "holes": [[[1, 1], [2, 1], [2, 2]]]}])
    scene = make_scene(obstacles=obstacles, range=np.array([1, 2, 0.1]), projection=MAP, name="<b>\u00e9")
    run = write(tmp_path, scene, [], summary={"cost": np.float64("nan"), "n": np.int64(3), "far": [np.inf]})
    manifest = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert (manifest["format"], manifest["status"], manifest["inputs"]) == (1, "finished", {"a.csv": "00"})
    assert run.summary == {"cost": None, "n": 3, "far": [None]} and run.resolved == {"gain": 2.0}
    np.testing.assert_equal(asdict(run.scene), asdict(scene))
    assert len(run.frames) == len(run.metrics) == len(run.facilities) == len(run.demand) == 0
    assert not list(tmp_path.rglob(".*"))


def test_without_the_demand_log_frames_have_no_points(tmp_path, make_scene, make_frame):
    scene = make_scene(**SCENES["named"])
    frames = [make_frame(scene, tick) for tick in range(9)]
    run = write(tmp_path, scene, frames, log_demand=False)
    assert run.demand.empty and run.frames[7].demand.positions.shape == (0, 2)
    np.testing.assert_equal(asdict(run.frames[7].fleet), asdict(frames[7].fleet))


def test_times_are_short_decimals_in_every_table(tmp_path, make_scene, make_frame):
    scene = make_scene()
    run = write(tmp_path, scene, [replace(make_frame(scene, 0), t=3 * 0.1, events=((3 * 0.1, Event("a")),))])
    assert {*run.metrics.t, *run.facilities.t, *run.demand.t, *run.events.t} == {0.3}


def test_an_event_is_one_line_and_no_formula(tmp_path, make_scene, make_frame):
    scene = make_scene()
    write(tmp_path, scene, [replace(make_frame(scene, 0), events=((0.0, Event("@x", "=1+1\nnext")),))])
    assert (tmp_path / "events.csv").read_text().splitlines()[1:] == ['0,"\'@x",,"\'=1+1\\nnext"']

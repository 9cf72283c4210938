import errno
import json
from dataclasses import replace

import pandas as pd
import pytest

from simtrack.base.errors import InputError, NoResultError
from simtrack.runs.reader import load_run
from simtrack.runs.writer import RunWriter


@pytest.fixture
def writer(tmp_path, make_scene, make_frame):
    """A run with frames 0, 1 to 3 and 4 to 6 on disk, and 7 and 8 waiting."""
    scene = make_scene()
    writer = RunWriter(tmp_path, scene, "", {}, True)
    for tick in range(9):
        writer.write(make_frame(scene, tick))
        if tick % 3 == 0:
            writer.flush()
    return writer


def lengths(folder):
    run = load_run(folder)
    return run.status, len(list(run.frames)), len(run.facilities) / 3, len(run.demand) / 5


def lengths_by_pandas(folder):
    metrics, facilities = (pd.read_csv(folder / f"{name}.csv") for name in ("metrics", "facilities"))
    return len(metrics), len(facilities) / 3, len(pd.read_parquet(folder / "demand")) / 5


def fail_once_in_metrics(writer, error):
    append = writer._append

    def torn(name, table):
        if name != "metrics.csv":
            return append(name, table)
        writer._append = append
        with (writer.folder / name).open("a") as file:
            file.write("0.7,0.12")
        raise error

    writer._append = torn


def test_a_killed_run_opens_up_to_its_last_whole_frame(writer, tmp_path):
    assert lengths(tmp_path) == ("running", 7, 7, 7)
    metrics = tmp_path / "metrics.csv"
    metrics.write_bytes(metrics.read_bytes()[:-20])
    (tmp_path / "demand/.part").write_text("half a part")
    with (tmp_path / "events.csv").open("a") as file:
        file.write('0.8,"rep')
    assert lengths(tmp_path) == ("running", 6, 6, 6)
    assert len(load_run(tmp_path).events) == 4


def test_a_full_disk_leaves_whole_batches_and_a_failed_status(writer, tmp_path):
    fail_once_in_metrics(writer, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(
        NoResultError, match=r"no space left on device. The first 7 frames are kept.*log.every"
    ):
        writer.flush()
    writer.close("finished", {"cost": 1}, {})
    assert lengths(tmp_path) == ("failed", 7, 7, 7) and lengths_by_pandas(tmp_path) == (7, 7, 7)
    assert "no space" in load_run(tmp_path).error and load_run(tmp_path).summary == {"cost": 1}


def test_ctrl_c_while_writing_loses_and_repeats_nothing(writer, tmp_path):
    fail_once_in_metrics(writer, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        writer.flush()
    writer.close("interrupted", {}, {})
    assert lengths(tmp_path) == ("interrupted", 9, 9, 9) and lengths_by_pandas(tmp_path) == (9, 9, 9)


def test_a_run_whose_last_write_is_interrupted_is_not_called_finished(writer, tmp_path):
    fail_once_in_metrics(writer, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        writer.close("finished", {}, {})
    assert lengths(tmp_path) == ("interrupted", 7, 7, 7)


def test_large_frames_do_not_wait_in_memory(tmp_path, make_scene, make_frame):
    scene = make_scene()
    frame, writer = make_frame(scene, 0, points=60_000), RunWriter(tmp_path, scene, "", {}, True)
    for tick in range(5):
        writer.write(replace(frame, t=tick))
    assert len(load_run(tmp_path).frames) >= 4


def in_manifest(**changes):
    return lambda content: json.dumps(json.loads(content) | changes).encode()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("run.json", None, "not a run folder"),
        ("run.json", in_manifest(format=2, scene=None), "has run format 2.*upgrade"),
        ("run.json", in_manifest(format="1"), "damaged"),
        ("run.json", in_manifest(scene={}), "damaged: it lacks"),
        ("run.json", lambda content: content[:50], "damaged"),
        ("run.json", lambda content: b"[]", "damaged"),
        ("metrics.csv", None, "metrics.csv is missing"),
        (
            "metrics.csv",
            lambda content: b"".join(content.splitlines(True)[:5]),
            "4 rows, but the run logged 9",
        ),
        ("metrics.csv", lambda content: content.replace(b",", b";"), "needs one column 't'"),
        ("facilities.csv", lambda content: b"".join(content.splitlines(True)[:5]), "a row for each facility"),
        (
            "facilities.csv",
            lambda content: content.replace(b"\n0,1,", b"\n0,1,x"),
            "facilities.csv is damaged",
        ),
        ("events.csv", lambda content: b"", "events.csv is damaged"),
        ("demand/000000000.parquet", None, "000000000.parquet is missing"),
        ("demand/000000004.parquet", None, "000000004.parquet, is missing"),
        ("demand/000000007.parquet", None, "000000007.parquet, is missing"),
        ("demand/000000004.parquet", lambda content: content[:-9], "damaged"),
        ("demand/000000004.parquet", lambda content: content[:300] + b"????" + content[304:], "damaged"),
    ],
)
def test_damage_is_refused_by_name(writer, tmp_path, name, change, message):
    writer.close("finished", {}, {})
    path = tmp_path / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(InputError, match=message):
        lengths(tmp_path)

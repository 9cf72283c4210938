"""What Windows does differently, by mocks."""

import errno
import os
from dataclasses import replace

import pandas as pd
import pytest

from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.runs.folders import check_folder
from simtrack.runs.reader import load_run
from simtrack.runs.writer import RunWriter
from tests.held import hold_open


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"cannot write to .*denied"):
        patch.setattr(os, "open", refuse)
        patch.setattr("tempfile._os", type("Windows", (), vars(os) | {"name": "nt"}))
        check_folder(tmp_path / "out")


@pytest.mark.parametrize("closed_in_time", [True, False])
def test_tables_that_are_open_in_excel_lose_nothing(
    tmp_path, monkeypatch, make_scene, make_frame, closed_in_time
):
    scene = make_scene()
    writer = RunWriter(tmp_path, scene, "", {}, True)
    held = hold_open(monkeypatch)
    for tick in range(8):
        held |= {2: {"metrics.csv", "facilities.csv"}, 4: {"metrics.new.csv"}}.get(tick, set())
        writer.write(replace(make_frame(scene, tick), own_metrics={"late": 1.0} if tick > 5 else {}))
        writer.flush()
    if closed_in_time:
        held.clear()
        writer.close("finished", {}, {})
        assert len(pd.read_csv(tmp_path / "metrics.csv")) == 8 and not list(tmp_path.glob("*.new.*"))
    else:
        with pytest.warns(
            SimtrackWarning, match=r"\.csv is open in another program.*new\.csv has everything"
        ):
            writer.close("finished", {}, {})
    run = load_run(tmp_path)
    assert (run.status, len(run.facilities), run.metrics["late"].sum()) == ("finished", 24, 2)

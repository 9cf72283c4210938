import re
import shutil
from types import SimpleNamespace

import pytest

from simtrack.base.errors import InputError
from simtrack.runs.folders import check_space, claim_folder, new_run_folder
from simtrack.runs.writer import RunWriter


@pytest.mark.parametrize("name", ["thesis.tex", ".hidden", "scenario.toml", "demand/mine.csv"])
def test_a_folder_with_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match="holds other files"):
        claim_folder(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        claim_folder(tmp_path / name)
    assert (tmp_path / name).read_text() == "precious"


@pytest.mark.parametrize("status", ["finished", "interrupted", "failed"])
def test_an_earlier_run_is_never_replaced(tmp_path, make_scene, status):
    folder = claim_folder(tmp_path / "new/run")
    assert claim_folder(folder) == folder
    writer = RunWriter(folder, make_scene(), "", {}, True)
    with pytest.raises(InputError, match="holds an earlier run"):
        claim_folder(folder)
    writer.close(status, {}, {})
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(InputError, match="holds an earlier run"):
        claim_folder(folder)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


def test_new_folders_differ_and_stay_under_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {new_run_folder(name).resolve() for name in ("a", "a", "a", "../../up", "")}
    assert len(folders) == 5 and {folder.parent for folder in folders} == {tmp_path / "recordings/runs"}


def test_a_log_too_large_is_refused_with_advice_that_works(tmp_path, make_scene, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**9))
    with pytest.raises(InputError, match=r"about 19\d GB, but the disk has 1 GB free") as raised:
        check_space(tmp_path / "not/yet", make_scene(), 100_000, 100_000, True)
    every = int(re.search(r"log.every = (\d+)", str(raised.value))[1])
    check_space(tmp_path, make_scene(every=every), 100_000 // every + 1, 100_000, True)
    check_space(tmp_path, make_scene(), 100_000, 100_000, False)

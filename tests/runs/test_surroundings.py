"""Whole runs, repeated later, by the dozen, and where little can be written."""

import gc
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

import simtrack
from simtrack.cli.main import main

SCENARIO = """
time = { duration = 2, dt = 1 }
demand = [{ points = "sites.csv", motion = { kind = "random-walk" } }]
facilities = { count = 2, start = [[0, 0], [5, 0]] }
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("x,y\n0,0\n1,2\n5,1\n6,3\n")
    Path("small.toml").write_text(SCENARIO)


def test_a_run_repeats_from_elsewhere_and_says_when_its_data_has_changed(tmp_path, monkeypatch, capsys):
    assert main(["small.toml", "--headless", "--seed", "3", "--out", "first"]) == 0
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    repeat = ["../first/scenario.toml", "--headless", "--out"]
    assert main([*repeat, "../first"]) == 2
    assert main([*repeat, "again"]) == 0 and "warning" not in capsys.readouterr().err
    assert Path("again/facilities.csv").read_text() == Path("../first/facilities.csv").read_text()
    Path("../sites.csv").write_text("x,y\n0,0\n1,2\n5,1\n6,4\n")
    assert main([*repeat, "changed"]) == 0 and "sites.csv has changed" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="counts the entries of /dev/fd")
def test_many_runs_in_one_process_agree_and_leave_nothing_open():
    def held():
        gc.collect()
        return len(os.listdir("/dev/fd")), threading.active_count()

    first = simtrack.simulate("small.toml", out="0").facilities
    files, threads = held()
    for number in range(1, 12):
        last = simtrack.simulate("small.toml", out=str(number)).facilities
    pd.testing.assert_frame_equal(last, first, check_exact=True)
    assert held()[0] <= files and held()[1] <= threads


def test_a_read_only_install_with_no_home_folder(tmp_path):
    # A file in the place of each cache folder stops root too, as permissions would not.
    package = shutil.copytree(
        Path(simtrack.__file__).parent,
        tmp_path / "site/simtrack",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_CACHE"))
    }
    environment |= {"HOME": str(tmp_path / "sites.csv/home"), "PYTHONPATH": str(package.parent)}
    command = [sys.executable, "-m", "simtrack", "small.toml", "--headless", "--out", "run"]
    command.append("--set=controller.kind=static")  # compiles one function, the judge's transport solver
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "Compiling" in done.stderr, done.stderr
    assert simtrack.load_run("run").status == "finished"

"""Runs of the real program that are stopped from inside their own motion law, at tick 20."""

import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

from simtrack.cli.main import main
from simtrack.runs.reader import load_run
from simtrack.runs.writer import FLUSH_SECONDS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

SCENARIO = """
time = { duration = 100, dt = 1 }
demand = [{ count = 20, motion = { kind = "python", function = "mine.py:kappa" } }]
facilities.count = 2
controller.kind = "lloyd"
"""
KAPPA = """
import os, resource, signal, time

def kappa(t, x):
    if t == 10.5 and {pause}:
        time.monotonic = lambda clock=time.monotonic: clock() + {pause}
    if t == 20.5:
        {stop}
    return [0.1, 0]
"""


def run_until(folder, stop, pause=0):
    """In a process of its own, for a stop that this one would not survive."""
    write_inputs(folder, stop, pause)
    command = [sys.executable, "-m", "simtrack", "s.toml", "--headless"]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert "Traceback" not in process.stderr
    return process, whole_log(folder)


@pytest.fixture
def run_here(tmp_path, monkeypatch):
    """Gives the exit status and the run."""

    def run(stop):
        write_inputs(tmp_path, stop)
        return main(["s.toml", "--headless"]), whole_log(tmp_path)

    monkeypatch.chdir(tmp_path)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    yield run
    signal.signal(signal.SIGINT, usual)


def write_inputs(folder, stop, pause=0):
    (folder / "s.toml").write_text(SCENARIO)
    (folder / "mine.py").write_text(KAPPA.format(stop=stop, pause=pause))


def whole_log(folder):
    (out,) = (folder / "recordings/runs").iterdir()
    run, frames = load_run(out), len(pd.read_csv(out / "metrics.csv"))
    assert [frame.t for frame in run.frames] == list(range(frames))
    assert len(pd.read_csv(out / "facilities.csv")) == 2 * frames
    assert len(pd.read_parquet(out / "demand")) == 20 * frames
    assert json.loads((out / "run.json").read_text())["status"] == run.status
    return run


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_keeps_every_frame(run_here, name):
    code, run = run_here(f"os.kill(os.getpid(), signal.{name}); time.sleep(60)")
    assert (code, run.status, len(run.frames)) == (130, "interrupted", 21)
    assert run.summary["cost"] > 0


def test_an_error_in_the_users_function_keeps_every_frame(run_here, capsys):
    code, run = run_here("1 / 0")
    assert (code, run.status, len(run.frames)) == (2, "failed", 21)
    assert "ZeroDivisionError" in run.error and run.error in capsys.readouterr().err


def test_a_kill_loses_only_the_last_seconds(tmp_path):
    process, run = run_until(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)", pause=FLUSH_SECONDS / 2)
    assert (process.returncode, run.status) == (-signal.SIGKILL, "running") and len(run.frames) >= 12


def test_a_disk_that_takes_no_more_ends_the_run_as_failed(tmp_path):
    process, run = run_until(tmp_path, "resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))")
    assert (process.returncode, run.status) == (1, "failed") and len(run.frames) >= 1
    assert "cannot write the log" in run.error and run.error in process.stderr

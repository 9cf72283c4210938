import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext

import pytest

import simtrack
from simtrack.scenario.scenario import load_scenario
from simtrack.studies.run import run_study
from tests.studies.inputs import assert_same_numbers, write_inputs

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask(folder, *arguments):
    folder.mkdir()
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.usefixtures("no_report")
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(whole, tmp_path):
    scenario, out, note = write_inputs(tmp_path / "inputs"), tmp_path / "out", tmp_path / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(dask(tmp_path / "scheduler", "scheduler", "--port=0", f"--scheduler-file={note}"))
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        first, _ = (
            stack.enter_context(dask(tmp_path / name, "worker", address, "--nthreads=1", "--no-nanny"))
            for name in ("first", "second")
        )
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        def advance(done):
            if done == 1:  # from now on the workers could not read the originals if they tried
                scenario.parent.rename(tmp_path / "away")
            if done == 3:
                wait_for(lambda: any((tmp_path / "first").glob("simtrack-study-*/scenario-*")))
                first.kill()

        run_study(load_scenario(scenario), out, None, address, lambda *counts: nullcontext(advance))
        wait_for(lambda: not any((tmp_path / "second").glob("simtrack-study-*")))
    assert_same_numbers(whole.folder, out)
    (tmp_path / "away").rename(scenario.parent)
    run = out / "runs" / whole.results["run"][4]
    assert simtrack.simulate(run / "scenario.toml").demand.shape == simtrack.load_run(run).demand.shape
    assert simtrack.load_run(run).demand.equals(simtrack.load_run(whole.folder / "runs" / run.name).demand)


def test_an_unreachable_scheduler_is_refused_before_anything_is_written(small, tmp_path, monkeypatch):
    monkeypatch.setattr("simtrack.studies.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(simtrack.InputError, match=f"cannot reach a Dask scheduler at {address}"):
            simtrack.study(small, out=tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()

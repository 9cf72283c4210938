import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import simtrack
from simtrack.cli.main import main
from tests.studies.inputs import assert_same_numbers, records, work_in_process

pytestmark = pytest.mark.usefixtures("no_report")

# A plain script, with no guard against being imported again.
SCRIPT = """
import sys
import simtrack

assert not {"dask", "distributed", "matplotlib"} & set(sys.modules)
simtrack.study(sys.argv[1], out=sys.argv[2], jobs=2)
"""

TROUBLE = """
import os
from pathlib import Path

import numba, pyarrow, threadpoolctl

class Raises:
    def __init__(self, setup):
        self.seed = setup.seed

    def step(self, facilities, points, dt, **demand):
        self.misbehave()
        return 0 * facilities

    def misbehave(self):
        if self.seed == 1:
            raise RuntimeError("no luck")

class Exits(Raises):
    def misbehave(self):
        if self.seed == 0:
            os._exit(3)

class KilledOnce(Raises):
    def misbehave(self):
        if not (mark := Path(__file__).with_name("killed")).exists():
            mark.touch()
            os.kill(os.getpid(), 9)

class CountsThreads(Raises):
    def misbehave(self):
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        assert {*pools, pyarrow.cpu_count(), numba.config.NUMBA_NUM_THREADS} == {1}
"""


@pytest.fixture
def copy(whole, tmp_path):
    """The finished study and its inputs, moved elsewhere."""
    shutil.copytree(whole.folder.parent, tmp_path / "copy")
    return tmp_path / "copy/study.toml", tmp_path / "copy/out"


def test_two_jobs_killed_and_resumed_give_the_numbers_of_one(whole, tmp_path, monkeypatch):
    scenario, out = whole.folder.parent / "study.toml", tmp_path / "out"
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", scenario, out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=os.environ | {"HOLD_SEED": "2"}) as study:
        while len(records(out)) < 4 and study.poll() is None:
            time.sleep(0.005)
        study.kill()
        # The workers hold the other end of this pipe, so it closes only when they have gone too.
        assert b"Traceback" not in study.communicate(timeout=60)[1]
    kept = records(out)
    assert 4 <= len(kept) < 18
    with pytest.raises(simtrack.InputError, match="unfinished"):
        simtrack.load_study(out)
    (tmp_path / "helpers").mkdir()
    (tmp_path / "helpers/steering.py").write_text("raise ImportError('another project, on the search path')")
    monkeypatch.syspath_prepend(tmp_path)
    simtrack.study(scenario, out=out, jobs=2)
    assert kept.items() <= records(out).items()
    assert_same_numbers(whole.folder, out)


def test_a_new_goal_reference_or_fewer_seeds_need_no_run(copy, whole):
    scenario, out = copy
    before = records(out)
    overrides = {"study.goal.covered": 1.0, "study.reference": "mine", "study.seeds": 2}
    study = simtrack.study(scenario, out=out, overrides=overrides)
    assert records(out) == before
    assert len(study.results) == 12
    assert set(study.differences["reference"]) == {"mine"}
    assert study.results["time_share"].sum() < whole.results.query("seed < 2")["time_share"].sum()


def test_a_study_that_is_resumed_with_other_libraries_says_so_and_keeps_both_lists(copy):
    scenario, out = copy
    manifest, before = json.loads((out / "study.json").read_bytes()), records(out)
    now, old = manifest["libraries"], manifest["libraries"] | {"scipy": "0.9"}
    (out / "study.json").write_text(json.dumps(manifest | {"libraries": old}))
    with pytest.warns(simtrack.SimtrackWarning, match="other versions of scipy, and"):
        simtrack.study(scenario, out=out)
    manifest = json.loads((out / "study.json").read_bytes())
    assert (manifest["libraries"], manifest["earlier_libraries"], records(out)) == (now, [old], before)


@pytest.mark.usefixtures("in_process")
def test_only_changed_missing_or_damaged_runs_are_repeated(copy, whole):
    scenario, out = copy
    scenario.write_text(scenario.read_text().replace("gain = 2", "gain = 1"))
    damaged, lost = whole.results["run"][:2]
    (out / "runs" / damaged / "record.json").write_text('{"finger')
    shutil.rmtree(out / "runs" / lost)
    before = records(out)
    with pytest.warns(simtrack.SimtrackWarning, match="changed since 6 of the runs"):
        results = simtrack.study(scenario, out=out, jobs=1).results
    mine = results["controller"] == "mine"
    assert {name for name, _ in records(out).items() - before.items()} == {
        damaged,
        lost,
        *results["run"][mine],
    }
    assert list(results["cost"] != whole.results["cost"]) == list(mine)


def test_a_controller_fails_its_own_runs_only(small, tmp_path, capsys, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    monkeypatch.setattr("simtrack.studies.process_pool.ATTEMPTS", 2)  # each starts a process
    (tmp_path / "trouble.py").write_text(TROUBLE)
    kinds = [f"trouble.py:{name}" for name in ("KilledOnce", "Raises", "Exits", "Absent", "CountsThreads")]
    out = tmp_path / "out"
    assert main(["study", str(small), "--out", str(out), "--jobs=2", f"--set=study.controllers={kinds}"]) == 1
    study = simtrack.load_study(out)
    assert (tmp_path / "killed").exists()
    assert "".join(status[1] for status in study.results["status"]) == "ii" + "ia" + "ai" + "aa" + "ii"
    assert study.results["cost"].isna().equals(study.results["status"] == "failed")
    costs = study.summary.query("metric == 'cost'")
    assert (list(costs["n"]), list(costs["failed"])) == ([2, 1, 1, 0, 2], [0, 1, 1, 2, 0])
    assert list(study.differences.query("metric == 'cost'")["n"]) == [1, 1, 0, 2]
    for text in (capsys.readouterr().err, (out / "table.md").read_text(encoding="utf-8")):
        assert all(part in text for part in ("4 of 10 runs failed", "no luck", "exit status 3", "'Absent'"))

    before = records(out)
    work_in_process(monkeypatch)
    with pytest.warns(simtrack.SimtrackWarning, match="1 of 2 runs failed"):
        simtrack.study(small, out=out, jobs=1, overrides={"study.controllers": kinds[1:2]})
    assert len(records(out).items() - before.items()) == 1


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interruption_ends_a_busy_worker(small, tmp_path):
    (tmp_path / "slow.py").write_text("import sys, time\nprint('busy', file=sys.stderr)\ntime.sleep(600)")
    command = [sys.executable, "-m", "simtrack", "study", small, "--out", tmp_path / "out", "--jobs=1"]
    command.append('--set=study.controllers=["static", "slow.py:Slow"]')
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as study:
        assert "busy\n" in study.stderr
        study.send_signal(signal.SIGTERM)
        assert "1 of 4 runs are kept" in study.communicate(timeout=60)[1]
    assert study.returncode == 130

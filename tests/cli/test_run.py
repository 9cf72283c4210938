import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from simtrack.cli.main import main
from simtrack.runs.reader import load_run
from tests.view.desk import put_person_at_window, until, x_server
from tests.view.pictures import decoded

SCENARIO = """
[time]
duration = 2
dt = 0.1

[[demand]]
count = 40
center = [0, 0]
spread = 3
motion = { kind = "constant", velocity = [1, 0] }

[facilities]
count = 2
max_share = 0.55
"""
SMALL = ["--size", "320x180"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder with small.toml, and no display."""
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SCENARIO)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)


def status(folder):
    return json.loads(Path(folder, "run.json").read_text())["status"]


def assert_same_log(first, second):
    """Timings aside, and as far as the first goes."""
    one, other = load_run(first), load_run(second)
    last = one.frames[-1].t
    for name in ("metrics", "facilities", "demand"):
        tables = (getattr(run, name).drop(columns="step_seconds", errors="ignore") for run in (one, other))
        pd.testing.assert_frame_equal(*(table[table["t"] <= last] for table in tables), check_exact=True)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_it_says_so_and_runs_without_pygame():
    check = "import sys, simtrack.cli.main as m; sys.exit(m.main(['small.toml']) or 'pygame' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (folder,) = Path("recordings/runs").iterdir()
    assert "no display" in done.stderr and "100%" in done.stderr
    assert "mean cost" in done.stdout and done.stdout.split()[-1] == str(folder)
    assert status(folder) == "finished"


def test_a_display_that_cannot_be_opened_means_headless(monkeypatch, capfd):
    monkeypatch.setenv("SDL_VIDEODRIVER", "none-such")
    assert main(["small.toml", "--out", "run"]) == 0
    assert "no display" in capfd.readouterr().err and status("run") == "finished"


def test_live_headless_and_recorded_runs_give_the_same_log_and_the_same_video(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    common = ["run", "small.toml", "--seed", "3", "--set", "facilities.count=3", "--speed", "4", *SMALL]
    assert main([*common, "--headless", "--out", "headless"]) == 0
    assert main([*common, "--headless", "--out", "recorded", "--record", "recorded/run.gif"]) == 0
    assert main([*common, "--out", "live", "--record", "live.gif"]) == 0
    run = load_run("live")
    assert (run.status, run.scene.seed, run.scene.count, len(run.frames)) == ("finished", 3, 3, 21)
    assert_same_log("headless", "recorded")
    assert_same_log("headless", "live")
    assert Path("live.gif").read_bytes() == Path("recorded/run.gif").read_bytes()
    assert decoded("live.gif")[1] == pytest.approx(0.5, abs=0.04)


def test_a_static_scenario_records_its_stages():
    assert (
        main(
            [
                "small.toml",
                "--headless",
                "--set",
                "time.duration=0",
                "--record",
                "a.mp4",
                "--fps",
                "4",
                *SMALL,
            ]
        )
        == 0
    )
    pictures, seconds = decoded("a.mp4")
    assert seconds > 3 and abs(pictures[0].astype(int) - pictures[-1]).max() > 100


@pytest.mark.parametrize(
    "flags, reason",
    [
        ("--record run.avi", ".mp4 or .gif"),
        ("--record missing/run.mp4", "no folder missing"),
        ("--record run.gif --fps 100", "fps"),
        ("--out .", "empty folder"),
        ("--speed 0", "speed"),
        ("--speed nan", "speed"),
        ("--size 10x10", "size"),
        ("--hide cell", "did you mean 'cells'"),
        ("--seed -1", "seed"),
        ("--record run.mp4 --set facilities.max_sped=3", "max_speed"),
        ("--set time.duration=0 --set facilities.max_load=5", "40"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(flags, reason, capfd):
    assert main(["small.toml", "--headless", *flags.split()]) == 2
    assert reason in capfd.readouterr().err
    assert [path.name for path in Path().rglob("*") if path.name not in ("recordings", "runs")] == [
        "small.toml"
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("sent, flags", [(signal.SIGINT, ["--headless"]), (signal.SIGTERM, [])])
def test_a_signal_leaves_a_valid_run_and_a_playable_video(sent, flags):
    command = [sys.executable, "-m", "simtrack", "small.toml", "--out", "run", "--record", "run.mp4", *SMALL]
    with subprocess.Popen(
        [*command, "--set", "time.duration=9000", "--speed", "5", *flags],
        env=os.environ | {"SDL_VIDEODRIVER": "dummy"},
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        try:
            until(lambda: process.poll() is not None or Path("run.mp4").exists())
            process.send_signal(sent)
            printed = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 130
    assert printed.startswith("small: interrupted") and printed.split()[-1] == "run"
    run = load_run("run")
    assert run.status == "interrupted" and len(run.frames[-1].labels) == 40
    assert decoded("run.mp4")[0][0].shape == (180, 320, 3)


def test_restart_next_seed_and_reload_each_start_a_run_of_their_own(monkeypatch, capfd):
    def script(person):
        player = person.player

        def start_anew(keys, folder):
            person.press(keys)
            until(lambda: player.folder == Path(folder) and player.clock > 0.3)

        start_anew("c plus", "run")
        start_anew("r", "run-2")
        start_anew("n", "run-3")
        Path("small.toml").write_text(SCENARIO + "max_sped = 3")
        start_anew("l", "run-3")
        assert not player.ended
        Path("small.toml").write_text(SCENARIO.replace("count = 2", "count = 4"))
        start_anew("l", "run-4")

    with x_server():
        put_person_at_window(monkeypatch, script)
        assert (
            main(["small.toml", "--out", "run", "--set", "time.duration=100", "--record", "a.gif", *SMALL])
            == 0
        )
    runs = [load_run(folder) for folder in sorted(Path().glob("run*"))]
    assert [(run.scene.seed, run.scene.count) for run in runs] == [(0, 2), (0, 2), (1, 2), (1, 4)]
    assert {run.status for run in runs} == {"interrupted"}
    assert "max_sped" in capfd.readouterr().err
    assert decoded("a.gif")[1] > 0.1
    Path("small.toml").write_text(SCENARIO)
    assert (
        main(
            [
                "small.toml",
                "--headless",
                "--out",
                "plain",
                "--set",
                f"time.duration={runs[0].frames[-1].t + 1}",
            ]
        )
        == 0
    )
    assert_same_log("run", "plain")


def test_the_summary_says_that_limits_held_only_if_there_were_any(capfd):
    Path("free.toml").write_text(SCENARIO.replace("max_share = 0.55", ""))
    for name, limited in (("small", True), ("free", False)):
        assert main([f"{name}.toml", "--headless", "--out", name]) == 0
        assert ("held at every" in capfd.readouterr().out) == limited

"""The simulation's process, and the player that keeps time with it."""

import multiprocessing
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from simtrack.geometry.obstacles import as_obstacles
from simtrack.view.link import Link
from simtrack.view.live import LivePlayer
from simtrack.view.options import Options
from simtrack.view.process import SimulationProcess
from tests.view import synthetic
from tests.view.desk import until

LONG = synthetic.scene(duration=1e5)


def test_a_frame_is_sent_without_what_the_last_one_had():
    first = replace(synthetic.frame(LONG, points=500), obstacles=as_obstacles([([0, 0], 1)]))
    moved = replace(first, demand=replace(first.demand, positions=first.demand.positions + 1))
    heavier = replace(moved, demand=replace(moved.demand, weights=np.full(500, 2.0)), obstacles=())
    ours, theirs = map(Link, multiprocessing.Pipe())
    sizes = []
    for frame in (first, moved, heavier, synthetic.frame(LONG, points=0)):
        theirs.send("frame", frame)
        parts = ours.read()
        sizes.append(sum(map(len, parts[1:])))
        got = ours.decode(parts)[1]
        for name in ("positions", "weights", "consumption", "ids", "groups"):
            assert np.array_equal(getattr(got.demand, name), getattr(frame.demand, name))
        assert len(got.obstacles or ()) == len(frame.obstacles or ())
    ours.close(), theirs.close()
    assert np.diff(sizes[:3]).tolist() == [pytest.approx(-4 * 4000, abs=50), 4000]


def test_an_edit_is_shown_at_once_however_slow_or_still_the_clock(tmp_path):
    def launch(change):
        return partial(synthetic.live_run, LONG, tmp_path)

    def until_shown(kind):
        until(lambda: player.advance(0) or kind in [event.detail for _, event in shown().events])

    def shown():
        return player.feeds[0].moment(player.clock).frame

    with SimulationProcess() as process, LivePlayer(process, LONG, launch, Options(speed=50)) as player:
        until(lambda: player.advance(0.001) or player.clock > 0.5)
        before = player.clock
        player.edit({"kind": "fail"})
        until_shown("fail")
        assert player.clock - before <= 0.61  # the frames that were made ahead, and one more
        player.paused = True
        for kind in "abcde":  # the first few use up those frames
            before = player.clock
            player.edit({"kind": kind})
            until_shown(kind)
        assert player.paused and player.clock == pytest.approx(before + 0.1)
        player.edit({"kind": "move", "facility": 3})
        until(lambda: player.advance(0) or player.notices)
        assert player.notices == [("there is no such facility", True)]
        assert player.clock == pytest.approx(before + 0.1)
    assert (tmp_path / "ending").read_text() == "KeyboardInterrupt"


def test_the_window_is_told_how_far_compiling_is_and_can_close_meanwhile(tmp_path):
    def launch(change):
        return partial(synthetic.live_run, LONG, tmp_path, get_ready=synthetic.get_ready_for_ever)

    with SimulationProcess() as process, LivePlayer(process, LONG, launch, Options()) as player:
        until(lambda: player.advance(0) or player.waiting == "half done")
    assert (tmp_path / "ending").read_text() == "KeyboardInterrupt"


def test_a_refused_restart_leaves_the_run_going_and_a_warning_is_shown(tmp_path, capfd):
    def launch(change):
        if change == "reload":
            return partial(int, "no room")
        return partial(synthetic.live_run, LONG, tmp_path, synthetic.failing if change else synthetic.frames)

    with SimulationProcess() as process, LivePlayer(process, LONG, launch, Options()) as player:
        player.change("reload")
        until(lambda: player.advance(0.05) or player.clock > 0.3)
        assert "no room" in player.notices.pop()[0]
        player.restart()
        until(lambda: player.advance(0.05) or player.ended)
    assert player.notices[1:] == [("a doubt", False), ("it broke", True)]
    assert "warning: a doubt" in capfd.readouterr().err


def test_the_process_closes_its_run_when_the_window_is_killed(tmp_path):
    script = f"""
import functools, os, pathlib, sys
sys.path = {sys.path}
from simtrack.view.process import SimulationProcess
from tests.view import synthetic
process = SimulationProcess()
launch = functools.partial(synthetic.live_run, synthetic.scene(), pathlib.Path(), synthetic.stuck)
process.send("start", launch)
process.send("more", 1)
process.receive(60)
os._exit(0)
"""
    # The pipes close only when the orphan has gone too.
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=60)
    assert (done.stderr, (tmp_path / "ending").read_text()) == (b"", "KeyboardInterrupt")

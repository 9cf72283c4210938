"""Every live edit, made with a real mouse and keyboard on a real run."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import simtrack
from simtrack.cli.main import main
from simtrack.view import theme
from tests.view.desk import put_person_at_window, until, x_server

SCENARIO = """
[time]
duration = 1000
dt = 0.1

[[demand]]
count = 60
center = [0, 0]
spread = [6, 3]

[facilities]
count = 3
max_share = 0.4
max_speed = 3
start = [[-6, 0], [0, 0], [6, 0]]

[controller]
replan = false
"""


def test_each_edit_is_answered_at_once_and_the_logged_scenario_repeats_the_run(tmp_path, monkeypatch):
    def script(person):
        player, window = person.player, person.window
        until(lambda: player.clock > 0)
        person.press("space")
        pane = window.renderer.panes[0]
        pane.camera.following = False

        def spot(*place):
            return pane.camera.project(np.array(place, float), pane.map)

        def drag(start, *rest):
            person.mouse(start, "mousedown 1")
            for point in rest:
                person.mouse(point)
            person.xdotool("mouseup 1")

        def shown(condition):
            until(lambda: condition(pane.moment.frame))
            person.watch()  # until the bars are drawn for this frame too
            assert player.paused
            return pane.moment.frame

        drag(pane.spots[0], spot(-8, 4))
        shown(lambda frame: np.allclose(frame.fleet.positions[0], [-8, 4], atol=0.1))

        person.mouse(pane.spots[1], "click 3")
        assert shown(lambda frame: frame.fleet.failed[1]).metrics.overload > 0
        person.mouse(pane.spots[1], "key x")
        assert shown(lambda frame: not frame.fleet.failed[1]).metrics.overload == 0

        bar = pane.bars[2]
        drag(bar.part(24, 24).center, bar.part(30, 30).center)
        assert shown(lambda frame: frame.fleet.max_loads[2] == 30).fleet.max_loads[0] == 24
        bar = pane.bars[2]
        drag(bar.part(0.5, 0.5).center, bar.part(34, 34).center)
        until(lambda: window.message[1] == theme.BROKEN and "min_load" in window.message[0])
        person.xdotool("keydown Shift_L")
        drag(bar.part(30, 30).center, bar.part(33, 33).center)
        person.xdotool("keyup Shift_L")
        shown(lambda frame: (frame.fleet.max_loads == 33).all())

        person.press("2")
        drag(spot(5, 3), spot(6, 3))
        added = shown(lambda frame: len(frame.labels) == 66).demand.positions[-6:]
        assert added.mean(axis=0) == pytest.approx([5, 3], abs=0.8)
        person.press("3")
        drag(spot(5, 3), spot(8, 3))
        left = shown(lambda frame: len(frame.labels) <= 60).demand.positions
        assert np.linalg.norm(left - [5, 3], axis=1).min() > 2.9

        person.press("4")
        drag(spot(-10, -2), spot(-6, -2), spot(-6, -5), spot(-10, -5), spot(-10, -2.5))
        (loop,) = shown(lambda frame: frame.obstacles).obstacles
        assert np.sign(loop.distance(np.array([[-8, -3.5], [-4, -3.5]]))).tolist() == [-1, 1]
        person.mouse(np.add(pane.spots[2], (8, 0)), "click 1")
        assert shown(lambda frame: len(frame.obstacles) == 2).metrics.clearance < 0
        person.mouse(spot(-8, -3.5), "click 3")
        assert shown(lambda frame: len(frame.obstacles) == 1).obstacles[0].radius > 0
        person.press("Escape space")
        until(lambda: pane.moment.frame.metrics.clearance >= -1e-6)

        person.press("k")
        person.mouse(window.editor.buttons["lloyd"][0].center, "click 1")
        until(lambda: pane.moment.controller == "lloyd")

    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SCENARIO)
    with x_server():
        put_person_at_window(monkeypatch, script)
        assert main(["small.toml", "--out", "run", "--size", "800x450", "--speed", "4"]) == 0
    kinds = [edit["kind"] for edit in tomllib.loads(Path("run/scenario.toml").read_text())["edits"]]
    assert " ".join(kinds) == (
        "move fail restore limit limit add-demand remove-demand "
        "add-obstacle add-obstacle remove-obstacle controller"
    )
    live = simtrack.load_run("run").frames
    with simtrack.Simulation("run/scenario.toml") as again:
        for frame, repeated in zip(live, again.frames(), strict=False):
            assert np.array_equal(frame.fleet.positions, repeated.fleet.positions)

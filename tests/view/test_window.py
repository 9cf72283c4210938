"""The real window under Xvfb, with real key and mouse events."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pygame
import pytest

from simtrack.base.errors import NoResultError
from simtrack.view import window as window_module
from simtrack.view.display import closing_display, open_display, screen
from simtrack.view.link import RunInfo
from simtrack.view.live import LivePlayer
from simtrack.view.options import LAYERS, Options
from simtrack.view.process import SimulationProcess
from simtrack.view.window import Window
from tests.view import synthetic
from tests.view.desk import put_person_at_window, until, x_server
from tests.view.pictures import decoded, rgb

OPTIONS = Options(size=(720, 420))
LONG = synthetic.scene(duration=1e5)


@pytest.fixture(scope="module")
def display():
    with x_server():
        yield


@pytest.fixture
def play(display, tmp_path, monkeypatch):
    """Plays frames, with a person if there is a script for one, and gives the player."""

    def play(scene, script=None, frames=synthetic.frames, speed=1.0):
        def launch(change):
            return partial(synthetic.live_run, scene, tmp_path, frames)

        if script:
            put_person_at_window(monkeypatch, script)
        options = Options(OPTIONS.size, speed=speed)
        open_display(options.size)
        with (
            SimulationProcess() as process,
            closing_display(),
            LivePlayer(process, scene, launch, options) as player,
        ):
            Window(player, options, print).show()
        return player

    return play


def test_keys_work_the_clock_and_the_layers(play):
    def script(person):
        player, window = person.player, person.window
        until(lambda: player.clock > 0)
        person.press("space")
        paused_at = player.clock
        person.watch()
        assert player.paused and player.clock == paused_at
        for steps in (1, 2):
            person.press("Right")
            frame = int(10 * paused_at + 1e-9) + steps
            until(lambda frame=frame: player.clock == pytest.approx(frame / 10))
        person.press("plus Up Up Down")
        assert player.speed == 4
        person.press(" ".join(LAYERS.values()))
        assert window.renderer.hidden == set(LAYERS)
        person.press("z p d question")
        assert window.renderer.explain
        assert window.renderer.hidden == set(LAYERS) - {"panel", "demand"} and window.helping
        person.press("Escape space")
        assert not window.helping
        until(lambda: player.clock > paused_at + 0.5)
        person.press("q")

    play(LONG, script)


def test_the_mouse_selects_zooms_and_pans(play):
    def script(person):
        until(lambda: person.player.clock > 0)
        person.press("space f")
        pane = person.window.renderer.panes[0]

        def spot():
            return pane.camera.project(pane.feed.moment(person.player.clock).facilities[1], pane.map)

        start, zoom = spot(), pane.camera.zoom
        person.mouse(start, "click 1")
        assert pane.selected == 1
        person.mouse(start, "click --repeat 2 --delay 1 4")
        assert pane.camera.zoom > 1.3 * zoom and spot() == pytest.approx(start, abs=1)
        person.mouse(np.add(start, (0, 40)), "mousedown 1")
        person.mouse(np.add(start, (50, 20)), "mouseup 1")
        assert spot() == pytest.approx(np.add(start, (50, -20)), abs=3) and pane.selected == 1
        person.press("f")
        assert spot() == pytest.approx(start)
        person.mouse((pane.map.right - 5, pane.map.bottom - 5), "click 1")
        assert pane.selected is None

    play(LONG, script)


def test_a_screenshot_is_the_window_and_a_clip_keeps_its_size_through_a_resize(play, tmp_path):
    def script(person):
        until(lambda: person.player.clock > 0)
        person.press("v")
        person.xdotool("windowsize --sync {} 801 601")
        until(lambda: person.window.canvas.size == screen().get_size() == (801, 601))
        person.press("s s")

    play(LONG, script, speed=5)
    pictures, _ = decoded(tmp_path / "clip-1.mp4")
    assert {picture.shape for picture in pictures} == {(420, 720, 3)}
    assert np.abs(pictures[0].astype(int) - pictures[-1]).max() > 100
    shot = pygame.surfarray.array3d(pygame.image.load(tmp_path / "screenshot-1.png"))
    assert shot.shape == (801, 601, 3) and len(np.unique(shot.reshape(-1, 3)[::7], axis=0)) > 100


def test_the_window_lives_and_closes_while_the_first_frame_never_comes(play, tmp_path):
    def script(person):
        until(lambda: person.player.waiting == "Compiling")
        before = rgb(person.window.canvas)
        person.press("question")
        assert person.player.waiting and person.window.helping
        assert (before != rgb(person.window.canvas)).any()

    play(LONG, script, synthetic.stuck)
    assert (tmp_path / "ending").read_text() == "KeyboardInterrupt"


def test_a_window_that_nobody_touches_closes_after_the_end(play, monkeypatch):
    monkeypatch.setattr(window_module, "_LINGER", 0.2)
    player = play(synthetic.scene(), speed=50)
    assert player.ended and player.clock == 2


def test_a_paused_window_draws_nothing_until_something_changes(play, monkeypatch):
    monkeypatch.setattr(window_module, "_SETTLING", 0.05)
    shown = []
    monkeypatch.setattr(window_module, "show", shown.append)

    def script(person):
        until(lambda: person.player.clock > 0)
        person.press("space f")
        for change in (lambda: person.press("f"), person.player.step):
            until(lambda: person.window.resting)
            person.watch()
            shown.clear()
            person.watch()
            assert not shown
            change()
            until(lambda: shown)

    play(LONG, script)


def test_a_pause_before_the_first_frame_still_shows_that_frame(display, monkeypatch, tmp_path):
    monkeypatch.setattr(pygame.event, "get", list)  # the X server's own events would wake the window
    news, now = [("started", RunInfo(LONG, tmp_path, "Placing the fleet"))], [0.0]
    process = SimpleNamespace(send=lambda *given: None, receive=lambda patience: news.pop() if news else None)
    with closing_display():
        open_display(OPTIONS.size)
        player = LivePlayer(process, LONG, lambda change: None, OPTIONS)
        window = Window(player, OPTIONS, print, lambda: now[0])
        for tick in range(60):
            news += [("frame", synthetic.frame(LONG))] * (tick == 40)
            now[0], player.paused = tick / 10, tick > 4
            window.update(0.1)
    assert window.renderer.panes[0].moment is not None


def test_a_static_solve_stays_open_untouched(play, monkeypatch):
    monkeypatch.setattr(window_module, "_LINGER", 0)

    def script(person):
        until(lambda: person.player.ended)
        person.watch()
        assert not person.closed

    play(synthetic.scene(duration=0), script)


def test_a_window_with_a_viewer_stays_after_the_end_and_restarts(play, monkeypatch):
    monkeypatch.setattr(window_module, "_LINGER", 0)

    def script(person):
        player = person.player
        person.press("g")
        player.speed = 1000
        until(lambda: player.ended)
        person.watch()
        player.speed = 1e-3
        person.press("r")
        until(lambda: 0 < player.clock < 1)

    assert not play(synthetic.scene(), script, speed=1e-3).ended


@pytest.mark.parametrize("frames, words", [(synthetic.failing, "it broke"), (synthetic.crashing, "status 7")])
def test_a_failure_of_the_run_comes_out_of_the_window(play, frames, words):
    with pytest.raises(NoResultError, match=words):
        play(LONG, frames=frames)

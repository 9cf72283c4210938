from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from simtrack.cli.main import main
from simtrack.cli.replay import _titles
from simtrack.model.control import Event
from simtrack.runs.reader import load_run
from simtrack.runs.writer import RunWriter
from simtrack.view.archive import Archive
from simtrack.view.feeds import Stream
from tests.view import synthetic
from tests.view.desk import put_person_at_window, until, x_server
from tests.view.pictures import decoded

SMALL = ["--size", "400x240", "--fps", "10"]
SCENE = synthetic.scene(duration=4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(name, scene=SCENE, frames=None, toml="", demand=True, status="finished"):
    Path(name).mkdir(parents=True)
    writer = RunWriter(Path(name), scene, toml, {}, demand)
    for frame in synthetic.frames(scene) if frames is None else frames:
        writer.write(frame)
    writer.close(status, {}, {})
    return name


def test_a_replay_has_the_moments_of_the_live_run_in_any_order():
    frames = list(synthetic.frames(SCENE))
    frames[5] = replace(frames[5], events=((0.45, Event("replan", "why")), (0.5, Event("failure", "", 2))))
    frames[9] = replace(frames[9], events=((frames[9].t, Event("controller", "lloyd")),))
    stream, live = Stream(SCENE), {}
    for frame in frames:
        stream.push(frame)
        clock = max(frame.t - 0.03, 0)
        live[clock] = stream.moment(clock)
    archive = Archive(load_run(log("run", frames=frames)))
    for clock in np.random.default_rng(0).permutation(list(live)):
        replayed, seen = archive.moment(clock), live[clock]
        assert replayed.points() == pytest.approx(seen.points())
        for name in ("facilities", "trails"):
            assert getattr(replayed, name) == pytest.approx(getattr(seen, name))
        histories = (np.unique(np.nan_to_num(each.history), axis=0) for each in (replayed, seen))
        assert next(histories) == pytest.approx(next(histories))
        assert (replayed.events, replayed.controller) == (seen.events, seen.controller)


def test_a_replay_knows_the_mean_cost_and_the_travel_so_far():
    moment = Archive(load_run(log("run"))).moment(2)
    assert moment.means[0, 1] == pytest.approx(6 + np.sin(np.linspace(0, 2, 21)).mean())
    assert moment.travel == pytest.approx(3 * 4 * 2)  # three facilities, at a speed of 4


def test_runs_play_side_by_side_until_the_longest_ends():
    short = log("short", replace(SCENE, duration=2))
    assert main(["replay", short, log("long"), "--record", "both.gif", *SMALL]) == 0
    pictures, seconds = decoded("both.gif")
    assert seconds == pytest.approx(4, abs=0.01) and len(pictures) == 40

    def moved(first, second):
        changed = (pictures[first] != pictures[second]).any(axis=-1)[50:130]
        return changed[:, :195].any(), changed[:, 205:].any()

    assert moved(0, 10) == (True, True)
    assert moved(25, 35) == (False, True)


@pytest.mark.parametrize(
    "scene, how, seconds",
    [
        (SCENE, {"demand": False}, 4),
        (SCENE, {"frames": list(synthetic.frames(SCENE))[:11], "status": "interrupted"}, 1),
        (SCENE, {"frames": [synthetic.frame(SCENE)], "status": "interrupted"}, 0.1),
        (synthetic.scene(duration=0), {}, 2),
        (synthetic.scene(duration=1, dimension=1), {}, 1),
        (synthetic.scene(duration=1, dimension=4), {}, 1),
    ],
)
def test_every_kind_of_run_replays(scene, how, seconds):
    assert main(["replay", log("run", scene, **how), "--record", "run.mp4", *SMALL]) == 0
    assert decoded("run.mp4")[1] == pytest.approx(seconds, abs=0.01)


def test_runs_are_titled_by_how_they_differ():
    def titles(*tomls):
        start = len(list(Path().iterdir()))
        return _titles([Path(log(f"r{start + k}", frames=[], toml=toml)) for k, toml in enumerate(tomls)])

    template = '[controller]\nfeedforward = "{}"\n[[demand]]\ntracks = "{}ais.csv"'
    assert titles(template.format("exact", "../"), template.format("none", "../../")) == [
        "feedforward = exact",
        "feedforward = none",
    ]
    assert titles("seed = 1", "seed = 1") == ["r2", "r3"]
    assert titles("a = 1\nb = 1\nc = 1", "not toml") == ["r4", "r5"]


@pytest.mark.parametrize(
    "words, reason",
    [
        ("missing --record a.mp4", "missing"),
        ("empty --record a.mp4", "no frames"),
        ("run --record a.webm", ".mp4 or .gif"),
        ("run run --title one --record a.mp4", "once for each run"),
        ("run", "--record"),
    ],
)
def test_bad_input_is_refused(words, reason, capsys, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "none-such")
    log("run"), log("empty", frames=[], status="interrupted")
    assert main(["replay", *words.split()]) == 2
    assert reason in capsys.readouterr().err and not list(Path().glob("a.*"))


def test_the_scrub_bar_and_the_keys_move_the_clock(monkeypatch):
    def script(person):
        player, bar = person.player, person.window.renderer.timeline.inset(18, 0)
        person.press("space")
        person.mouse(bar.center, "mousedown 1")
        assert player.clock == pytest.approx(2, abs=0.02)
        person.mouse((bar.left + 0.26 * bar.width, bar.top - 90), "mouseup 1")
        assert player.clock == pytest.approx(1.04, abs=0.02)
        person.press("Left Left")
        assert player.clock == pytest.approx(0.9)
        person.press("Right")
        assert player.clock == pytest.approx(1)
        person.press("End")
        assert player.ended and player.clock == 4
        person.press("space")
        until(lambda: 0 < player.clock < 1)

    with x_server():
        put_person_at_window(monkeypatch, script)
        assert main(["replay", log("a"), log("b"), "--size", "720x420", "--speed", "0.01"]) == 0

import shutil
import tracemalloc
from dataclasses import replace
from itertools import pairwise

import av
import numpy as np
import pytest

from simtrack.base.errors import InputError, NoResultError
from simtrack.presentation.palette import facility_colors
from simtrack.view.canvas import Canvas
from simtrack.view.options import Options, check_video
from simtrack.view.recorder import LiveRecorder
from simtrack.view.video import Video
from tests.view import synthetic
from tests.view.pictures import decoded, matching

SMALL = Options(size=(320, 180))
BOTH = pytest.mark.parametrize("name", ["run.mp4", "run.gif"])


def record(path, scene, options=SMALL, frames=None):
    with LiveRecorder(path, options, scene) as recorder:
        for frame in frames or synthetic.frames(scene):
            recorder.add(frame)
        recorder.end()
    return decoded(path)


@pytest.mark.parametrize("name, fps", [("run.mp4", None), ("run.gif", None), ("RUN.GIF", 12)])
def test_three_simulated_seconds_play_for_three_and_every_picture_moves(tmp_path, name, fps):
    options = replace(SMALL, fps=fps)
    pictures, seconds = record(tmp_path / name, synthetic.scene(duration=3, every=7), options)
    assert seconds == pytest.approx(3, abs=0.02)
    assert len(pictures) == 3 * options.frame_rate(name[-4:].lower())
    assert {picture.shape for picture in pictures} == {(180, 320, 3)}
    moving = pictures[: len(pictures) * 92 // 100]  # the last frame is at 2.8 s
    assert all((~matching(a, b, 30)).sum() > 20 for a, b in pairwise(moving))


@pytest.mark.parametrize(
    "duration, speed, seconds", [(120, None, 120), (3600, None, 60), (130, None, 43.3), (60, 4, 15)]
)
def test_long_runs_are_played_faster(duration, speed, seconds):
    assert duration / Options(speed=speed).playback_speed(duration) == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize("name, shape", [("run.mp4", (600, 800, 3)), ("run.gif", (601, 801, 3))])
def test_an_odd_size_plays(tmp_path, name, shape):
    pictures, _ = record(tmp_path / name, synthetic.scene(), Options(size=(801, 601), speed=10))
    assert len(pictures) >= 5 and {picture.shape for picture in pictures} == {shape}


def test_an_mp4_is_what_browsers_play_and_keeps_its_colours(tmp_path):
    canvas, video = Canvas(SMALL.size), Video(tmp_path / "a:b.mp4", SMALL, ())
    color = facility_colors(6)[5]
    canvas.fill(canvas.box, color)
    video.write(canvas.pixels)
    video.close()
    with av.open(str(video.path)) as container:
        codec = container.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt, codec.colorspace) == ("h264", "yuv420p", 1)
        luma = next(container.decode(video=0)).to_ndarray()[0, 0]
    assert luma == pytest.approx(16 + 219 / 255 * np.dot(color, [0.2126, 0.7152, 0.0722]), abs=2)


def test_a_gif_holds_the_exact_colours_of_fifty_facilities(tmp_path):
    pictures, _ = record(tmp_path / "run.gif", synthetic.scene(50, 0.1), Options(size=(960, 540)))
    assert all(matching(pictures[-1], color).any() for color in facility_colors(50))


@BOTH
def test_an_interrupted_recording_plays(tmp_path, name):
    def interrupted():
        yield from synthetic.frames(synthetic.scene(duration=1))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / name, synthetic.scene(duration=10), frames=interrupted())
    assert decoded(tmp_path / name)[1] == pytest.approx(1, abs=0.02)


def test_an_mp4_plays_before_it_is_closed(tmp_path):
    scene = synthetic.scene(duration=9)
    with LiveRecorder(tmp_path / "run.mp4", replace(SMALL, fps=5), scene) as recorder:
        for frame in synthetic.frames(scene):
            recorder.add(frame)
        shutil.copy(tmp_path / "run.mp4", tmp_path / "killed.mp4")
    assert len(decoded(tmp_path / "killed.mp4")[0]) >= 20


def test_annealing_stages_are_played_in_turn_and_the_answer_is_held(tmp_path):
    scene = synthetic.scene(duration=0)
    stages = [replace(synthetic.frame(scene, stage), t=0.0) for stage in range(4)]
    pictures, seconds = record(tmp_path / "run.gif", scene, frames=stages)
    assert seconds == pytest.approx(4.4, abs=0.05)
    assert (pictures[0] != pictures[10]).any() and (pictures[10] != pictures[-1]).any()


@BOTH
def test_pictures_are_not_kept(tmp_path, name):
    canvas, video, taken = Canvas(SMALL.size), Video(tmp_path / name, SMALL, [synthetic.scene()]), []
    tracemalloc.start()
    for count in (30, 270):
        for _ in range(count):
            video.write(canvas.pixels)
        taken.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    video.close()
    assert taken[1] - taken[0] < 10 * canvas.pixels.nbytes


@pytest.mark.parametrize(
    "name, fps, reason",
    [
        ("run.avi", None, ".mp4 or .gif"),
        ("missing/run.mp4", None, "no folder"),
        ("file.mp4/run.mp4", None, "cannot record"),
        ("folder.mp4", None, "not a file"),
        ("run.gif", 60, "1 to 50"),
    ],
)
def test_a_video_that_cannot_be_written_is_refused(tmp_path, name, fps, reason):
    (tmp_path / "folder.mp4").mkdir()
    (tmp_path / "file.mp4").touch()
    with pytest.raises(InputError, match=reason):
        check_video(tmp_path / name, Options(fps=fps))


def test_the_check_changes_no_file_and_never_makes_the_video_s_name_appear(tmp_path, monkeypatch):
    (tmp_path / "old.mp4").write_text("kept")
    monkeypatch.setattr("pathlib.Path.unlink", lambda *_, **__: None)
    for name in ("old.mp4", "new.mp4"):
        check_video(tmp_path / name, SMALL)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.mp4", "kept")]


@BOTH
def test_a_failure_to_write_is_reported(tmp_path, name):
    with pytest.raises(NoResultError, match="cannot write"):
        record(tmp_path / "gone" / name, synthetic.scene())


@BOTH
def test_a_video_that_fills_the_disk_is_removed_and_named(tmp_path, name):
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, hard))
    try:
        with pytest.raises(NoResultError, match=f"{name}: File too large; the unfinished video was removed"):
            record(tmp_path / name, synthetic.scene(duration=10))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert not list(tmp_path.iterdir())

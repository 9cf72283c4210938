"""How fast the window opens, a picture is drawn and a video is written, and what memory a video takes."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks import harness
from simtrack.api import Execution
from simtrack.inputs.build import prepare
from simtrack.inputs.scenario import load_scenario
from simtrack.model.frame import Frame, Scene
from simtrack.view.canvas import Canvas
from simtrack.view.feeds import Stream
from simtrack.view.options import SIZE, Options
from simtrack.view.recorder import LiveRecorder
from simtrack.view.renderer import Renderer

SCENARIOS = harness.ROOT / "scenarios"
# Runs the command, printing the time of its first picture and of its first picture of the run.
_TIMED_START = """
import sys, time
from simtrack.cli.main import main
from simtrack.view import display, window

def show_splash(scene, show=display.show_splash):
    show(scene)
    print(time.time())

def draw(self, seconds, draw=window.Window._draw):
    draw(self, seconds)
    if not self.player.waiting:
        print(time.time())
        self.quit()

display.show_splash, window.Window._draw = show_splash, draw
main(sys.argv[1:])
"""


def first_frames(name: str, seconds: float) -> tuple[Scene, list[Frame]]:
    """The start of a shipped scenario."""
    with Execution(prepare(load_scenario(SCENARIOS / f"{name}.toml")), None) as execution:
        scene = execution.scene
        return scene, list(islice(execution.frames(), round(seconds / (scene.dt * scene.every)) + 1))


def drawing_times(scene: Scene, frames: list[Frame]) -> list[float]:
    """Milliseconds for each picture, with every layer on, each of a new frame and on its way to the next."""
    stream, canvas, times = Stream(scene), Canvas(SIZE), []
    renderer, step = Renderer([stream]), scene.dt * scene.every
    stream.push(frames[0])
    for frame in frames[1:]:
        stream.push(frame)
        started = time.perf_counter()
        renderer.draw(canvas, frame.t - step / 2, step, "1× real time")
        times.append(1000 * (time.perf_counter() - started))
    return times


def record(path: Path, options: Options, scene: Scene, frames: list[Frame], seconds: float) -> None:
    """Film `frames`, over again if need be."""
    with LiveRecorder(path, options, replace(scene, duration=seconds)) as recorder:
        for tick, frame in zip(range(round(seconds / scene.dt) + 1), cycle(frames)):
            recorder.add(replace(frame, t=tick * scene.dt))
        recorder.end()


def opening_times(folder: Path) -> list[float]:
    """Seconds from the command to the window's first picture, and to its first of the run."""
    command = [sys.executable, "-c", _TIMED_START, SCENARIOS / "surveillance.toml", "--out", folder / "run"]
    started = time.time()
    printed = subprocess.check_output(command, env={"SDL_VIDEODRIVER": "dummy", **os.environ}, text=True)
    return [float(line) - started for line in printed.splitlines()[:2]]


def main(quick: bool) -> None:
    scene, frames = first_frames("surveillance", 1 if quick else 60)
    runs = [(scene, frames), *([] if quick else [first_frames("swarm", 6)])]
    harness.print_table(
        "Drawing one picture of {} × {}".format(*SIZE),
        ["Scenario", "Points", "Facilities", "Median, ms", "95th percentile, ms"],
        (
            [
                each.name,
                f"{len(its[0].labels):,}",
                each.count,
                *np.percentile(drawing_times(each, its), [50, 95]),
            ]
            for each, its in runs
        ),
    )
    seconds, lengths = (1, (5, 10)) if quick else (10, (300, 3000))
    with tempfile.TemporaryDirectory() as scratch:

        def video_row(path: Path) -> list[object]:
            taken, _ = harness.timed(lambda: record(path, Options(), scene, frames, seconds))
            row = [path.suffix, taken, path.stat().st_size / 1e6]
            film = record, path, Options(fps=25, speed=1), scene, frames[:300]
            return [*row, *(harness.alone(*film, pictures / 25)[1] for pictures in lengths)]

        harness.print_table(
            f"Writing {seconds} s of surveillance",
            ["File", "Seconds", "MB", *(f"Peak memory at {count:,} pictures, MB" for count in lengths)],
            (video_row(Path(scratch, name)) for name in ("video.mp4", "video.gif")),
        )
        harness.print_table(
            "Opening the window on surveillance, with the kernel compiled",
            ["First picture, s", "First picture of the run, s"],
            [opening_times(Path(scratch))],
        )


if __name__ == "__main__":
    harness.run(main)

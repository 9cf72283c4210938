"""How fast the window opens, a picture is drawn and a video is written, and what memory a video takes."""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks import harness
from simtrack.api import Simulation
from simtrack.geometry.obstacles import Polygon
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
# Runs the command for so many frames, and prints the pictures and the ticks a second after the first few.
_TIMED_WINDOW = """
import sys, time
from simtrack.cli.main import main
from simtrack.view.window import Window

marks = []

def update(self, seconds, update=Window.update):
    update(self, seconds)
    scene = self.player.feeds[0].scene
    if (ticks := self.player.clock / scene.dt) >= 3 * scene.every:
        marks.append((time.perf_counter(), ticks))
    if ticks >= int(sys.argv[1]) * scene.every and len(marks) > 1:
        taken = marks[-1][0] - marks[0][0]
        print((len(marks) - 1) / taken, (ticks - marks[0][1]) / taken, flush=True)
        self.quit()

Window.update = update
main(sys.argv[2:])
"""


def first_frames(name: str, seconds: float) -> tuple[Scene, list[Frame]]:
    """The start of a shipped scenario."""
    with Simulation(SCENARIOS / f"{name}.toml") as simulation:
        scene = simulation.scene
        return scene, list(islice(simulation.frames(), round(seconds / (scene.dt * scene.every)) + 1))


def with_coast(scene: Scene, corners: int) -> Scene:
    """The scene with a ragged island of so many corners."""
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radii = 20 + sum(4 * np.sin(3**k * angles + k) / 2**k for k in range(1, 10))
    island = Polygon(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    return replace(scene, name=f"{scene.name}, with a coast of {corners:,} corners", land=(island,))


def live_rates(folder: Path, points: int, frames: int) -> list[float]:
    """Pictures and ticks a second in a live window on the swarm at its own speed."""
    groups = tomllib.loads((SCENARIOS / "swarm.toml").read_text())["demand"]
    total = sum(group["count"] for group in groups)
    settings = [f"demand.{k}.count={group['count'] * points // total}" for k, group in enumerate(groups)]
    command = [sys.executable, "-c", _TIMED_WINDOW, str(frames), SCENARIOS / "swarm.toml"]
    command += [
        "--out",
        folder / f"swarm-{points}",
        *(f"--set={each}" for each in [*settings, "log.demand=false"]),
    ]
    printed = subprocess.check_output(command, env={"SDL_VIDEODRIVER": "dummy", **os.environ}, text=True)
    return [float(word) for word in printed.split()[:2]]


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
    runs = [
        (scene, frames),
        (with_coast(scene, 100_000), frames),
        *([] if quick else [first_frames("swarm", 6)]),
    ]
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
        harness.print_table(
            "A live window on the swarm, without a log of the demand",
            ["Points", "Pictures a second", "Ticks a second"],
            (
                [f"{points:,}", *live_rates(Path(scratch), points, 6 if quick else 60)]
                for points in ([2000] if quick else [100_000, 1_000_000])
            ),
        )


if __name__ == "__main__":
    harness.run(main)

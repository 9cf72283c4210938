"""Run a scenario, in a window or headless, and log it to a run folder."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from simtrack.cli import messages
from simtrack.cli.arguments import (
    add_picture_arguments,
    add_scenario_arguments,
    display_likely,
    open_window,
    picture_options,
)
from simtrack.view.options import Options, check_video

if TYPE_CHECKING:
    from simtrack.cli.launcher import Launcher
    from simtrack.view.process import SimulationProcess


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--headless", action="store_true", help="open no window, and run as fast as possible")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the run folder (default: under recordings/runs/)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the scenario's seed")
    add_picture_arguments(parser, "also film the run, to FILE.mp4 or FILE.gif")


def run(arguments: Namespace) -> int:
    options = picture_options(arguments)
    if arguments.record:
        check_video(arguments.record, options, coming_folder=arguments.out)

    with ExitStack() as stack:
        process = None
        if not arguments.headless and display_likely():
            from simtrack.view.process import SimulationProcess

            # First, so that it imports the solver while the scenario is read.
            process = stack.enter_context(SimulationProcess(preload="simtrack.simulation.simulation"))

        from simtrack.cli.launcher import Launcher

        launcher = Launcher(
            arguments.scenario, arguments.set, arguments.seed, arguments.out, arguments.record
        )
        if not arguments.headless:
            if (problem := open_window(options)) is None and process:
                _run_in_window(launcher, process, options, arguments.record)
                return 0
            messages.say(f"There is {problem}, so the run is headless.")
    _run_headless(launcher, options, arguments.record)
    return 0


def _run_in_window(
    launcher: "Launcher", process: "SimulationProcess", options: Options, video: Path | None
) -> None:
    from simtrack.view.display import closing_display, show_splash

    with closing_display():
        show_splash(launcher.scene)

        from simtrack.view.live import LivePlayer
        from simtrack.view.window import Window

        with LivePlayer(process, launcher.scene, launcher.launch, options, video) as player:
            Window(player, options, messages.say).show()


def _run_headless(launcher: "Launcher", options: Options, video: Path | None) -> None:
    open_run = launcher.launch()
    with open_run() as live, ExitStack() as stack:
        live.get_ready(lambda text: None)  # first, because two progress lines would clash
        scene, recorder = live.info.scene, None
        if video:
            from simtrack.view.recorder import LiveRecorder

            recorder = stack.enter_context(LiveRecorder(video, options, scene))
        advance = stack.enter_context(messages.progress_bar(scene.name))
        for frame in live.frames:
            if recorder:
                recorder.add(frame)
            advance(frame.t / scene.duration if scene.duration else 0)
        if recorder:
            recorder.end()
        advance(1)

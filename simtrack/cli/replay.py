"""Play logged runs again, from their folders alone. Several play side by side on one clock."""

import tomllib
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simtrack.base.errors import InputError
from simtrack.cli import messages
from simtrack.cli.arguments import add_picture_arguments, open_window, picture_options
from simtrack.scenario.overrides import dotted_items, spelled
from simtrack.view.options import Options, check_video

if TYPE_CHECKING:
    from simtrack.view.archive import Archive

_MOST_RUNS = 16
_MOST_DIFFERENCES = 2


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run folder")
    parser.add_argument(
        "--title",
        action="append",
        default=[],
        metavar="TEXT",
        help="once for each run (default: the settings in which the runs differ)",
    )
    add_picture_arguments(parser, "film to FILE.mp4 or FILE.gif, and open no window")


def run(arguments: Namespace) -> int:
    options = picture_options(arguments)
    if arguments.record:
        check_video(arguments.record, options)
    if len(arguments.runs) > _MOST_RUNS:
        raise InputError(f"at most {_MOST_RUNS} runs fit side by side, not {len(arguments.runs)}")
    if len(arguments.title) not in (0, len(arguments.runs)):
        raise InputError(f"give --title once for each run: {len(arguments.runs)}, not {len(arguments.title)}")

    from simtrack.runs.reader import load_run
    from simtrack.view.archive import Archive

    runs = [load_run(path) for path in arguments.runs]
    archives = [Archive(each) for each in runs]
    folders = [each.folder or Path() for each in runs]
    for each in runs:
        if each.status != "finished":
            messages.say(
                f"note: the status of {each.folder} is {each.status}; it plays as far as it was logged"
            )
    titles = arguments.title or (_titles(folders) if len(runs) > 1 else [])
    if arguments.record:
        _record(archives, titles, options, arguments.record)
    else:
        _show(archives, titles, options, folders[0])
    return 0


def _record(archives: Sequence["Archive"], titles: Sequence[str], options: Options, video: Path) -> None:
    from simtrack.view.recorder import Recorder

    last = max(archive.times[-1] for archive in archives)
    with (
        Recorder(video, options, archives, titles) as recorder,
        messages.progress_bar(video.name, 100) as advance,
    ):
        for percent in range(1, 101):
            recorder.film(last * percent / 100)
            advance(percent)
        recorder.finish(last)
    messages.print_rows("recorded", [("video", str(video))])


def _show(archives: Sequence["Archive"], titles: Sequence[str], options: Options, folder: Path) -> None:
    if problem := open_window(options):
        raise InputError(f"there is {problem}; to make a video instead, add --record FILE.mp4")

    from simtrack.view.display import closing_display
    from simtrack.view.player import ReplayPlayer
    from simtrack.view.window import Window

    with closing_display():
        Window(ReplayPlayer(archives, titles, folder, options), options, messages.say).show()


def _titles(folders: Sequence[Path]) -> list[str]:
    """The few settings that tell the runs apart, or else the names of their folders."""
    settings = [_settings(folder) for folder in folders]
    keys = sorted({key for each in settings for key in each})
    differing = [key for key in keys if len({each.get(key) for each in settings}) > 1]
    titles = [
        ", ".join(f"{key.removeprefix('controller.')} = {each.get(key, 'not set')}" for key in differing)
        for each in settings
    ]
    names = [folder.resolve().name for folder in folders]
    for choice in (titles if len(differing) <= _MOST_DIFFERENCES else [], names):
        if len(set(choice)) == len(folders):
            return choice
    return list(map(str, folders))


def _settings(folder: Path) -> dict[str, str]:
    """A run's scenario as dotted keys, without the paths, which differ with where the folder is."""
    from simtrack.runs import layout

    try:
        tables = tomllib.loads((folder / layout.SCENARIO).read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}  # the frames do not need it
    return {key: spelled(value).rpartition("/")[2] for key, value in dotted_items(tables)}

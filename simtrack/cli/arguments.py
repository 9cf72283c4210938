"""What commands share: the arguments for a scenario and for a picture, and finding a display."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from simtrack.base.choices import one_of
from simtrack.view.options import FRAME_RATES, LAYERS, METHOD_LAYERS, SIZE, Options

_HIDEABLE = (*LAYERS, *METHOD_LAYERS)


def add_scenario_arguments(parser: ArgumentParser, example: str = "facilities.count=8") -> None:
    """The file, as `scenario`, and each KEY=VALUE, in the list `set`."""
    parser.add_argument("scenario", metavar="SCENARIO.toml")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"change a key, such as {example}"
    )


def add_picture_arguments(parser: ArgumentParser, record_help: str) -> None:
    rates = ", ".join(f"{rate} for {suffix}" for suffix, rate in FRAME_RATES.items())
    group = parser.add_argument_group("window and video")
    group.add_argument("--record", type=Path, metavar="FILE", help=record_help)
    group.add_argument(
        "--size", type=_size, default=SIZE, metavar="WxH", help="pixels (default {}x{})".format(*SIZE)
    )
    group.add_argument("--fps", type=float, metavar="N", help=f"a video's frames a second (default {rates})")
    group.add_argument(
        "--speed",
        type=float,
        metavar="X",
        help="simulated seconds a second (default 1; a run of over two minutes plays in about one)",
    )
    group.add_argument(
        "--explain", action="store_true", help="show the method: the free energy, its minimum, V and more"
    )
    group.add_argument(
        "--hide", action="append", default=[], metavar="LAYER,...", help=f"any of {', '.join(_HIDEABLE)}"
    )


def picture_options(arguments: Namespace) -> Options:
    hidden = (
        one_of("layer", name.strip(), _HIDEABLE) for names in arguments.hide for name in names.split(",")
    )
    return Options(arguments.size, arguments.fps, arguments.speed, frozenset(hidden), arguments.explain)


def display_likely() -> bool:
    """Whether there is any sign of a display. It is told without importing pygame."""
    signs = "DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


def open_window(options: Options) -> str | None:
    """Open the window, or return why there can be none."""
    if not display_likely():
        return "no display"
    from simtrack.view.display import NoDisplayError, open_display

    try:
        open_display(options.size)
    except NoDisplayError as error:
        return f"no display ({error})"
    return None


def _size(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", text)):
        raise ArgumentTypeError(f"{text!r} is not a width and a height, such as 1920x1080")
    return int(sides[1]), int(sides[2])

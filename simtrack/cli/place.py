"""Place facilities for a table of points, within load limits, and print where they go."""

import os
import re
import sys
import time
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simtrack.base.errors import InputError, NoResultError, SimtrackWarning
from simtrack.cli.messages import progress_bar, say, warn
from simtrack.methods import PLACERS

if TYPE_CHECKING:
    from simtrack.cli.place_answer import PlaceAnswer
    from simtrack.cli.place_input import PlaceJob

_LIMITS = {
    "min_load": "least load of a facility, in the weights' units",
    "max_load": "greatest load of a facility",
    "min_share": "least load, as a share of the total weight such as 0.1",
    "max_share": "greatest load, as a share",
}
_PASSED_ON = (*_LIMITS, "cost", "range", "method", "seed", "beta", "max_iterations")
_QUIET_SECONDS = 2.0


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("points", metavar="POINTS", help="a table with a row for each point")
    parser.add_argument(
        "-k", dest="count", type=_whole(1), required=True, metavar="M", help="how many facilities"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write the tables and pictures to this new folder"
    )
    parser.add_argument("--fixed", metavar="FILE", help="facilities that must stay: the first of the M")
    parser.add_argument("--sites", metavar="FILE", help="candidate sites: the only places for the others")

    add = parser.add_argument_group("what is shown").add_argument
    add(
        "--land",
        metavar="FILE",
        help='polygons for --out to draw as land, or "world" for the offline coastline',
    )
    add("--units", choices=("metric", "nautical"), default="metric", help="for lat/lon points")

    add = parser.add_argument_group("reading the table").add_argument
    add(
        "--columns",
        action="append",
        default=[],
        metavar="x=A,y=B,weight=C",
        help="columns by name, or by number from 0; also z, lat, lon and consumption",
    )
    add("--skip-rows", type=_whole(0), metavar="N", help="lines to skip at the top")
    add("--decimal", metavar="MARK", help="'.' or ',', where the file leaves it in doubt")
    add("--where", metavar="FILTER", help="use only the rows that meet this, as in \"kind == 'shop'\"")
    add("--crs", metavar="EPSG:N", help="the reference system of x and y, where the file names none")
    add("--layer", metavar="NAME", help="the sheet of a workbook, or the layer of a GeoPackage")
    add("--encoding", metavar="NAME", help="the encoding of text that is not UTF-8, such as cp1252")
    add("--drop-outliers", action="store_true", help="leave out a few points that lie far from the rest")

    add = parser.add_argument_group("limits", "V is one number, or a comma list of M").add_argument
    for name, meaning in _LIMITS.items():
        add(_flag(name), type=_numbers, metavar="V", help=meaning)

    add = parser.add_argument_group("solving").add_argument
    add("--cost", metavar="NAME", help="squared-distance (the default), distance, coverage, or file.py:Class")
    add("--range", type=_lengths, metavar="V", help="how far a facility covers, such as 500 or '5 nm'")
    add("--method", metavar="NAME", help=f"{', '.join(PLACERS)}; the first is the default")
    add("--seed", type=_whole(0), metavar="N", help="seed of the search")
    add(
        "--beta",
        type=_numbers,
        metavar="B",
        help="end the annealing at this β, or follow a rising comma list",
    )
    add("--max-iterations", type=_whole(1), metavar="N", help="stop after this many steps")


def run(arguments: Namespace) -> int:
    from simtrack.cli import place_files
    from simtrack.cli.place_answer import print_answer, shortfall
    from simtrack.cli.place_input import read_job
    from simtrack.runs.folders import check_folder

    if arguments.out is not None:
        check_folder(arguments.out)
    elif arguments.land is not None:
        raise InputError("--land is only drawn, and changes no answer; add --out DIR for the picture")
    job = read_job(arguments)
    if arguments.out is not None:
        from simtrack.cli.place_report import read_site  # matplotlib is slow to load

        site = read_site(job, arguments.land, arguments.units)
    answer = _solve(job, arguments)
    try:
        if arguments.out is not None:
            written = place_files.write_files(arguments.out, answer, site)
            say(f"wrote {', '.join(written)} to {arguments.out}")
    finally:  # the answer outlives a full disk, and the files outlive a closed pipe
        print_answer(answer)
    if not answer.fit.within_limits:
        where = "add --out DIR to get it" if arguments.out is None else f"see {place_files.FRACTIONAL}"
        raise NoResultError(f"{shortfall(answer)}\nThe fractional answer splits points instead; {where}.")
    return 0


def _solve(job: "PlaceJob", arguments: Namespace) -> "PlaceAnswer":
    from simtrack.base.precompile import precompile
    from simtrack.base.user_calls import make_own, split_reference
    from simtrack.cli.place_answer import PlaceAnswer
    from simtrack.costs import cost_class
    from simtrack.costs.cost import Cost
    from simtrack.placement.fit import TooHeavyError
    from simtrack.placement.place import place
    from simtrack.scenario.user_code import load_object
    from simtrack.simulation.features import place_features

    given = {name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None}
    if cost_class(given.get("cost", "")).covers and "range" not in given:
        raise InputError("--cost coverage needs --range, how far a facility covers")
    if split_reference(given.get("cost", "")):
        given["cost"] = make_own(Cost, load_object, os.path.abspath(given["cost"]), {})
    shares = given.get("max_share", 0)
    if (share := max(shares) if isinstance(shares, list) else shares) > 1 and job.table.consumption is None:
        warn(f"--max-share {share:g} limits nothing: a share is a fraction, such as 0.25")
    covers = cost_class(given.get("cost", "")).covers
    precompile(place_features(job.weights, sites=job.sites is not None, coverage=covers))
    options: dict[str, Any] = {"weights": job.weights, "consumption": job.table.consumption} | given
    heavy = None
    with warnings.catch_warnings(), _progress() as progress:
        warnings.filterwarnings("ignore", "no whole assignment", SimtrackWarning)  # said in full by `run`
        try:
            fit = place(job.points, job.count, fixed=job.fixed, sites=job.sites, progress=progress, **options)
        except TooHeavyError as error:
            fit, heavy = error.placement, error.point
        except InputError as error:
            raise InputError(_in_flags(str(error), job.count, given)) from None
    return PlaceAnswer(job, fit, given, heavy)


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A bar at once on a terminal, where it vanishes again, and in a log only if the solve is long."""
    with ExitStack() as stack:
        started = time.monotonic()
        show = stack.enter_context(progress_bar("placing")) if sys.stderr.isatty() else None

        def progress(done: float) -> None:
            nonlocal show
            if show is None and time.monotonic() - started > _QUIET_SECONDS:
                show = stack.enter_context(progress_bar("placing"))
            if show is not None:
                show(done)

        yield progress
        if show is not None:
            show(1.0)


def _in_flags(message: str, count: int, given: dict[str, object]) -> str:
    """A refusal by `place`, in the words that were typed."""
    if not re.search(r"(min|max)imum load", message):
        names = rf"^({'|'.join(_PASSED_ON)}|sites)\b|\bmax_(load|share)\b"
        return re.sub(names, lambda name: _flag(name[0]), message)
    limits = (f"{_flag(name)} {_typed(given[name])}" for name in _LIMITS if name in given)
    return f"-k {count} {' '.join(limits)} cannot be met: {message}"


def _typed(value: object) -> str:
    return ",".join(f"{number:.10g}" for number in (value if isinstance(value, list) else [value]))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _numbers(text: str) -> float | list[float]:
    if re.search(r",0\d", text):
        raise ArgumentTypeError(f"in {text!r} a comma parts one facility from the next; write 3000 or 0.05")
    try:
        values = [float(part) for part in text.strip("[], ").split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or a comma list of numbers") from None
    return values if len(values) > 1 else values[0]


def _lengths(text: str) -> float | list[float]:
    """Like `_numbers`, but each may carry a unit, and is then in metres."""
    if not re.search(r"[a-df-zA-DF-Z]", text):
        return _numbers(text)
    from simtrack.world.units import LENGTH

    try:
        values = [LENGTH.convert(part) for part in text.split(",")]
    except ValueError as error:
        raise ArgumentTypeError(f"{text!r}: {error}") from None
    return values if len(values) > 1 else values[0]


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,30}", text) or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse

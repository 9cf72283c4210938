"""Run a scenario's [study]: controllers × seeds × swept settings. The same command resumes it.

The scenario may be a shipped one's name, such as `benchmark`.
"""

import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from simtrack.base.errors import NoResultError
from simtrack.cli.arguments import add_scenario_arguments
from simtrack.cli.messages import progress_bar, say, warn

_MOST_FAILURES = 10


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario_arguments(parser, "study.seeds=50")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder, or the study to resume")
    parser.add_argument(
        "--controller",
        action="append",
        default=[],
        metavar="KIND",
        help="add one, such as mine.py:MyController",
    )
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one a core)")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")


def run(arguments: Namespace) -> int:
    from simtrack.scenario.overrides import parse_override
    from simtrack.studies.design import load_study_scenario
    from simtrack.studies.markup import markdown_table
    from simtrack.studies.run import run_study

    overrides, out = dict(map(parse_override, arguments.set)), Path(arguments.out)
    scenario = load_study_scenario(arguments.scenario, overrides, arguments.controller)
    summary = run_study(scenario, out, arguments.jobs, arguments.scheduler, _progress)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    print("\n\n".join(markdown_table(table, width) for table in summary.tables), flush=True)
    say(f"wrote {out / 'report.html'}, with the tables and figures beside it")
    if summary.failed:
        lines = summary.failures[:_MOST_FAILURES] + ["..."] * (len(summary.failures) > _MOST_FAILURES)
        headline = f"{summary.failed:,} of {summary.runs:,} runs failed; {out / 'results.csv'} lists them all"
        raise NoResultError("\n  ".join([headline, *lines]))
    for line in summary.failures[:_MOST_FAILURES]:  # only those of the fixed posts are left
        warn(line)
    return 0


@contextmanager
def _progress(missing: int, total: int) -> Iterator[Callable[[int], None]]:
    say(f"runs: {total:,}" + f", of which {total - missing:,} are already done" * (missing < total))
    if not missing:
        yield lambda done: None
        return
    finished = 0

    def advance(done: int) -> None:
        nonlocal finished
        finished = done
        show(done)
        # A log file shows no bar until the end, so it gets a line for each tenth.
        if not sys.stderr.isatty() and 10 * done // missing > 10 * (done - 1) // missing:
            say(f"{done:,} of {missing:,} done")

    try:
        with progress_bar("study", missing) as show:
            yield advance
    except KeyboardInterrupt:
        say(f"{total - missing + finished:,} of {total:,} runs are kept; the same command resumes")
        raise

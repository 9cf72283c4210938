"""Write a run's report: RUN/report.html, and each figure as PDF and PNG in RUN/figures/."""

from argparse import ArgumentParser, Namespace

from simtrack.base.text import for_terminal
from simtrack.cli.messages import warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")


def run(arguments: Namespace) -> int:
    from simtrack.analysis.report import write_report
    from simtrack.runs.reader import load_run

    logged = load_run(arguments.run)
    if logged.status != "finished":
        warn(f"the run's status is {logged.status!r}; the report covers the frames that it logged")
    print(for_terminal(str(write_report(logged))))
    return 0

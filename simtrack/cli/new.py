"""Print a shipped scenario to start from; with no name, list them."""

import sys
from argparse import ArgumentParser, Namespace

from simtrack.cli.messages import say
from simtrack.scenario.shipped import read_shipped, shipped_scenarios


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the scenario to print")


def run(arguments: Namespace) -> int:
    if arguments.name is not None:
        # TOML is UTF-8, whatever the terminal's encoding is.
        sys.stdout.flush()
        sys.stdout.buffer.write(read_shipped(arguments.name).encode())
        return 0
    names = list(shipped_scenarios())
    for name in names:
        print(f"{name:{max(map(len, names))}}  {_first_sentence(read_shipped(name))}")
    say("Save one with: simtrack new NAME > mine.toml")
    return 0


def _first_sentence(scenario: str) -> str:
    opening = scenario.split("\n\n")[0].splitlines()
    comment = " ".join(line.lstrip("# ") for line in opening if line.startswith("#"))
    return comment.split(". ")[0].removesuffix(".")

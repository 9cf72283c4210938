"""The arguments of every command that reads a scenario."""

from argparse import ArgumentParser


def add_scenario_arguments(parser: ArgumentParser, example: str = "facilities.count=8") -> None:
    """The file, as `scenario`, and each KEY=VALUE, in the list `set`."""
    parser.add_argument("scenario", metavar="SCENARIO.toml")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"change a key, such as {example}"
    )

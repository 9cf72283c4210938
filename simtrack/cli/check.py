"""Validate a scenario, and say what was read, dropped and assumed. No code that it names is run."""

from argparse import ArgumentParser, Namespace

from simtrack.cli.arguments import add_scenario_arguments
from simtrack.cli.messages import print_rows, warn


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario_arguments(parser)


def run(arguments: Namespace) -> int:
    from simtrack.runs.folders import in_bytes, log_size
    from simtrack.scenario.build import prepare
    from simtrack.scenario.outline import outline
    from simtrack.scenario.overrides import parse_override
    from simtrack.scenario.problems import brief
    from simtrack.scenario.scenario import load_scenario

    prepared = prepare(load_scenario(arguments.scenario, dict(map(parse_override, arguments.set))))
    frames = prepared.logged_frames
    size = log_size(prepared.scene, frames, prepared.most_points, prepared.scenario.log.demand)
    rows = [*outline(prepared), ("log", f"frames: {frames:,}, about {in_bytes(size)}")]
    notes = [("note", note) for note in prepared.notes]
    print_rows(f"{brief(prepared.scenario.source)} is valid.", rows + notes)
    for warning in filter(None, [*prepared.warnings, prepared.misfit]):
        warn(warning)
    return 0

"""Write the facilities' routes, with their times and names, for QGIS, Google Earth or a chart plotter."""

from argparse import ArgumentParser, Namespace

from simtrack.base.text import for_terminal
from simtrack.cli.messages import warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("file", metavar="FILE", help="a new .geojson, .gpkg, .kml or .gpx file")


def run(arguments: Namespace) -> int:
    from simtrack.runs.export import export_routes
    from simtrack.runs.reader import load_run

    logged = load_run(arguments.run)
    export_routes(logged, arguments.file)
    if logged.status != "finished":
        warn(f"the run's status is {logged.status!r}; the routes cover the frames that it logged")
    print(for_terminal(arguments.file))
    return 0

"""The cost on a uniform unit square against its known value, and what a forecast costs a tick.

Four facilities on that square cost 1/24. A grid gives a little less, by the square of its cells' side.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import simtrack
from benchmarks.harness import ROOT, print_table, run, timed
from simtrack.scenario.build import prepare
from simtrack.scenario.scenario import load_scenario
from simtrack.world.forecast import Forecaster

# A facility in the middle of each of equal a × b rectangles has the mean squared distance (a² + b²) / 12.
KNOWN = {2: 5 / 48, 4: 1 / 24, 9: 1 / 54}
# Seconds ahead, spaced much as a planner's knots are.
AHEAD = 8 * np.linspace(0.05, 1, 12) ** 1.7


def uniform_square_cost(count: int, resolution: int) -> float:
    """The cost of the static solve."""
    scenario = {
        "time": {"duration": 0},
        "domain": {"box": [[0, 0], [1, 1]]},
        "demand": [{"density": "uniform", "resolution": resolution}],
        "facilities": {"count": count},
    }
    return simtrack.simulate(scenario).summary["cost"]


def _forecast_milliseconds(name: str, kind: str, ticks: int) -> float:
    world = prepare(load_scenario(ROOT / f"scenarios/{name}.toml")).world()
    forecaster, seconds = Forecaster(world, kind), 0.0
    for _ in range(ticks):
        demand = world.demand()
        seconds += timed(lambda: list(map(forecaster.update(demand), AHEAD)))[0]
        world.advance()
    return 1e3 * seconds / ticks


def _errors(resolutions: tuple[int, ...]) -> Iterator[list[Any]]:
    for resolution in resolutions:
        costs = ((uniform_square_cost(count, resolution), known) for count, known in KNOWN.items())
        yield [resolution, *(f"{cost / known - 1:+.3%}" for cost, known in costs)]


def main(quick: bool) -> None:
    header = ["resolution", *(f"{count} facilities" for count in KNOWN)]
    resolutions = (12, 24) if quick else (12, 24, 48, 80, 96, 192)
    print_table("A uniform square: the cost against the known value", header, _errors(resolutions))
    kinds, ticks = ("model", "perfect"), 5 if quick else 300
    names = "gyre", "flock", "surveillance", "density-moving"
    rows = ([name, *(_forecast_milliseconds(name, kind, ticks) for kind in kinds)] for name in names)
    print_table("Milliseconds a tick for 12 forecasts, up to 8 s ahead", ["scenario", *kinds], rows)


if __name__ == "__main__":
    run(main)

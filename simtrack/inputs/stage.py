"""The space and the time in which a scenario plays, and the limits on their size."""

from datetime import UTC, datetime, timedelta
from typing import Any

from simtrack.inputs.groups import Generated, Tracks
from simtrack.inputs.plans import Stage
from simtrack.inputs.problems import Problems
from simtrack.inputs.scenario import Scenario
from simtrack.inputs.schema import DEFAULT_DURATION
from simtrack.inputs.sources import Sources
from simtrack.model.sizes import MAX_POINTS, MAX_TICKS
from simtrack.world.clock import TOLERANCE, last_tick

_MAX_COORDINATES = 10 * MAX_POINTS
_MAX_DELAY_TICKS = 10_000


def set_stage(scenario: Scenario, sources: Sources, problems: Problems) -> tuple[Stage, float, list[str]]:
    """The stage, the duration as stated or assumed, and notes on what was assumed."""
    dimension = _dimension(scenario, sources, problems)
    tracks: list[Any] = [
        table for i, table in sources.tables.items() if isinstance(scenario.demand[i], Tracks)
    ]
    epoch = min((float(table.times.min()) for table in tracks), default=0.0)
    dt, duration, notes = scenario.time.dt, scenario.time.duration, []
    if len({table.dated for table in tracks}) > 1:
        problems.add("demand", None, "some tracks have dates and some plain numbers, so they share no clock")
    elif tracks and tracks[0].dated:
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=epoch)
        notes.append(f"time 0 is the first fix, {date:%Y-%m-%d %H:%M:%S} UTC")
    if duration is None:
        duration = max((float(table.times.max()) - epoch for table in tracks), default=DEFAULT_DURATION)
        notes.append(
            f"time.duration is {'the span of the tracks' if tracks else 'by default'}, {duration:,.6g} s"
        )
    ticks = last_tick(duration, dt)
    if ticks > MAX_TICKS:
        problems.add("time.dt", dt, f"{duration:,.6g} s is {ticks:,.3g} ticks, and the most is {MAX_TICKS:,}")
    elif duration > 0 and ticks == 0:
        problems.add("time.dt", dt, f"is longer than the whole run, {duration:g} s")
    elif duration - ticks * dt > TOLERANCE * dt:
        notes.append(f"the run ends at its last whole tick, {ticks * dt:,.6g} s")
    if scenario.sensing.delay > _MAX_DELAY_TICKS * dt:
        problems.add("sensing.delay", scenario.sensing.delay, f"is more than {_MAX_DELAY_TICKS:,} ticks")
    _check_points(scenario, sources, dimension, problems)
    problems.raise_any()
    return Stage(dimension, sources.projection, epoch, dt, ticks, scenario.seed), duration, notes


def _dimension(scenario: Scenario, sources: Sources, problems: Problems) -> int:
    own = {index: table.positions.shape[1] for index, table in sources.tables.items()}
    for index, group in enumerate(scenario.demand):
        if isinstance(group, Generated) and group.center is not None:
            own[index] = len(group.center)
    first, dimension = next(iter(own.items()), (0, 2))
    for index in (index for index in own if own[index] != dimension):
        center = getattr(scenario.demand[index], "center", None)
        key = f"demand.{index}.center" if center else f"demand.{index}"
        problems.add(key, center, f"has {own[index]} dimensions, but demand.{first} has {dimension}")
    if scenario.facilities.model == "unicycle" and dimension != 2:
        problems.add("facilities.model", "unicycle", f"needs 2 dimensions, but the demand has {dimension}")
    return dimension


def _check_points(scenario: Scenario, sources: Sources, dimension: int, problems: Problems) -> None:
    points = sum(group.count for group in scenario.demand if isinstance(group, Generated))
    points += sum(len(getattr(table, "names", table.positions)) for table in sources.tables.values())
    most = min(MAX_POINTS, _MAX_COORDINATES // dimension)
    if points > most:
        problems.add("demand", None, f"has {points:,} points; in {dimension} dimensions the most is {most:,}")

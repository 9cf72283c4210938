"""The space and the clock that all parts of a run share."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from simtrack.base.sizes import MAX_TICKS
from simtrack.geometry.projection import Projection
from simtrack.scenario.defaults import fitted_keys
from simtrack.scenario.groups import Gaussians, Generated, Modelled, Recorded, Timed
from simtrack.scenario.problems import Problems
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.sources import Sources
from simtrack.world.clock import TOLERANCE, first_tick, last_tick

_MAX_DELAY_TICKS = 10_000


@dataclass(frozen=True)
class Context:
    """A run's dimension, map, clock and seed.

    `epoch` is the time of tick 0 on the data's own clock, which is POSIX time if the data is `dated`.
    """

    dimension: int
    projection: Projection | None
    dt: float
    ticks: int
    seed: int
    epoch: float = 0.0
    dated: bool = False
    crs: str | None = None  # as in Scene

    def stay(self, timed: Timed) -> range:
        """The ticks from `enter` up to, but not including, `leave`."""
        times = (timed.enter, np.inf if timed.leave is None else timed.leave)
        return range(*(first_tick(min(t, (MAX_TICKS + 1) * self.dt), self.dt) for t in times))


def build_context(
    scenario: Scenario, sources: Sources, problems: Problems
) -> tuple[Context, Scenario, list[str]]:
    """The context, the scenario with the defaults that depend on its data filled in, and notes on those."""
    dimension = _dimension(scenario, sources, problems)
    recorded: dict[int, Any] = {
        i: table for i, table in sources.tables.items() if isinstance(scenario.demand[i], Recorded)
    }
    epoch = min((float(table.times.min()) for table in recorded.values()), default=0.0)
    dated = {table.dated for table in recorded.values()}
    notes = []
    if len(dated) > 1:
        problems.add("demand", None, "some tracks have dates and some plain numbers, so they share no clock")
        problems.raise_any()
    if True in dated:
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=epoch)
        first = "fix" if any(hasattr(table, "track") for table in recorded.values()) else "event"
        notes.append(f"time 0 is the first {first}, {date:%Y-%m-%d %H:%M:%S} UTC")
    fitted, assumed = fitted_keys(scenario.demand, scenario.time, scenario.log, recorded, epoch)
    scenario = scenario.with_overrides(fitted) if fitted else scenario
    notes += assumed
    dt, duration = scenario.time.dt, scenario.time.duration or 0.0
    ticks = last_tick(duration, dt)
    # A run of an absurd length is most often a misread time.
    doubts = "".join(f". {warning}" for table in recorded.values() for warning in table.warnings)
    if ticks > MAX_TICKS:
        fault = f"{duration:,.6g} s is {ticks:,.3g} ticks, and the most is {MAX_TICKS:,}"
        problems.add("time.dt", dt, fault + doubts)
    elif duration > 0 and ticks == 0:
        problems.add("time.dt", dt, f"is longer than the whole run, {duration:g} s{doubts}")
    elif duration - ticks * dt > TOLERANCE * dt:
        notes.append(f"the run ends at its last whole tick, {ticks * dt:,.6g} s")
    if scenario.sensing.delay > _MAX_DELAY_TICKS * dt:
        problems.add("sensing.delay", scenario.sensing.delay, f"is more than {_MAX_DELAY_TICKS:,} ticks")
    problems.raise_any()
    crs = None if sources.projection else next(filter(None, (t.crs for t in sources.tables.values())), None)
    context = Context(dimension, sources.projection, dt, ticks, scenario.seed, epoch, True in dated, crs)
    return context, scenario, notes


def _dimension(scenario: Scenario, sources: Sources, problems: Problems) -> int:
    """The dimension of the first file, or else of the first position stated. All must agree with it."""
    centers: dict[str, Any] = {f"demand.{i}": table.positions[0] for i, table in sources.tables.items()}
    for index, group in enumerate(scenario.demand):
        if isinstance(group, Generated):
            centers[f"demand.{index}.center"] = group.center
        elif isinstance(group, Gaussians):
            for k, gaussian in enumerate(group.gaussians):
                centers[f"demand.{index}.gaussians.{k}.center"] = gaussian.center
    if any(isinstance(group, Modelled) for group in scenario.demand) and not scenario.domain:
        start = scenario.facilities.start
        centers["facilities"] = start[0] if isinstance(start, list) else scenario.facilities.base
    stated = {key: center for key, center in centers.items() if center is not None}
    first = next(iter(stated), "")
    dimension = len(stated[first]) if stated else scenario.domain.dimension if scenario.domain else 2
    for key, center in stated.items():
        if len(center) != dimension:
            text = f"has {len(center)} dimensions, but {first.removesuffix('.center')} has {dimension}"
            problems.add(key, center if isinstance(center, list) else None, text)
    if scenario.facilities.model == "unicycle" and dimension != 2:
        problems.add("facilities.model", "unicycle", f"needs 2 dimensions, but the demand has {dimension}")
    return dimension

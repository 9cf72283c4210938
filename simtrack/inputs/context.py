"""The space and the clock that all parts of a run share, with defaults that fit the data."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Any

import numpy as np

from simtrack.inputs.groups import Events, Gaussians, Generated, Recorded, Timed
from simtrack.inputs.problems import Problems
from simtrack.inputs.scenario import Scenario
from simtrack.inputs.schema import DEFAULT_DURATION
from simtrack.inputs.sources import Sources
from simtrack.model.projection import Projection
from simtrack.model.sizes import MAX_TICKS
from simtrack.world.clock import TOLERANCE, first_tick, last_tick

_MAX_DELAY_TICKS = 10_000
# With no dt given, tracks keep the default up to this many ticks: 11 hours of data, and about an hour's work.
_MOST_DEFAULT_TICKS = 1_000_000
# A fitted dt resolves the usual gap between fixes, or an event's lifetime, in this many ticks,
_TICKS_PER_GAP, _TICKS_PER_LIFETIME = 4, 30
# but gives the run no fewer and no more ticks than these, before it is rounded down.
_FITTED_TICKS = 1_000, 50_000
_ROUND_SECONDS = [0.1, 0.2, 0.5, *(unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 20, 30))]
_ROUND_SECONDS += [3600 * hours for hours in (1, 2, 6, 12, 24)]
# Rows of the demand's log that take about a gigabyte.
_MOST_DEFAULT_ROWS = 50_000_000
# With no lifetime given, this share of a log's events is present at a time.
_LIFETIME_IN_SPANS = 0.1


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
    dated, notes = {table.dated for table in recorded.values()}, []
    if len(dated) > 1:
        problems.add("demand", None, "some tracks have dates and some plain numbers, so they share no clock")
        problems.raise_any()
    if True in dated:
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=epoch)
        first = "fix" if any(hasattr(table, "track") for table in recorded.values()) else "event"
        notes.append(f"time 0 is the first {first}, {date:%Y-%m-%d %H:%M:%S} UTC")
    if fitted := _fitted_keys(scenario, recorded, epoch, notes):
        scenario = scenario.with_overrides(fitted)
    dt, duration = scenario.time.dt, scenario.time.duration or 0.0
    ticks = last_tick(duration, dt)
    if ticks > MAX_TICKS:
        problems.add("time.dt", dt, f"{duration:,.6g} s is {ticks:,.3g} ticks, and the most is {MAX_TICKS:,}")
    elif duration > 0 and ticks == 0:
        problems.add("time.dt", dt, f"is longer than the whole run, {duration:g} s")
    elif duration - ticks * dt > TOLERANCE * dt:
        notes.append(f"the run ends at its last whole tick, {ticks * dt:,.6g} s")
    if scenario.sensing.delay > _MAX_DELAY_TICKS * dt:
        problems.add("sensing.delay", scenario.sensing.delay, f"is more than {_MAX_DELAY_TICKS:,} ticks")
    problems.raise_any()
    return (
        Context(dimension, sources.projection, dt, ticks, scenario.seed, epoch, True in dated),
        scenario,
        notes,
    )


def _fitted_keys(
    scenario: Scenario, recorded: dict[int, Any], epoch: float, notes: list[str]
) -> dict[str, Any]:
    """The duration, lifetimes, dt and log.every that the scenario leaves to its data. Adds to `notes`."""
    keys: dict[str, Any] = {}
    span = max((float(table.times.max()) - epoch for table in recorded.values()), default=DEFAULT_DURATION)
    events = {index: group for index, group in enumerate(scenario.demand) if isinstance(group, Events)}
    if (duration := scenario.time.duration) is None:
        duration = keys["time.duration"] = span
        source = "the span of the data" if events else "the span of the tracks" if recorded else "by default"
        notes.append(f"time.duration is {source}, {duration:,.6g} s")
    lifetimes = {
        index: group.lifetime or _LIFETIME_IN_SPANS * span or DEFAULT_DURATION
        for index, group in events.items()
    }
    for index in (index for index, group in events.items() if group.lifetime is None):
        keys[f"demand.{index}.lifetime"] = lifetimes[index]
        notes.append(
            f"demand.{index}.lifetime is not given, so each event stays for {lifetimes[index]:,.6g} s"
        )
    if not recorded or "dt" in scenario.time.model_fields_set:
        return keys

    gaps = [
        np.diff(table.times)[np.diff(table.track) == 0] for i, table in recorded.items() if i not in events
    ]
    needed = min(
        [
            *(np.median(each) / _TICKS_PER_GAP for each in gaps),
            *(each / _TICKS_PER_LIFETIME for each in lifetimes.values()),
        ]
    )
    dt = scenario.time.dt
    if events or duration > _MOST_DEFAULT_TICKS * dt:
        longest = np.clip(needed, duration / _FITTED_TICKS[1], duration / _FITTED_TICKS[0])
        dt = float(max([dt, *(seconds for seconds in _ROUND_SECONDS if seconds <= longest)]))
        notes.append(f"time.dt is not given, so it is fitted to the data: {dt:,g} s")
    keys["time.dt"] = dt

    # Frames between two fixes only interpolate, so leaving some out of a huge log loses little.
    present = sum(each.sum() for each in gaps) + sum(
        len(recorded[i].times) * each for i, each in lifetimes.items()
    )
    rows = present * min(duration / (span or 1), 1) / dt
    every = min(ceil(rows / _MOST_DEFAULT_ROWS), int(_TICKS_PER_GAP * needed / dt))
    if every > 1 and scenario.log.demand and "every" not in scenario.log.model_fields_set:
        keys["log.every"] = every
        notes.append(
            f"log.every is {every}, since it is not given and all ticks would log {rows:,.0f} points"
        )
    return keys


def _dimension(scenario: Scenario, sources: Sources, problems: Problems) -> int:
    """The dimension of the first file, or else of the first position stated. All must agree with it."""
    centers: dict[str, Any] = {f"demand.{i}": table.positions[0] for i, table in sources.tables.items()}
    for index, group in enumerate(scenario.demand):
        if isinstance(group, Generated):
            centers[f"demand.{index}.center"] = group.center
        elif isinstance(group, Gaussians):
            centers |= {
                f"demand.{index}.gaussians.{k}.center": each.center for k, each in enumerate(group.gaussians)
            }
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

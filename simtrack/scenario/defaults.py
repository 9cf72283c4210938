"""The keys that a scenario may leave to its data: the duration, events' lifetimes, dt and log.every."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from simtrack.base.sizes import MAX_TICKS
from simtrack.scenario.groups import DemandTable, Events
from simtrack.scenario.schema import DEFAULT_DURATION, Log, Time
from simtrack.world.clock import first_tick, last_tick

# With no lifetime given, an event stays for this share of the data's span.
_LIFETIME_IN_SPANS = 0.1
# Past tasks stand for the expected demand, so they stay until about this many are present.
_TASKS_REMEMBERED = 1000
# Tracks keep the default dt unless it exceeds MAX_TICKS. Past this many ticks, a note suggests a longer one.
_MANY_TICKS = 1_000_000
# A fitted dt resolves the usual gap between fixes, or an event's lifetime, in this many ticks,
_TICKS_PER_GAP, _TICKS_PER_LIFETIME = 4, 30
# but gives the run between these numbers of ticks, before it is rounded down.
_FEWEST_TICKS, _MOST_TICKS = 1_000, 50_000
_ROUND_SECONDS = [0.1, 0.2, 0.5, *(unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 20, 30))]
_ROUND_SECONDS += [3600 * hours for hours in (1, 2, 6, 12, 24)]
# The size of a log, roughly. The fleet is taken as ten, so that fleets of all sizes get the same frames.
_BYTES_PER_POINT, _BYTES_PER_FLEET, _MOST_LOG_BYTES = 35, 3_000, 1e9


def fitted_keys(
    demand: Sequence[DemandTable], time: Time, log: Log, recorded: dict[int, Any], epoch: float
) -> tuple[dict[str, Any], list[str]]:
    """Values for the keys that are not given, and notes on them. `recorded` holds the tables with times."""
    keys: dict[str, Any] = {}
    notes, lifetimes, service_times = [], {}, []
    span = max((float(table.times.max()) - epoch for table in recorded.values()), default=DEFAULT_DURATION)
    for index, group in enumerate(demand):
        if isinstance(group, Events):
            tasks = group.service_time is not None
            share = min(_TASKS_REMEMBERED / len(recorded[index].times), 1) if tasks else _LIFETIME_IN_SPANS
            lifetime = lifetimes[index] = group.lifetime or share * span or DEFAULT_DURATION
            if group.service_time:
                service_times.append(group.service_time)
            if group.lifetime is None:
                keys[f"demand.{index}.lifetime"] = lifetime
                stays = "task counts toward the expected demand" if tasks else "event stays"
                notes.append(f"demand.{index}.lifetime is not given, so each {stays} for {lifetime:,.6g} s")
    dt = time.dt
    duration = span if time.duration is None else time.duration

    if recorded and "dt" not in time.model_fields_set:
        needed, point_seconds = _pace_and_volume(recorded, lifetimes)
        needed = min([needed, *(seconds / _TICKS_PER_LIFETIME for seconds in service_times)])
        longest = min(max(needed, duration / _MOST_TICKS), duration / _FEWEST_TICKS)
        fitted = float(max([dt, *(seconds for seconds in _ROUND_SECONDS if seconds <= longest)]))
        if lifetimes or (ticks := last_tick(duration, dt)) > MAX_TICKS:
            dt = fitted
            notes.append(f"time.dt is not given, so it is fitted to the data: {dt:,g} s")
        elif ticks > _MANY_TICKS:
            notes.append(
                f"the default time.dt makes {ticks:,} ticks; time.dt = {fitted:g} would fit the data"
            )
        keys["time.dt"] = dt
        points = point_seconds / max(span, duration, dt) * log.demand
        size = duration / dt * (_BYTES_PER_FLEET + _BYTES_PER_POINT * points)
        # Frames between two fixes only interpolate, so leaving some out loses little.
        every = min(ceil(size / _MOST_LOG_BYTES), int(_TICKS_PER_GAP * needed / dt))
        if every > 1 and "every" not in log.model_fields_set:
            keys["log.every"] = every
            notes.append(
                f"log.every is not given, so it is {every}: all ticks would log {size / 1e9:,.1f} GB"
            )

    if time.duration is None:
        # An event arrives at the next tick, which the run must reach.
        keys["time.duration"] = duration = first_tick(span, dt) * dt if lifetimes else span
        source = (
            "the span of the data" if lifetimes else "the span of the tracks" if recorded else "by default"
        )
        notes.insert(0, f"time.duration is {source}, {round(duration, 6):,.12g} s")
    return keys, notes


def _pace_and_volume(recorded: dict[int, Any], lifetimes: dict[int, float]) -> tuple[float, float]:
    """The longest dt that resolves all the tables, and the seconds that their points are present in all."""
    needed, point_seconds = np.inf, 0.0
    for index, table in recorded.items():
        if index in lifetimes:
            needed = min(needed, lifetimes[index] / _TICKS_PER_LIFETIME)
            point_seconds += len(table.times) * lifetimes[index]
        else:
            gaps = np.diff(table.times)[np.diff(table.track) == 0]
            needed = min(needed, float(np.median(gaps)) / _TICKS_PER_GAP)
            point_seconds += float(gaps.sum())
    return needed, point_seconds

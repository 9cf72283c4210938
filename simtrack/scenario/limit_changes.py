"""Load limits that change during a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats
from simtrack.model.limits import LIMIT_PAIRS, Limit, Limits
from simtrack.scenario.problems import Problems
from simtrack.scenario.schema import LOAD_LIMITS, Facilities, LimitChange, LoadLimits
from simtrack.world.clock import TOLERANCE


@dataclass(frozen=True, eq=False)
class _Schedule:
    """A limit as a function of time. A change is (at, over, targets); NaN leaves a facility alone."""

    start: Floats
    changes: tuple[tuple[float, float, Floats], ...]
    slack: float

    def __call__(self, t: float) -> Floats:
        values = self.start.copy()
        for at, over, targets in self.changes:
            chosen = ~np.isnan(targets)
            if t + self.slack >= at + over:
                values[chosen] = targets[chosen]
            elif t > at:
                values[chosen] += (t - at) / over * (targets[chosen] - values[chosen])
        return values


def build_limits(
    facilities: Facilities,
    stated: Sequence[LimitChange],
    dt: float,
    problems: Problems,
    edits: Sequence[LimitChange] = (),
) -> Limits:
    """The four limits. One that a `stated` change or one of `edits` touches is a function of time."""
    edited = [each for edit in edits for each in _replacing(edit, [facilities, *stated, *edits])]
    changes = [*stated, *edited]
    limits = Limits(
        **{name: _limit(facilities, changes, len(stated), name, dt, problems) for name in LOAD_LIMITS}
    )
    problems.raise_any()
    # Each limit is straight between these times, or nearly so where ramps overlap.
    moments = sorted({t for change in changes for t in (change.at, change.at + change.over)})
    for low, high in LIMIT_PAIRS:
        pair = Limits(**{low: getattr(limits, low), high: getattr(limits, high)})
        for t in moments:
            bounds = pair.loads(facilities.count, 1.0, t)
            if len(crossed := np.flatnonzero(bounds.lower > bounds.upper)):
                j = crossed[0]
                text = f"facility {j}'s {low} {bounds.lower[j]:g} is above its {high} {bounds.upper[j]:g}"
                problems.add("edits" if edits else "limit_changes", None, f"at t = {t:g} {text}")
                break
    return limits


def _replacing(edit: LimitChange, stated: Sequence[LoadLimits]) -> Iterator[LimitChange]:
    """An edit replaces a limit in either form, load or share, so it lifts the other form."""
    yield edit
    for name, other in zip(LOAD_LIMITS, (*LOAD_LIMITS[2:], *LOAD_LIMITS[:2]), strict=True):
        replaced = getattr(edit, name) is not None and getattr(edit, other) is None
        if replaced and any(getattr(table, other) is not None for table in stated):
            lifted: dict[str, Any] = {other: 0.0 if other.startswith("min") else np.inf}
            yield LimitChange.model_construct(at=edit.at, facility=edit.facility, **lifted)


def _limit(
    facilities: Facilities,
    changes: list[LimitChange],
    first_edit: int,
    name: str,
    dt: float,
    problems: Problems,
) -> Limit:
    count, stated = facilities.count, getattr(facilities, name)
    unset = 0.0 if name.startswith("min") else np.inf
    start = np.full(count, unset if stated is None else stated)
    schedule = _Schedule(start, (), TOLERANCE * dt)
    for index, change in sorted(enumerate(changes), key=lambda pair: pair[1].at):
        if (value := getattr(change, name)) is None:
            continue
        targets = np.full(count, np.nan)
        targets[slice(None) if change.facility is None else change.facility] = value
        over = 0.0 if np.isinf(schedule(change.at) + targets).any() else change.over
        # Once an edit has lifted a limit, a ramp that was stated for it becomes a step.
        stated_ramp = index < first_edit
        if over != change.over and not (stated_ramp and len(changes) > first_edit):
            text = f"cannot ramp from or to no limit; set facilities.{name}, or leave out `over`"
            problems.add(f"limit_changes.{index}.{name}" if stated_ramp else name, value, text)
            continue
        schedule = _Schedule(schedule.start, (*schedule.changes, (change.at, over, targets)), schedule.slack)
    return schedule if schedule.changes else stated

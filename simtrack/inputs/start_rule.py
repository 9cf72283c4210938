"""Which rule gives a run its start when the scenario states none."""

from collections.abc import Iterator, Sequence
from typing import Any

from simtrack.inputs.scenario import Scenario
from simtrack.model.text import counted

# Recorded demand has not yet begun while fewer than this share of the most at once are present.
_REPRESENTATIVE = 0.5


def unrepresentative(scenario: Scenario, plans: Sequence[Any]) -> str | None:
    """Why time 0 cannot stand for the run's recorded demand, if it cannot."""
    if any(getattr(group, "events", None) for group in scenario.demand):
        return "events come one by one"
    if not any(getattr(group, "tracks", None) for group in scenario.demand):
        return None
    first = sum(len(plan.amounts_at_start()[0]) for plan in plans)
    most, size = sum(plan.most_at_once for plan in plans), sum(plan.size for plan in plans)
    if first < _REPRESENTATIVE * most:
        return f"time 0 has only {first:,} of up to {most:,} points"
    if first < min(scenario.facilities.count, size):
        return f"time 0 has only {counted(first, 'point')} for {scenario.facilities.count} facilities"
    return None


def start_notes(scenario: Scenario, plans: Sequence[Any]) -> Iterator[str]:
    """Says when the default start is not fitted to time 0."""
    facilities = scenario.facilities
    if facilities.start is None and facilities.base is None and scenario.time.duration != 0:
        if reason := unrepresentative(scenario, plans):
            yield f'{reason}, so the start is "best-fixed": the best fixed layout for the whole run\'s demand'

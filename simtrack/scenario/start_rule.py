"""Whether the demand of time 0 may stand for the whole run, when the scenario states no start."""

from collections.abc import Iterator

from simtrack.base.text import counted
from simtrack.scenario.demand import PreparedDemand
from simtrack.scenario.groups import Tracks
from simtrack.scenario.scenario import Scenario

# A recording has not yet begun while fewer than this share of its most points at once are present.
_REPRESENTATIVE = 0.5


def unrepresentative(scenario: Scenario, demand: PreparedDemand) -> str | None:
    """Why time 0 cannot stand for the run's recorded demand, if it cannot."""
    if demand.event_groups:
        return "events come one by one"
    if not any(isinstance(group, Tracks) for group in scenario.demand):
        return None
    first, count = len(demand.amounts_at_start()[0]), scenario.facilities.count
    if first < _REPRESENTATIVE * demand.most_points:
        return f"time 0 has only {first:,} of up to {demand.most_points:,} points"
    if first < min(count, sum(group.size for group in demand.groups)):
        return f"time 0 has only {counted(first, 'point')} for {count} facilities"
    return None


def start_notes(scenario: Scenario, demand: PreparedDemand) -> Iterator[str]:
    """Says when the default start is not fitted to time 0."""
    stated = scenario.facilities.start or scenario.facilities.base
    if not stated and demand.context.ticks and (reason := unrepresentative(scenario, demand)):
        yield f'{reason}, so the start is "best-fixed": the best fixed layout for the whole run\'s demand'

"""The figures by which runs are compared."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Metric:
    """`unit` says how it is shown: a share as a percentage, a length or a cost in the map's units.

    `higher_is_better` is None where that is not known, as for a controller's own metric.
    """

    label: str
    unit: Literal["share", "length", "cost", "time"] | None = None
    higher_is_better: bool | None = False


# Every results.csv has these, in this order. All are keys of a run's summary.
ALWAYS = {
    "cost": Metric("cost", "cost"),
    "covered": Metric("covered", "share", higher_is_better=True),
    "path_length": Metric("path length", "length"),
    "handovers": Metric("handovers"),
    "stalled_time": Metric("stalled time", "time"),
    "longest_uncovered": Metric("longest uncovered", "time"),
    "load_violation": Metric("load violation", "share"),
    "soft_violation": Metric("soft violation", "share"),
    "overload": Metric("overload", "share"),
    "separation": Metric("separation", "length", higher_is_better=True),
    "clearance": Metric("clearance", "length", higher_is_better=True),
    "replans": Metric("re-plans"),
    "relaxed_ticks": Metric("relaxed ticks"),
    "fallbacks": Metric("failed QPs"),
}
# The rest follow where some run defines them. `time_share` and `task_share` are the study's own.
METRICS = ALWAYS | {
    "time_share": Metric("time at goal", "share", higher_is_better=True),
    "task_share": Metric("tasks in time", "share", higher_is_better=True),
    "response_time": Metric("response time", "time"),
    "response_time_p90": Metric("90% response time", "time"),
    "unserved": Metric("unserved"),
    "least_charge": Metric("charge", "share", higher_is_better=True),
    "energy": Metric("energy"),
    "acceleration": Metric("acceleration"),
    "own_violation": Metric("own violation", "share"),
    "connectivity": Metric("connectivity", higher_is_better=True),
    "messages": Metric("messages"),
    "unseen": Metric("unseen", "share"),
    "unreachable": Metric("unreachable", "share"),
    "explored": Metric("explored", "share", higher_is_better=True),
    "belief_error": Metric("belief error", "share"),
    "age": Metric("age", "time"),
    "max_age": Metric("max age", "time"),
    "message_bytes": Metric("message bytes"),
    "arrival_distance": Metric("arrival distance", "length"),
    "covered_on_arrival": Metric("covered on arrival", "share", higher_is_better=True),
}
# Drawn against a swept key, and as paired differences.
DRAWN = (
    *("cost", "response_time", "age", "covered", "covered_on_arrival", "path_length"),
    *("own_violation", "unseen"),
)
# In the table, as means.
MEANS = (
    *("response_time", "response_time_p90", "task_share", "unserved"),
    *("cost", "covered", "covered_on_arrival", "arrival_distance", "time_share", "path_length", "energy"),
    *("acceleration", "own_violation", "unseen", "connectivity", "messages"),
    *("message_bytes", "explored", "belief_error", "age"),
)
# In the table, as the worst of any run.
WORST = ("load_violation", "overload", "separation", "clearance", "least_charge", "fallbacks")

# Starts the key of a controller's own metric, which keeps it apart from one of simtrack's with that name.
OWN = "own:"
# Never add to these: a program may have an own metric of any other name, and reads it by that name.
_RESERVED = (
    *ALWAYS,
    *("time_share", "energy", "own_violation", "connectivity", "messages", "unseen", "arrival_distance"),
    *("covered_on_arrival", "controller", "seed", "case", "status", "forecast", "error", "run"),
    "step_seconds",
)


def own_key(name: str) -> str:
    """The key of a controller's own metric. Its column follows `OWN`: its name, unless that is reserved."""
    return OWN + (f"controller_{name}" if name in _RESERVED or "." in name else name)

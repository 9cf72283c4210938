"""The figures by which runs are compared."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Metric:
    """`share` marks one that is shown as a percentage."""

    label: str
    higher_is_better: bool = False
    share: bool = False


# In the order of results.csv. All but `time_share` are keys of a run's summary.
METRICS = {
    "cost": Metric("cost"),
    "covered": Metric("covered", higher_is_better=True, share=True),
    "path_length": Metric("path length"),
    "handovers": Metric("handovers"),
    "stalled_time": Metric("stalled time"),
    "longest_uncovered": Metric("longest uncovered"),
    "load_violation": Metric("load violation", share=True),
    "soft_violation": Metric("soft violation", share=True),
    "overload": Metric("overload", share=True),
    "separation": Metric("separation", higher_is_better=True),
    "clearance": Metric("clearance", higher_is_better=True),
    "replans": Metric("re-plans"),
    "relaxed_ticks": Metric("relaxed ticks"),
    "fallbacks": Metric("failed QPs"),
    "time_share": Metric("time at goal", higher_is_better=True, share=True),
}
# Shown as means, in the table and the figures; and as worst cases, in the table.
SERVICE = ("cost", "covered", "path_length")
SAFETY = ("load_violation", "overload", "separation", "clearance", "fallbacks")


def axis_label(name: str) -> str:
    """A metric's name with its unit, where it has one of its own."""
    return METRICS[name].label + " (%)" * METRICS[name].share


def scale(name: str) -> int:
    """What a metric is multiplied by to be shown."""
    return 100 if METRICS[name].share else 1

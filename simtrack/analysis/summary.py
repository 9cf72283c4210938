"""A run in words and tables."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from simtrack.analysis.axes import unit_for
from simtrack.analysis.page import Block, Table, Text
from simtrack.model.text import counted
from simtrack.runs.reader import Run

_MOST_EVENTS = 100
_ENDINGS = {
    "running": "This run was killed, or is still going.",
    "interrupted": "This run was interrupted.",
    "failed": "This run failed.",
}
# Key in the summary: its name, its kind of number, and its meaning.
_SERVICE = {
    "cost": ("Cost", "cost", "weighted mean {cost} from a point to its facility"),
    "covered": ("Covered", "share", "share of the demand within range of its facility"),
    "load_violation": ("Load violation", "share", "worst miss of a limit, as a share of the demand"),
    "soft_violation": ("Soft violation", "share", "the same for the controller's fractional loads"),
    "overload": ("Overload", "share", "most that the limits had to widen to fit the demand"),
    "separation": ("Separation", "length", "least distance between two facilities"),
    "clearance": ("Clearance", "length", "least distance from a facility to an obstacle"),
}
_MOTION = {
    "longest_uncovered": ("Longest uncovered", "time", "longest that one point stayed out of range"),
    "path_length": ("Path length", "length", "distance travelled by all facilities together"),
    "handovers": ("Handovers", "count", "times that a point changed facility"),
    "replans": ("Re-plans", "count", "times that the fleet made for a cheaper layout"),
    "stalled_time": ("Stalled", "time", "time spent standing far from the demand, over all facilities"),
    "relaxed_ticks": ("Relaxed ticks", "count", "ticks spent recovering a violated barrier"),
    "fallbacks": ("Failed QPs", "count", "ticks on which the fleet stopped tracking"),
    "step_seconds": ("Time per tick", "time", "the controller's mean time for one command"),
}


def introduction(run: Run) -> Iterator[Block]:
    """What was run, and a warning if it did not finish."""
    scene = run.scene
    fleet = counted(scene.count, "facility", "facilities")
    space = {1: " on a line", 2: ""}.get(scene.dimension, f" in {scene.dimension} dimensions")
    if scene.duration:
        what = f"steered by {scene.controller} for {scene.duration:,.6g} s in ticks of {scene.dt:g} s"
    else:
        what = f"placed by {scene.controller} for demand at rest"
    yield Text(f"{fleet}{space}, {what}, with seed {scene.seed}.")
    if run.status != "finished":
        log = (
            f"Its log ends at {run.metrics['t'].iloc[-1]:,.6g} s." if len(run.frames) else "Its log is empty."
        )
        cause = f" The error was: {run.error}" if run.error else ""
        yield Text(f"{_ENDINGS[run.status]} {log}{cause}", warning=True)


def summary_table(run: Run) -> Table:
    """The scores that the run defines. One that was never closed has none, so its log is scored instead."""
    summary = _from_log(run) if run.status == "running" else run.summary
    rows = []
    for key, (name, kind, meaning) in (_SERVICE | (_MOTION if run.scene.duration else {})).items():
        value = summary.get(key)
        if isinstance(value, int | float) and math.isfinite(value):
            timed = ", averaged over time" if key in ("cost", "covered") and run.scene.duration else ""
            meaning = meaning.format(cost=run.scene.cost.replace("-", " ")) + timed
            rows.append([name, _amount(run, value, kind), meaning])
    return Table(rows, ["Score", "Value", "Meaning"])


def event_blocks(run: Run) -> Iterator[Block]:
    """How many events of each kind there were, and the first of each kind."""
    events = run.events
    counts = events["kind"].value_counts(sort=False)
    if not len(counts):
        yield Text("There were none.")
        return
    shown = events if len(events) <= _MOST_EVENTS else events.groupby("kind").head(_MOST_EVENTS // 5)
    shown = shown.head(2 * _MOST_EVENTS)
    tally = ", ".join(f"{count:,} × {kind}" for kind, count in counts.head(20).items())
    cut = " The first of each kind are listed here, and all are in events.csv." * (len(shown) < len(events))
    yield Text(f"{tally}.{cut}")
    rows = [
        [f"{t:,.8g}", kind, "" if math.isnan(facility) else f"{facility:.0f}", detail]
        for t, kind, facility, detail in shown[["t", "kind", "facility", "detail"]].itertuples(index=False)
    ]
    yield Table(rows, ["Time (s)", "Kind", "Facility", "Detail"])


def _from_log(run: Run) -> Mapping[str, Any]:
    metrics = run.metrics
    return {
        **metrics[["cost", "covered", "step_seconds"]].mean(),
        **metrics[["load_violation", "soft_violation", "overload"]].max(),
        **metrics[["separation", "clearance"]].min(),
    }


def _amount(run: Run, value: float, kind: str) -> str:
    if kind == "count":
        return f"{value:,.0f}"
    if kind == "share":
        return f"{100 * value:.4g}%" if not 0 < value < 1e-5 else "< 0.001%"
    unit, name = 1.0, ""
    if kind == "time":
        unit, name = (1e-3, "ms") if 0 < value < 0.1 else (1.0, "s")
    elif run.scene.projection is not None:
        unit, name = unit_for(abs(value), 2 if kind == "cost" and run.scene.cost != "distance" else 1)
    value /= unit
    return (f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}") + (name and f" {name}")

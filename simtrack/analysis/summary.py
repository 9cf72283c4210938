"""A run in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simtrack.analysis import brief
from simtrack.analysis.logs import covered_by_path, positions
from simtrack.analysis.page import Block, CellTable, Paragraph
from simtrack.base.arrays import lengths
from simtrack.base.text import counted
from simtrack.costs import cost_class
from simtrack.model.frame import Activity, Scene
from simtrack.presentation.units import Units, number, time_unit
from simtrack.runs.reader import Run

_MOST_EVENTS = 100
_ENDINGS = {
    "running": "This run was killed, or is still going.",
    "interrupted": "This run was interrupted.",
    "failed": "This run failed.",
}
# Key in the summary: its name, its kind of number, and its meaning.
SERVICE = {
    "response_time": ("Response time", "time", "mean time from a task's appearing until a facility is there"),
    "response_time_p90": ("Response time, 90%", "time", "nine tasks in ten were reached within this"),
    "tasks": ("Tasks", "count", "tasks that appeared"),
    "unserved": ("Unserved", "count", "tasks that nobody had reached by the end; in no response time"),
    "covered": ("Covered", "share", "share of the demand within range of its facility{timed}"),
    "covered_on_arrival": ("Covered on arrival", "share", "share of the events in range as they happened"),
    "arrival_distance": ("Arrival distance", "length", "mean distance from a new event to the fleet"),
    "cost": ("Cost", "cost", "weighted mean {cost} from a point to its facility{timed}"),
    "longest_uncovered": ("Longest uncovered", "time", "longest that one point stayed out of range"),
    "unseen": ("Unseen", "share", "share of the demand that nobody sensed{timed}"),
    "unreachable": ("Unreachable", "share", "share of the demand inside an obstacle or cut off{timed}"),
    "explored": ("Explored", "share", "share of the density that had been sensed by the end"),
    "belief_error": ("Belief error", "share", "how far the believed weights were off, over the total{timed}"),
    "age": ("Age", "time", "weighted mean time since a place was visited{timed}"),
    "max_age": ("Greatest age", "time", "longest that a place with weight went unvisited"),
    "path_length": ("Path length", "length", "distance travelled by all facilities together"),
    "handovers": ("Handovers", "count", "times that a point changed facility"),
    "load_violation": ("Load violation", "share", "worst miss of a limit, as a share of the demand"),
    "own_violation": ("Own violation", "share", "the miss of the controller's own cells{timed}"),
    "overload": ("Overload", "share", "most that the limits had to widen to fit the demand"),
    "separation": ("Separation", "length", "least distance between two facilities"),
    "clearance": ("Clearance", "length", "least distance from a facility to land or an obstacle"),
    "least_charge": ("Least charge", "share", "the emptiest that any battery was"),
    "connectivity": ("Connectivity", "number", "λ₂ of the radio graph, which is 0 once it is split{timed}"),
    "messages": ("Messages", "number", "radio messages a tick{timed}"),
    "message_bytes": ("Message bytes", "number", "bytes that the fleet sent in a tick{timed}"),
}
SOLVER = {
    "soft_violation": (
        "Soft violation",
        "share",
        "worst miss of a limit by the controller's fractional loads",
    ),
    "energy": ("Energy", "number", "the facilities' squared speeds, summed and integrated over time"),
    "acceleration": ("Acceleration", "number", "the mean change of a facility's velocity, each second"),
    "replans": ("Re-plans", "count", "times that the fleet set out for a cheaper layout"),
    "stalled_time": ("Stalled", "time", "time spent standing far from the demand, over all facilities"),
    "relaxed_ticks": ("Relaxed ticks", "count", "ticks spent recovering a violated barrier"),
    "fallbacks": ("Failed QPs", "count", "ticks on which the fleet stopped tracking"),
    "step_seconds": ("Time per tick", "time", "the controller's mean time for one command"),
}
_AT_REST = ("covered", "cost", "load_violation", "soft_violation", "overload", "separation", "clearance")
_OF_LIMITS = ("load_violation", "own_violation", "soft_violation", "overload")


def introduction(run: Run) -> Iterator[Block]:
    """A warning if the run did not finish, then the data, the fleet and the outcome in plain sentences.

    The warnings about the scenario come last.
    """
    scene = run.scene
    if run.status != "finished":
        log = "Its log is empty."
        if len(run.frames):
            log = f"Its log ends at {run.metrics['t'].iloc[-1]:,.6g} s."
        cause = f" The error was: {run.error}" if run.error else ""
        yield Paragraph(f"{_ENDINGS[run.status]} {log}{cause}", warning=True)
    sentences = [brief.about_setting(scene, run.inputs, scene.controller, scene.controller, scene.forecast)]
    if failures := int((run.events["kind"] == "failure").sum()):
        sentences.append(f"The run had {counted(failures, 'failure')} of a facility.")
    yield Paragraph(" ".join(sentences))
    if len(run.frames):
        late = run.metrics[run.metrics["t"] >= 0.9 * run.metrics["t"].max()]
        scores = {f"{name}_late": late[name].mean() for name in ("cost", "covered")}
        scores |= {**_scores(run), "covered_by_path": covered_by_path(run)}
        yield Paragraph(brief.about_outcome(scene, scores, is_limited(run)))
    yield from (Paragraph(text, warning=True) for text in scene.warnings)


def score_table(run: Run, keys: Mapping[str, tuple[str, str, str]]) -> CellTable:
    """Those scores among `keys` that the run defines. `SOLVER` also gets the controller's own metrics."""
    scene = run.scene
    scores = _scores(run)
    limited = is_limited(run)
    rows = []
    cost = cost_class(scene.cost)
    timed = ", averaged over time" if scene.duration else ""
    for key, (name, kind, meaning) in keys.items():
        # The coverage cost is only the share that is not covered.
        value = None if key == "cost" and cost.covers else brief.score(scores, key)
        applies = (scene.duration or key in _AT_REST) and (limited or value or key not in _OF_LIMITS)
        if value is not None and applies:
            rows.append([name, _amount(scene, value, kind), meaning.format(cost=cost.noun, timed=timed)])
    own = scores.get("metrics") or {}
    for name in own if keys is SOLVER else ():
        if (value := brief.score(own, name)) is not None:
            rows.append([name, _amount(scene, value, "number"), f"the controller's own metric{timed}"])
    return CellTable(rows, ["Score", "Value", "Meaning"])


def is_limited(run: Run) -> bool:
    """Whether a working facility ever had a load limit."""
    working = run.facilities[run.facilities["failed"] == 0]
    if run.scene.has_errands:
        working = working[working["activity"] == Activity.COVERING]
    return bool(((working["min_load"] > 0) | working["max_load"].notna()).any())


def event_blocks(run: Run) -> Iterator[Block]:
    """How many events of each kind there were, and the first of each kind."""
    events = run.events
    counts = events["kind"].value_counts(sort=False)
    if not len(counts):
        yield Paragraph("There were none.")
        return
    shown = events if len(events) <= _MOST_EVENTS else events.groupby("kind").head(_MOST_EVENTS // 5)
    shown = shown.head(2 * _MOST_EVENTS)
    tally = ", ".join(f"{count:,} × {kind}" for kind, count in counts.head(20).items())
    cut = " The first of each kind are listed here, and all are in events.csv." * (len(shown) < len(events))
    yield Paragraph(f"{tally}.{cut}")
    scene = run.scene
    names = scene.names or range(scene.count)
    dated = scene.epoch is not None
    rows = [
        [
            Units.of(scene).clock(t, scene.duration) if dated else f"{t:,.8g}",
            kind,
            str(names[int(facility)]) if 0 <= facility < scene.count else "",
            detail,
        ]
        for t, kind, facility, detail in shown[["t", "kind", "facility", "detail"]].itertuples(index=False)
    ]
    yield CellTable(rows, ["Time" if dated else "Time (s)", "Kind", "Facility", "Detail"])


def _scores(run: Run) -> Mapping[str, Any]:
    """The run's summary. One that was never closed has none, so its log is scored instead."""
    if run.status != "running":
        return run.summary
    metrics = run.metrics
    means = (
        "cost",
        "covered",
        "step_seconds",
        "own_violation",
        "connectivity",
        "messages",
        "unseen",
        "unreachable",
    )
    return {
        **metrics.filter(means).mean(),
        **metrics[["load_violation", "soft_violation", "overload"]].max(),
        **metrics[["separation", "clearance"]].min(),
        "path_length": lengths(np.diff(positions(run, run.scene.dimension), axis=0)).sum(),
    }


def _amount(scene: Scene, value: float, kind: str) -> str:
    if kind == "count":
        return f"{value:,.0f}"
    if kind == "share":
        return f"{100 * value:.4g}%" if not 0 < value < 1e-5 else "< 0.001%"
    units = Units.of(scene)
    size, unit = {
        "time": (1e-3, "ms") if 0 < value < 0.1 else time_unit(value),
        "length": units.length_unit(value),
        "cost": units.cost_unit(value, scene.cost),
    }.get(kind, (1.0, ""))
    return f"{number(value / size, 4)} {unit}".rstrip()

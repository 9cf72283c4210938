"""The method on the map: the free energy, its moving minimum, the two parts of the velocity, the spring."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.costs import COSTS
from simtrack.presentation.outlines import joined
from simtrack.presentation.palette import Color, facility_colors
from simtrack.view import symbols, theme
from simtrack.view.box import Spot
from simtrack.view.camera import plane
from simtrack.view.canvas import Canvas
from simtrack.view.chart import Chart
from simtrack.view.feeds import Moment
from simtrack.view.fleet import arrow_pair
from simtrack.view.labels import SIDES

_RINGS = 5
_RINGED = 0.6  # the share of a landscape that lies within the last ring
_ARROW_SECONDS, _LONGEST_ARROW = 1.5, 90
_ARROW_SAMPLES = 8  # places along an arrow that labels avoid; a label cannot fit between two
# Contours fade out over these shares of the landscape's radius, and have this much of their opacity there.
_FADING = (0.0, 0.84, 1.0), (0.8, 0.93, 0.5), (0.89, 1.0, 0.2)
# Among more facilities than this, only the one in focus has its marks at full size.
_FEW, _SHRUNK = 12, 0.45
_ONE_SPOT = 0.01  # facilities within this share of the demand's width have not split yet


class Mark(NamedTuple):
    """One entry of the key: its layer, what it is called, what it means, and a function that draws it."""

    layer: str
    name: str
    meaning: str
    sample: Callable[[Spot], None]


def draw_contours(chart: Chart) -> None:
    """The free energy for each place of the facility in focus."""
    from contourpy import contour_generator

    if chart.scene.dimension != 2 or (soft := chart.moment.limits.soft) is None:
        return
    facility = chart.focus
    lattice, values = soft.landscape(facility)
    middle, radius = lattice.mean(axis=(0, 1)), np.ptp(lattice[..., 0]) / 2
    inside = lengths(lattice - middle) <= radius
    contours: Any = contour_generator(lattice[..., 0], lattice[..., 1], values, line_type="Separate")
    color, depths = theme.lifted(chart.colors[facility]), np.arange(1, _RINGS + 1) / _RINGS
    # By area, so that the rings are evenly spaced whatever the cost and its unit.
    levels = np.quantile(values[inside], _RINGED * depths**2)
    for level, depth in zip(levels, depths, strict=True):
        if not (lines := contours.lines(level)):
            continue
        rings = [chart.project(line) for line in lines if (line[0] == line[-1]).all()]
        for ring in rings:
            chart.canvas.shape(ring, chart.colors[facility], 0.06)
        if rings:
            widest = max(rings, key=len)
            chart.labels.waiting["free energy"] = widest[(widest @ SIDES.T).argmax(axis=0)], 0 * SIDES, color
        corners = joined(lines)
        out = lengths(corners - middle)[:, None] / radius
        for start, end, opacity in _FADING:
            part = np.where((start <= out) & (out <= end), chart.project(corners), np.nan)
            chart.canvas.stroke(part, color, 1.2, opacity * (0.9 - 0.55 * depth))


def draw_minima(chart: Chart) -> None:
    """A sight on the minimum that each facility tracks, and a line to it."""
    targets = chart.project(chart.moment.targets) + chart.marks - chart.spots
    for facility in chart.working.tolist():
        if np.abs(target := targets[facility]).max() < 1e5:
            color = theme.mix(chart.colors[facility], theme.TEXT, 0.6)
            chart.canvas.stroke([chart.marks[facility], target], color, 1, 0.5)
            symbols.sight(chart.canvas, target, 1.8 * _mark_size(chart, facility), color)
            if facility == chart.focus and chart.moment.limits.soft is not None:
                around = target + 2.5 * chart.radius * SIDES
                chart.labels.waiting["minimum"] = around, SIDES, theme.lifted(chart.colors[facility])


def draw_springs(chart: Chart) -> None:
    """A coil round the anchor of each spring that pulls, and a line to it. A tight one hardly stretches."""
    anchors = chart.project(chart.moment.anchors) + chart.marks - chart.spots
    strengths = chart.moment.frame.fleet.springs
    for facility in chart.working.tolist():
        if strengths[facility] > 0 and np.abs(anchor := anchors[facility]).max() < 1e5:
            opacity = min(strengths[facility], 1)
            chart.canvas.stroke([chart.marks[facility], anchor], theme.SPRING, 1.5, opacity)
            symbols.coil(chart.canvas, anchor, 2.5 * _mark_size(chart, facility), opacity)


def _mark_size(chart: Chart, facility: int) -> float:
    return chart.radius * (1 if facility == chart.focus or len(chart.working) <= _FEW else _SHRUNK)


def draw_feedback(chart: Chart) -> None:
    """Each velocity as two arrows: the feedforward, and the rest."""
    fleet, start = chart.moment.frame.fleet, 1.4 * chart.radius
    feedforward = np.nan_to_num(fleet.feedforward)
    arrows = arrow_pair(chart, feedforward, fleet.velocities - feedforward, _ARROW_SECONDS, _LONGEST_ARROW)
    for mark, ahead, back in arrows:
        symbols.arrow(chart.canvas, mark, back, start, theme.FEEDBACK, 0.4 * chart.radius, edged=True)
        symbols.arrow(chart.canvas, mark, ahead, start, theme.TEXT, 0.26 * chart.radius, edged=True)
    mark, ahead, back = np.array(arrows[chart.focus])
    if (length := math.hypot(*back)) > chart.radius:
        # Its tip is on the minimum, so its name goes beside it, and first away from the other arrow.
        side = back[::-1] * [1, -1] / length
        sides = np.array([-side, side] if side @ ahead > 0 else [side, -side])
        beside = mark + back * (start / length + 1 / 3) + start * sides
        chart.labels.waiting["feedback"] = beside, sides, theme.FEEDBACK
    if (length := math.hypot(*ahead)) > chart.radius:
        tip, directions = mark + ahead * (start / length + 1), np.vstack([ahead / length, SIDES])
        chart.labels.waiting["feedforward"] = tip + directions * chart.radius / 2, directions, theme.TEXT
    for arrow in (ahead, back):
        if (length := math.hypot(*arrow)) > chart.radius:
            along = np.linspace(0, start / length + 1, _ARROW_SAMPLES)[:, None]
            chart.labels.keep_clear(mark + along * arrow, 2)


def draw_labels(chart: Chart) -> None:
    """The names of the marks of the facility in focus. One that finds no room is left out."""
    for name, where in reversed(chart.labels.waiting.items()):
        chart.labels.draw(chart.canvas, name, 13, *where)


def marks(canvas: Canvas, moment: Moment, hidden: Collection[str]) -> list[Mark]:
    """The key to those layers that are shown, and that this run has something for."""
    blue, gold = facility_colors(2)

    def rings(at: Spot) -> None:
        for radius in (2.5, 6, 9.5):
            canvas.circle(at, radius, theme.lifted(blue), 1.1, 1.1 - radius / 14)

    def blend(at: Spot) -> None:
        for step in (-1, 0, 1):
            canvas.circle((at[0] + 7 * step, at[1]), 3, theme.mix(blue, gold, (step + 1) / 2))

    def arrow(color: Color, width: float) -> Callable[[Spot], None]:
        return lambda at: symbols.arrow(canvas, at, (20, 0), -10, color, width)

    def sight(at: Spot) -> None:
        symbols.sight(canvas, at, 7, theme.TEXT)

    def coil(at: Spot) -> None:
        symbols.coil(canvas, at, 8, 1)

    has = _recorded(moment)
    soft, sprung = has["free energy"], moment.forecast or moment.frame.anchors is not None
    minimum = ("minimum", "moves with the demand") if soft else ("target", "where a facility heads")
    possible = [
        (
            soft and moment.scene.dimension == 2,
            Mark("contours", "free energy", "is lowest at the best place", rings),
        ),
        (has["minimum"], Mark("minimum", *minimum, sight)),
        (
            has["feedforward"],
            Mark("feedback", "feedforward", "moves with the minimum", arrow(theme.TEXT, 2.6)),
        ),
        (moment.scene.duration, Mark("feedback", "feedback", "closes the gap", arrow(theme.FEEDBACK, 3.6))),
        (has["spring"] and sprung, Mark("spring", "spring", "leads the minimum along a plan", coil)),
        (soft and moment.dot_count, Mark("blend", "shared demand", "mixes its facilities' colours", blend)),
    ]
    return [mark for shown, mark in possible if shown and mark.layer not in hidden]


def shortfall(moment: Moment) -> str:
    """What of the method cannot be drawn for this run, in words."""
    scene, frame = moment.scene, moment.frame
    if frame.fleet.absent.all() or not (frame.demand.weights.any() or moment.demand_missing):
        return ""
    lacking = [name for name, has in _recorded(moment).items() if not has]
    notes = []
    if scene.cost not in COSTS or moment.demand_missing:
        lacking.remove("free energy")
        needs = "the demand in the log" if moment.demand_missing else "a built-in cost"
        notes.append(f"Contours and blended colours need {needs}.")
    elif "free energy" not in lacking and scene.dimension != 2:
        notes.append("Contours need two dimensions.")
    elif "free energy" not in lacking and (frame.belief is not None or frame.ages is not None):
        notes.append("The contours are of the true density, not of what the fleet goes by.")
    if lacking and scene.duration:
        listed = " or ".join(filter(None, (", ".join(lacking[:-1]), lacking[-1])))
        notes.insert(0, f"This {moment.controller} run records no {listed}.")
    return " ".join(notes)


def annealing_caption(moment: Moment) -> str:
    """What a stage of a static solve shows, or that the annealing is over."""
    if not moment.annealing:
        return "The answer: each point goes whole to one facility" if moment.annealed else ""
    places: Floats = moment.facilities
    width = np.ptp(plane(moment.frame.demand.positions[:: len(moment.frame.labels) // 1000 + 1]), axis=0)
    together = lengths(places[:, None] - places) <= _ONE_SPOT * width.max()
    groups = int((~np.tril(together, -1).any(axis=1)).sum())
    if groups == len(places):
        return "β rises: the colours sharpen, as each point settles on one facility"
    if groups == 1:
        return "β is low: the facilities share every point, so they stand on one spot"
    return f"β rises: the facilities have split into {groups} groups"


def _recorded(moment: Moment) -> dict[str, bool]:
    """Whether the frame has each part of the method."""
    frame = moment.frame
    fleet, working = frame.fleet, ~frame.fleet.absent
    springs = fleet.springs[working]
    return {
        "free energy": moment.limits.soft is not None,
        "minimum": bool(np.isfinite(fleet.targets[working]).any()),
        "feedforward": bool(np.isfinite(fleet.feedforward[working]).any()),
        "spring": bool(np.isfinite(springs).any() and (frame.anchors is not None or not springs.any())),
        "V": bool(np.isfinite(frame.metrics.lyapunov)),
    }

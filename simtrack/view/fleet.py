"""The facilities on the map: their ranges, links, trails, plans, arrows and markers."""

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.presentation.outlines import field_of_view, joined
from simtrack.view import symbols, theme
from simtrack.view.camera import plane
from simtrack.view.canvas import GAP
from simtrack.view.chart import Chart
from simtrack.view.feeds import PULSE_BEATS, beat, trail_shape
from simtrack.view.labels import SIDES
from simtrack.view.options import Options

_ARROW_SECONDS = 2.5
_LONGEST_ARROW = 64


def draw_ranges(chart: Chart) -> None:
    """A thin circle at each facility's `range`, or what the walls leave of it."""
    if chart.scene.range is not None:
        opacity = 0.6 if chart.on_land else 0.3
        for row, facility in enumerate(chart.working):
            reach, color = chart.scene.range[facility], chart.colors[facility]
            if chart.distances is None or reach < 2 * chart.distances.step:
                chart.canvas.circle(chart.spots[facility], reach * chart.camera.zoom, color, 1, opacity)
            elif lines := chart.distances.range(row, reach):
                chart.canvas.stroke(chart.project(joined(lines)), color, 1.2, 0.8)


def draw_sensing(chart: Chart) -> None:
    """The disc that each working facility senses."""
    if (walls := chart.scene.walls(chart.moment.frame, chart.scene.sensing_sight)) is not None:
        reach = chart.scene.sensing_range or float(lengths(np.ptp(chart.camera.visible(chart.box), axis=0)))
        for facility in chart.working:
            outline = chart.project(field_of_view(walls, chart.moment.facilities[facility], reach))
            chart.canvas.shape(outline, chart.colors[facility], 0.08)
            chart.canvas.stroke(outline, chart.colors[facility], 1, 0.4)
    elif chart.scene.sensing_range:
        radius = chart.scene.sensing_range * chart.camera.zoom
        for facility in chart.working:
            symbols.sensing(chart.canvas, chart.spots[facility], radius, chart.colors[facility])


def draw_links(chart: Chart) -> None:
    """A line between each two working facilities that are within radio range."""
    if len(linked := chart.scene.links(chart.moment.frame)):
        lines = np.insert(chart.spots[linked], 2, GAP, axis=1).reshape(-1, 2)
        chart.canvas.stroke(lines, theme.LINK, 1.3, 0.6)


def draw_plans(chart: Chart) -> None:
    """Each working facility's path ahead, from where it is drawn."""
    if (plans := chart.moment.frame.plans) is None:
        return
    paths = chart.project(plans)
    reached = lengths(chart.spots - chart.project(chart.moment.frame.fleet.positions))
    for facility in chart.working:
        path = paths[facility][np.isfinite(paths[facility]).all(axis=1)]
        # Between two frames the marker has already passed the first corners.
        ahead = np.maximum.accumulate(lengths(path - path[:1])) >= reached[facility]
        symbols.plan(chart.canvas, np.vstack([chart.spots[facility], path[ahead]]), chart.colors[facility])


def draw_names(chart: Chart) -> None:
    """Each facility's own name beside it."""
    around = (1.4 if chart.scene.model == "point" else 2.2) * chart.radius * SIDES
    for name, mark, color in zip(chart.scene.names or (), chart.marks, chart.colors, strict=False):
        chart.labels.draw(chart.canvas, name, 11, mark + around, SIDES, theme.lifted(color))


def draw_trails(chart: Chart) -> None:
    """Ribbons that taper to nothing at their old end."""
    paths = np.concatenate([chart.project(chart.moment.trails), chart.spots[None]])
    if chart.scene.max_speed is not None and chart.scene.duration:
        paths = _since_last_jump(chart, paths, chart.scene.max_speed)
    tangents = np.gradient(paths, axis=0)
    normals = tangents[..., ::-1] * [1, -1] / np.maximum(lengths(tangents), 1e-9)[..., None]
    half_widths = np.linspace(0.1, chart.radius / 5, len(paths))[:, None, None]
    ribbons = np.concatenate([paths + half_widths * normals, (paths - half_widths * normals)[::-1]])
    ribbons = ribbons.clip(-1e5, 1e5)
    for facility, color in enumerate(chart.colors):
        chart.canvas.shape(ribbons[:, facility], theme.lifted(color), 0.6)


def _since_last_jump(chart: Chart, paths: Floats, max_speed: Floats) -> Floats:
    """`paths` (K, M, 2) on the screen, each begun anew where an edit put its facility elsewhere."""
    scene = chart.scene
    # A drift is slower than the vehicle, so none goes twice its top speed over the ground.
    farthest = 2 * max_speed * trail_shape(scene)[0] * scene.every * scene.dt * chart.camera.zoom
    corners = np.arange(len(paths))[:, None]
    first = (corners[1:] * (lengths(np.diff(paths, axis=0)) > farthest)).max(axis=0)
    return paths[np.maximum(corners, first), np.arange(scene.count)]


def draw_arrows(chart: Chart) -> None:
    """The velocity in the facility's colour, and its feedforward part as a thin white arrow."""
    fleet, start = chart.moment.frame.fleet, 1.5 * chart.radius
    arrows = arrow_pair(chart, fleet.velocities, fleet.feedforward, _ARROW_SECONDS, _LONGEST_ARROW)
    for color, (mark, velocity, feedforward) in zip(chart.colors, arrows, strict=True):
        symbols.arrow(chart.canvas, mark, velocity, start, theme.lifted(color), 0.28 * start)
        symbols.arrow(chart.canvas, mark, feedforward, start, theme.TEXT, 0.09 * start)


def arrow_pair(
    chart: Chart, first: Floats, second: Floats, seconds: float, longest: float
) -> list[list[list[float]]]:
    """For each facility, its marker's place and two velocities on the screen, which shrink alike if long.

    An arrow shows the motion of so many `seconds`, as the run plays at its default speed.
    """
    seconds *= Options().playback_speed(chart.scene.duration)
    scale = np.array([1, -1]) * chart.camera.zoom * seconds
    first, second = plane(first) * scale, plane(second) * scale
    longer = np.fmax(np.fmax(lengths(first), lengths(second)), 1e-9)
    shrink = (longest * np.tanh(longer / longest) / longer)[:, None]
    return np.stack([chart.marks, first * shrink, second * shrink], axis=1).tolist()


def draw_separations(chart: Chart) -> None:
    """Two facilities at their least separation are joined, and wear rings that touch."""
    for first, second, margin, broken in chart.moment.limits.close_pairs():
        color = theme.BROKEN if broken else theme.BINDING
        chart.canvas.stroke(chart.spots[[first, second]], color, 2.4)
        for spot in chart.spots[[first, second]]:
            chart.canvas.circle(spot, margin / 2 * chart.camera.zoom, color, 1.1, 0.7)


def draw_pulses(chart: Chart) -> None:
    """A ring spreads from each facility that an event has just named."""
    lasts = PULSE_BEATS * beat(chart.scene)
    for t, event in chart.moment.events:
        if event.facility is not None and 0 <= (age := (chart.moment.clock - t) / lasts) < 1:
            radius = chart.radius * (1.4 + 2.6 * (1 - (1 - age) ** 2))
            color = symbols.event_color(event)
            chart.canvas.circle(chart.marks[event.facility], radius, color, 1.5, 0.7 * (1 - age))


def draw_markers(chart: Chart) -> None:
    """Each vehicle, with its number and the state of its load limits. A stem leads to its true place."""
    canvas, fleet, limits = chart.canvas, chart.moment.frame.fleet, chart.moment.limits
    radius, near = chart.radius, chart.box.inset(-30, -30)
    for facility in np.flatnonzero(lengths(chart.marks - chart.spots) > radius).tolist():
        canvas.stroke([chart.marks[facility], chart.spots[facility]], theme.lifted(chart.colors[facility]), 2)
        canvas.circle(chart.spots[facility], 2.5, theme.TEXT)
    for facility, spot in enumerate(chart.marks.tolist()):
        if not near.holds(spot):
            continue
        if fleet.failed[facility]:
            symbols.failed_marker(canvas, spot, radius, chart.colors[facility])
        else:
            side, broken = int(limits.side[facility]), bool(limits.broken[facility])
            color, heading = chart.colors[facility], chart.moment.headings[facility]
            hub = symbols.body(canvas, spot, radius, color, chart.scene.model, heading)
            symbols.stamp_marker(canvas, spot, hub, color, side, broken, str(facility) if hub >= 6 else "")
        if facility == chart.selected:
            symbols.brackets(canvas, spot, radius + 12)

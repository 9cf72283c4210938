"""The pictures and the words of a static solve: the answer, and the annealing that led to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from simtrack.analysis import brief, maps
from simtrack.analysis.axes import label_axis, legend_above, log_ticks
from simtrack.analysis.ground import draw_land, give_credit
from simtrack.analysis.style import FAINT, PAGE_WIDTH, colors, new_figure, new_map_figure
from simtrack.base.arrays import Floats, Integers, lengths
from simtrack.base.text import counted, for_figure
from simtrack.geometry.obstacles import Polygon
from simtrack.geometry.projection import Projection
from simtrack.model.placement import Stage
from simtrack.presentation.units import Units, number

_MAPS = 4
_DOTS_A_MAP = 4000
_LONGEST_NAME = 40


@dataclass(frozen=True, eq=False)
class PlacementMap:
    """Points (N, d), their weights (N,) and their axes' names. The first `fixed` facilities stay.

    `ranges` (M,) are the facilities' own, and `land` is drawn under them, with its `credit`.
    `candidates` (S, d) are the sites that they were chosen among, and `facility_names` (M,) their own.
    Beyond the ring `mapped` (K, 2), if there is one, nothing is known of land or water.
    """

    points: Floats
    weights: Floats
    names: Sequence[str]
    projection: Projection | None
    fixed: int
    ranges: Floats | None = None
    land: Sequence[Polygon] = ()
    credit: str | None = None
    units: str = "metric"
    candidates: Floats | None = None
    facility_names: Sequence[str] | None = None
    mapped: Floats | None = None

    @property
    def shown_units(self) -> Units:
        """Only points on the globe have lengths in metres."""
        return Units(self.units if self.projection else None)


def placement_figure(site: PlacementMap, locations: Floats, labels: Integers, title: str) -> Figure:
    """Each point in its facility's colour."""
    view = _View(site)
    points, facilities = maps.flat(view.of(site.points), labels), maps.flat(view.of(locations))
    bounds = maps.bounds_of(points, facilities) if view.planar else view.bounds(locations)
    shape = min(maps.shape_of(bounds), 0.85) if view.planar else 0.45
    width = min(PAGE_WIDTH, 6 * shape / maps.shape_of(bounds) + 1.2) if view.planar else PAGE_WIDTH
    figure = new_map_figure(shape * (PAGE_WIDTH - 0.7) + 0.9, width)
    figure.suptitle(for_figure(title))
    ax = figure.add_subplot()
    held = np.arange(len(locations)) < site.fixed
    maps.draw_demand(ax, points, labels, site.weights)
    maps.draw_facilities(ax, facilities, "s", held)
    maps.draw_facilities(ax, facilities, "D", ~held)
    view.frame(ax, bounds, len(locations))
    if view.planar:
        maps.name_facilities(ax, facilities, site.facility_names, most=100)
    give_credit(ax, site.credit)
    dots = "point" if np.ptp(site.weights) == 0 else "point, sized by weight"
    dots += f" ({maps.MOST_DOTS:,} of them drawn)" if len(points) > maps.MOST_DOTS else ""
    keys = [maps.key(dots, "o", maps.GREY, maps.GREY), maps.key("facility", "D")]
    if site.candidates is not None and view.planar:
        keys.append(maps.draw_sites(ax, view.of(site.candidates)))
    if site.ranges is not None and site.points.shape[1] == 2 and len(locations) <= maps.MOST_NUMBERED:
        keys.append(maps.draw_ranges(ax, facilities, site.ranges, range(len(locations))))
    if site.ranges is not None:
        keys += maps.cross_out(ax, points, lengths(site.points - locations[labels]) > site.ranges[labels])
    legend_above(ax, *keys, *([maps.key("fixed facility", "s")] if site.fixed else []))
    return figure


def annealing_figure(site: PlacementMap, stages: Sequence[Stage]) -> Figure:
    """Maps at a few stages, above the tree in which the facilities split.

    The last stage is the answer. It is left out of the tree, since a search among minima comes before it.
    """
    view = _View(site)
    stages = _numbered_as_the_answer(stages)
    count = len(stages[0].locations)
    bounds = view.bounds(*(stage.locations for stage in stages))
    chosen = np.linspace(0, len(stages) - 1, min(_MAPS, len(stages))).round().astype(int)
    top = min(maps.shape_of(bounds), 1.3) * (PAGE_WIDTH - 0.4) / _MAPS + 0.3
    figure = new_figure(2.8 + top * view.planar, PAGE_WIDTH)
    annealed = stages[:-1] if len(stages) > 1 else stages
    if not view.planar:
        _tree(figure.add_subplot(), view, annealed)
        return figure
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[top, 2.8]).ravel()
    points = view.of(site.points[maps.some_of(len(site.points), _DOTS_A_MAP)])
    for ax, index in zip(above.subplots(1, len(chosen), squeeze=False)[0], chosen, strict=True):
        maps.draw_demand(ax, points, None)
        for marker, which in (("s", np.arange(count) < site.fixed), ("D", np.arange(count) >= site.fixed)):
            maps.draw_facilities(ax, view.of(stages[index].locations), marker, which)
        view.frame(ax, bounds, count)
        answer = index == len(stages) - 1
        title = "answer" if answer else f"β = {number(stages[index].beta)}"
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="", title=title)
    _tree(below.add_subplot(), view, annealed)
    return figure


def about_placement(
    site: PlacementMap, source: str, labels: Integers, distances: Floats, held: bool | None
) -> list[str]:
    """Two paragraphs on the data and the outcome. `distances` (N,) are from each point to its facility.

    `held` says whether the load limits held, and is None if there were none.
    """
    units, weights = site.shown_units, site.weights
    weighted = f", which weigh {number(weights.sum(), 4)} in all" * bool((weights != 1).any())
    data = f"The data is from {source}: {counted(len(weights), 'point')}{weighted}."
    mean, longest = np.average(distances, weights=weights), distances[weights > 0].max()
    outcome = [
        f"A point is {units.length(mean)} from its facility on average, and at most {units.length(longest)}."
    ]
    if site.ranges is not None:
        covered = brief.percent(np.average(distances <= site.ranges[labels], weights=weights))
        reach = brief.spread(site.ranges, units.length)
        outcome.insert(0, f"With a range of {reach}, the facilities cover {covered} of the demand.")
    limits = {
        None: "There are no load limits.",
        True: "The load limits hold.",
        False: "The load limits do not hold.",
    }
    land = ["The land is only drawn: a facility may stand anywhere."] * bool(site.land)
    if site.candidates is not None:
        land = [f"The facilities were chosen among {counted(len(site.candidates), 'candidate site')}."]
    return [data, " ".join([*outcome, limits[held], *land])]


class _View:
    """The plane that shows the points best: their own, or else that of their two principal axes."""

    def __init__(self, site: PlacementMap) -> None:
        self.site = site
        dimension = site.points.shape[1]
        self.planar = dimension > 1
        rows = maps.some_of(len(site.points))
        self.center = site.points[rows].mean(axis=0)
        offsets = site.points[rows] - self.center
        variances, directions = np.linalg.eigh(offsets.T @ offsets)
        self._axes = directions[:, ::-1][:, :2]
        self._axes *= np.sign(self._axes[np.abs(self._axes).argmax(axis=0), range(self._axes.shape[1])])
        shares = np.abs(variances[::-1][:2]) / (variances.sum() or 1)
        own = [for_figure(name[:_LONGEST_NAME]) for name in site.names]
        principal = [f"principal axis {n + 1}, {share:.0%} of the variance" for n, share in enumerate(shares)]
        self.names = own if dimension <= 2 else principal

    def of(self, positions: Floats) -> Floats:
        return positions if positions.shape[1] <= 2 else (positions - self.center) @ self._axes

    def along(self, positions: Floats) -> Floats:
        """The coordinate in the direction of greatest spread, in which the first split comes."""
        return (positions - self.center) @ self._axes[:, 0] if self.planar else positions[..., 0]

    def bounds(self, *locations: Floats) -> Floats:
        groups = (self.site.points, *locations)
        return maps.bounds_of(*(maps.flat(self.of(group), np.zeros(len(group), int)) for group in groups))

    def frame(self, ax: Axes, bounds: Floats, count: int) -> None:
        if self.planar:
            draw_land(ax, self.site.land, self.site.mapped, bounds)
            maps.frame_map(ax, bounds, self.names, self.site.projection, self.site.shown_units)
        else:
            maps.frame_line(ax, bounds, self.names[0], count)


def _numbered_as_the_answer(stages: Sequence[Stage]) -> list[Stage]:
    """The stages renumbered to match the answer, so that a branch has the colour of its facility."""
    *annealed, answer = stages
    last = (annealed or stages)[-1].locations
    order = linear_sum_assignment(cdist(answer.locations, last))[1]
    return [*(replace(stage, locations=stage.locations[order]) for stage in annealed), answer]


def _tree(ax: Axes, view: _View, stages: Sequence[Stage]) -> None:
    heights = view.along(np.array([stage.locations for stage in stages]))
    for height, color in zip(heights.T, colors(heights.shape[1]), strict=True):
        ax.plot([stage.beta for stage in stages], height, ".-", color=color, ms=3)
    ax.set(xscale="log", xlabel="β")
    log_ticks(ax.xaxis)
    ax.grid(True, axis="y", color=FAINT)
    name = "position along the widest direction" if view.planar else view.names[0]
    label_axis(ax.yaxis, name, view.site.shown_units.length_unit)

"""[[demand]] tables of densities, made ready to become groups of a world: their grid, and what fills it."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from math import inf, prod
from pathlib import Path

import numpy as np

from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError
from simtrack.base.sizes import MAX_POINTS
from simtrack.base.text import counted
from simtrack.base.user_calls import part_name
from simtrack.geometry.grid import Grid
from simtrack.geometry.obstacles import contains
from simtrack.model.control import Setup
from simtrack.scenario.context import Context
from simtrack.scenario.geography import Geography
from simtrack.scenario.groups import (
    UNIFORM,
    DensityTable,
    Formula,
    Gaussian,
    GaussianDraw,
    Image,
    RandomGaussians,
)
from simtrack.scenario.points import Loader, PreparedGroup, Slot, load_nothing, stated_center, sum_of_laws
from simtrack.scenario.problems import Problems
from simtrack.world.arrivals import RandomTasks
from simtrack.world.cells import DensityGroup
from simtrack.world.densities import Component, Density, Mixture, UserDensity
from simtrack.world.group import Members, MovingGroup
from simtrack.world.motions.law import Entry
from simtrack.world.places import Metres
from simtrack.world.streams import Use, stream

# The default resolution by dimension. The plane and space then have several thousand cells.
_RESOLUTIONS = {1: 400, 2: 80, 3: 20, 4: 9, 5: 6, 6: 4}
# A Gaussian at rest with less than this share of its weight in the domain is probably misplaced.
_MOSTLY_OUTSIDE = 0.01


class PreparedDensity(PreparedGroup):
    """A density, with an id for each cell of `grid`."""

    def __init__(self, group: DensityTable, geography: Geography, slot: Slot) -> None:
        super().__init__(group, slot)
        self._group, self.grid = group, _grid(group.resolution or geography.resolution, geography, slot)
        self.size = self.most_at_once = len(self.grid.cells)
        self._scale = group.weight * float(self.grid.sides.prod())
        self._function = group.density if isinstance(group, Formula) and group.density != UNIFORM else None
        self._values, self._doubts = np.ones(self.size), list[str]()
        if group.arrivals and group.service_time is not None:
            if group.arrivals * self.context.dt * (self.context.ticks + 1) > MAX_POINTS:
                raise InputError(f"arrivals = {group.arrivals:g}: makes over {MAX_POINTS:,} tasks")
            stay, seed = self.stay, self.context.seed
            self.tasks = RandomTasks(self.number, group.service_time, group.arrivals, self.grid, stay, seed)
        if isinstance(group, Image):
            self._values, self._doubts = _brightness(group, self.grid, self.context)
        self._gaussians: list[Gaussian] = getattr(group, "gaussians", [])
        if isinstance(group, RandomGaussians):
            self._gaussians = _drawn(group.random_gaussians, self.grid, self.context.seed)

    def uniform(self) -> "PreparedDensity":
        """All that is known of it before anybody has looked: its grid, with a weight of 1 spread evenly."""
        blank = copy(self)
        blank._gaussians, blank._function, blank._values = [], None, np.ones(self.size)
        blank._scale, blank.stay = 1 / self.size, range(self.context.ticks + 1)
        return blank

    def start(self, load: Loader, setup: Setup) -> DensityGroup:
        group, grid, context = self._group, self.grid, self.context
        # The user's function is never asked about a time after the run.
        asked = range(self.stay.start, min(self.stay.stop, context.ticks + 1))
        density: Density
        if self._gaussians:
            components = [self._component(k, each, load) for k, each in enumerate(self._gaussians)]
            density = Mixture(components, grid, context.dt)
        elif not self._function:
            density = Density(self._scale * self._values)
        elif asked:
            function, name = load(self._function), part_name(self._function)
            density = UserDensity(function, name, grid, self._scale, asked, context.dt)
        else:
            density = Density(np.zeros(self.size))
        return DensityGroup(density, grid, group.consumption, self.stay, context.dt)

    def describe(self) -> str:
        what = f"the density {part_name(self._function)}" if self._function else "a uniform density"
        if self._gaussians:
            what = counted(len(self._gaussians), "Gaussian")
        elif self.source:
            what = f"a density{self.source}"
        if isinstance(self.tasks, RandomTasks):
            what = (
                f"{self.tasks.rate:,.3g} tasks a second, each of {self.tasks.service_time:,g} s, from {what}"
            )
        return f"{what}, on {self.size:,} cells of a {' × '.join(map(str, self.grid.shape))} grid"

    def check(self, problems: Problems) -> None:
        for number, gaussian in enumerate(self._gaussians):
            with problems.under(f"demand.{self.number}.{self._key(number)}."):
                self._component(number, gaussian, load_nothing)

    def amounts_at_start(self) -> tuple[Floats, Floats]:
        if self._function and 0 in self.stay:
            return np.full(1, np.nan), np.ones(1)
        return (np.empty(0), np.empty(0)) if self._function else super().amounts_at_start()

    def warnings(self) -> Iterator[str]:
        yield from self._doubts
        yield from dict.fromkeys(self._gaussian_warnings())

    def _key(self, number: int) -> str:
        return "random_gaussians" if isinstance(self._group, RandomGaussians) else f"gaussians.{number}"

    def _gaussian_warnings(self) -> Iterator[str]:
        for number, gaussian in enumerate(self._gaussians):
            component = self._component(number, gaussian, load_nothing)
            share = Mixture([], self.grid, 0).shares(component, component.center.latest.positions[0]).sum()
            if not gaussian.motions and share < _MOSTLY_OUTSIDE:
                yield f"{self._key(number)} lies outside the domain, which holds {share:.2%} of its weight"
            elif (component.spread < self.grid.sides / 2).any():
                yield f"{self._key(number)} is narrower than a cell; raise resolution"
            if gaussian.fade and not gaussian.enter and gaussian.leave is None:
                yield f"gaussians.{number}.fade has no effect without enter or leave"

    def _component(self, number: int, gaussian: Gaussian, load: Loader) -> Component:
        context, own = self.context, self.context.stay(gaussian)
        stay = range(max(own.start, self.stay.start), min(own.stop, self.stay.stop))
        center = stated_center(gaussian.center, gaussian.spread, context)
        spread = np.full(context.dimension, gaussian.spread, dtype=float)
        random = stream(context.seed, Use.MOTION, self.number)
        t, size = stay.start * context.dt, float(np.sqrt(np.mean(spread**2)))
        entry = Entry(center[None], center, t, context.dt, random, context.projection, load, size)
        law = sum_of_laws(gaussian, entry, context.seed, self.number, number)
        point = Members(np.ones(1), np.ones(1), np.zeros(1, np.int64), np.full(1, self.number))
        return Component(
            center=MovingGroup(point, center[None], law, stay, context.dt),
            spread=spread,
            weight=self._group.weight * gaussian.weight,
            enter=gaussian.enter,
            leave=inf if gaussian.leave is None else gaussian.leave,
            fade=gaussian.fade,
            **dict(gaussian.pulse or {}),
        )


def _drawn(draw: GaussianDraw, grid: Grid, seed: int) -> list[Gaussian]:
    """Each centre lies anywhere in one of the grid's cells."""
    random = stream(seed, Use.PLACES, grid.group)
    centres = random.choice(grid.centers(), draw.count)
    centres += grid.sides * random.uniform(-0.5, 0.5, centres.shape)
    spreads, weights = (
        random.uniform(np.min(bounds), np.max(bounds), draw.count) for bounds in (draw.spread, draw.weight)
    )
    return [
        Gaussian.model_construct(
            center=[*map(Metres, centre)], spread=spread, weight=weight, motion=draw.motion
        )
        for centre, spread, weight in zip(centres, spreads, weights, strict=True)
    ]


def _grid(resolution: int | None, geography: Geography, slot: Slot) -> Grid:
    """Nearly square cells that tile the domain's box. Those whose centres may hold weight are kept."""
    domain = geography.domain
    assert domain is not None
    sides = domain.box[1] - domain.box[0]
    resolution = resolution or _RESOLUTIONS.get(len(sides), 2)
    shape = tuple(max(round(resolution * side / sides.max()), 1) for side in sides)
    if prod(shape) > MAX_POINTS or len(shape) > np.log2(MAX_POINTS):
        raise InputError(
            f"resolution = {resolution}: in {len(shape)} dimensions that is more than {MAX_POINTS:,} cells"
        )
    grid = Grid(slot.number, slot.first_id, domain.box, shape, np.arange(prod(shape)))
    if domain.polygon is not None:
        inside = contains(domain.polygon.shape, grid.centers(), closed=True)
        grid = replace(grid, cells=np.flatnonzero(inside))
    if geography.empty:
        grid = replace(grid, cells=grid.cells[clearances(geography.empty, grid.centers()) >= 0])
    if not len(grid.cells):
        where = "in the domain" + " and outside the obstacles" * bool(geography.empty)
        raise InputError(f"resolution = {resolution}: no cell has its centre {where}; raise it")
    return grid


def _brightness(group: Image, grid: Grid, context: Context) -> tuple[Floats, list[str]]:
    """The image's mean over each cell, and any doubts about its place."""
    from simtrack.geography.raster import brightness

    path, plane = Path(group.image), context.projection.definition if context.projection else context.crs
    if len(grid.shape) != 2:
        raise InputError(f"image: needs 2 dimensions, but the domain has {len(grid.shape)}")
    try:
        cells, doubts = brightness(path, group.invert, grid.box, grid.shape, plane)
    except InputError as error:
        raise InputError(f"image: {path.name} {error}") from None
    if not (values := cells.ravel()[grid.cells]).any():
        shade = "white" if group.invert else "black"
        raise InputError(f"image: {path.name} is {shade} or transparent all over the domain")
    return values, [f"{path.name} {doubt}" for doubt in doubts]

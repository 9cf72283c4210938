"""A scenario's wind or current: its motion laws as one field, and the bounds that controllers are told."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simtrack.base.arrays import Floats, lengths
from simtrack.base.copying import independent
from simtrack.model.frame import Scene
from simtrack.model.vehicle import Drift
from simtrack.scenario.problems import Problems
from simtrack.world.motions.constant import Constant
from simtrack.world.motions.law import Entry, Law, Motion
from simtrack.world.streams import Use, stream
from simtrack.world.world import World

# A field is surveyed at this many times and places a time. Its bounds are then widened by a factor.
_TIMES = 200
_PLACES = 300
_ALLOWANCE = 1.05
# Arrows are drawn this many to the region's longer side.
_ARROWS = 18
# The demand is followed for at most this many points × ticks, to see where the fleet will go.
_MOST_WORK = 20_000_000
# The fleet may go this share of the demand's extent beyond it.
_BEYOND = 0.1


@dataclass(frozen=True, eq=False)
class Flow:
    """The true drift: the sum of the `fields` and of a `series` that is the same everywhere.

    The series is (K, d), one row a tick. `places` (G, d) are where it is drawn.
    """

    fields: tuple[Law, ...]
    series: Floats
    dt: float
    places: Floats

    def __call__(self, t: float, positions: Floats) -> Floats:
        last = len(self.series) - 1
        tick, share = divmod(min(max(t / self.dt, 0), last), 1)
        everywhere = (1 - share) * self.series[int(tick)] + share * self.series[min(int(tick) + 1, last)]
        return sum((law.velocity(t, positions) for law in self.fields), np.zeros_like(positions) + everywhere)

    def arrows(self, t: float) -> Floats:
        """The places and the drift at each, (G, 2, d)."""
        return np.stack([self.places, self(t, self.places)], axis=1)


def region_of(world: World, ticks: int, most_points: int, start: Floats | None) -> Floats:
    """A box (2, d) round everywhere that the fleet is likely to go. This runs the world on."""
    places = [] if start is None else [start]
    for _ in range(min(ticks, _MOST_WORK // max(most_points, 1000)) + 1):
        if len(points := world.demand().positions):
            places.append(np.array([points.min(axis=0), points.max(axis=0)]))
        world.advance()
    every = np.concatenate(places or [np.zeros((1, world.dimension))])
    beyond = _BEYOND * (np.ptp(every, axis=0).max() or 1.0)
    return np.array([every.min(axis=0) - beyond, every.max(axis=0) + beyond])


def build_flow(
    motions: Mapping[str, Motion],
    scene: Scene,
    region: Floats,
    seconds: float,
    load: Callable[[str], Any],
    problems: Problems,
) -> Flow:
    """The flow over `region` (2, d), for `seconds`.

    A law that is no field, such as a random walk, moves one point from the region's middle, and the whole
    air moves with that point.
    """
    middle, size, dt = region.mean(axis=0), float(np.ptp(region, axis=0).max()), scene.dt
    fields, series = [], np.zeros((1, scene.dimension))
    for number, (key, motion) in enumerate(motions.items()):
        random = stream(scene.seed, Use.DRIFT, number)
        with problems.under(f"facilities.{key}."):
            law = motion.law(Entry(middle[None], middle, 0.0, dt, random, scene.projection, load, size / 12))
            if law.depends_on_position:
                fields.append(law)
            else:
                ticks = 1 if isinstance(motion, Constant) else round(seconds / dt) + 2
                series = series + _velocities(law, middle[None], ticks, dt)
    problems.raise_any()
    spacing = size / _ARROWS
    axes = [np.arange(low + spacing / 2, high, spacing) for low, high in region.T[:2]]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    return Flow(tuple(fields), series, dt, np.hstack([grid, np.tile(middle[2:], (len(grid), 1))]))


def surveyed(
    flow: Flow, region: Floats, seconds: float, max_speeds: Floats, noise: float, known: bool
) -> Drift:
    """What controllers are told of `flow`. A vehicle may be `noise` from where it believes itself to be."""
    steady = (flow.series.min(axis=0) + flow.series.max(axis=0)) / 2
    speed, gust = float(lengths(flow.series).max()), float(lengths(flow.series - steady).max())
    error = float(lengths(np.diff(flow.series, axis=0)).max(initial=0))
    if flow.fields:
        step = min((max_speeds.max() + speed) * flow.dt, np.ptp(region, axis=0).max() / _ARROWS) + 2 * noise
        found, changes = _sampled(
            independent(replace(flow, series=0 * flow.series[:1])), region, seconds, step
        )
        middle = (found.min(axis=0) + found.max(axis=0)) / 2
        steady, gust = steady + middle, gust + _ALLOWANCE * float(lengths(found - middle).max())
        speed, error = speed + _ALLOWANCE * float(lengths(found).max()), error + float(lengths(changes).max())
    slowest = float(max_speeds.min())
    # Where knowing it leaves too little speed to correct with, the bound alone serves better.
    if not known or speed + 2 * error >= slowest:
        return Drift.bounded(speed)
    if lengths(steady) + gust >= slowest:
        steady, gust = 0 * steady, speed
    return Drift(speed=speed, steady=steady, gust=gust, field=flow if gust else None, error=error)


def _velocities(law: Law, place: Floats, ticks: int, dt: float) -> Floats:
    """The velocity at each tick of one point that `law` moves."""
    velocities = np.empty((ticks, place.shape[1]))
    for tick in range(ticks):
        law.begin(tick * dt, place)
        velocities[tick] = law.velocity(tick * dt, place)
        place = law.move(tick * dt, dt, place)
    return velocities


def _sampled(flow: Flow, region: Floats, seconds: float, step: float) -> tuple[Floats, Floats]:
    """The drift at random times and places, and how it has changed one tick later and one `step` away."""
    random, shape = np.random.default_rng(0), (_PLACES, region.shape[1])
    found, changes = [], []
    for t in np.linspace(0, seconds, _TIMES):
        places, steps = random.uniform(region[0], region[1], shape), random.normal(size=shape)
        found.append(flow(t, places))
        changes.append(flow(t + flow.dt, places + steps * (step / lengths(steps))[:, None]) - found[-1])
    return np.concatenate(found), np.concatenate(changes)

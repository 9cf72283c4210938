"""Safe places for a fleet to start from: in the domain, clear of the obstacles, and apart."""

import numpy as np
from scipy.spatial.distance import cdist

from simtrack.barriers.obstacle import clearances
from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.base.errors import InputError
from simtrack.geometry.paths import busy_regions
from simtrack.geometry.walls import in_sight
from simtrack.model.control import Setup
from simtrack.model.placement import Problem
from simtrack.safety.routes import router_for

# New places keep this much more than the separation, and this share of the demand's spread from any boundary.
_SLACK = 1.01
_PAD = 1e-4
# Places tried at each radius, for each facility still to be placed; and the growth from radius to radius.
_TRIES = 48
_GROWTH = 1.5
_MOST_RADII = 60
# A fleet that barely fits is pushed apart this many times, from each of a few random layouts.
_PUSHES = 500
_PACKINGS = 5
# Regions are weighed on at most this many points.
_MOST_POINTS = 5000


class Room:
    """Where the facilities of `problem` may stand. Each keeps the setup's `margin` beyond every limit.

    Where obstacles divide the plane, only the regions with demand count, so no boat starts in a pond.
    """

    def __init__(self, setup: Setup, problem: Problem, random: np.random.Generator) -> None:
        self._setup, self._random = setup, random
        separation = 0 if setup.min_separation is None else setup.min_separation
        self._separations = np.full(problem.count, separation, float)
        self._separations += 2 * setup.margin * self._separations.any()
        points, weights = problem.points, problem.weights
        size = float(np.sqrt(weights @ lengths(points - weights @ points) ** 2)) or 1.0
        if setup.domain is not None:
            size = float(np.ptp(setup.domain.box, axis=0).min())
        self.pad = _PAD * size
        self._router = router_for(setup, points.shape[1])
        self._regions = np.empty(0, np.int64)
        if self._router is not None:
            step = len(points) // _MOST_POINTS + 1
            places, regions = self._router.locate(points[::step])
            self._regions = busy_regions(points[::step], weights[::step], places, regions, problem.count)

    def holds(self, positions: Floats) -> bool:
        """Whether the whole fleet is safe at `positions`."""
        return bool((self._gaps(positions) >= 0).all() and self._overlaps(positions).max() <= 0)

    def admits(self, places: Floats) -> Flags:
        """Which `places` would be safe for a facility that is alone."""
        return self._gaps(places) >= 0

    def too_close(self, fleet: Floats) -> Flags:
        """Which pairs of the `fleet` are within their separation, (M, M)."""
        return self._overlaps(fleet) > 0

    def allows(self, places: Floats, facility: int, fleet: Floats) -> Flags:
        """Which `places` would be safe for one facility, among the others of `fleet` that are not NaN."""
        others = np.flatnonzero(np.isfinite(fleet[:, 0]) & (np.arange(len(fleet)) != facility))
        apart = (cdist(places, fleet[others]) >= _SLACK * self._needed(facility, others)).all(axis=1)
        return apart & (self._gaps(places) >= self.pad)

    def freed(self, places: Floats) -> Floats:
        """Each place, or if it is not free, one just across the nearest boundary. That may not be safe."""
        inset, freed = 2 * self.pad, places
        if (domain := self._setup.domain) is not None:
            low, high = domain.box
            freed = places.clip(low + self._setup.margin + inset, high - self._setup.margin - inset)
        if self._router is not None:
            shore = np.array(
                [self._router.within(freed, np.full(len(freed), each)) for each in self._regions]
            )
            ways = (shore - freed)[lengths(shore - freed).argmin(axis=0), range(len(freed))]
            freed = freed + ways * (1 + inset / np.maximum(lengths(ways), 1e-300))[:, None]
        return freed

    def nearest(self, wanted: Floats) -> Floats:
        """`wanted`, (M, d), with each facility that is not safe there moved to a safe place nearby."""
        fleet, free = np.full_like(wanted, np.nan), self._gaps(wanted) >= 0
        for j in np.flatnonzero(free).tolist():
            placed = np.flatnonzero(np.isfinite(fleet[:, 0]))
            if (lengths(fleet[placed] - wanted[j]) >= self._needed(j, placed)).all():
                fleet[j] = wanted[j]
        for j in np.flatnonzero(np.isnan(fleet[:, 0])).tolist():
            if not self._gather(fleet, [j], self.freed(wanted[[j]])[0], 0.0):
                return self._packed()
        return fleet

    def around(self, base: Floats) -> tuple[Floats, bool]:
        """The fleet as near to `base` (d,) as may be, by water; and whether no way leads to the demand."""
        count, usual = len(self._separations), self._regions
        # With no separation they still part a little, or all but one would begin with no demand of their own.
        spacing = 10 * self.pad
        if self._router is not None and self._clearances(base[None])[0] >= 0:
            self._regions = self._router.locate(base[None])[1]
        for regions in (self._regions, usual):
            self._regions, fleet = regions, np.full((count, len(base)), np.nan)
            if self._gather(fleet, list(range(count)), self.freed(base[None])[0], spacing):
                return fleet, not np.isin(regions, usual).all()
        return self._packed(), False

    def scattered(self, box: Floats) -> Floats:
        """Each facility uniformly at random among the places in `box`, (2, d), that are safe for it.

        In a fleet that must keep connected, those are the places within radio range of an earlier facility.
        """
        fleet, setup = np.full((len(self._separations), box.shape[1]), np.nan), self._setup
        reach = (setup.radio_range - 2 * setup.margin) / _SLACK if setup.keep_connected else np.inf
        for j in range(len(fleet)):
            around = np.array([fleet[:j].min(axis=0) - reach, fleet[:j].max(axis=0) + reach]) if j else box
            low, high = around.clip(*box)
            for tries in (4, _TRIES, _TRIES**2):
                places = self._random.uniform(low, high, (tries, box.shape[1]))
                walls = setup.radio_walls if setup.keep_connected else None
                linked = in_sight(places, fleet[:j], reach, walls).any(axis=1) | (j == 0)
                if (allowed := linked & self.allows(places, j, fleet)).any():
                    fleet[j] = places[allowed.argmax()]
                    break
            else:
                if not self._gather(fleet, [j], self.freed(places[:1])[0], 0.0):
                    return self._packed()
        return fleet

    def _gather(self, fleet: Floats, waiting: list[int], centre: Floats, spacing: float) -> bool:
        """Put each of `waiting` into `fleet`, at the safe place with the shortest way from `centre`.

        Places are drawn from ever larger balls, and kept `spacing` apart. Gives whether all found one.
        """
        radius, domain = max(self._separations.min(), spacing, 10 * self.pad), self._setup.domain
        for _ in range(_MOST_RADII):
            offsets = self._random.normal(size=(_TRIES * (len(waiting) + 3), len(centre)))
            offsets *= (radius * self._random.random(len(offsets)) ** 0.5 / lengths(offsets))[:, None]
            places = self.freed(np.vstack([centre, centre + offsets]))
            places = places[self._gaps(places) >= self.pad]
            ways = lengths(places - centre)
            if self._router is not None and len(places):
                ways = self._router.way_lengths(centre[None], places, radius)[0]
            places = places[np.argsort(ways, kind="stable")[: (ways <= radius).sum()]]
            # The distance to the nearest facility so far, and the least that is left beyond one's separation.
            placed = np.flatnonzero(np.isfinite(fleet[:, 0]))
            nearest, spare = np.full((2, len(places)), np.inf)
            while waiting:
                for other in placed:
                    apart = lengths(places - fleet[other]) / _SLACK
                    nearest = np.minimum(nearest, apart)
                    spare = np.minimum(spare, apart - self._separations[other])
                safe = (nearest >= max(self._separations[waiting[0]], spacing)) & (spare >= 0)
                if not safe.any():
                    break
                placed = np.array([waiting.pop(0)])
                fleet[placed] = places[safe.argmax()]
            if not waiting or (domain is not None and radius > 4 * lengths(np.ptp(domain.box, axis=0))):
                break
            radius *= _GROWTH
        return not waiting

    def _packed(self) -> Floats:
        """A safe layout for a fleet that barely fits, by pushing apart those that are too close."""
        domain, count = self._setup.domain, len(self._separations)
        if domain is None:
            raise InputError(f"facilities: {self._no_start()}")
        for _ in range(_PACKINGS):
            fleet = self._random.uniform(domain.box[0], domain.box[1], (count, domain.box.shape[1]))
            for _ in range(_PUSHES):
                if self.holds(fleet := self.freed(fleet)):
                    return fleet
                push = self._overlaps(fleet, _SLACK).clip(0) / np.maximum(cdist(fleet, fleet), 1e-300)
                jitter = self._random.normal(size=fleet.shape) * 1e-3 * self._separations.max()
                fleet = fleet + 0.6 * np.einsum("ij,ijd->id", push, fleet[:, None] - fleet) + jitter
        raise InputError(f"domain: is too small: {self._no_start()}")

    def _no_start(self) -> str:
        count = len(self._separations)
        room = ", and leaves each vehicle room to turn or stop" if self._setup.margin else ""
        return f"no start was found for {count} facilities that keeps min_separation and min_clearance{room}"

    def _needed(self, facility: int | Integers, others: Integers) -> Floats:
        """The separation of each pair: the larger of the two facilities' own."""
        return np.maximum(self._separations[facility], self._separations[others])

    def _overlaps(self, fleet: Floats, slack: float = 1.0) -> Floats:
        """By how much each pair is too close, (M, M)."""
        everyone = np.arange(len(fleet))
        overlaps = slack * self._needed(everyone[:, None], everyone) - cdist(fleet, fleet)
        np.fill_diagonal(overlaps, 0)
        return overlaps

    def _clearances(self, places: Floats) -> Floats:
        """How far each place is within the domain and beyond the obstacles' clearance, less the margin."""
        gaps = clearances(self._setup.obstacles, places) - self._setup.min_clearance
        if self._setup.domain is not None:
            gaps = np.minimum(gaps, self._setup.domain.distance(places))
        return gaps - self._setup.margin

    def _gaps(self, places: Floats) -> Floats:
        """`_clearances`, but negative in a region that does not count."""
        gaps = self._clearances(places)
        if self._router is not None and len(places):
            gaps[~np.isin(self._router.locate(places)[1], self._regions)] = -np.inf
        return gaps

"""The planner's objective over a horizon, and the two ways to lower it: descent and escape.

    J = Σ_k ω_k F_k(y_k) + μ Σ_k γ_k Σ_j travel(y_kj − y_(k−1)j)

F_k is the least cost, within the load limits, of serving the demand forecast for knot k from the layout y_k.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.geometry.paths import Paths
from simtrack.model.vehicle import State
from simtrack.placement.matching import matched
from simtrack.placement.moves import random_move
from simtrack.placement.search import search
from simtrack.placement.settle import Layout, finish
from simtrack.placement.sites import points_as_sites
from simtrack.planning.knots import PATH_DISCOUNT, Knot
from simtrack.planning.mobility import Mobility
from simtrack.planning.paths import best_paths, separated, travel_cost

# An escape takes at most so many steps at one knot, and then as a path.
_LAYOUT_STEPS, _PATH_STEPS = 8, 4
# It is given up once this many more steps like its last would not win.
_PATIENCE = 4
# A search on a table ends after this many trials with no gain.
_TRIALS = 10


@dataclass(eq=False, slots=True)
class Plan:
    """The fleet's `path` (K, M, d), the `prices` (K, M) and `costs` F_k along it, and its `objective` J.

    The fleet flies the path by steering for `course`, which ignores inertia and separation. `hidden` (M,)
    flags the facilities whose way leads round an obstacle, and `cut_off` those for which it is too long.
    """

    path: Floats
    course: Floats
    hidden: Flags
    cut_off: Flags
    prices: Floats
    costs: Floats
    objective: float


@dataclass(eq=False, kw_only=True)
class Horizon:
    """The planning problem at one moment, for the `fleet` as it then is.

    `knots` are the merged demand, `times` seconds ahead, and None where there is none. `weights` are the ω_k
    and `travel_prices` (K, M) the μ γ_k. Below the `slow_speed`, travel is priced by its square.
    An escape must lower J by `margin`. `longest_detour` is in seconds.
    With `paths`, the knots' models are quadratic in the distance along those.
    """

    fleet: State
    mobility: Mobility
    times: Floats
    knots: list[Knot | None]
    weights: Floats
    travel_prices: Floats
    slow_speed: float
    margin: float
    longest_detour: float
    paths: Paths | None
    work: float = 0.0

    def __post_init__(self) -> None:
        self._spans = self.times - np.concatenate([[0], self.times[:-1]])

    def spent(self) -> float:
        """The work done since the last call."""
        work, self.work, self.mobility.work = self.work + self.mobility.work, 0.0, 0.0
        return work

    def descend(self, path: Floats, prices: Floats) -> Plan:
        """Assign the demand at every knot of `path`, then find the best path for those assignments."""
        start, mobility, spans = self.fleet.positions, self.mobility, self._spans
        costs, stiffness = np.zeros(len(path)), np.zeros(prices.shape)
        centres, prices = path.copy(), prices.copy()
        for k, knot in enumerate(self.knots):
            if knot is not None:
                costs[k], stiffness[k], centres[k], prices[k], _ = knot.model(path[k], prices[k])
                self.work += knot.work
        self.work += 30_000 + 500 * prices.size

        goals = mobility.allowed(start, centres, stiffness, self.longest_detour)
        pulls = self.weights[:, None] * stiffness
        detours = mobility.detours(start, goals, self.longest_detour)
        if detours is not None:
            goals, pulls = detours.straightened(goals, pulls, self.paths is None)
        course = best_paths(
            start, path, spans, pulls, goals, self.travel_prices, mobility.speeds, self.slow_speed
        )
        routed = course if detours is None else detours.bent(course)
        followed = mobility.followed(self.fleet, routed, spans, stiffness)

        costs += self._change(stiffness, centres, path, followed)
        objective = float(self.weights @ costs) + travel_cost(
            start, course, spans, self.travel_prices, self.slow_speed
        )
        hidden, cut_off = np.zeros((2, len(start)), bool)
        if detours is not None:
            hidden[[j for _, j in detours.ways]] = cut_off[[j for _, j in detours.too_far]] = True
        return Plan(followed, routed, hidden, cut_off, prices, costs, objective)

    def escape(self, plan: Plan, rng: np.random.Generator) -> Plan | None:
        """Try one random change of layout at a later knot. Gives a better plan, or None."""
        self.work += 50_000
        k = int(rng.integers(len(self.knots) // 3, len(self.knots)))
        if (knot := self.knots[k]) is None:
            return None
        old = Layout(plan.path[k], plan.prices[k], plan.costs[k], plan.costs[k], True)
        total = self.weights.sum()
        new = self._settled(knot, *self._proposal(knot, old, rng), old.cost - self.margin / total)
        if new is None:
            return None
        order, start = self._matched(knot, new), self.fleet.positions
        locations = new.locations[order]
        further = lengths(locations - start) - lengths(old.locations - start)
        if (old.cost - new.cost) * total - self.travel_prices[k // 2] @ further < self.margin:
            return None  # it would not pay even if the saving began at once

        # At the other knots, each facility moves as the one does that the plan has nearest to its new place.
        guides = lengths(locations[:, None] - old.locations).argmin(axis=1)
        path = plan.path.take(guides, axis=1) + (locations - old.locations[guides])
        prices = np.tile(new.prices[order], (len(path), 1))
        trial, last, to_beat = self.descend(path, prices), np.inf, plan.objective - self.margin
        for _ in range(_PATH_STEPS):
            trial = self.descend(trial.path, trial.prices)
            if trial.objective < to_beat:
                return trial
            if trial.objective - _PATIENCE * (last - trial.objective) > to_beat:
                break
            last = trial.objective
        return None

    def _proposal(self, knot: Knot, old: Layout, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A random move. Round walls, where minima are many and steps slow, the best of some on a table."""
        problem, paths = knot.problem, knot.problem.cost.paths
        if paths is None or (sites := points_as_sites(problem, problem.points, problem.points[:0])) is None:
            return random_move(problem, old, rng)

        def count(spent: float) -> None:
            self.work += PATH_DISCOUNT * sites.table.size

        self.work += PATH_DISCOUNT * paths.work(*sites.table.shape[1:])
        start = finish(sites.descend(old.locations, old.prices), count)
        [best] = finish(search(sites.guide, start, sites.descend, rng, _TRIALS, np.inf, size=1), count)
        return best.locations, best.prices

    def _settled(self, knot: Knot, locations: Floats, prices: Floats, to_beat: float) -> Layout | None:
        """A layout that costs less than `to_beat` at one knot, by Lloyd's iteration, or None.

        Routing is slow, so only a layout that wins without obstacles is moved off them.
        """
        last = np.inf
        for _ in range(_LAYOUT_STEPS):
            cost, stiffness, centres, prices, _ = knot.model(locations, prices)
            self.work += knot.work + 5000
            # On a line the facilities are matched to the places afterwards, so any order will do here.
            start = locations if locations.shape[1] == 1 else self.fleet.positions
            better = separated(start, centres[None], stiffness[None], self.mobility.separations)[0][0]
            cost += float(self._change(stiffness, centres, locations, better))
            locations, gained, last = better, last - cost, cost
            if cost - _PATIENCE * gained > to_beat or _PATIENCE**2 * gained < to_beat - cost:
                break
        if last >= to_beat:
            return None
        free = self.mobility.allowed(start, centres[None], stiffness[None], self.longest_detour)[0]
        last += float(self._change(stiffness, centres, locations, free))
        return Layout(free, prices, last, last, True) if last < to_beat else None

    def _matched(self, knot: Knot, layout: Layout) -> Integers:
        """For each facility the index of its place. On a line, a separation keeps them in order."""
        start = self.fleet.positions
        if start.shape[1] == 1 and self.mobility.separations.any():
            return layout.locations[:, 0].argsort()[start[:, 0].argsort().argsort()]
        self.work += 30_000 + knot.work
        return matched(knot.problem, start, layout.locations, knot.loads(layout.locations, layout.prices))

    def _change(self, stiffness: Floats, centres: Floats, old: Floats, new: Floats) -> Floats:
        """What the move from `old` to `new` layouts adds to the cost, by the knots' quadratic models."""
        if (paths := self.paths) is not None:
            return np.vecdot(stiffness, paths.between(centres, new) ** 2 - paths.between(centres, old) ** 2)
        return np.vecdot(stiffness, np.vecdot(new - old, new + old - 2 * centres))

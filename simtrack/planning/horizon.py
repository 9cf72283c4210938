"""The planner's objective over a horizon, and the two ways to lower it: descent and escape.

    J = Σ_k ω_k F_k(y_k) + μ Σ_k γ_k Σ_j travel(y_kj − y_(k−1)j)

F_k is the least cost, within the load limits, of serving the demand forecast for knot k from the layout y_k.
"""

from dataclasses import dataclass

import numpy as np

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.estimation.forecast import ForecastDemand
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
from simtrack.planning.true_cells import truer

# An escape takes at most so many steps at one knot, and then as a path.
_LAYOUT_STEPS, _PATH_STEPS = 8, 4
# It is given up once this many more steps like its last would not win.
_PATIENCE = 4
# The share of escapes that leave the start of the plan as it is.
_LATE = 0.3
# A search on a table ends after this many trials with no gain.
_TRIALS = 10


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    """The fleet's `path` (K, M, d), the `prices` (K, M) and `costs` F_k along it, and its `objective` J.

    The fleet flies the path by steering for `course`, which ignores inertia and separation. `hidden` (M,)
    flags the facilities whose way leads round an obstacle.
    """

    path: Floats
    course: Floats
    hidden: Flags
    prices: Floats
    costs: Floats
    objective: float


@dataclass(eq=False, kw_only=True)
class Horizon:
    """The planning problem at one moment, for the `fleet` as it then is.

    `knots` are the merged `demands`, `times` seconds ahead, and None where there is no demand. `weights` are
    the ω_k and `tolls` (K, M) the μ γ_k. `correction` (M, d) is added to the centres of facilities within
    about `radius` of where they now are. `rescues` are idle facilities and places for them. An escape must
    lower J by `margin`. `saving` is the most that one could have saved, had the fleet been able to jump.
    With `paths`, the knots' models are quadratic in the distance along those.
    """

    fleet: State
    mobility: Mobility
    times: Floats
    knots: list[Knot | None]
    demands: list[ForecastDemand]
    weights: Floats
    tolls: Floats
    creep: float
    radius: float
    correction: Floats | None
    rescues: tuple[Integers, Floats]
    margin: float
    paths: Paths | None = None
    work: float = 0.0
    saving: float = 0.0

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

        goals, pulls = self._goals(path, centres, stiffness)
        detours = mobility.detours(start, goals, self.times[-1])
        if detours is not None:
            goals, pulls = detours.straightened(goals, pulls, self.paths is None)
        course = best_paths(start, path, spans, pulls, goals, self.tolls, mobility.speeds, self.creep)
        routed = course if detours is None else detours.bent(course)
        flown = mobility.flown(self.fleet, routed, spans, stiffness)

        costs += self._change(stiffness, centres, path, flown)
        objective = float(self.weights @ costs) + travel_cost(start, course, spans, self.tolls, self.creep)
        hidden = np.isin(range(len(start)), [j for _, j in detours.ways] if detours else [])
        return Plan(flown, routed, hidden, prices, costs, objective)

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
        self.saving = max(self.saving, (old.cost - new.cost) * total)
        if (old.cost - new.cost) * total - self.tolls[k // 2] @ further < self.margin:
            return None  # it would not pay even if the saving began at once

        # At the other knots, each facility moves as the one does that the plan has nearest to its new place.
        guides = lengths(locations[:, None] - old.locations).argmin(axis=1)
        first = int(rng.integers(k + 1)) if rng.random() < _LATE else 0
        path, prices = plan.path.copy(), plan.prices.copy()
        path[first:] = plan.path[first:, guides] + (locations - old.locations[guides])
        prices[first:] = new.prices[order]
        trial, last, to_beat = self.descend(path, prices), np.inf, plan.objective - self.margin
        for _ in range(_PATH_STEPS):
            trial = self.descend(trial.path, trial.prices)
            if trial.objective < to_beat:
                exact = trial.objective + total * self._false_saving(k, plan, trial)
                return trial if exact < to_beat else None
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

    def _false_saving(self, k: int, plan: Plan, trial: Plan) -> float:
        """The part of the trial's saving at knot k that is owed to merging or splitting points."""
        knot = self.knots[k]
        if knot is None or (exact := truer(knot, self.demands[k])) is None:
            return 0.0
        self.work += 2 * (exact.work + knot.work)
        old, new = (
            exact.model(each.path[k], each.prices[k]).cost - knot.model(each.path[k], each.prices[k]).cost
            for each in (plan, trial)
        )
        return max(new - old, 0.0)

    def _goals(self, path: Floats, centres: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        """Where each knot pulls each facility, among the places where it may stand, and how hard."""
        start, (idle, places) = self.fleet.positions, self.rescues
        if self.correction is not None:
            away = (path - start) / self.radius
            centres = centres + self.correction * np.exp(-np.vecdot(away, away))[..., None]
        if len(idle):
            centres, stiffness = centres.copy(), stiffness.copy()
            centres[:, idle] = np.where(stiffness[:, idle, None] > 0, centres[:, idle], places)
            stiffness[:, idle] += 1e-3 * stiffness.mean()
        goals = self.mobility.allowed(start, centres, stiffness, self.times[-1])
        return goals, self.weights[:, None] * stiffness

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
        free = self.mobility.allowed(start, centres[None], stiffness[None], self.times[-1])[0]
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

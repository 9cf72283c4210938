"""Looking for a better minimum while tracking, a little on each tick.

The budget is counted in work, never in seconds, so a run repeats exactly however fast the machine is.
"""

from dataclasses import dataclass, replace

import numpy as np

from simtrack.assignment.transport import pieces_at
from simtrack.assignment.whole import in_whole_points
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.model.arrays import Floats, lengths, totals
from simtrack.model.placement import Problem
from simtrack.placement.descent import can_descend, descend, hard_step
from simtrack.placement.matching import matched
from simtrack.placement.moves import random_move, scattered
from simtrack.placement.settle import Layout, Work, settle
from simtrack.planning.forecast import Forecast, forecast_of, rehearse
from simtrack.planning.routing import Router

# The fewer points a facility has, the more each one shifts the best layout, and the more a search finds.
_WORK_BY_SPARSITY = 8e6
_MOST_WORK = 6e5
_WORK_A_POINT = 4
_TRIALS_A_ROUND = 8
_TOLERANCE = 1e-3
# A move must save this share of the cost, and this much more for each cell radius that a facility travels.
_LEAST_SAVING = 0.003
_TOLL = 0.04
# The loss on the way is certain and the gain is not, so the gain must be this many times the loss.
_CAUTION = 2.0
# How far ahead the demand is read, in times that a facility needs to cross its cell.
_FORESIGHT = 0.5


@dataclass(frozen=True, eq=False, slots=True)
class Outlook:
    """One tick as the scout sees it: the fleet `here`, and the `locations` and `prices` that it follows."""

    energy: FreeEnergy
    here: Moments
    locations: Floats
    prices: Floats
    gain: float

    def steadiness(self) -> float:
        """The time that the demand takes to shift within itself by a cell, up to 100 time constants."""
        velocities = self.energy.velocities
        churn = (
            0.0
            if velocities is None
            else np.sqrt(velocities[:: len(velocities) // 256 + 1].var(axis=0).sum())
        )
        return min(self.here.cell_radius / churn if churn else np.inf, 100 / self.gain)


@dataclass(frozen=True, eq=False, slots=True)
class Proposal:
    """A layout with each place under its facility, the share of the cost saved, and the trip's time."""

    layout: Layout
    saving: float
    trip: float


class Scout:
    """Works in rounds. Each tries a few moves on the demand as it will soon be, and weighs the best.

    The future counts less the further off it is, over a horizon that is the demand's steadiness. A saving
    that has lasted lengthens the horizon, so a lasting one is taken in the end.
    """

    def __init__(self, seed: int, max_speed: Floats, router: Router | None) -> None:
        self._rng, self._max_speed, self._router = np.random.default_rng(seed), max_speed, router
        self._now: Outlook
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._round: Work[Proposal | None] | None = None
        self._rival: Layout | None = None
        self._credit = self._rival_age = 0.0

    def look(self, outlook: Outlook, dt: float) -> Proposal | None:
        """Do one tick's work; give a proposal if a round has just ended with one."""
        count, points = len(outlook.prices), len(outlook.energy.problem.points)
        if count == 1 or not self._max_speed.all():
            return None
        self._now = outlook
        self._rival_age += dt
        self._credit = min(self._credit, 0) + min(_WORK_BY_SPARSITY * count / points, _MOST_WORK)
        self._credit += _WORK_A_POINT * points
        while self._credit > 0:
            self._round = self._round or self._one_round()
            try:
                self._credit -= next(self._round)
            except StopIteration as stop:
                self._round = None
                return stop.value
        return None

    def _one_round(self) -> Work[Proposal | None]:
        steadiness = self._now.steadiness()
        sketch = yield from forecast_of(self._now.energy, 2 * steadiness).sketch()
        horizon = steadiness + self._rival_age / 2
        proposal = yield from self._best_move(sketch.after(_FORESIGHT * self._crossing()), horizon)
        self._rival = None if proposal is None else proposal.layout
        if proposal is None:
            self._rival_age = 0.0
            return None
        gain, loss = yield from self._rehearsed(sketch, proposal, horizon)
        if gain <= _CAUTION * loss + _LEAST_SAVING / 3 * proposal.layout.cost:
            return None
        return (yield from self._confirmed(proposal, _CAUTION * loss * np.exp(proposal.trip / horizon)))

    def _best_move(self, demand: Problem, horizon: float) -> Work[Proposal | None]:
        """The layout whose saving, less the toll and discounted for the trip, is greatest."""
        incumbent = yield from self._descend(demand, self._now.locations, self._now.prices)
        best, worth = None, 0.0
        for trial in range(_TRIALS_A_ROUND if incumbent.score > 0 else 0):
            if trial == 0 and self._rival is not None:
                start = self._rival.locations, self._rival.prices
            else:
                move = scattered if trial == 1 else random_move
                start = move(demand, incumbent if best is None else best.layout, self._rng)
            found = yield from self._descend(demand, *start, (1 - worth) * incumbent.score)
            saving = 1 - found.score / incumbent.score
            if saving > worth + _LEAST_SAVING:
                found, ways = self._assigned(demand, found)
                trip = float((ways / self._max_speed).max()) + 1 / self._now.gain
                toll = _LEAST_SAVING + _TOLL * ways.mean() / self._now.here.cell_radius
                promise = (saving - toll) * np.exp(-trip / horizon)
                if promise > worth:
                    best, worth = Proposal(found, saving, trip), promise
        return best

    def _descend(
        self, demand: Problem, locations: Floats, prices: Floats, to_beat: float = np.inf
    ) -> Work[Layout]:
        """A minimum of the cost, scored where the obstacles would let the facilities stand."""
        yield 25_000 + 3 * demand.count * len(demand.weights)
        layout = yield from descend(demand, locations, prices, _TOLERANCE, to_beat, 30)
        places = layout.locations if self._router is None else self._router.freed(layout.locations)
        if places is layout.locations:
            return layout
        return replace(layout, score=hard_step(demand, places, layout.prices)[0])

    def _assigned(self, demand: Problem, layout: Layout) -> tuple[Layout, Floats]:
        """The layout with each place under the facility that should go there, and the length of each way."""
        positions = self._now.here.locations
        pieces = pieces_at(demand, demand.cost.value(demand.points, layout.locations), layout.prices)
        sizes = demand.sizes()[pieces.points, 0] * pieces.fractions
        loads = totals(pieces.facilities, sizes, demand.count)
        order = matched(self._now.energy.problem, positions, layout.locations, loads)
        goal = layout.locations[order]
        ways = (
            lengths(goal - positions) if self._router is None else self._router.route(positions, goal).lengths
        )
        return replace(layout, locations=goal, prices=layout.prices[order]), ways

    def _rehearsed(self, sketch: Forecast, proposal: Proposal, horizon: float) -> Work[tuple[float, float]]:
        """What the trip gains over carrying on, and what it loses on the way, as discounted mean costs."""
        now, goal, costs = self._now, proposal.layout, []
        positions, trip = now.here.locations, max(proposal.trip, self._crossing())
        carrying_on = None if now.locations is positions else now.locations
        for aim, prices in ((carrying_on, now.prices), (goal.locations, goal.prices)):
            costs.append(
                (yield from rehearse(sketch, positions, aim, prices, self._max_speed, trip, self._router))
            )
        # Each cost stands for the time round it, and the last for all the time after.
        middles = (np.arange(len(costs[0])) + 0.5) * trip / len(costs[0])
        gains = -np.diff(np.exp(-middles / horizon), append=0) * np.subtract(costs[0], costs[1])
        return gains.clip(min=0).sum(), -gains.clip(max=0).sum()

    def _confirmed(self, proposal: Proposal, needed: float) -> Work[Proposal | None]:
        """The sketch is a coarse guess. The last word is the free energy of the demand as it is."""
        now, goal = self._now, proposal.layout
        demand = forecast_of(now.energy, np.inf).problem
        energy, beta = FreeEnergy(in_whole_points(demand) or demand), now.here.beta
        old = yield from settle(energy, now.locations, now.prices, beta, _TOLERANCE, 6)
        new = yield from settle(energy, goal.locations, goal.prices, beta, _TOLERANCE, 6)
        saving = old.score - new.score
        if self._router is not None and can_descend(demand):  # which the free energy knows nothing of
            for sign, layout in ((1, old), (-1, new)):
                places = self._router.freed(layout.locations), layout.locations
                held_off, free = (hard_step(demand, place, layout.prices)[0] for place in places)
                saving += sign * (held_off - free)
        if not can_descend(demand):  # the sketch had a cost of its own
            needed *= abs(old.cost) * (1 - proposal.saving) / (goal.score or 1.0)
        if saving < max(_LEAST_SAVING / 2 * abs(old.cost), needed):
            return None
        self._rival = None
        return replace(proposal, layout=new)

    def _crossing(self) -> float:
        """The time that a facility needs to cross its cell."""
        return self._now.here.cell_radius / float(self._max_speed.mean()) + 1 / self._now.gain

"""The tracker with no central computer: each robot has its own price, feedforward and CLF-CBF QP.

Robot j serves the share P_i = 1 / (1 + exp(β (d_ij + λ_j c_i − m_i))) of each point that it senses, where m_i
is the soft minimum of cost + price over the other robots that sense the point. It solves its own load
equation for λ_j with the other prices held, moves part of the way, and broadcasts the result. The fixed point
of these steps is the central tracker's.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import expit

from simtrack.base.arrays import Floats, as_number, lengths
from simtrack.control.sweeps import Sweeper
from simtrack.costs.path import PathCost
from simtrack.distributed.cell_moves import Proposal, Sketch, propose, sketch_of
from simtrack.distributed.census import Census
from simtrack.distributed.controller import LocalController
from simtrack.distributed.neighbourhood import Neighbourhood, Peers, SearchSpiral
from simtrack.distributed.shares import leads_of, own_price, squared_leads
from simtrack.energy.temperature import STILL_SHARPNESS
from simtrack.estimation.observation import usable_gain
from simtrack.model.control import Command, Event, Setup
from simtrack.model.limits import Limits
from simtrack.model.local import LocalView
from simtrack.placement.path_steps import path_centres

# The share of the way that a price moves in one exchange. Neighbours move theirs at once, so 1 would swing.
_RELAXATION = 0.7
# The share of the way to its agreed value that β moves in a tick.
_BETA_RATE = 0.05
# A robot sketches its cell and tries moves once in this many ticks, in a group of at most this many.
_TURN_TICKS = 10
_GROUP = 6
# A robot that serves less than this share of what it senses is idle.
_IDLE_SHARE = 1e-6
_PATH_STEPS = 4


@dataclass(eq=False, slots=True)
class Broadcast:
    """What a robot broadcasts. `census` is a page of what it has heard of every cell."""

    price: float
    census: bytes
    sketch: Sketch | None
    proposal: Proposal | None


class LocalTracker(LocalController):
    """`gain`, `beta`, `replan` and `explore` are as `Tracker`'s."""

    def __init__(
        self,
        setup: Setup,
        *,
        gain: float | None = None,
        beta: float | None = None,
        replan: bool = True,
        explore: float = 1,
    ) -> None:
        super().__init__(setup)
        self._gain = None if gain is None else as_number("gain", gain)
        self._fixed_beta = setup.cost.beta if beta is None else as_number("beta", beta)
        self._beta, self._replan, self._price, self._ticks = self._fixed_beta or 0.0, replan, 0.0, 0
        self._neighbourhood, self._search = Neighbourhood(), SearchSpiral()
        self._census, self._explore = Census(0, 1), as_number("explore", explore, zero=True)
        self._sweeper: Sweeper | None = None
        # The fleet's limits as they last were, and this robot's part of them.
        self._stated: tuple[Limits, list[float]] | None = None
        self._sketch: Sketch | None = None
        self._proposal: Proposal | None = None

    def reconfigure(self, setup: Setup) -> None:
        super().reconfigure(setup)
        self._sweeper = None

    def relay(self, view: LocalView) -> Broadcast:
        self._shares(*self._heard(view))
        return self._status()

    def act(self, view: LocalView) -> tuple[Command, Broadcast]:
        (view, peers), gain = self._heard(view), usable_gain(self._gain, view.dt, 0.5)
        shares, costs = self._shares(view, peers)
        served = shares * view.weights
        self._census.enter(view.index, view.t, mass := float(shares.dot(view.weights)), served.dot(costs))
        self._follow_beta()
        target, feedforward = self._reference(view, peers, served, mass, costs)
        if (aim := self._visit(view, shares)) is not None:
            target, feedforward = aim, 0 * aim
        events = self._plan(view, peers, served) if self._replan and view.ages is None else ()
        if (proposal := self._proposal) is not None and view.index in proposal.members:
            feedforward = proposal.velocities[row := proposal.members.index(view.index)]
            target = proposal.goals[row] + (view.t - proposal.t) * feedforward
        self._ticks += 1
        command = Command(
            (feedforward + gain * (target - view.position))[None],
            np.array([served.dot(view.consumption)]),
            prices=np.array([self._price]),
            feedforward=feedforward[None],
            targets=target[None],
            beta=self._beta or None,
            gain=gain,
            events=events,
        )
        return command, self._status()

    def _visit(self, view: LocalView, shares: Floats) -> Floats | None:
        """Where to head in order to look or to patrol, if anywhere."""
        if (neglect := view.uncertainty if view.ages is None else view.ages) is None:
            return None
        if self._sweeper is None:
            setup, shape = self._planning_setup(view.dt), (view.fleet_size, len(view.position))
            self._sweeper = Sweeper(setup, view.index, shape, self._explore, view.ages is not None)
        if self._sweeper.due(view.t):
            own = shares > 0.5
            self._sweeper.choose(
                view.t, view.dt, view.position, view.points[own], view.weights[own], neglect[own]
            )
        return self._sweeper.aim if np.isfinite(self._sweeper.aim).all() else None

    def _status(self) -> Broadcast:
        return Broadcast(self._price, self._census.next_page(), self._sketch, self._proposal)

    def _heard(self, view: LocalView) -> tuple[LocalView, Peers]:
        """Take in the inbox: the pages of the census, and the oldest proposal that stands."""
        if self._census.count != view.fleet_size:
            self._census = Census(view.index, view.fleet_size)
        statuses = [message.content for message in view.inbox if isinstance(message.content, Broadcast)]
        self._census.hear([each.census for each in statuses])
        for index in view.known_failed:
            self._census.enter(index, view.t, 0.0, 0.0)
        proposals = [self._proposal, *[each.proposal for each in statuses if each.proposal]]
        standing = [each for each in proposals if each and view.t < each.until and view.index in each.members]
        self._proposal = min(standing, key=lambda each: (each.t, each.author)) if standing else None
        return self._neighbourhood.near(view, self.setup, self._price, _prices_in)

    def _limits(self, view: LocalView) -> tuple[float, float]:
        """The robot's own limits. Shares are of the census's total, with the unheard taken as average."""
        census, limits = self._census, self.setup.limits
        if self._stated is None or self._stated[0] is not limits or limits.changing:
            self._stated = limits, limits.stated(view.index, view.fleet_size, view.t)
        least, most, least_share, most_share = self._stated[1]
        mass, cells = census.mass, census.heard
        if not cells:  # too low a first guess would shrink every cell, and linger in a large fleet's census
            mass, cells = float(view.weights.sum()), 1 + len(view.neighbours)
        total = mass / cells * view.fleet_size
        upper = min(most, most_share * total) if total > 0 else most
        return min(max(least, least_share * total), upper), upper

    def _follow_beta(self) -> None:
        """β = sharpness / mean cost, by the census. Robots that hear each other agree on it."""
        mass, cost = self._census.mass, self._census.cost
        if cost > 0 and not self._fixed_beta:
            agreed = STILL_SHARPNESS * mass / cost
            self._beta = self._beta * (agreed / self._beta) ** _BETA_RATE if self._beta else agreed

    def _shares(self, view: LocalView, peers: Peers) -> tuple[Floats, Floats]:
        """Update the price. Gives the robot's share of each point that it senses, and its cost for each."""
        cost, consumption = self.setup.cost, view.consumption
        if not np.count_nonzero(view.weights):
            self._price = 0.0
            own = cost.of([view.index]).value(view.points, view.position[None])[:, 0]
            return np.zeros(len(own)), own
        lower, upper = self._limits(view)
        # Leads are first found only for the points that matter near the present price.
        for cheapest in (2 * min(self._price, 0.0), -inf):
            leads, own = self._leads(view, peers, cheapest)
            solved = own_price(leads, own, view.weights, consumption, lower, upper, self._price, self._beta)
            if solved >= cheapest:
                break
        self._price += _RELAXATION * (solved - self._price)
        if solved == 0 and self._price and self._beta * abs(self._price) * consumption.max() < 1e-3:
            self._price = 0.0
        return expit(leads - self._beta * self._price * consumption if self._price else leads), own

    def _leads(self, view: LocalView, peers: Peers, cheapest: float) -> tuple[Floats, Floats]:
        """The robot's lead over its peers on each point, and its own cost for each. The first call sets β."""
        setup, cost, points = self.setup, self.setup.cost, view.points
        prices = _prices_in(peers.contents)
        if self._beta:
            cost = cost.smoothed(self._beta)
        on_kernel = cost.quadratic and (peers.informed or not setup.sensing_sight)
        if not (self._beta and on_kernel):
            own = cost.of([view.index]).value(points, view.position[None])[:, 0]
            others = peers.costs(points, cost, setup)
            if not self._beta:
                nearest = np.minimum(own, others.min(axis=1, initial=np.inf))
                self._beta = STILL_SHARPNESS / float(abs(np.average(nearest, weights=view.weights)) or 1.0)
            if not on_kernel:
                return leads_of(own, others, view.consumption, prices, self._beta), own
        reach = np.inf if peers.informed else float(setup.sensing_range)
        return squared_leads(
            points, view.position, peers.positions, reach, view.consumption, prices, self._beta, cheapest
        )

    def _reference(
        self, view: LocalView, peers: Peers, served: Floats, mass: float, costs: Floats
    ) -> tuple[Floats, Floats]:
        """The centre of the robot's cell and that centre's velocity, or else a place to look for demand."""
        still = np.zeros(len(view.position))
        if not (sensed := view.weights.sum()):
            paid = self._census.costs(peers.indices)
            if paid.any():
                return peers.positions[paid.argmax()], still
            return self._search.target(view, self.setup), still
        self._search.stop()
        if mass <= _IDLE_SHARE * sensed:
            others = peers.costs(view.points, self.setup.cost, self.setup)
            paid = view.weights * np.minimum(costs, others.min(axis=1, initial=np.inf))
            return view.points[paid.argmax()], still
        places, pulls, pull = view.points, served, mass
        if isinstance(cost := self.setup.cost.smoothed(self._beta).of([view.index]), PathCost):
            return _path_reference(cost, view, served)
        if not cost.quadratic:
            # Each point pulls down its own gradient, which need not lead straight to it.
            slopes = cost.gradient(view.points, view.position[None])[:, 0]
            distances = lengths(view.points - view.position)
            springs = lengths(slopes) / np.where(distances > 0, distances, np.inf)
            places = view.position - slopes / np.where(springs > 0, springs, np.inf)[:, None]
            if not (pull := (pulls := served * springs).sum()):
                return view.position, still
        centre, feedforward = pulls.dot(places) / pull, pulls.dot(view.velocities) / pull
        if view.weight_rates is not None:
            growth = np.divide(pulls * view.weight_rates, view.weights, out=0 * pulls, where=view.weights > 0)
            feedforward = feedforward + growth @ (places - centre) / pull
        return centre, feedforward

    def _plan(self, view: LocalView, peers: Peers, served: Floats) -> tuple[Event, ...]:
        """On the robot's turn: sketch its cell, and look for a move that helps its group."""
        if (self._ticks + 3 * view.index) % _TURN_TICKS:
            return ()
        speeds = np.ravel(np.inf if self.setup.max_speed is None else self.setup.max_speed)
        self._sketch = sketch_of(view, served, self._limits(view), speeds[view.index % len(speeds)])
        if self._sketch is None or self._proposal is not None:
            return ()
        statuses = {k: each for k, each in enumerate(peers.contents) if isinstance(each, Broadcast)}
        busy = any(each.proposal is not None and view.t < each.proposal.until for each in statuses.values())
        fresh = view.t - 3 * _TURN_TICKS * view.dt
        sketches = {k: each.sketch for k, each in statuses.items() if each.sketch and each.sketch.t > fresh}
        distances = lengths(peers.positions - view.position).tolist()
        group = sorted(sketches, key=distances.__getitem__)[: _GROUP - 1]
        if busy or not group:
            return ()
        self._proposal = propose(
            view.t,
            view.dt,
            [view.index, *(peers.indices[k] for k in group)],
            np.vstack([view.position, peers.positions[group]]),
            [self._sketch, *(sketches[k] for k in group)],
            self.setup.cost,
            np.random.default_rng([self.setup.seed, view.index, self._ticks]),
        )
        if self._proposal is None:
            return ()
        detail = f"proposes a layout that costs its group {self._proposal.saving:.1%} less"
        return (Event("replan", detail, 0),)


def _prices_in(contents: list[object]) -> Floats:
    return np.array([each.price if isinstance(each, Broadcast) else 0.0 for each in contents])


def _path_reference(cost: PathCost, view: LocalView, served: Floats) -> tuple[Floats, Floats]:
    """The centre of a cell round walls, and its velocity from where the centre is a tick later."""
    own, rates = np.zeros(len(served), np.int64), view.weight_rates
    centre = path_centres(cost, view.points, view.position[None], own, served, _PATH_STEPS)[0]
    if not view.velocities.any() and (rates is None or not rates.any()):
        return centre[0], np.zeros(2)
    growth = 0 if rates is None else np.divide(rates, view.weights, out=0 * served, where=view.weights > 0)
    later = view.points + view.dt * view.velocities, served * np.maximum(1 + view.dt * growth, 1e-3)
    now, then = (path_centres(cost, x, centre, own, w, 1)[0][0] for x, w in ((view.points, served), later))
    return centre[0], (then - now) / view.dt

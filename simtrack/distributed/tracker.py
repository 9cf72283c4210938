"""The tracker with no central computer: each robot has its own price, feedforward and CLF-CBF QP.

Robot j serves the share P_i = 1 / (1 + exp(β (d_ij + λ_j c_i − m_i))) of each point that it senses, where m_i
is the soft minimum of cost + price over the other robots that sense the point. It solves its own load
equation for λ_j with the other prices held, moves part of the way, and broadcasts the result. The fixed point
of these steps is the central tracker's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from simtrack.base.arrays import Floats, as_number, lengths
from simtrack.control.sweeps import Sweeper
from simtrack.costs.path import PathCost
from simtrack.distributed.cell_moves import Proposal, Sketch, propose, sketch_of
from simtrack.distributed.controller import LocalController
from simtrack.distributed.neighbourhood import Neighbourhood, Peers, SearchSpiral
from simtrack.energy.temperature import STILL_SHARPNESS
from simtrack.estimation.observation import usable_gain
from simtrack.model.control import Command, Event, Setup
from simtrack.model.limits import Bounds
from simtrack.model.local import LocalView
from simtrack.model.placement import Problem
from simtrack.placement.path_steps import path_centres

# The share of the way that a price moves in one exchange. Neighbours move theirs at once, so 1 would swing.
_RELAXATION = 0.7
# No price passes this many times the dearest cost in sight. Beyond that it only winds up in an overload.
_MOST_PRICE = 4.0
# The share of the way to its agreed value that β moves in a tick.
_BETA_RATE = 0.05
# A robot sketches its cell and tries moves once in this many ticks, in a group of at most this many.
_TURN_TICKS = 10
_GROUP = 6
# A robot that serves less than this share of what it senses is idle.
_IDLE_SHARE = 1e-6
_PATH_STEPS = 4
# The columns of a census, which has a row for each robot.
TIME, MASS, COST = range(3)


@dataclass(frozen=True, eq=False, slots=True)
class Broadcast:
    """What a robot broadcasts. Its `census` (M, 3) is the latest that it has heard of every cell."""

    price: float
    census: Floats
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
        self._census, self._explore = np.empty((0, 3)), as_number("explore", explore, zero=True)
        self._sweeper: Sweeper | None = None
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
        self._census[view.index] = view.t, served.sum(), served @ costs
        self._follow_beta()
        target, feedforward = self._reference(view, peers, served, costs)
        if np.isfinite(aim := self._visit(view, shares)).all():
            target, feedforward = aim, 0 * aim
        events = self._plan(view, peers, served) if self._replan and view.ages is None else ()
        if (proposal := self._proposal) is not None and view.index in proposal.members:
            feedforward = proposal.velocities[row := proposal.members.index(view.index)]
            target = proposal.goals[row] + (view.t - proposal.t) * feedforward
        self._ticks += 1
        command = Command(
            (feedforward + gain * (target - view.position))[None],
            np.array([served @ view.consumption]),
            prices=np.array([self._price]),
            feedforward=feedforward[None],
            targets=target[None],
            beta=self._beta or None,
            gain=gain,
            events=events,
        )
        return command, self._status()

    def _visit(self, view: LocalView, shares: Floats) -> Floats:
        """Where to head in order to look or to patrol, or NaN."""
        if (neglect := view.uncertainty if view.ages is None else view.ages) is None:
            return np.full(1, np.nan)
        if self._sweeper is None:
            setup, shape = self._planning_setup(view.dt), (view.fleet_size, len(view.position))
            self._sweeper = Sweeper(setup, view.index, shape, self._explore, view.ages is not None)
        if self._sweeper.due(view.t):
            own = shares > 0.5
            self._sweeper.choose(
                view.t, view.dt, view.position, view.points[own], view.weights[own], neglect[own]
            )
        return self._sweeper.aim

    def _status(self) -> Broadcast:
        return Broadcast(self._price, self._census.copy(), self._sketch, self._proposal)

    def _heard(self, view: LocalView) -> tuple[LocalView, Peers]:
        """Take in the inbox: each robot's newest census row, and the oldest proposal that stands."""
        if len(self._census) != view.fleet_size:
            self._census = np.tile([-np.inf, 0, 0], (view.fleet_size, 1))
        proposals = [self._proposal]
        for status in (message.content for message in view.inbox if isinstance(message.content, Broadcast)):
            newer = status.census[:, TIME] > self._census[:, TIME]
            self._census[newer] = status.census[newer]
            proposals.append(status.proposal)
        self._census[list(view.known_failed)] = view.t, 0, 0
        standing = [each for each in proposals if each and view.t < each.until and view.index in each.members]
        self._proposal = min(standing, key=lambda each: (each.t, each.author), default=None)
        return self._neighbourhood.near(view, self.setup, self._price, _price_in)

    def _limits(self, view: LocalView) -> tuple[float, float]:
        """The robot's own limits. Shares are of the census's total, with the unheard taken as average."""
        heard = np.isfinite(self._census[:, TIME])
        total = self._census[heard, MASS].mean() * view.fleet_size if heard.any() else view.weights.sum()
        bounds = self.setup.limits.loads(view.fleet_size, float(total), view.t)
        return float(min(bounds.lower[view.index], bounds.upper[view.index])), float(bounds.upper[view.index])

    def _follow_beta(self) -> None:
        """β = sharpness / mean cost, by the census. Robots that hear each other agree on it."""
        _, mass, cost = self._census.sum(axis=0)
        if cost > 0 and not self._fixed_beta:
            agreed = STILL_SHARPNESS * mass / cost
            self._beta = self._beta * (agreed / self._beta) ** _BETA_RATE if self._beta else agreed

    def _shares(self, view: LocalView, peers: Peers) -> tuple[Floats, Floats]:
        """Update the price. Gives the robot's share of each point that it senses, and its cost for each."""
        cost, consumption = self.setup.cost, view.consumption
        if self._beta:
            cost = cost.smoothed(self._beta)
        own = cost.of([view.index]).value(view.points, view.position[None])[:, 0]
        others = peers.costs(view.points, cost, self.setup)
        if not view.weights.any():
            self._price = 0.0
            return np.zeros(len(own)), own
        if not self._beta:
            nearest = np.minimum(own, others.min(axis=1, initial=np.inf))
            self._beta = STILL_SHARPNESS / (abs(np.average(nearest, weights=view.weights)) or 1.0)
        prices = np.array([_price_in(each) for each in peers.contents])
        scores = -self._beta * (others + consumption[:, None] * prices)
        leads = -np.logaddexp.reduce(scores, axis=1) - self._beta * own
        most = _MOST_PRICE * (self._beta * np.abs(own).max() + 1) / (consumption.mean() or 1.0)
        solved = own_price(
            leads, view.weights, consumption, self._limits(view), self._beta * self._price, most
        )
        self._price += _RELAXATION * (solved / self._beta - self._price)
        if solved == 0 and self._beta * abs(self._price) * consumption.max() < 1e-3:
            self._price = 0.0
        return expit(leads - self._beta * self._price * consumption), own

    def _reference(
        self, view: LocalView, peers: Peers, served: Floats, costs: Floats
    ) -> tuple[Floats, Floats]:
        """The centre of the robot's cell and that centre's velocity, or else a place to look for demand."""
        still = np.zeros_like(view.position)
        if not view.weights.any():
            paid = self._census[peers.indices, COST]
            if paid.any():
                return peers.positions[paid.argmax()], still
            return self._search.target(view, self.setup), still
        self._search.stop()
        if served.sum() <= _IDLE_SHARE * view.weights.sum():
            others = peers.costs(view.points, self.setup.cost, self.setup)
            paid = view.weights * np.minimum(costs, others.min(axis=1, initial=np.inf))
            return view.points[paid.argmax()], still
        offsets, pulls = view.points - view.position, served
        if isinstance(cost := self.setup.cost.smoothed(self._beta).of([view.index]), PathCost):
            return _path_reference(cost, view, served)
        if not cost.quadratic:
            # Each point pulls down its own gradient, which need not lead straight to it.
            slopes, distances = cost.gradient(view.points, view.position[None])[:, 0], lengths(offsets)
            springs = lengths(slopes) / np.where(distances > 0, distances, np.inf)
            offsets, pulls = -slopes / np.where(springs > 0, springs, np.inf)[:, None], served * springs
        if not pulls.any():
            return view.position, still
        error, feedforward = pulls @ offsets / pulls.sum(), pulls @ view.velocities / pulls.sum()
        if view.weight_rates is not None:
            growth = np.divide(pulls * view.weight_rates, view.weights, out=0 * pulls, where=view.weights > 0)
            feedforward = feedforward + growth @ (offsets - error) / pulls.sum()
        return view.position + error, feedforward

    def _plan(self, view: LocalView, peers: Peers, served: Floats) -> tuple[Event, ...]:
        """On the robot's turn: sketch its cell, and look for a move that helps its group."""
        if (self._ticks + 3 * view.index) % _TURN_TICKS:
            return ()
        self._sketch, kept = None, served > 1e-3 * served.max(initial=0)
        if not kept.any():
            return ()
        speeds = np.broadcast_to(
            np.inf if self.setup.max_speed is None else self.setup.max_speed, view.fleet_size
        )
        unlimited = Bounds(np.zeros(1), np.full(1, np.inf))
        cell = Problem(view.points[kept], served[kept], view.consumption[kept], unlimited, self.setup.cost)
        self._sketch = sketch_of(view.t, cell, view.velocities[kept], self._limits(view), speeds[view.index])
        statuses = {k: each for k, each in enumerate(peers.contents) if isinstance(each, Broadcast)}
        busy = any(each.proposal is not None and view.t < each.proposal.until for each in statuses.values())
        fresh = view.t - 3 * _TURN_TICKS * view.dt
        sketches = {k: each.sketch for k, each in statuses.items() if each.sketch and each.sketch.t > fresh}
        distances = lengths(peers.positions - view.position)
        group = sorted(sketches, key=lambda k: distances[k])[: _GROUP - 1]
        if busy or self._proposal is not None or not group:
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


def _price_in(content: object) -> float:
    return content.price if isinstance(content, Broadcast) else 0.0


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


def own_price(
    leads: Floats,
    weights: Floats,
    consumption: Floats,
    limits: tuple[float, float],
    guess: float,
    most: float,
) -> float:
    """The x = β λ, up to `most` in size, at which the load Σ w c σ(lead − x c) is on its limit.

    It is 0 if the load with no price is within the limits. Newton's method, kept within a bracket.
    """
    sizes = weights * consumption
    free = float(sizes @ expit(leads))
    if limits[0] <= free <= limits[1]:
        return 0.0
    limit, (low, high) = (limits[1], (0.0, most)) if free > limits[1] else (limits[0], (-most, 0.0))
    # Where the limit is out of reach, the price goes no further than still changes the load.
    contested = np.isfinite(leads)
    spare, sure = float(sizes[contested].sum()), float(sizes[~contested].sum())
    limit = min(max(limit, sure + 1e-3 * spare), sure + (1 - 1e-3) * spare)
    x = min(max(guess, low), high)
    for _ in range(50 if spare else 0):
        shares = expit(leads - x * consumption)
        excess, slope = float(sizes @ shares) - limit, float((sizes * consumption) @ (shares * (1 - shares)))
        low, high = (x, high) if excess > 0 else (low, x)
        if abs(excess) <= 1e-9 * spare or high - low <= 1e-9 * most:
            break
        newton = x + excess / (slope + 1e-300)
        x = newton if low < newton < high else (low + high) / 2
    return x if spare else 0.0

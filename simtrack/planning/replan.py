"""Leaving the near minimum for a better one.

A plan is a second, imagined fleet. It stands at the far minimum and tracks it, free of every barrier, while
the real fleet is sent after it through the same QP. When the real fleet arrives, the plan ends.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simtrack.energy.curvature import Curvature, curvature, tracking_floor
from simtrack.energy.free_energy import FreeEnergy
from simtrack.energy.moments import Moments
from simtrack.energy.prices import solve_prices
from simtrack.model.arrays import Floats, capped, lengths
from simtrack.model.control import Event
from simtrack.placement.matching import matched
from simtrack.planning.reference import Reference
from simtrack.planning.routing import Router, Routes
from simtrack.planning.scout import Outlook, Scout

# In cell radii: how near counts as arrived, and how far the imagined fleet corrects itself in a tick.
_ARRIVED = 0.15
_LONGEST_STEP = 0.3
# A plan is dropped after this many time constants without headway.
_PATIENCE = 12.0
_PRICE_TOLERANCE = 1e-3


@dataclass(eq=False, slots=True)
class _Plan:
    locations: Floats
    prices: Floats
    shortest: float = np.inf
    waited: float = 0.0


class Replanner:
    """Holds the scout, and the plan if there is one."""

    def __init__(self, seed: int, max_speed: Floats, router: Router | None) -> None:
        self._router, self._scout = router, Scout(seed, max_speed, router)
        self._max_speed = max_speed
        self._plan: _Plan | None = None
        self._failures, self._rest = 0, 0.0
        self._news: tuple[Event, ...] = ()

    def forget(self) -> None:
        """Drop the plan and the search, as when all demand has left."""
        self._plan = None
        self._scout.forget()

    def news(self) -> tuple[Event, ...]:
        """The events since the last call."""
        news, self._news = self._news, ()
        return news

    def steer(
        self,
        energy: FreeEnergy,
        here: Moments,
        gain: float,
        dt: float,
        anticipation: Callable[[Moments, Curvature], Floats],
    ) -> Reference | None:
        """The course to hold this tick; None when there is no plan."""
        positions, plan = here.locations, self._plan
        heading = (positions, here.prices) if plan is None else (plan.locations, plan.prices)
        self._rest -= gain * dt
        found = None if self._rest > 0 else self._scout.look(Outlook(energy, here, *heading, gain), dt)
        if found is not None:
            plan = _Plan(found.layout.locations, found.layout.prices)
            self._news += (Event("replan", f"heading for a layout that costs {found.saving:.1%} less"),)
        self._plan = plan
        if plan is None:
            return None

        there = solve_prices(energy, plan.locations, plan.prices, here.beta, _PRICE_TOLERANCE).moments
        shape, radius = curvature(there, tracking_floor(there, energy.problem.cost)), there.cell_radius
        longest = np.full(len(positions), _LONGEST_STEP * radius)
        goal = plan.locations - capped(shape.error.reshape(positions.shape) / 2, longest)
        feedforward = anticipation(there, shape)
        routes = self._routes(positions, goal)
        plan.locations, plan.prices = goal + capped(dt * feedforward, longest), there.prices

        remaining = float(routes.lengths.sum())
        headway = 0.1 * min(gain * _ARRIVED * radius, self._max_speed.max()) * dt
        plan.waited = 0.0 if remaining < plan.shortest - headway else plan.waited + gain * dt
        plan.shortest = min(plan.shortest, remaining)
        arrived = routes.lengths.max() < _ARRIVED * radius and not routes.detours.any()
        if arrived or plan.waited > _PATIENCE:
            # The scout would soon find a plan that failed again, so it rests, and longer each time.
            self._plan, self._failures = None, 0 if arrived else self._failures + 1
            self._rest = _PATIENCE * (4.0 ** min(self._failures - 1, 4) - 1)
        elif plan.waited > _PATIENCE / 2:
            # Facilities in each other's way may as well trade goals, where their limits are alike.
            order = matched(energy.problem, positions, plan.locations)
            plan.locations, plan.prices = plan.locations[order], plan.prices[order]
        feedforward[routes.detours | (routes.targets != goal).any(axis=1)] = 0
        return Reference(routes.targets, -routes.aims(positions, gain * dt), feedforward, None)

    def _routes(self, positions: Floats, goal: Floats) -> Routes:
        if self._router is None:
            return Routes(goal, goal, lengths(goal - positions), np.zeros(len(goal), bool))
        return self._router.route(positions, goal)

"""How much planning a tick may do. It is counted in work, never in time, so that runs repeat exactly."""

import math

# Ticks shorter than this share of a crossing get less work in proportion, down to the least share.
_SHORT_TICK, _LEAST_SHARE = 1 / 6, 0.3
# The share of the work for a plan that the fleet does not follow, and how many times longer it lasts.
_WATCHING, _WATCHED_LASTS = 0.3, 2.0
# Whatever the work allows, a plan is renewed before this share of its horizon has passed. A renewal's
# work grows with the square of the fleet, so past a small one the share grows too, up to the largest.
_STALE, _SMALL_FLEET, _STALEST = 1 / 13, 16, 1 / 3
# Round walls a renewal is slow too, and the share is this many times larger.
_ROUND_WALLS = 2.5


class Budget:
    """Each tick earns `work`, half for renewing the plan and half for escapes. What runs over is owed.

    So a large problem is renewed only every few ticks, and the fleet follows the last plan in between.
    `descent` and `escapes` are what is left to spend.
    """

    def __init__(self, work: float, count: int, round_walls: bool = False) -> None:
        self._work, self._count = work, count
        self._stale = min(_STALE * max(count / _SMALL_FLEET, _ROUND_WALLS if round_walls else 1), _STALEST)
        self.descent = self.escapes = 0.0
        self._crossing, self._made, self._lasts = math.inf, 0.0, -math.inf
        self._points, self._surprised = 0, 0.0

    def earn(self, time: float, dt: float, points: int, followed: bool) -> None:
        """Add a tick's work. For one crossing after points have come or gone, short ticks get all of it."""
        if points != self._points:
            self._points, self._surprised = points, time
        half = self._work / 2
        if time > self._surprised + self._crossing:
            half *= min(max(dt / (_SHORT_TICK * self._crossing), _LEAST_SHARE), 1.0)
            half *= 1.0 if followed else _WATCHING
        self.descent = min(self.descent, 0) + half
        self.escapes = min(self.escapes, 0) + half * (self._count > 1)

    def renewal_due(self, time: float, followed: bool) -> bool:
        """Whether the plan is to be renewed on this tick."""
        return self.descent > 0 or time - self._made >= self._lasts * (1.0 if followed else _WATCHED_LASTS)

    def renewed(self, time: float, work: float, crossing: float, horizon: float) -> None:
        """Pay for a renewal of a plan whose `horizon` is at least so many seconds."""
        self.descent = max(self.descent, 0) - work
        self._crossing, self._made, self._lasts = crossing, time, horizon * self._stale

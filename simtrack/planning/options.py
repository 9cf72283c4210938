"""The planner's settings. All but `horizon` are pure numbers, and one value serves every scene."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PlannerOptions:
    """The first five come from the arguments of `Tracker`; `given_softness` says that β or sharpness was set.

    A *crossing* is the time that a facility needs to set off and cover one cell radius.
    """

    feedforward: str = "exact"
    replan: bool = True
    horizon: float | None = None
    move_cost: float = 1.0
    given_softness: bool = False

    # The automatic horizon in crossings, and the discount over it as an exponent. A forecast from velocities
    # grows wrong sooner than a given one.
    crossings: float = 2.5
    discount: float = 2.0
    given_crossings: float = 14.0
    given_discount: float = 0.5
    knots: int = 6
    given_knots: int = 9
    # At a `move_cost` of 1, a facility at top speed costs this share of what its cell does.
    travel_price: float = 0.12
    # The same with a given forecast. Its weak discount causes less lag, so travel can cost more.
    given_travel_price: float = 0.22
    # Below this share of the top speed travel is priced by its square, so that a fleet at rest ends exact.
    slow_speed: float = 0.01
    # An escape must save this share of the cost, or the fleet would swing between equal layouts.
    margin: float = 0.012
    cells_a_facility: int = 24
    # The work for a tick, half on descent and half on escapes. Its unit is about one distance computed.
    work: float = 5e5

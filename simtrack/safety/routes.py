"""Whether a fleet needs routes round obstacles, and the router that gives them."""

from simtrack.geometry.routing import Router, shared_router
from simtrack.model.control import Setup


def router_for(setup: Setup, dimension: int) -> Router | None:
    """The setup's router, which all who ask share.

    None where every straight way is open. Outside the plane, facilities sidestep the balls.
    """
    if dimension != 2 or (not setup.obstacles and (setup.domain is None or setup.domain.convex)):
        return None
    return shared_router(
        tuple(setup.obstacles), setup.min_clearance + setup.margin, setup.domain, setup.margin
    )


def router_of(setup: Setup, dimension: int) -> Router | None:
    """The router, where there is something to route round and `setup.safety` asks for it."""
    return router_for(setup, dimension) if setup.safety == "full" else None

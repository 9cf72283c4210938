"""The one registry of method names. A method's module is imported only when the method is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal


@dataclass(frozen=True)
class Method:
    """Where a method lives, as "module:name" within the package.

    A controller is called with a `Setup` and those of the scenario's [controller] `keys` that it reads. Its
    `safety` is its "own", the shared "filter", or "none" for a reference that is free of every barrier.
    A `local` one is a `LocalController`, of which each robot has its own.
    """

    path: str
    keys: tuple[str, ...] = ()
    safety: Literal["own", "filter", "none"] = "filter"
    local: bool = False

    @property
    def ideal(self) -> bool:
        """Whether it sees the truth and moves with no barrier, turn limit or delay."""
        return self.safety == "none"

    def load(self) -> Any:
        """The class or function."""
        return resolve_name(f"simtrack.{self.path}")


_LLOYD_KEYS = "gain", "dead_band", "lead", "forecast"
_SOFT_KEYS = "gain", "beta", "sharpness"
CONTROLLERS = {
    "clf-cbf": Method(
        "control.tracker:tracker_for",
        ("feedforward", "gain", "beta", "sharpness", "replan", "forecast", "horizon", "move_cost", "explore"),
        "own",
    ),
    "clf-cbf-full": Method("baselines.flow.controller:FullController", ("feedforward", "gain", "beta")),
    "lloyd": Method("baselines.controllers.lloyd:Lloyd", _LLOYD_KEYS),
    "capacitated-lloyd": Method("baselines.controllers.lloyd:CapacitatedLloyd", _LLOYD_KEYS),
    "ot-tracking": Method("baselines.controllers.ot_tracking:TransportTracking", _SOFT_KEYS),
    "tvd-c": Method("baselines.controllers.tvd:Centralised", _SOFT_KEYS),
    "tvd-d1": Method("baselines.controllers.tvd:OneHop", _SOFT_KEYS),
    "local-clf-cbf": Method(
        "distributed.tracker:LocalTracker", ("gain", "beta", "replan", "explore"), local=True
    ),
    "local-lloyd": Method("baselines.controllers.local_lloyd:LocalLloyd", ("gain",), local=True),
    "lawnmower": Method("baselines.controllers.patrols:Lawnmower"),
    "ergodic": Method("baselines.controllers.patrols:Ergodic"),
    "static": Method("baselines.controllers.static:Static"),
    "oracle": Method("baselines.controllers.oracle:Oracle", safety="none"),
}

PLACERS = {
    "clf-cbf": Method("placement.anneal:place"),
    "clf-cbf-full": Method("baselines.placers.flows:clf_cbf_full"),
    "sgf": Method("baselines.placers.flows:sgf"),
    "slsqp": Method("baselines.placers.scipy_solvers:slsqp"),
    "trust-constr": Method("baselines.placers.scipy_solvers:trust_constr"),
    "da": Method("baselines.placers.da:da"),
    "da-penalty": Method("baselines.placers.da:da_penalty"),
    "da-equality": Method("baselines.placers.da:da_equality"),
}

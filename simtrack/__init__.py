"""Track moving demand with a few capacity-limited facilities.

The names in `__all__` are the public interface. Each is imported on first use, to keep the import quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simtrack.base.errors import InputError, NoResultError, SimtrackError, SimtrackWarning
from simtrack.base.version import __version__

if TYPE_CHECKING:
    from simtrack.api import simulate
    from simtrack.barriers.barrier import Barrier
    from simtrack.baselines.flow.minimize import minimize_clf_cbf
    from simtrack.control.tracker import Tracker
    from simtrack.costs.cost import Cost
    from simtrack.distributed.controller import LocalController
    from simtrack.model.control import Command, Event, Setup
    from simtrack.model.local import LocalView, Message
    from simtrack.placement.fit import Placement
    from simtrack.placement.place import place
    from simtrack.runs.reader import Run, load_run
    from simtrack.safety.filter import SafetyFilter
    from simtrack.simulation.simulation import Simulation
    from simtrack.studies.reader import Study, load_study
    from simtrack.studies.run import study
    from simtrack.world.reactive import DemandModel

__all__ = [
    "Barrier",
    "Command",
    "Cost",
    "DemandModel",
    "Event",
    "InputError",
    "LocalController",
    "LocalView",
    "Message",
    "NoResultError",
    "Placement",
    "Run",
    "SafetyFilter",
    "Setup",
    "SimtrackError",
    "SimtrackWarning",
    "Simulation",
    "Study",
    "Tracker",
    "__version__",
    "load_run",
    "load_study",
    "minimize_clf_cbf",
    "place",
    "simulate",
    "study",
]

_HOMES = {
    "Barrier": "barriers.barrier",
    "Command": "model.control",
    "Cost": "costs.cost",
    "DemandModel": "world.reactive",
    "Event": "model.control",
    "LocalController": "distributed.controller",
    "LocalView": "model.local",
    "Message": "model.local",
    "Placement": "placement.fit",
    "Run": "runs.reader",
    "SafetyFilter": "safety.filter",
    "Setup": "model.control",
    "Simulation": "simulation.simulation",
    "Study": "studies.reader",
    "Tracker": "control.tracker",
    "load_run": "runs.reader",
    "load_study": "studies.reader",
    "minimize_clf_cbf": "baselines.flow.minimize",
    "place": "placement.place",
    "simulate": "api",
    "study": "studies.run",
}


def __getattr__(name: str) -> Any:
    if name in ("analysis", "envs"):
        return import_module(f"simtrack.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'simtrack' has no attribute {name!r}")
    return getattr(import_module(f"simtrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

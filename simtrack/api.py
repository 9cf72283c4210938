"""Running a whole scenario in one call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simtrack.runs.reader import Run, load_run
from simtrack.simulation.simulation import Simulation


def simulate(
    scenario: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    controller: Any = None,
) -> Run:
    """Run a scenario, a file or a dict, with no window. It is logged to the folder `out`, or kept in memory.

    `overrides` maps dotted keys to values, as `--set` does. `controller` is a class or an object of your own.
    """
    with Simulation(scenario, overrides=overrides, out=out, controller=controller) as simulation:
        kept = [frame for frame in simulation.frames() if out is None]
    if simulation.folder is not None:
        return load_run(simulation.folder)
    logged = kept if simulation.scene.duration else kept[-1:]
    return Run.from_frames(
        simulation.scene, logged, simulation.summary, simulation.resolved, inputs=simulation.inputs
    )

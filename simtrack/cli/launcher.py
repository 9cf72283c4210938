"""Starts the runs of one `simtrack run`, each in a folder of its own, and reports on each as it ends."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from simtrack.base.errors import InputError
from simtrack.base.precompile import NOTICE, precompile, show_progress
from simtrack.cli import messages
from simtrack.methods import CONTROLLERS
from simtrack.model.frame import Scene
from simtrack.runs.folders import check_folder, new_run_folder
from simtrack.scenario.build import Prepared, prepare
from simtrack.scenario.overrides import parse_override
from simtrack.scenario.scenario import Scenario, load_scenario
from simtrack.simulation.features import run_features
from simtrack.view.link import Change, Launch, LiveRun, RunInfo

_PLACING = "Placing the fleet"


class Launcher:
    """Reads the scenario at once, so that bad input is refused before a window opens."""

    def __init__(
        self, path: str, settings: Sequence[str], seed: int | None, out: Path | None, video: Path | None
    ) -> None:
        if out is not None:
            check_folder(out)
        self._path, self._out, self._video = path, out, video
        self._overrides: dict[str, Any] = dict(map(parse_override, settings))
        if seed is not None:
            self._overrides["seed"] = seed
        self._prepared = _prepare(load_scenario(path, self._overrides))

    @property
    def scene(self) -> Scene:
        return self._prepared.scene

    def launch(self, change: Change | None = None) -> Launch:
        """The first run, or the one after a `change`. If the scenario is refused, nothing has changed."""
        prepared, overrides = self._prepared, self._overrides
        if change == "next seed":
            overrides = overrides | {"seed": prepared.scene.seed + 1}
            prepared = _prepare(prepared.scenario.with_overrides({"seed": overrides["seed"]}))
        elif change == "reload":
            prepared = _prepare(load_scenario(self._path, overrides))
        self._prepared, self._overrides = prepared, overrides
        return partial(_open_run, prepared, self._out, None if change else self._video, again=bool(change))


def _prepare(scenario: Scenario) -> Prepared:
    prepared = prepare(scenario)
    for note in prepared.notes:
        messages.say(f"note: {note}")
    for warning in _warnings(prepared):
        messages.warn(warning)
    return prepared


def _warnings(prepared: Prepared) -> list[str]:
    # A static solve is refused for a misfit, with these same words.
    return [*prepared.warnings, *([prepared.misfit] if prepared.misfit and prepared.ticks else [])]


@contextmanager
def _open_run(prepared: Prepared, out: Path | None, video: Path | None, *, again: bool) -> Iterator[LiveRun]:
    """A run in a folder of its own, whose summary is printed when it ends."""
    from simtrack.simulation.simulation import Simulation

    def get_ready(tell: Callable[[str], None]) -> None:
        def progress(done: float) -> None:
            show_progress(done)
            tell(f"{NOTICE}: {done:.0%}" if done < 1 else _PLACING)

        precompile(run_features(prepared), progress)

    folder = new_run_folder(prepared.scene.name) if out is None else _beside(out) if again else out
    try:
        simulation = Simulation(prepared, out=folder)
    except InputError:
        if out is None:
            with suppress(OSError):
                folder.rmdir()
        raise
    try:
        with simulation:
            info = RunInfo(simulation.scene, folder, _PLACING, _warnings(prepared), _controllers(prepared))
            yield LiveRun(info, simulation.frames(), simulation.apply, simulation.flush, get_ready)
    finally:
        summary, limits = simulation.summary, prepared.setup.limits
        limited = any(
            each is not None
            for each in (limits.min_load, limits.max_load, limits.min_share, limits.max_share)
        )
        rows = messages.summary_rows(summary, simulation.scene, limited) if summary.get("ticks") else []
        if video and rows and video.exists():
            rows.append(("video", str(video)))
        rows.append(("run folder", str(folder)))
        messages.print_rows(f"{prepared.scene.name}: {simulation.status}", rows)


def _controllers(prepared: Prepared) -> dict[str, dict[str, Any]]:
    """The scenario's own controller with its settings, and the built-in ones with their defaults."""
    stated = prepared.scenario.controller
    own = stated.model_dump(exclude_defaults=True) | {"kind": stated.kind}
    built_in = {name: {"kind": name} for name, method in CONTROLLERS.items() if not method.ideal}
    return built_in | {prepared.scene.controller: own}


def _beside(folder: Path) -> Path:
    """The first of `folder`-2, `folder`-3 and so on that does not exist."""
    stem = folder if folder.name not in ("", "..") else folder.resolve()
    return next(path for number in count(2) if not os.path.lexists(path := Path(f"{stem}-{number}")))

"""Starts the runs of one `simtrack run`, each in a folder of its own, and reports on each as it ends."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simtrack.cli import messages
from simtrack.inputs.build import Prepared, prepare
from simtrack.inputs.scenario import Scenario, load_scenario, parse_override
from simtrack.model.errors import InputError
from simtrack.model.frame import Scene
from simtrack.runs.folders import check_folder, new_run_folder
from simtrack.view.launch import Change, Launch, LiveRun

if TYPE_CHECKING:
    from simtrack.api import Execution

_COMPILING = "Compiling the kernel. This happens once, and can take half a minute."
_PLACING = "Placing the fleet"


class Launcher:
    """Reads the scenario at once, so that bad input is refused before a window opens."""

    def __init__(self, path: str, settings: Sequence[str], seed: int | None, out: Path | None) -> None:
        if out is not None:
            check_folder(out)
        self._path, self._out = path, out
        self._overrides: dict[str, Any] = dict(map(parse_override, settings))
        if seed is not None:
            self._overrides["seed"] = seed
        self._prepared = _prepare(load_scenario(path, self._overrides))

    @property
    def scene(self) -> Scene:
        return self._prepared.scene

    def launch(self, video: Path | None) -> Launch:
        """The first run. The `video` that is made of it is named in its summary."""
        return _reported(_execution(self._prepared, self._out), video)

    def relaunch(self, change: Change) -> Launch:
        """Another run. If it is refused, nothing has changed."""
        prepared, overrides = self._prepared, self._overrides
        if change == "next seed":
            overrides = overrides | {"seed": prepared.scene.seed + 1}
            prepared = _prepare(prepared.scenario.with_overrides({"seed": overrides["seed"]}))
        elif change == "reload":
            prepared = _prepare(load_scenario(self._path, overrides))
        execution = _execution(prepared, self._out and _beside(self._out))
        self._prepared, self._overrides = prepared, overrides
        return _reported(execution, None)


def _prepare(scenario: Scenario) -> Prepared:
    prepared = prepare(scenario)
    for note in prepared.notes:
        messages.say(f"note: {note}")
    # A static solve is refused for a misfit, with these same words.
    for doubt in filter(None, [*prepared.warnings, prepared.misfit if prepared.ticks else None]):
        messages.warn(doubt)
    return prepared


def _execution(prepared: Prepared, out: Path | None) -> "Execution":
    from simtrack.api import Execution

    folder = out or new_run_folder(prepared.scene.name)
    try:
        return Execution(prepared, folder)
    except InputError:
        if out is None:
            with suppress(OSError):
                folder.rmdir()
        raise


def _beside(folder: Path) -> Path:
    """The first of `folder`-2, `folder`-3 and so on that does not exist."""
    stem = folder if folder.name not in ("", "..") else folder.resolve()
    return next(path for number in count(2) if not os.path.lexists(path := Path(f"{stem}-{number}")))


@contextmanager
def _reported(execution: "Execution", video: Path | None) -> Iterator[LiveRun]:
    from simtrack.api import needs_compiling

    assert execution.folder is not None
    try:
        with execution:
            if compiling := needs_compiling():
                messages.say(_COMPILING)
            waiting = _COMPILING if compiling else _PLACING
            yield LiveRun(execution.scene, execution.frames(), execution.flush, execution.folder, waiting)
    finally:
        summary = execution.summary
        rows = messages.summary_rows(summary) if summary.get("ticks") else []
        if video and rows and video.exists():
            rows.append(("video", str(video)))
        title = f"{execution.scene.name}: {execution.status}"
        messages.print_rows(title, [*rows, ("run folder", str(execution.folder))])
